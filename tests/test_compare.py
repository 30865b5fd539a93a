from pathlib import Path

import cases
import numpy as np
import pandas as pd
import pytest
from test_command_line import FILES

import epigraph as eg
from epigraph.validation import scores


def test_errors_against_exact():
    model = cases.braunstein(0.5, seed_probability=0.05)
    comparison = eg.compare(model, ["bp", "mean_field", "gibbs"], seed=1)
    table = comparison.table
    gap = eg.infer(model, "mean_field").to_xarray() - eg.infer(model, "exact").to_xarray()
    assert (comparison.reference, list(table.index)) == (
        "exact",
        ["exact", "bp", "mean_field", "gibbs"],
    )
    assert table.loc["mean_field", "max_tv"] == pytest.approx(
        float(abs(gap["probability"]).sum("state").max()) / 2
    )
    assert table.loc[
        "bp", ["max_tv", "log_evidence_error", "rank_agreement"]
    ].tolist() == pytest.approx([0, 0, 1])
    assert table.loc["gibbs", "max_tv"] < 5 * table.loc["gibbs", "monte_carlo_error"] < 0.1


def test_a_large_model_in_neighbourhoods_and_against_its_truth():
    model, t, r = cases.outbreak(0, eg.SIR(0.08, 0.1), days=8, import_probability=1e-3)
    truth = pd.DataFrame({"infection_day": t, "removal_day": r}).replace(np.inf, np.nan)
    comparison = eg.compare(model, ["bp", "mean_field"], "neighbourhoods", truth=truth)
    table = comparison.table
    assert "not on the whole" in comparison.reference
    assert 0 < table.loc["bp", "mean_tv"] < table.loc["mean_field", "mean_tv"]
    risk = eg.infer(model, "bp").states()["p_I"]
    assert table.loc["bp", "brier"] == pytest.approx(((risk - ((t <= 8) & (r > 8))) ** 2).mean())
    assert comparison.calibration.loc["bp", "people"].sum() == 400
    assert len(comparison.plot().axes) == 3


def test_a_method_that_cannot_run_gets_a_note():
    model, _, _ = cases.outbreak(0, eg.SIR(0.08, 0.1), people=60, tests=20)
    assert "pgmpy: too large" in repr(eg.compare(model, ["pgmpy"], "bp"))
    with pytest.raises(eg.TooLargeError):
        eg.compare(model, ["bp"], "exact")


def test_scores_with_ties():
    risk, infected = np.array([0.9, 0.5, 0.5, 0.1]), np.array([True, True, False, False])
    assert scores.auc(risk, infected) == 3.5 / 4
    assert scores.precision_at(risk, infected, 2) == 0.75


def test_the_command(command):
    line = (
        "compare c.csv --tests t.csv --model m.toml --methods bp,monte_carlo --out "
        "o.csv --plot p.png"
    )
    status, output, _ = command(line, **FILES)
    assert (status, output.splitlines()[0]) == (0, "Reference: exact")
    assert pd.read_csv("o.csv", index_col="method").loc["bp", "max_tv"] < 1e-9
    assert Path("p.png").read_bytes().startswith(b"\x89PNG")
