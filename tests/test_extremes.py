"""Exact zeros, tiny priors and huge products."""

import cases
import numpy as np
import pandas as pd
import pytest
from cases import assert_matches, assert_sources_match, braunstein, known, meetings, results
from reference import BruteForce, Case, Course
from scipy.special import logsumexp

import epigraph as eg
from epigraph.inference.bp import arrays, engine, lanes

EXACT_ON_TREES = [
    {"method": "bp"},
    {"method": "bp", "damping": 0.4, "tolerance": 1e-12},
    {"method": "exact", "algorithm": "enumeration"},
    {"method": "exact", "algorithm": "forward-backward"},
]


@pytest.mark.parametrize("how", EXACT_ON_TREES)
@pytest.mark.parametrize("rate", [0.1, 0.5, 0.9, 1.0])
def test_braunstein_equations_6_and_7(how, rate):
    for negative, below in ((False, 1 + 2 * rate + rate**2), (True, 1 + rate**2)):
        if rate == 1 and negative:
            below = 2  # Daniele as the seed would have infected Carlo
        posterior = eg.infer(braunstein(rate, negative), **how)
        assert posterior.states().loc["B", "p_I"] == pytest.approx(2 * rate**3 / below, abs=1e-7)


def strict_case(seed):
    """Perfect tests of an arbitrary state, no imports, few possible seeds, and often certainty."""
    rng = np.random.default_rng(seed)
    rate, recovery = rng.choice([1.0, 1.0, 0.5]), rng.choice([0.0, 0.3, 1.0])
    rows = [(i, j, int(d), 1) for i, j in cases.tree(rng, 4) for d in set(rng.integers(3, size=2))]
    hazard = np.zeros((4, 4))
    hazard[:, 0] = rng.choice([0, 0.2, 0.2, 0.5, 1], 4)
    course = Course(lambda _: 1, lambda age: rate, cases.geometric(recovery))
    case = Case(4, 4, [course], rows + [(j, i, d, w) for i, j, d, w in rows], hazard)
    tests = cases.some_rows(rng, case, 2)
    for row in tests.itertuples():
        case.likelihoods.append(
            (row.person, lambda t, k, r, row=row: (t <= row.day < r) == row.result)
        )
    model = eg.Model(
        meetings(*rows),
        eg.SIR(rate, recovery),
        [eg.Tests(tests)],
        seed_probability=pd.Series(hazard[:, 0]),
        first_day=0,
        last_day=3,
    )
    return model, BruteForce(case)


@pytest.mark.parametrize("seed", range(60))
def test_zeros_are_exact_and_contradictions_are_found(seed):
    model, truth = strict_case(seed)
    for how in EXACT_ON_TREES:
        if truth.evidence == 0:
            with pytest.raises(eg.ImpossibleEvidenceError, match=r"person \d on day \d.*relax"):
                eg.infer(model, **how)
            continue
        posterior = eg.infer(model, **how)
        assert_matches(posterior, truth)
        assert_sources_match(posterior, truth)
        for day in range(4):
            assert np.array_equal(posterior.states(day) == 0, truth.states(day) == 0)


@pytest.mark.parametrize("seed", range(5))
def test_wide_lanes_give_what_plain_lanes_give(seed, monkeypatch):
    monkeypatch.setattr(
        engine.arrays, "workspace", lambda n, f, _, make=arrays.workspace: make(n, f, lanes.WIDE)
    )
    model, case = cases.random_case(seed, cases.DISEASES[seed], people=3, days=9)
    assert_matches(eg.infer(model), BruteForce(case))


