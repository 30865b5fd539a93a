"""A large group, pooled: against BP on all its pairs, and its cost by size."""

import tracemalloc
import warnings
from itertools import combinations

import numpy as np
import pandas as pd
from common import run_noting_warnings, seconds, show

import epigraph as eg

DAYS, RECOVERY, REPORTING, INCUBATION = 20, 0.2, 0.8, [0.2, 0.4, 0.3, 0.1]


def onsets(rng, people, reproduction, seeds):
    """From a chain-binomial outbreak, which shares no code with the package."""
    start, chance = (
        np.where(rng.random(people) < seeds, 0, np.inf),
        reproduction * RECOVERY / people,
    )
    lasts = rng.geometric(RECOVERY, people)
    for day in range(DAYS):
        infectious = ((start <= day) & (day < start + lasts)).sum()
        start[np.isinf(start) & (rng.random(people) > (1 - chance) ** infectious)] = day + 1
    onset = start + 1 + rng.choice(4, people, p=INCUBATION)
    seen = (onset <= DAYS) & (rng.random(people) < REPORTING)
    return pd.DataFrame({"person": np.flatnonzero(seen), "day": onset[seen].astype(int)})


def model(people, reproduction, seeds, reports, as_rows=False):
    rows = None
    if as_rows:
        pairs = pd.DataFrame(combinations(range(people), 2), columns=["i", "j"])
        rows = pairs.merge(pd.DataFrame({"day": range(DAYS)}), how="cross")
    return eg.Model(
        rows,
        eg.SIR(reproduction * RECOVERY / people, RECOVERY),
        [eg.Symptoms(reports, REPORTING, incubation=INCUBATION)],
        people=pd.DataFrame({"person": range(people)}),
        mixing={} if as_rows else {"all": eg.Mixing()},
        seed_probability=seeds,
        import_probability=1e-4,
        first_day=0,
        last_day=DAYS,
    )


def against_pairs(cases, reproduction, seeds, rng):
    while abs(len(reports := onsets(rng, 400, reproduction, seeds)) / cases - 1) > 0.1:
        pass
    pooled, paired = (
        run_noting_warnings(eg.infer, model(400, reproduction, seeds, reports, rows), "bp")[0]
        for rows in (False, True)
    )
    gaps = abs(pooled.to_xarray()["probability"] - paired.to_xarray()["probability"])
    return {
        "cases": len(reports),
        "largest difference": float(gaps.max()),
        "in the log evidence": pooled.log_evidence - paired.log_evidence,
        "converged": pooled.converged and paired.converged,
        "sweeps": pooled.sweeps,
        "times faster": paired.seconds / pooled.seconds,
    }


def cost(people, rng):
    reports = onsets(rng, people, 1.5, 0.003)
    found = []
    took = seconds(lambda: found.append(eg.infer(model(people, 1.5, 0.003, reports))))
    tracemalloc.start()
    eg.infer(model(people, 1.5, 0.003, reports))
    peak = tracemalloc.get_traced_memory()[1] / 1e9
    tracemalloc.stop()
    row = {"members": people, "cases": len(reports), "sweeps": found[0].sweeps}
    return row | {"seconds": took, "peak GB of arrays": peak}


if __name__ == "__main__":
    rng = np.random.default_rng(0)
    warnings.filterwarnings("ignore", ".*there is no case")  # in the warm-up
    settings = [(3, 1.2, 0.003), (15, 1.5, 0.005), (60, 2, 0.01), (200, 3, 0.02)]
    cost(300, np.random.default_rng(1))  # compiles
    show([against_pairs(*setting, rng) for setting in settings])
    small, large = cost(3_000, rng), cost(30_000, rng)
    show([small, large, {"members": "ratio"} | {k: large[k] / small[k] for k in list(small)[3:]}])
