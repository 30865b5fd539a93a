"""Outbreaks in which a genome is passed on and mutates. It shares no code with the package."""

from typing import NamedTuple

import numpy as np
import pandas as pd

GENERATION = np.array([0.05, 0.15, 0.25, 0.25, 0.15, 0.1, 0.05])  # of 1, 2, ... days
SAMPLING = np.array([0.05, 0.2, 0.35, 0.25, 0.1, 0.05])  # days from infection to the sample
PEOPLE, REPRODUCTION, IMPORTS, IMPORT_DAYS = 100, 1.4, 2, 20
SITES, DAILY_MUTATIONS, DIVERGENCE = 10_000, 0.4, 12
SIZES = range(25, 41)


class Outbreak(NamedTuple):
    cases: pd.DataFrame  # `person` and the `day` of the sample
    genomes: dict[int, str]
    infectors: pd.Series  # for scoring only: 0 for an import, and -1 for a case who was missed


def _mutated(rng, genome, expected):
    genome, sites = genome.copy(), rng.integers(SITES, size=rng.poisson(expected))
    genome[sites] = (genome[sites] + rng.integers(1, 4, len(sites))) % 4
    return genome


def _spread(rng):
    """Each case's day and infector, in order of infection."""
    attempts = [(day, -1) for day in (0, *rng.integers(1, IMPORT_DAYS, rng.poisson(IMPORTS)))]
    cases = []
    while attempts:
        attempts.sort(key=lambda attempt: attempt[0] + rng.random(), reverse=True)
        day, source = attempts.pop()
        if rng.random() < 1 - len(cases) / PEOPLE:
            gaps = 1 + rng.choice(len(GENERATION), rng.poisson(REPRODUCTION), p=GENERATION)
            attempts += [(day + gap, len(cases)) for gap in gaps]
            cases.append((day, source))
    return np.array(cases)


def outbreak(seed, sequenced=1.0, found=1.0, within_host=False):
    """Mutations follow a clock. A host has one genome, unless it goes on mutating `within_host`."""
    rng = np.random.default_rng(seed)
    while round(found * len(cases := _spread(rng))) not in SIZES:
        pass
    (infected, source), count = cases.T, len(cases)
    delay = 1 + rng.choice(len(SAMPLING), count, p=SAMPLING)
    ancestor, lines = rng.integers(4, size=SITES), []  # [case][days since infection]
    for day, giver in cases:
        if giver < 0:
            line = [_mutated(rng, ancestor, DIVERGENCE)]
        elif within_host:
            line = [lines[giver][day - infected[giver]]]
        else:
            line = [_mutated(rng, lines[giver][0], DAILY_MUTATIONS * (day - infected[giver]))]
        for _ in GENERATION:
            line.append(_mutated(rng, line[-1], DAILY_MUTATIONS * within_host))
        lines.append(line)
    # Ids go by the day of the sample, so that they say nothing more of the order of infection.
    seen = rng.permutation(count)[: round(found * count)]
    seen = seen[np.argsort((infected + delay)[seen], kind="stable")]
    ids = np.full(count, -1)
    ids[seen] = 1 + np.arange(len(seen))
    read = np.sort(rng.permutation(len(seen))[: round(sequenced * len(seen))])
    return Outbreak(
        pd.DataFrame({"person": ids[seen], "day": (infected + delay)[seen]}),
        {int(ids[n]): "".join(np.array(list("acgt"))[lines[n][delay[n]]]) for n in seen[read]},
        pd.Series(np.where(source[seen] < 0, 0, ids[source[seen]]), ids[seen]),
    )


def write_fasta(genomes, path):
    path.write_text("".join(f">{person}\n{genome}\n" for person, genome in genomes.items()))
