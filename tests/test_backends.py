"""One conformance suite for every back end, and what is particular to each."""

import cases
import numpy as np
import pandas as pd
import pytest
from cases import assert_matches, assert_sources_match, braunstein, loops, meetings, random_case
from reference import BruteForce
from test_extremes import strict_case

import epigraph as eg


class Listing:
    """A user's own back end, built on the public interface alone."""

    name, honours = "listing", ("observation", "pool")

    def infer(self, graph):
        shape = (len(graph.trajectories),) * len(graph.people)
        everything = np.indices(shape).reshape(len(shape), -1).T
        weights = np.exp(graph.log_weight(everything))
        beliefs = [np.bincount(column, weights) / weights.sum() for column in everything.T]
        return eg.Beliefs.from_trajectories(graph, beliefs, log_evidence=np.log(weights.sum()))


TOLERANCE = {
    "bp": 1e-6,
    "exact": 1e-9,
    "pgmpy": 1e-9,
    "listing": 1e-9,
    "gibbs": 0.02,
    "monte_carlo": 0.03,
    "mean_field": 1e-6,
}
METHODS = [Listing() if name == "listing" else name for name in TOLERANCE]


@pytest.mark.parametrize("observation", [*cases.OBSERVATIONS, cases.pooled])
@pytest.mark.parametrize("method", METHODS, ids=list(TOLERANCE))
def test_conformance(method, observation):
    # Each method gets the hardest graph on which it should be right.
    name = getattr(method, "name", method)
    shape = loops
    if name == "bp":
        shape = cases.tree if observation is not cases.pooled else lambda rng, n: [(0, 1)]
    observe = (
        (lambda rng, case: cases.pooled(rng, case, [1, 2]))
        if observation is cases.pooled
        else observation
    )
    model, case = random_case(7, cases.seir, [observe], shape, people=3)
    if name == "mean_field":
        model = model.with_parameters(transmission=0)
        for course in case.courses:
            course.transmission = lambda age: 0
    posterior, truth = eg.infer(model, method), BruteForce(case)
    assert (posterior.converged, posterior.method) == (True, name)
    assert_matches(posterior, truth, TOLERANCE[name])
    if name not in ("pgmpy", "listing"):
        assert_sources_match(posterior, truth, 1.5 * TOLERANCE[name])


@pytest.mark.parametrize("seed", range(10))
def test_pgmpy_and_gibbs_equal_exact_on_loops(seed):
    observe = [cases.OBSERVATIONS[seed % 8], cases.noisy_tests, cases.pooled]
    model, _ = random_case(
        seed, cases.DISEASES[seed % 5], observe, loops, people=5 if seed % 5 < 3 else 4
    )
    exact = eg.infer(model, "exact")
    for method, tolerance in (("pgmpy", 1e-9), ("gibbs", 0.02)):
        posterior = eg.infer(model, method)
        np.testing.assert_allclose(
            posterior.to_xarray()["probability"], exact.to_xarray()["probability"], atol=tolerance
        )
        if method == "pgmpy":
            assert posterior.log_evidence == pytest.approx(exact.log_evidence, abs=1e-9)


@pytest.mark.parametrize("negative", [False, True])
@pytest.mark.parametrize("rate", [0.3, 1.0])
def test_gibbs_lets_the_seed_change_hands(rate, negative):
    model = braunstein(rate, negative)
    gibbs, exact = eg.infer(model, "gibbs", tempered_moves=1), eg.infer(model, "exact")
    np.testing.assert_allclose(gibbs.infection_days(), exact.infection_days(), atol=0.02)


def test_without_tempered_moves_the_chains_stick_and_say_so():
    with pytest.warns(eg.ConvergenceWarning, match="mixed poorly.*R-hat"):
        assert not eg.infer(braunstein(0.5), "gibbs", tempered_moves=0, chains=8).converged


@pytest.mark.parametrize("seed", range(25))
def test_gibbs_under_hard_constraints(seed):
    model, truth = strict_case(seed)
    if truth.evidence > 0:
        assert_matches(eg.infer(model, "gibbs"), truth, 0.02)
    else:
        for method in ("gibbs", "pgmpy"):
            with pytest.raises(eg.ImpossibleEvidenceError):
                eg.infer(model, method)


