"""The default method, which solves close-knit groups whole."""

from itertools import combinations

import cases
import numpy as np
import pytest
from cases import assert_matches, assert_sources_match, households, random_case, results
from reference import BruteForce

import epigraph as eg
from epigraph.inference.auto import drawing


def clique(rng, people):
    return list(combinations(range(people), 2))


def states(posterior):
    return posterior.to_xarray()["probability"].to_numpy()


def gap(one, other):
    return abs(states(one) - states(other)).max()


@pytest.fixture
def sampled(monkeypatch):
    """No region is listed or left to forward-backward, however small."""
    shared_by = drawing.Effort.shared_by
    monkeypatch.setattr(
        drawing.Effort, "shared_by", lambda *a: shared_by(*a)._replace(most_listed=1)
    )
    monkeypatch.setattr("epigraph.inference.auto.exactly.as_markov", lambda graph: None)


@pytest.fixture
def chained(sampled, monkeypatch):
    """Guided sampling is never good enough, so Gibbs takes over."""
    shared_by = drawing.Effort.shared_by
    monkeypatch.setattr(
        drawing.Effort,
        "shared_by",
        lambda *a: shared_by(*a)._replace(error=1e-4, most_cells=200_000),
    )
    monkeypatch.setattr(drawing, "_LEAST_EFFICIENCY", 10)


def small_case(seed):
    observe = [cases.OBSERVATIONS[n] for n in [(0, 3), (1, 4), (2, 5), (6, 0), (6, 7)][seed % 5]]
    shape, people = [(clique, 3), (cases.loops, 4)][seed % 5 < 3]
    return random_case(seed, cases.DISEASES[seed % 5], [*observe, cases.pooled], shape, people)


@pytest.mark.parametrize("seed", range(10))
def test_a_small_loop_is_exact(seed):
    model, case = small_case(seed)
    posterior, truth = eg.infer(model), BruteForce(case)
    assert posterior.method == "auto"
    assert posterior.diagnostics["people_by_solver"] == {"exact": case.people}
    assert_matches(posterior, truth)
    assert_sources_match(posterior, truth)
    found, right = (
        p.explain(1).select_dtypes(float) for p in (posterior, eg.infer(model, "exact"))
    )
    np.testing.assert_allclose(np.sort(found, axis=0), np.sort(right, axis=0), atol=1e-9)


@pytest.mark.parametrize("solver", ["sampled", "chained"])
@pytest.mark.parametrize("seed", range(5))
def test_sampling_a_region_is_within_its_stated_error(seed, solver, request):
    request.getfixturevalue(solver)
    model, case = small_case(seed)
    posterior, truth = eg.infer(model), BruteForce(case)
    found = posterior.diagnostics
    assert list(found["people_by_solver"]) == [{"sampled": "sampling", "chained": "gibbs"}[solver]]
    assert 0 < found["monte_carlo_error"] < 0.006
    assert gap(posterior, eg.infer(model, "exact")) < 4 * found["monte_carlo_error"]
    assert posterior.log_evidence == pytest.approx(
        np.log(truth.evidence), abs=4 * found["log_evidence_monte_carlo_error"]
    )
    assert_matches(posterior, truth, 0.02)
    assert_sources_match(posterior, truth, 0.02)


def triangles_on_a_tree(seed, disease):
    """Two triangles and a bystander, joined in a row. As regions they make a tree."""
    pairs = [(0, 1), (0, 2), (1, 2), (3, 4), (3, 5), (4, 5), (2, 3), (5, 6)]
    return random_case(seed, disease, [cases.noisy_tests], lambda *_: pairs, 7, 3)[0]


@pytest.fixture
def two_regions(monkeypatch):
    chosen = eg.grouping.Lists.of([np.arange(3), np.arange(3, 6)])
    for module in ("inference.auto.backend", "learning.propagation"):
        monkeypatch.setattr(f"epigraph.{module}.choose_regions", lambda graph: chosen)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.usefixtures("two_regions")
def test_bp_between_regions_is_exact_where_they_make_a_tree(seed):
    model = triangles_on_a_tree(seed, cases.DISEASES[seed % 3])
    posterior, exact = eg.infer(model, tolerance=1e-12), eg.infer(model, "exact")
    assert posterior.diagnostics["people_by_solver"] == {"bp": 1, "exact": 6}
    assert gap(posterior, exact) < 1e-9
    assert posterior.log_evidence == pytest.approx(exact.log_evidence, abs=1e-9)
    keys = ["person", "infection_day", "source"]
    found, right = (p.sources().sort_values(keys)["probability"] for p in (posterior, exact))
    np.testing.assert_allclose(found[found > 1e-12], right[right > 1e-12], atol=1e-9)


@pytest.mark.usefixtures("two_regions", "sampled")
def test_and_within_the_error_of_sampling_where_they_are_sampled():
    model = triangles_on_a_tree(1, cases.tabulated)
    posterior, exact = eg.infer(model), eg.infer(model, "exact")
    assert posterior.diagnostics["people_by_solver"] == {"bp": 1, "sampling": 6}
    assert gap(posterior, exact) < 0.015
    assert posterior.log_evidence == pytest.approx(exact.log_evidence, abs=0.02)


