"""The default method in towns of households: against forward simulation, the truth and Gibbs."""

import argparse

import numpy as np
import pandas as pd
from common import run_noting_warnings, show
from towns import model_of, simulate, town_contacts, town_with_tests

import epigraph as eg
from epigraph.validation.scores import calibration

PEOPLE, SETTINGS = 2000, [(0.05, 30), (0.1, 30), (0.15, 30), (0.1, 60)]


def prior(transmission, days, seed):
    rng = np.random.default_rng(seed)
    contacts = town_contacts(rng, PEOPLE, days)
    ever = [
        (simulate(rng, contacts, PEOPLE, transmission, runs=500)[-1] > 0).sum(axis=0)
        for _ in range(8)
    ]
    right = np.mean(ever)
    row = {"transmission": transmission, "days": days, "simulated": right}
    row["its standard error"] = np.std(ever) / np.sqrt(np.size(ever))
    for method in ("auto", "bp"):
        found, warned = run_noting_warnings(
            eg.infer, model_of(contacts, PEOPLE, transmission), method
        )
        count = PEOPLE - found.counts()["S"].iloc[-1]
        row |= {method: count, f"{method} warns": warned}
        if method == "auto":
            row |= {"off, %": 100 * (count / right - 1), "seconds": found.seconds}
    return row


def with_tests(seed):
    """A row for each method and person: P(ever infected), and whether they were."""
    contacts, tests, states = town_with_tests(seed, 0.15)
    model, frames = model_of(contacts, PEOPLE, 0.15, tests), []
    for method, options in (("auto", {}), ("bp", {}), ("gibbs", {"warmup": 200, "chains": 2})):
        found, warned = run_noting_warnings(eg.infer, model, method, **options)
        facts = {"method": method, "town": seed, "warned": warned, "seconds": found.seconds}
        frames.append(
            pd.DataFrame({"risk": 1 - found.states()["p_S"], "truth": states[-1] > 0, **facts})
        )
    return pd.concat(frames)


def report(people):
    people["squared error"] = (people["risk"] - people["truth"]) ** 2
    sums = dict.fromkeys(["risk", "truth", "squared error"], "sum")
    towns = people.groupby(["method", "town"]).agg(sums | {"warned": "max", "seconds": "max"})
    show(towns.astype(float).groupby("method").mean().reset_index(), 4)
    gaps = towns.loc["auto", "squared error"] - towns.loc["gibbs", "squared error"]
    print(f"Squared error, auto minus gibbs: {gaps.mean():.3f} (standard error {gaps.sem():.3f})\n")
    default = people[people["method"] == "auto"]
    show(calibration(default["risk"].to_numpy(), default["truth"].to_numpy()).reset_index())


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, nargs=2, default=(0, 20), metavar=("START", "STOP"))
    seeds = range(*parser.parse_args().seeds)
    print("People ever infected, with no evidence\n")
    show([prior(*setting, seeds[0]) for setting in SETTINGS], 4)
    print(f"With 4,000 tests: P(ever infected), summed over people; means of {len(seeds)} towns\n")
    report(pd.concat(map(with_tests, seeds)))
