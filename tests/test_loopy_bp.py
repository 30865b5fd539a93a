"""BP where the graph has loops."""

from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from cases import DISEASES, assert_matches, outbreak, random_case
from plain_bp import PlainBP

import epigraph as eg
from epigraph.inference.bp import oscillation, sweeper
from epigraph.inference.bp.arrays import RESIDUAL_UNIT
from epigraph.inference.bp.backend import catch_up, converge
from epigraph.inference.bp.engine import Engine
from epigraph.inference.bp.sweeper import Sweeps

pytestmark = pytest.mark.filterwarnings("ignore:BP hears its own echo")


@pytest.mark.parametrize("seed", range(8))
def test_the_kernel_equals_plain_bp_on_a_clique(seed):
    disease, days = DISEASES[seed % len(DISEASES)], [5, 8, 11, 17][seed % 4]
    model, case = random_case(
        seed, disease, shape=lambda _, people: combinations(range(people), 2), days=days
    )
    assert_matches(eg.infer(model, "bp", tolerance=1e-12), PlainBP(case, sweeps=120), 1e-8)


def test_the_result_does_not_depend_on_the_threads():
    model, _, _ = outbreak(0, eg.SEIR(0.1, 0.15, latent=[0.5, 0.5]), people=2500, tests=1500)
    one, *others = (eg.infer(model, "bp", threads=n) for n in (1, 2, 5))
    engine = Engine(model.graph.compiled, 2)
    assert engine.threads == 2
    assert Sweeps(engine, 1e-6, by_residual=True).scheduling_pays
    for other in others:
        assert (other.sweeps, other.log_evidence) == (one.sweeps, one.log_evidence)
        pd.testing.assert_frame_equal(
            other.infection_days(), one.infection_days(), check_exact=True
        )


def test_damping_does_not_move_the_fixed_point():
    model, _, _ = outbreak(1, eg.SIR(0.08, 0.1))
    free, damped = (
        eg.infer(model, "bp", tolerance=1e-9),
        eg.infer(model, "bp", tolerance=1e-9, damping=0.6),
    )
    np.testing.assert_allclose(free.states(), damped.states(), atol=1e-6)


def test_stopping_early_is_reported():
    model, _, _ = outbreak(1, eg.SIR(0.08, 0.1))
    with pytest.warns(eg.ConvergenceWarning, match="did not converge in 3 sweeps"):
        posterior = eg.infer(model, "bp", max_sweeps=3)
    assert not posterior.converged
    assert "NOT CONVERGED" in repr(posterior)


@pytest.mark.filterwarnings("ignore::epigraph.ConvergenceWarning")
@pytest.mark.parametrize("limit", range(4, 10))
def test_the_limit_may_fall_anywhere_in_a_cycle_of_extrapolation(limit):
    model, _, _ = outbreak(1, eg.SIR(0.08, 0.1))
    assert eg.infer(model, "bp", max_sweeps=limit, tolerance=1e-12).sweeps == limit


def outbreak_among_the_settled():
    model, _, _ = outbreak(3, eg.SIR(0.3, 0.1), people=30, days=8, tests=30, seed_probability=0.05)
    settled = pd.DataFrame({"i": range(100, 9100), "j": range(101, 9101), "day": 0})
    contacts = pd.concat([model.contacts.to_frame(), settled])
    return model, eg.Model(contacts, model.disease, model.observations, seed_probability=0.05)


def test_a_small_outbreak_in_a_settled_population_is_visited_by_itself():
    alone, among = (eg.infer(model, "bp", tolerance=1e-9) for model in outbreak_among_the_settled())
    assert among.sweeps < alone.sweeps / 2
    np.testing.assert_allclose(among.states().loc[:29], alone.states(), atol=1e-6)