def test_gibbs_moves_the_one_carrier_of_a_perfect_pool():
    rows = pd.DataFrame({"pool": "a", "person": range(4), "day": 1, "result": "+"})
    model = eg.Model(
        meetings((0, 1, 0)), eg.SIR(0.5, 0.2), [eg.PooledTests(rows)], seed_probability=1e-9
    )
    np.testing.assert_allclose(
        eg.infer(model, "gibbs").states(), eg.infer(model, "exact").states(), atol=0.02
    )


def test_gibbs_is_repeatable_and_its_draws_are_labelled():
    import arviz

    one, other = (
        eg.infer(braunstein(0.5, seed_probability=0.1), "gibbs", draws=200, threads=n)
        for n in (1, 2)
    )
    pd.testing.assert_frame_equal(one.states(), other.states(), check_exact=True)
    draws = one.to_arviz()
    assert (draws.posterior["infection_day"].sel(person="D") <= 3).all()
    assert arviz.summary(draws, var_names=["ever_infected"])["ess_bulk"].astype(float).iloc[0] > 100


def test_mean_field_without_observations_is_bakers_recursion():
    contacts = cases.random_contacts(np.random.default_rng(0), 30, 12, 3)
    model = eg.Model(contacts, eg.SIR(0.2, 0.1), seed_probability=0.05)
    posterior, ways = eg.infer(model, "mean_field", tolerance=1e-12), model.graph.contacts()
    s, r = np.full(30, 0.95), np.zeros(30)
    for day in range(12):
        today, i = ways[ways["day"] == day], 1 - s - r
        np.multiply.at(
            s, today["target"], 1 - i[today["source"]] * (1 - 0.8 ** today["weight"].to_numpy())
        )
        r = r + 0.1 * i
        np.testing.assert_allclose(
            posterior.states(day + 1)[["p_S", "p_R"]], np.stack([s, r], 1), atol=1e-10
        )


@pytest.mark.parametrize("seed", range(5))
def test_mean_field_is_exact_where_evidence_only_flows_forward(seed):
    model, _ = random_case(
        seed, cases.DISEASES[seed], [], lambda rng, n: [(0, 1)], people=2, days=10
    )
    tests = eg.Tests(cases.results((0, 6, "+")), 0.9, 0.9)
    one_way = eg.Contacts(meetings((0, 1, 9, 1.7)), directed=True)
    model = eg.Model(
        one_way,
        model.disease,
        [tests],
        people=pd.DataFrame({"person": [0, 1], "group": 0}),
        first_day=0,
        import_probability=0.05,
    )
    np.testing.assert_allclose(
        eg.infer(model, "mean_field").stages(), eg.infer(model, "exact").stages(), atol=1e-9
    )


def test_monte_carlo_reports_a_small_effective_sample():
    with pytest.warns(eg.ConvergenceWarning, match="worth only"):
        posterior = eg.infer(braunstein(0.5, seed_probability=1e-4), "monte_carlo")
    assert posterior.diagnostics["effective_sample_size"] < 60
    with pytest.raises(eg.InputError, match="none of 100,000"):
        eg.infer(braunstein(0.5), "monte_carlo")


def test_pgmpy_refuses_before_allocating():
    star = pd.DataFrame({"i": 0, "j": range(1, 9), "day": 20})
    with pytest.raises(eg.TooLargeError, match="a table over 9 people"):
        eg.infer(eg.Model(star, eg.SIR(0.1, 0.1), first_day=0), "pgmpy")
    assert braunstein(0.5).graph.to_pgmpy().check_model()


def test_a_back_end_never_ignores_a_factor():
    class PriorOnly(Listing):
        honours = ()

    with pytest.raises(eg.InputError, match="does not honour observation factors.*'tests'"):
        eg.infer(braunstein(0.5), PriorOnly())


def test_a_back_end_that_knows_only_states():
    class Healthy(Listing):
        def infer(self, graph, trouble=None):
            return eg.Beliefs.from_states(graph, np.tile([1, 0, 0], (5, 5, 1)), trouble=trouble)

    posterior = eg.infer(braunstein(0.5), Healthy())
    assert posterior.infection_days()["never"].tolist() == [1] * 5
    with pytest.raises(eg.InputError, match="gives no sources"):
        posterior.sources()
    with pytest.warns(eg.ConvergenceWarning, match="a guess"):
        eg.infer(braunstein(0.5), Healthy(), trouble="a guess")
