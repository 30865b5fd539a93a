"""Ten times the days: 2,000 people in households, with a test each every 30 days."""

import sys
import time
import warnings

import numpy as np
import pandas as pd
from common import in_fresh_process, parser, peak_memory, show
from towns import town_contacts

import epigraph as eg
from epigraph.factors.disease import cells

DISEASES = {
    "Gamma(7, 2)": lambda: eg.SIR(0.04, duration=eg.Gamma(7, 2)),
    "covid19": lambda: eg.covid19(transmission=0.25),
}


def cohort(disease, people, days):
    rng = np.random.default_rng(0)
    contacts = eg.Contacts(town_contacts(rng, people, days), directed=False)
    count = people * days // 30
    tests = pd.DataFrame(
        {"person": rng.integers(people, size=count), "day": rng.integers(days + 1, size=count)}
    )
    settings = {"people": pd.DataFrame({"person": range(people)}), "import_probability": 3e-4}

    def model(rows):
        return eg.Model(contacts, DISEASES[disease](), [eg.Tests(rows, 0.9, 0.99)], **settings)

    return model, model(tests.assign(result=False)).simulate(1).observations["tests"]


def run(disease, people, days, method, banded=True):
    warnings.simplefilter("ignore", eg.ConvergenceWarning)  # plain BP echoes in households
    if not banded:
        cells.NEGLECTED_MASS = -1.0
    warm_up, rows = cohort(disease, 300, 20)
    eg.infer(warm_up(rows), method)
    before = peak_memory()
    model, rows = cohort(disease, people, days)
    start = time.process_time()
    posterior = eg.infer(model(rows), method, threads=1)
    spent, held = time.process_time() - start, peak_memory()
    return spent, held, held - before, posterior.sweeps, posterior.to_xarray()["probability"].values


if __name__ == "__main__":
    arguments = parser(__doc__)
    arguments.add_argument("--people", type=int, default=2000)
    arguments.add_argument("--methods", nargs="+", default=["bp", "auto"])
    arguments.add_argument("--diseases", nargs="+", choices=DISEASES, default=list(DISEASES))
    given, table, errors = arguments.parse_args(), [], []
    for disease in given.diseases:
        for method in given.methods:
            short, long = (
                in_fresh_process(run, disease, given.people, days, method)[0] for days in (30, 300)
            )
            row = {"disease": disease, "method": method, "sweeps": f"{short[3]}, {long[3]}"}
            for n, name in enumerate(("CPU seconds", "peak GB")):
                row[name] = f"{short[n]:.3g} to {long[n]:.3g}"
                row[f"{name}, times"] = long[n] / short[n]
            table.append(row)
            print(row, file=sys.stderr)  # a row can take many minutes
        one, other = (
            in_fresh_process(run, disease, 150, 150, "bp", b)[0][4] for b in (True, False)
        )
        errors.append({"disease": disease, "largest difference": abs(one - other).max()})
    show(table)
    print("BP with the band against BP without, for 150 people over 150 days\n")
    show(errors)
