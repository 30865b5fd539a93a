import cases
import numpy as np
import pandas as pd
import pytest
from cases import assert_matches, assert_sources_match, loops, random_case
from reference import BruteForce

import epigraph as eg


@pytest.mark.parametrize("algorithm", ["enumeration", "forward-backward"])
@pytest.mark.parametrize("seed", range(6))
def test_both_algorithms_on_loops(algorithm, seed):
    observe = [cases.noisy_tests, cases.known_states, cases.pooled]
    model, case = random_case(seed, cases.markov, observe, loops)
    posterior, truth = eg.infer(model, "exact", algorithm=algorithm), BruteForce(case)
    assert posterior.diagnostics["algorithm"] == algorithm
    assert_matches(posterior, truth)
    assert_sources_match(posterior, truth)


def test_five_people_over_four_days_with_many_courses():
    contacts = pd.DataFrame(
        [(i, i + 1, d) for i in range(4) for d in (i, 3)], columns=["i", "j", "day"]
    )
    onset = eg.Symptoms(pd.DataFrame({"person": [1], "day": [3]}), {"mild": 0.5, "severe": 1})
    model = eg.Model(contacts, eg.covid19(), [onset], seed_probability=0.1, import_probability=0.01)
    exact, bp = eg.infer(model, "exact"), eg.infer(model)
    np.testing.assert_allclose(exact.stages(), bp.stages(), atol=1e-9)


def test_ten_people_over_twenty_days():
    rng = np.random.default_rng(0)
    rows = [(i, j, d) for i, j in cases.tree(rng, 10) for d in range(20) if rng.random() < 0.6]
    tests = eg.Tests(cases.results((3, 9, "+"), (7, 20, "+"), (0, 4, "-")), 0.9, 0.99)
    model = eg.Model(cases.meetings(*rows), eg.SIR(0.1, 0.1), [tests], import_probability=1e-3)
    exact, bp = eg.infer(model, "exact"), eg.infer(model)
    assert exact.diagnostics["algorithm"] == "forward-backward"
    np.testing.assert_allclose(
        exact.to_xarray()["probability"], bp.to_xarray()["probability"], atol=1e-9
    )
    assert exact.log_evidence == pytest.approx(bp.log_evidence)


def test_many_separate_households():
    contacts = pd.DataFrame({"i": range(0, 200, 2), "j": range(1, 200, 2), "day": [0, 1] * 50})
    model = eg.Model(contacts, eg.SIR(0.3, 0.1), [eg.Tests(cases.results((4, 2, "+")))])
    np.testing.assert_allclose(
        eg.infer(model, "exact").states(), eg.infer(model).states(), atol=1e-12
    )


@pytest.mark.parametrize(
    ("people", "disease"),
    [(14, eg.SIR(0.1, 0.1)), (8, eg.SIR(0.1, duration=eg.Gamma(5, 2))), (500, eg.SIR(0.1, 0.1))],
)
def test_what_is_too_large_is_refused_with_the_limit(people, disease):
    model, _, _ = cases.outbreak(
        0, disease, people=people, days=20, tests=2, import_probability=0.01
    )
    with pytest.raises(eg.TooLargeError, match=r"limits are 2e\+08 epidemics.*12 connected"):
        eg.infer(model, "exact")
