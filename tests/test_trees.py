"""Where the factor graph is a tree, BP is exact."""

import cases
import numpy as np
import pandas as pd
import pytest
from cases import DISEASES, OBSERVATIONS, assert_matches, assert_sources_match, random_case
from reference import BruteForce

import epigraph as eg
from epigraph.inference.bp import arrays
from epigraph.inference.bp.engine import Engine


@pytest.mark.parametrize("observation", OBSERVATIONS)
@pytest.mark.parametrize("disease", DISEASES)
def test_every_disease_and_observation(disease, observation):
    seed = 10 * DISEASES.index(disease) + OBSERVATIONS.index(observation)
    model, case = random_case(seed, disease, [observation])
    truth = BruteForce(case)
    for method in ("bp", "exact"):
        posterior = eg.infer(model, method)
        assert posterior.converged
        assert_matches(posterior, truth)
        assert_sources_match(posterior, truth)


@pytest.mark.parametrize("seed", range(20))
def test_random_trees(seed):
    model, case = random_case(
        100 + seed, DISEASES[seed % 3], OBSERVATIONS[seed % 7 :][:2], people=5
    )
    assert_matches(eg.infer(model), BruteForce(case))


@pytest.mark.parametrize("days", [2, 7, 8, 9, 15, 16, 17])
def test_horizons_on_either_side_of_a_block_of_lanes(days):
    model, case = random_case(days, DISEASES[days % 3], people=3, days=days)
    posterior, truth = eg.infer(model), BruteForce(case)
    assert_matches(posterior, truth)
    if days < 10:
        assert_sources_match(posterior, truth)


@pytest.mark.parametrize("seed", range(8))
def test_pools_that_close_no_loop(seed):
    def apart(rng, people):
        return [(0, 1)]

    observe = [
        cases.noisy_tests,
        lambda rng, case: cases.pooled(rng, case, [1, 2] if seed % 2 else [1, 2, 3]),
    ] + [lambda rng, case: cases.pooled(rng, case, [2, 3])] * (seed % 2)
    model, case = random_case(seed, DISEASES[seed % 5], observe, apart)
    posterior, truth = eg.infer(model), BruteForce(case)
    assert_matches(posterior, truth)
    assert_sources_match(posterior, truth)


def test_a_table_of_weights_for_each_person_gives_the_same(monkeypatch):
    monkeypatch.setattr(arrays, "LARGEST_TRANSMISSION_TABLE", 0)
    model, case = random_case(3, cases.seir, people=3, days=10)
    posterior = eg.infer(model)
    assert not len(Engine(model.graph.compiled, 1).factors.transmission)
    assert_matches(posterior, BruteForce(case))


def test_a_long_chain_takes_three_sweeps():
    chain = pd.DataFrame({"i": range(300), "j": range(1, 301), "day": np.arange(300) % 5})
    tests = eg.Tests(pd.DataFrame({"person": [0, 300], "day": 5, "result": "positive"}))
    assert eg.infer(eg.Model(chain, eg.SIR(0.5, 0.1), [tests])).sweeps <= 3


@pytest.mark.parametrize("seed", range(4))
def test_explanations_equal_inference_without_each_influence(seed):
    observe = [cases.noisy_tests, cases.symptoms, lambda rng, case: cases.pooled(rng, case, [1, 3])]
    model, _ = random_case(seed, DISEASES[seed], observe, lambda rng, n: [(0, 1), (1, 2)])
    short_cut, rerun = (eg.infer(model, method).explain(1) for method in ("bp", "exact"))
    assert set(short_cut["kind"]) >= {"contact", "symptoms", "pools"}
    pd.testing.assert_frame_equal(
        *(
            f.sort_values(["kind", "detail", "other"], ignore_index=True)
            for f in (short_cut, rerun)
        ),
        atol=1e-9,
    )
