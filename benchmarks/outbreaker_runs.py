"""Calls an installed outbreaker2 with its defaults, and keeps its answers outside the repository.

Its own page says how to install it: https://github.com/reconhub/outbreaker2
"""

import hashlib
import shutil
import subprocess
from functools import cache

import pandas as pd
from evolving import GENERATION, SAMPLING, write_fasta

_CALL = """
cases <- read.csv("cases.csv")
given <- outbreaker2::outbreaker_data(
  dates = cases$day, ids = as.character(cases$person), w_dens = c({}), f_dens = c({}),
  dna = ape::read.FASTA("genomes.fasta"))
set.seed(1)
took <- system.time(chain <- as.data.frame(outbreaker2::outbreaker(given)))
write.csv(chain[chain$step > 1000, grep("^(alpha|kappa)_", names(chain))], "draws.csv")
cat(took[["user.self"]] + took[["sys.self"]], file = "seconds.txt")
""".format(*(", ".join(map(str, days)) for days in (GENERATION, SAMPLING)))


@cache
def is_installed():
    call = ["Rscript", "-e", "library(outbreaker2)"]
    return (
        bool(shutil.which("Rscript")) and not subprocess.run(call, capture_output=True).returncode
    )


def run(outbreak, kept):
    """P(`person`, `source`), with 0 for an import, and the CPU seconds; None if it is absent."""
    inputs = repr((_CALL, outbreak.cases.to_csv(), outbreak.genomes))
    folder = kept / hashlib.sha256(inputs.encode()).hexdigest()[:16]
    if not (folder / "seconds.txt").exists():
        if not is_installed():
            return None
        folder.mkdir(parents=True, exist_ok=True)
        outbreak.cases.to_csv(folder / "cases.csv", index=False)
        write_fasta(outbreak.genomes, folder / "genomes.fasta")
        (folder / "call.R").write_text(_CALL)
        subprocess.run(["Rscript", "call.R"], cwd=folder, check=True)
    draws = pd.read_csv(folder / "draws.csv")
    # An ancestor counts as its answer even where it puts missed cases between, which favours it.
    ancestors = draws.filter(like="alpha_").set_axis(outbreak.cases["person"], axis=1)
    rows = ancestors.fillna(0).astype(int).melt(value_name="source")
    return rows.value_counts() / len(draws), float((folder / "seconds.txt").read_text())
