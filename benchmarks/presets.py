"""Each preset on each simulator, before and after `fit`, beside mean field. See make_runs.py."""

import warnings
from pathlib import Path

from common import openabm, openabm_truth, parser, show

import epigraph as eg
from epigraph.validation.scores import auc


def scores(model, method, infected, unknown):
    risk = eg.infer(model, method, tolerance=1e-3).states()["p_I"]
    area = auc(risk[unknown].to_numpy(), infected[unknown].to_numpy())
    return f"{area:.3f}, {risk.sum():,.0f}"


def row(folder, preset):
    model, truth = openabm(folder, preset), openabm_truth(folder)
    with warnings.catch_warnings(record=True, action="always") as raised:
        fit = eg.fit(model, ["transmission", "seed_probability"], backend="bp")
        found = {
            "mean_field": scores(model, "mean_field", *truth),
            "bp": scores(model, "bp", *truth),
            "bp, fitted": scores(fit.model, "bp", *truth),
        }
    for one in raised:
        print(f"{folder.name}, {preset}: {one.message}")
    return {"run": folder.name, "infected": truth[0].sum(), "preset": preset} | found


if __name__ == "__main__":
    options = parser(__doc__)
    options.add_argument("runs", type=Path, nargs="+", help="folders made by make_runs.py")
    rows = [
        row(run, preset) for run in options.parse_args().runs for preset in ("covid19", "openabm")
    ]
    print("The AUC, and the number expected to be infected, on the last day\n")
    show(rows)