def test_a_household_whose_fixed_point_repels_is_solved(monkeypatch):
    home = [(i, j, day, 2) for i, j in combinations(range(6), 2) for day in range(21)]
    model = eg.read_model(
        "covid19",
        pd.DataFrame(home, columns=["i", "j", "day", "weight"]),
        symptoms=pd.DataFrame({"person": [5], "day": [19]}),
        people=pd.DataFrame({"person": range(6), "age_group": 7}),
    )

    def move_after_scheduling():
        sweeps = Sweeps(Engine(model.graph.compiled, 1), 1e-6, by_residual=True)
        for _ in range(7):
            sweeps.sweep(0.0, record=False, watch=True)
            sweeps.schedule()
        return sweeps.sweep(0.0, record=False, watch=False)[0]

    def catches_up():
        sweeps = Sweeps(engine := Engine(model.graph.compiled, 1), 1e-3, by_residual=True)
        sweeps.sweep(0.0, record=False, watch=True)
        claimed = sweeps.schedule_and_read().max() <= 1e-3
        assert claimed == (engine.sweep(engine.state)[0] <= 1e-3)
        return claimed

    assert move_after_scheduling() < 1e-6
    assert catches_up()
    monkeypatch.setattr(oscillation, "_MOST_JUMPS", 1)  # a solve that fails hides nothing
    assert not catches_up()
    monkeypatch.setattr(oscillation, "_SUSPECT_AT", ())
    assert move_after_scheduling() > 0.1


def test_catching_up_names_the_few_who_have_not_settled_and_sweeps_no_more(monkeypatch):
    _, model = outbreak_among_the_settled()
    settled = catch_up(engine := Engine(model.graph.compiled, 1), 1e-5, 20)
    assert (settled.converged, settled.sweeps) == (True, 1)
    converge(batch := Engine(model.graph.compiled, 1), 1e-9, 1000)
    np.testing.assert_allclose(engine.state.marginals, batch.state.marginals, atol=1e-4)

    with monkeypatch.context() as patch:  # out of budget is not oscillating: whole sweeps take over
        patch.setattr(sweeper, "_ROUND_COST", 10**9)
        assert catch_up(Engine(model.graph.compiled, 1), 1e-5, 200).converged

    monkeypatch.setattr(sweeper, "_MOST_VISITS", 2)
    cut_short = catch_up(Engine(model.graph.compiled, 1), 1e-5, 20)
    assert (cut_short.converged, cut_short.sweeps) == (False, 1)
    assert 0 < cut_short.oscillating <= 30
    assert f"for {cut_short.oscillating} of the people" in cut_short.summary("BP", 1e-5)["trouble"]


def test_residual_bounds_how_far_a_marginal_would_move():
    model, _, _ = outbreak(1, eg.SIR(0.08, 0.1))
    engine = Engine(model.graph.compiled, 1)
    sweeps = Sweeps(engine, 1e-12, by_residual=True)
    for _ in range(8):
        sweeps.sweep(0.0, record=False, watch=True)
    residual = sweeps.state.residual / RESIDUAL_UNIT
    assert engine.refresh(engine.everyone).max() > 1e-5
    assert (engine.state.change <= 1.05 * residual + 1e-6).all()
    assert engine.state.change.sum() > residual.sum() / 20


def test_probabilities_are_calibrated_on_the_models_own_data():
    risk, infected = [], []
    for seed in range(12):
        model, t, r = outbreak(seed, eg.SIR(0.08, 0.1), people=1000, tests=1500)
        risk.append(eg.infer(model, "bp", tolerance=1e-4).states()["p_I"].to_numpy())
        infected.append((t <= 15) & (r > 15))
    table = pd.DataFrame({"risk": np.concatenate(risk), "infected": np.concatenate(infected)})
    bins = table.groupby(pd.cut(table["risk"], [0, 0.05, 0.15, 0.3, 0.5, 0.7, 1]), observed=True)
    assert bins.size().min() > 100
    error = np.sqrt(bins["risk"].mean() * (1 - bins["risk"].mean()) / bins.size())
    assert ((bins["risk"].mean() - bins["infected"].mean()).abs() < 4 * error).all()


def test_openabm_marginals_equal_those_of_sib(shared_data):
    folder = shared_data / "openabm-10k-a"
    model = eg.read_model(
        "sir", folder / "contacts.parquet", tests=folder / "tests.csv", people=folder / "people.csv"
    )
    posterior = eg.infer(model.with_parameters(recovery=1 / 12), "bp")
    reference = pd.read_csv(folder / "reference-markov.csv", index_col="person")
    assert posterior.sweeps < 60
    np.testing.assert_allclose(posterior.states(), reference, atol=1e-3)