def test_where_bp_suffices_nothing_changes():
    for model in (random_case(0)[0], cases.outbreak(0, eg.SIR(0.02, 0.2), people=2000)[0]):
        default, plain = eg.infer(model), eg.infer(model, "bp")
        assert default.method == "bp"
        assert gap(default, plain) == 0
        assert (default.log_evidence, default.sweeps) == (plain.log_evidence, plain.sweeps)


def test_a_household_with_no_evidence_is_not_doomed():
    model = eg.Model(households([5], 21), eg.SIR(0.2, 0.15), seed_probability=0.01)
    exact = eg.infer(model, "exact")
    assert gap(eg.infer(model), exact) < 1e-9
    with pytest.warns(eg.ConvergenceWarning, match="echo.*off by 0.8.*auto"):
        plain = eg.infer(model, "bp")
    assert gap(plain, exact) > 0.8


@pytest.mark.parametrize("disease", [eg.SEIR(0.3, 0.15, latent=[0.5, 0.5]), eg.covid19()])
def test_nor_is_one_that_exact_refuses(disease):
    model = eg.Model(households([5], 30), disease, seed_probability=0.01)
    with pytest.raises(eg.TooLargeError):
        eg.infer(model, "exact")
    assert gap(eg.infer(model), eg.infer(model, "monte_carlo", draws=200_000)) < 0.004


def test_bp_is_silent_where_the_echo_is_faint():
    model = eg.Model(households([4], 10), eg.SIR(0.01, 0.2), seed_probability=0.01)
    assert gap(eg.infer(model, "bp"), eg.infer(model, "exact")) < 0.001


@pytest.fixture(scope="module")
def town():
    contacts = cases.town_contacts(np.random.default_rng(0), 300, 25)
    tests = results((3, 12, True), (40, 20, True), (41, 20, False))
    return lambda *, tested: eg.Model(
        contacts, eg.SIR(0.12, 0.15), [eg.Tests(tests, 0.9, 0.99)] * tested, seed_probability=0.01
    )


def test_a_towns_prior_is_that_of_forward_simulation(town):
    model = town(tested=False)
    right = eg.infer(model, "monte_carlo", draws=20_000).counts()["S"]
    np.testing.assert_allclose(300 - eg.infer(model).counts()["S"], 300 - right, rtol=0.05)
    with pytest.warns(eg.ConvergenceWarning, match="echo.*use the default method"):
        assert 300 - eg.infer(model, "bp").counts()["S"].iloc[-1] > 3 * (300 - right.iloc[-1])


def test_the_threads_change_nothing_and_the_seed_little(town):
    model = town(tested=True)
    one, two = (eg.infer(model, threads=n) for n in (1, 2))
    np.testing.assert_allclose(states(one), states(two), atol=1e-5)
    assert 0 < gap(one, eg.infer(model, seed=1)) < 6 * one.diagnostics["monte_carlo_error"]


def test_the_posterior_answers_everything(town, tmp_path):
    posterior = eg.infer(town(tested=True))
    ever = 1 - posterior.states()["p_S"]
    credited = posterior.sources().groupby("person")["probability"].sum()
    np.testing.assert_allclose(credited.reindex(ever.index), ever, atol=1e-4)
    assert posterior.explain(40).iloc[0]["kind"] == "tests"
    ahead = posterior.forecast(last_day=28)
    assert ahead.method == "auto"
    assert abs(ahead.states(25) - posterior.states(25)).max().max() < 0.04
    posterior.save(tmp_path / "town.epigraph")
    loaded = eg.Posterior.load(tmp_path / "town.epigraph")
    assert loaded.diagnostics == posterior.diagnostics
    assert gap(loaded, posterior) == 0


def test_a_dense_ward_is_one_region():
    rng = np.random.default_rng(0)
    contacts = households([30], 30).sample(frac=0.3, random_state=rng)
    model = eg.Model(contacts, eg.SIR(0.04, 0.2), seed_probability=0.002)
    posterior = eg.infer(model)
    assert posterior.diagnostics["people_by_solver"] == {"sampling": 30}
    assert gap(posterior, eg.infer(model, "monte_carlo", draws=100_000)) < 0.005


def test_an_error_that_stays_large_is_reported(monkeypatch):
    monkeypatch.setattr(drawing.Effort, "shared_by", lambda *a: drawing.Effort(0.01, 60, 60, 1))
    model = eg.Model(households([5], 20), eg.SEIR(0.1, 0.2, latent=[1]), seed_probability=0.2)
    with pytest.warns(eg.ConvergenceWarning, match="standard error.*Raise draws"):
        assert not eg.infer(model).converged


@pytest.mark.parametrize("disease", [eg.SIR(0.3, 0.1), eg.SEIR(0.3, 0.1, latent=[0.5, 0.5])])
def test_impossible_evidence_in_a_region_is_refused(disease):
    seen = cases.known(*[(n, 0, "S") for n in range(4)], (1, 9, "I"))
    model = eg.Model(households([4], 12), disease, [seen], import_probability=0)
    with pytest.raises(eg.ImpossibleEvidenceError):
        eg.infer(model)


@pytest.mark.parametrize(("people", "recovery"), [(4, 0.1), (8, 0.05)])
def test_gibbs_crosses_between_nobody_and_everybody(people, recovery):
    tests = eg.Tests(results((0, 10, True)), 0.9, 0.99)
    model = eg.Model(households([people], 10), eg.SIR(0.9, recovery), tests, seed_probability=0.002)
    assert gap(eg.infer(model, "gibbs"), eg.infer(model, "exact")) < 0.03