@pytest.mark.parametrize("positive_every", [0, 3])
def test_a_hub_with_20000_contacts_over_150_days(positive_every):
    leaves, days, rate, seed, recovery = 20_000, 150, 0.2, 0.05, 0.01
    leaf = np.arange(1, leaves + 1)
    day = leaf % days
    positive = leaf % positive_every == 0 if positive_every else leaf < 0
    contacts = eg.Contacts(pd.DataFrame({"i": 0, "j": leaf, "day": day}), directed=True)
    tests = eg.Tests(pd.DataFrame({"person": leaf, "day": day + 1, "result": positive}))
    seeds = pd.Series(np.where(np.arange(leaves + 1) == 0, 0.5, seed))
    model = eg.Model(contacts, eg.SIR(rate, recovery), [tests], seed_probability=seeds)
    posterior = eg.infer(model)

    # The hub is a seed removed on day r, or never infected, and the leaves are then independent.
    def log_leaves(r):
        chance = seed * (1 - recovery) ** (day + 1) + (1 - seed) * rate * (day < r)
        return np.log(np.where(positive, chance, 1 - chance)).sum()

    r = np.arange(1, days + 2)
    prior = 0.5 * (1 - recovery) ** (r - 1) * np.where(r <= days, recovery, 1)
    logs = np.append(np.log(prior) + [log_leaves(n) for n in r], np.log(0.5) + log_leaves(0))
    assert logsumexp(logs) < -400
    assert posterior.converged
    assert posterior.log_evidence == pytest.approx(logsumexp(logs), abs=1e-6)
    expected = np.exp(logsumexp(logs[:-1][r > 2]) - logsumexp(logs))
    assert posterior.states(2).loc[0, "p_I"] == pytest.approx(expected, rel=1e-6)


def test_a_hub_who_escaped_odds_below_float64():
    leaf = np.arange(1, 5001)
    contacts = pd.DataFrame({"i": 0, "j": np.tile(leaf, 2), "day": np.repeat([0, 1], 5000)})
    seeds = pd.Series(np.arange(5001) > 0) * 0.5
    model = eg.Model(contacts, eg.SIR(0.5, 0), [known((0, 2, "S"))], seed_probability=seeds)
    posterior = eg.infer(model)
    assert posterior.log_evidence == pytest.approx(5000 * np.log(0.625))
    np.testing.assert_allclose(posterior.states()["p_I"][1:], 0.2)


def test_a_hub_shares_the_attribution_among_thousands_of_sure_attempts():
    contacts = pd.DataFrame({"i": 0, "j": np.arange(1, 2001), "day": 0, "weight": [1, 2] * 1000})
    model = eg.Model(
        contacts, eg.SIR(0.5, 0), seed_probability=pd.Series(np.arange(2001) > 0) * 1.0
    )
    shares = eg.infer(model).sources([0])["probability"]
    assert shares.sum() == pytest.approx(1)
    assert shares.max() / shares.min() == pytest.approx(1.5, rel=1e-3)


@pytest.mark.parametrize("method", ["bp", "exact"])
def test_the_error_names_the_rows_that_conflict(method):
    tests = results(("ann", 0, "positive"), ("bo", 1, "negative"), ("far", 1, "negative"))
    contacts = meetings(("ann", "bo", 0), ("far", "away", 0))
    with pytest.raises(eg.ImpossibleEvidenceError) as error:
        eg.infer(eg.Model(contacts, eg.SIR(1, 0), [eg.Tests(tests)]), method)
    assert "person 'ann' on day 0 (tests, row 0)" in str(error.value)
    assert "person 'bo' on day 1" in str(error.value)
    assert "far" not in str(error.value)


def test_a_contradiction_between_pools_is_found():
    rows = pd.DataFrame(
        {"pool": list("aabb"), "person": [0, 1] * 2, "day": 1, "result": [1, 1, 0, 0]}
    )
    model = eg.Model(meetings((0, 1, 0)), eg.SIR(0.5, 0.1), [eg.PooledTests(rows)])
    for method in ("bp", "exact"):
        with pytest.raises(eg.ImpossibleEvidenceError, match="on day 1 .pool"):
            eg.infer(model, method)


def test_a_pool_of_thousands():
    rows = pd.DataFrame({"pool": "sewer", "person": range(5000), "day": 0, "result": "positive"})
    model = eg.Model(
        meetings((0, 1, 0))[:0], eg.SIR(0.1, 0.1), [eg.PooledTests(rows)], seed_probability=1e-4
    )
    posterior, anyone = eg.infer(model), 1 - (1 - 1e-4) ** 5000
    np.testing.assert_allclose(posterior.states()["p_I"], 1e-4 / anyone)
    assert posterior.log_evidence == pytest.approx(np.log(anyone))
