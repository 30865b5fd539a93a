"""Who infected whom, beside outbreaker2, on outbreaks whose sequences evolve.

Both get the days of sampling, the alignment and the true distributions of the generation time and
of the delay to the sample. Both learn their rates, and each names a case's likeliest source.
"""

import tempfile
import time
import warnings
from pathlib import Path

import evolving
import outbreaker_runs
import pandas as pd
from common import parser, show
from who_infected_whom import OUTSIDE, branching_process, chances, learned_and_inferred, likeliest

import epigraph as eg

SCENARIOS = {
    "all sequenced": {},
    "half sequenced": {"sequenced": 0.5},
    "30% missed, evolving within hosts": {"found": 0.7, "within_host": True},
}
BANDS = [0, 0.3, 0.5, 0.7, 0.9, 1 + 1e-9]


def ours(outbreak, fasta):
    """P(`person`, `source`), and the CPU seconds from the alignment to that."""
    evolving.write_fasta(outbreak.genomes, fasta)
    began = time.process_time()
    genomes = eg.SnpDistances(eg.read_fasta(fasta))
    model = branching_process(outbreak.cases, evolving.GENERATION, evolving.SAMPLING, [genomes])
    found = chances(learned_and_inferred(model, "snps.mutations")[1])
    return found, time.process_time() - began


def named_sources(scenario, seed, kept):
    outbreak = evolving.outbreak(seed, **SCENARIOS[scenario])
    with warnings.catch_warnings(record=True, action="always") as raised:
        answers = {"Epigraph": ours(outbreak, kept / "genomes.fasta")}
    if theirs := outbreaker_runs.run(outbreak, kept):
        answers["outbreaker2"] = theirs
    warned = any(one.category is eg.ConvergenceWarning for one in raised)
    for tool, (found, seconds) in answers.items():
        rows = likeliest(found).assign(
            truth=outbreak.infectors, seconds=seconds / len(outbreak.cases)
        )
        yield rows.assign(
            scenario=scenario, seed=seed, tool=tool, warned=warned and tool == "Epigraph"
        )


def scores(rows):
    infected, imported = rows["truth"] > 0, rows["truth"] == OUTSIDE
    figures = {
        "outbreaks": rows["seed"].nunique(),
        "infectors": f"{rows['right'][infected].sum()} of {infected.sum()}",
        "imports": f"{rows['right'][imported].sum()} of {imported.sum()}",
        "false imports": ((rows["source"] == OUTSIDE) & ~imported).sum(),
        "right": rows["right"].mean(),
        "claimed": rows["probability"].mean(),
        "warned": rows["seed"][rows["warned"]].nunique(),
        "CPU s": rows["seconds"].sum() / rows["seed"].nunique(),
    }
    return pd.Series(figures)


def calibration(rows):
    band = pd.cut(rows["probability"], BANDS, right=False, precision=1)
    cells = rows.groupby(["scenario", "tool", band], observed=True)["right"]
    return cells.agg(lambda right: f"{right.mean():.2f} of {len(right)}").unstack(fill_value="")


if __name__ == "__main__":
    options = parser(__doc__)
    options.add_argument("--outbreaks", type=int, nargs=3, default=[20, 20, 4], help="by scenario")
    folder = Path(tempfile.gettempdir(), "epigraph-outbreaker2")
    options.add_argument("--kept", type=Path, default=folder, help="for outbreaker2's answers")
    given = options.parse_args()
    given.kept.mkdir(exist_ok=True)
    ours(evolving.outbreak(999), given.kept / "genomes.fasta")  # loads the libraries and kernels
    rows = pd.concat(
        table
        for scenario, count in zip(SCENARIOS, given.outbreaks, strict=True)
        for seed in range(count)
        for table in named_sources(scenario, seed, given.kept)
    ).reset_index()
    rows["right"] = rows["source"] == rows["truth"]
    show(rows.groupby(["scenario", "tool"], sort=False).apply(scores).reset_index())
    show(calibration(rows).reset_index())
    if rows["tool"].nunique() == 2:
        each = rows[rows["truth"] > 0].pivot_table("right", ["scenario", "seed"], "tool", "sum")
        lead = (each["Epigraph"] - each["outbreaker2"]).groupby("scenario")
        counts = {"won": lambda x: (x > 0).sum(), "lost": lambda x: (x < 0).sum()}
        show(lead.agg(lead="mean", error="sem", **counts).reset_index())
