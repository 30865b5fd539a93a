"""The default method on real dense networks, against forward simulation by other code."""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from common import parser, require, run_noting_warnings, show
from towns import model_of, simulate

import epigraph as eg

SEEDS = 0.015  # the reference seeds more people than the model does, and weights that back


def hospital(data):
    """Each row is 20 seconds."""
    path = require(data / "hospital" / "tij_hospital.dat")
    rows = pd.read_csv(path, sep="\t", names=["second", "i", "j"])
    return rows.assign(day=rows["second"] // 86_400, weight=0.02)


def haslemere(data):
    """Each row is five minutes within 10 m, and a day has 192 of them."""
    path = require(data / "haslemere" / "Kissler_DataS1.csv")
    rows = pd.read_csv(path, names=["step", "i", "j", "metres"]).query("metres <= 10")
    return rows.assign(day=(rows["step"] - 1) // 192, weight=0.02)


def numbered(rows):
    """One row for each pair and day, between people numbered from 0; and their ids."""
    ids, ends = np.unique(rows[["i", "j"]], return_inverse=True)
    rows = rows.assign(i=ends.reshape(-1, 2)[:, 0], j=ends.reshape(-1, 2)[:, 1])
    return rows.groupby(["i", "j", "day"], as_index=False)["weight"].sum(), ids


def prior(rows, transmission):
    """The mean day, 30 times over."""
    rows, ids = numbered(rows)
    mean = rows.groupby(["i", "j"])["weight"].sum() / rows["day"].nunique()
    contacts = mean.reset_index().merge(pd.DataFrame({"day": range(30)}), how="cross")
    runs = simulate(np.random.default_rng(0), contacts, len(ids), transmission, runs=20_000)
    row = {"people": len(ids), "transmission": transmission}
    row["simulated"] = (runs[-1] > 0).sum(axis=0).mean()
    for method in ("auto", "bp"):
        found, warned = run_noting_warnings(
            eg.infer, model_of(contacts, len(ids), transmission), method
        )
        row |= {method: len(ids) - found.counts()["S"].iloc[-1], f"{method} warns": warned}
        row |= {"seconds": found.seconds} if method == "auto" else {}
    return row


def command_on_the_ward(data, tests):
    """`epigraph infer` with its defaults, against simulations weighted by the tests' likelihood."""
    contacts, ids = numbered(hospital(data))
    values = eg.read_model(
        "sir", contacts, tests=pd.DataFrame({"person": [0], "day": 1, "result": True})
    ).parameters
    given, seeds = [values["transmission"], values["recovery"], SEEDS], values["seed_probability"]
    rng, batches = np.random.default_rng(0), []
    for _ in range(20):
        runs = simulate(rng, contacts, len(ids), *given, 100_000, values["import_probability"])
        infected = runs[tests["day"], np.searchsorted(ids, tests["person"])] == 1
        positive = np.where(infected, values["tests.sensitivity"], 1 - values["tests.specificity"])
        weights = np.where(tests[["result"]], positive, 1 - positive).prod(axis=0)
        weights *= np.where(runs[0] == 1, seeds / SEEDS, (1 - seeds) / (1 - SEEDS)).prod(axis=0)
        batches.append([(runs[-1] == state) @ weights for state in range(3)])
    sums = np.array(batches)
    right = sums.sum(axis=0) / sums.sum(axis=(0, 1))
    error = (sums / sums.sum(axis=1, keepdims=True)).std(axis=0).max() / np.sqrt(len(sums))
    row = {"tests": len(tests), "reference's error": error}
    with tempfile.TemporaryDirectory() as folder:
        tests.to_csv(results := Path(folder) / "tests.csv", index=False)
        line = [sys.executable, "-m", "epigraph", "infer", data / "hospital" / "tij_hospital.dat"]
        line += ["--columns", "day,i,j", "--step", "1d", "--row-weight", "0.02"]
        line += [
            "--out",
            out := Path(folder) / "risk.csv",
            *["--tests", results] * (len(tests) > 0),
        ]
        for name, more in (("the default", []), ("bp", ["--method", "bp"])):
            subprocess.run([*line, *more], check=True, capture_output=True)
            found = pd.read_csv(out, index_col="person").loc[ids].to_numpy().T
            row[f"largest gap, {name}"] = abs(found - right).max()
    return row


if __name__ == "__main__":
    data = parser(__doc__).parse_args().data
    print("People ever infected, with no evidence\n")
    show(
        {"network": read.__name__} | prior(read(data), transmission)
        for read in (hospital, haslemere)
        for transmission in (0.02, 0.05, 0.15)
    )
    busiest = hospital(data)[["i", "j"]].stack().value_counts().index[:4]
    tests = pd.DataFrame(
        {"person": busiest, "day": [2, 4, 3, 4], "result": [True, True, False, False]}
    )
    print("The ward's five days, from the command line\n")
    show([command_on_the_ward(data, rows) for rows in (tests[:0], tests)])
