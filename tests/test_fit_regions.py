"""Learning, tracking and the command line, where people live in households."""

import json
from pathlib import Path

import cases
import jax
import numpy as np
import numpyro.distributions as dist
import pandas as pd
import pytest
from cases import households

import epigraph as eg
from epigraph.inference.auto.solver import Solver
from epigraph.inference.bp.settling import Settled


def study(disease, homes=100, size=4, days=13, seed=2):
    """Households whose members are each tested three times."""
    rng, contacts = np.random.default_rng(seed), households([size] * homes, days)
    truth = eg.Model(contacts, disease, seed_probability=0.1).graph.sample(rng)
    t, r = (truth[c].to_numpy(float, na_value=np.inf) for c in ("infection_day", "removal_day"))
    who, day = np.tile(truth.index, 3), np.repeat([days // 4, days // 2, days], len(truth))
    positive = rng.random(len(who)) < np.where((t[who] <= day) & (day < r[who]), 0.9, 0.01)
    tests = eg.Tests(pd.DataFrame({"person": who, "day": day, "result": positive}), 0.9, 0.99)
    return eg.Model(contacts, disease, tests, seed_probability=0.1)


def test_a_household_study_is_fitted_as_exact_fits_it():
    model = study(eg.SIR(0.15, 0.15), homes=40).with_parameters(transmission=0.05)
    found, right = (eg.fit(model, "transmission", backend=b) for b in ("auto", "exact"))
    assert found.converged
    error = right.estimates["std_error"].item()
    np.testing.assert_allclose(found.estimates, right.estimates, atol=error / 4)
    assert found.log_likelihood == pytest.approx(right.log_likelihood, abs=1)


def test_and_plain_bp_says_that_it_is_biased():
    with pytest.warns(eg.ConvergenceWarning) as raised:
        eg.fit(study(eg.SIR(0.15, 0.15), homes=20), "transmission", backend="bp", max_steps=2)
    assert any("echo" in str(warning.message) for warning in raised)


def test_held_draws_give_a_smooth_likelihood_with_the_right_slope():
    contacts = cases.town_contacts(np.random.default_rng(0), 60, 12)
    tests = eg.Tests(cases.results((3, 6, True), (8, 10, True), (9, 10, False)), 0.9, 0.99)
    model = eg.Model(contacts, eg.SEIR(0.2, 0.2, latent=[0.5, 0.5]), tests)
    start = {
        "transmission": 0.2,
        "recovery": 0.2,
        "seed_probability": 0.01,
        "tests.sensitivity": 0.9,
    }
    with jax.enable_x64(True):
        function = eg.log_likelihood(model, start, tolerance=1e-11)
        slopes = jax.grad(function)(start)
        for name, value in start.items():
            up, down = (function(start | {name: value + step}) for step in (1e-6, -1e-6))
            assert float(slopes[name]) == pytest.approx(float(up - down) / 2e-6, rel=1e-4)
        assert function(start) == pytest.approx(eg.infer(model).log_evidence, abs=0.1)


def test_nuts_runs_through_regions():
    seen = eg.Tests(cases.results((0, 0, True), (0, 3, True), (1, 3, False), (2, 3, False)))
    model, prior = eg.Model(households([3], 3), eg.SIR(0.3, 0.2), seen), dist.Beta(2, 4)
    grid = (np.arange(30) + 0.5) / 30
    logs = [eg.infer(model.with_parameters(transmission=p), "exact").log_evidence for p in grid]
    right = np.average(grid, weights=np.exp(np.array(logs) + np.array(prior.log_prob(grid))))
    drawn = eg.sample_parameters(model, {"transmission": prior}, "auto", draws=250, warmup=60)
    row = drawn.estimates.loc["transmission"]
    assert row["mean"] == pytest.approx(right, abs=4 * row["sd"] / row["ess"] ** 0.5)
    assert abs(right - prior.mean) > 8 * row["sd"] / row["ess"] ** 0.5  # so the data matter


def test_a_fit_gives_up_where_nothing_converges(monkeypatch):
    monkeypatch.setattr(Solver, "converge", lambda *_: Settled(False, 1, 1.0, 0.0))
    with pytest.warns(eg.ConvergenceWarning) as raised:
        fit = eg.fit(study(eg.SIR(0.15, 0.15), homes=5), "transmission", "gradient", max_steps=50)
    assert not fit.converged
    assert any("converge" in str(one.message) or "rising" in str(one.message) for one in raised)


def test_influenza_in_tecumseh(shared_data):
    """Haber, Longini and Cotsonis (1988) give 0.140 (0.015) and 0.155 (0.035)."""
    table = pd.read_csv(shared_data / "household-flu" / "final_sizes.csv")
    table = table[table["study"] == "tecumseh_1977_haber1988"]
    homes = table.loc[table.index.repeat(table["households"])]
    result = np.concatenate([np.arange(h.size) < h.infected for h in homes.itertuples()])
    people = pd.DataFrame({"person": range(len(result))})
    model = eg.Model(
        households(homes["size"].to_numpy(), 4),
        eg.SIR(0.3, duration=1),
        eg.Serology(people.assign(day=4, result=result)),
        people=people,
    )
    found = eg.fit(model, ["seed_probability", "transmission"]).estimates
    np.testing.assert_allclose(found.iloc[:, :2], [[0.140, 0.015], [0.155, 0.035]], atol=8e-4)


SETTINGS = {"seed_probability": 0.01, "disease": {"transmission": 0.2, "recovery": 0.15}}


def test_the_tracker_solves_households_whole():
    contacts = households([5, 4], 15)
    right = eg.infer(eg.Model(contacts, eg.SIR(0.2, 0.15)), "exact").states()
    tracker, plain = (
        eg.Tracker(eg.rankers.Inference(SETTINGS, **m)) for m in ({}, {"method": "bp"})
    )
    tracker.add(contacts)
    np.testing.assert_allclose(tracker.rank().sort_index()[right.columns], right, atol=0.005)
    plain.add(contacts)
    with pytest.warns(eg.ConvergenceWarning, match="echo"):
        assert plain.rank()["p_S"].min() < 0.5


def test_and_warns_that_its_past_is_bps():
    tracker = eg.Tracker(eg.rankers.Inference(SETTINGS, window=14))
    tracker.add(households([5], 30))
    with pytest.warns(eg.ConvergenceWarning, match="left the window.*raise window"):
        assert tracker.rank()["p_I"].max() < 0.05


def test_the_command_says_what_solved_whom(command):
    rows = pd.concat([households([4], 9), cases.meetings((7, 8, 0))]).to_csv(index=False)
    status, _, said = command("infer c.csv --summary run.json", c_csv=rows)
    assert status == 0
    assert "people solved by bp: 2, by exact: 4" in said
    (region,) = json.loads(Path("run.json").read_text())["diagnostics"]["regions"]
    assert region == {"people": [0, 1, 2, 3], "solver": "exact", "draws": 0, "error": 0}
