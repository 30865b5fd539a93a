"""The factor graph as users inspect it, and the ways to build it."""

import cases
import networkx as nx
import numpy as np
import pandas as pd
import pytest
from cases import braunstein, meetings, random_case
from reference import BruteForce

import epigraph as eg


def test_log_weights_equal_the_reference():
    model, case = random_case(
        0, cases.sapsr, [cases.noisy_tests, cases.pooled], cases.loops, people=3
    )
    truth, graph = BruteForce(case), model.graph
    assert [(t, r) for t, _, r in truth.options] == list(
        zip(graph.trajectories.infection_day, graph.trajectories.removal_day, strict=True)
    )
    everything = np.indices(truth.joint.shape).reshape(3, -1).T
    weights = np.exp(graph.log_weight(everything))
    np.testing.assert_allclose(weights, truth.joint.ravel() * truth.evidence, atol=1e-14)


def test_samples_follow_the_prior():
    model, case = random_case(1, cases.sapsr, [], cases.loops, people=3)
    truth, graph, rng = BruteForce(case), model.graph, np.random.default_rng(0)
    drawn = np.array([graph._positions(graph.sample(rng)) for _ in range(1500)])
    seen = (
        np.array([np.bincount(column, minlength=len(truth.options)) for column in drawn.T]) / 1500
    )
    assert (abs(seen - truth.beliefs) <= 4.5 * np.sqrt(truth.beliefs / 1500)).all()
    pd.testing.assert_frame_equal(graph.sample(5), graph.sample(5))


def test_the_log_weight_of_a_history_written_by_hand():
    history = pd.DataFrame({"infection_day": [0, 2], "removal_day": None}, index=["E", "D"])
    graph = braunstein(0.3, seed_probability=0.1).graph
    assert graph.log_weight(history) == pytest.approx(np.log(0.1 * 0.9**4 * 0.7 * 0.3))
    assert graph.log_weight(history[:1]) == -np.inf  # Daniele tested positive


def test_factors_and_their_networkx_graph():
    graph = braunstein(0.3).graph
    factors = graph.factors()
    assert factors["kind"].value_counts().to_dict() == {
        "prior": 5,
        "transmission": 5,
        "observation": 1,
    }
    assert ("D", "C", "E") in set(factors["people"])
    exported = graph.to_networkx()
    assert nx.is_bipartite(exported)
    assert exported.degree[("person", "D")] == 5


def test_rows_add_and_susceptibility_scales_one_direction():
    rows = meetings(("a", "b", 0, 1.0), ("b", "a", 0, 0.5), ("a", "b", 0, 2.0))
    people = pd.DataFrame({"person": ["b", "a"], "age": [70, 8]})
    disease = eg.SIR(0.1, 0.1, susceptibility=eg.By("age", {0: 0.5, 18: 2}, bins=True))
    model = eg.Model(rows.assign(directed=[False, False, True]), disease, people=people)
    assert model.graph.contacts().to_numpy().tolist() == [["a", "b", 0, 7.0], ["b", "a", 0, 0.75]]


def test_weights_from_attributes():
    rows = meetings((0, 1, 0), (1, 2, 0)).assign(setting=["home", "work"], metres=[1, 4])

    def nearness(row, reach=2.0):
        return np.exp(-row.metres / reach)

    model = eg.Model(
        rows, eg.SIR(0.1, 0.1), contact_weight=[eg.By("setting", {"home": 3, "work": 1}), nearness]
    )
    changed = model.with_parameters({"nearness.reach": 1.0, "setting.work": 2})
    np.testing.assert_allclose(
        model.graph.contacts()["weight"][1:3], [3 * np.exp(-0.5), np.exp(-2)]
    )
    np.testing.assert_allclose(
        changed.graph.contacts()["weight"][1:3], [3 * np.exp(-1), 2 * np.exp(-4)]
    )


def test_contacts_from_networkx():
    path = nx.path_graph(3)
    path.add_node("alone")
    path.edges[0, 1]["weight"] = 2
    model = eg.Model(eg.Contacts.from_networkx(path, days=2), eg.SIR(0.1, 0.1))
    assert list(model.graph.people) == [0, 1, 2, "alone"]
    assert model.contacts.to_frame()["weight"].tolist() == [2, 1, 2, 1]
    daily = eg.Contacts.from_networkx({3: nx.DiGraph([(0, 1)]), 5: nx.Graph([(1, 2)])})
    ways = eg.Model(daily, eg.SIR(0.1, 0.1)).graph.contacts()
    assert ways[["source", "target", "day"]].to_numpy().tolist() == [
        [0, 1, 3],
        [1, 2, 5],
        [2, 1, 5],
    ]


def test_rows_that_are_left_out_are_reported():
    with pytest.warns(eg.DataWarning, match="skipped 1 row in which a person meets themselves"):
        contacts = eg.Contacts(meetings((0, 0, 0), (0, 1, 0), (0, 1, 7)))
    tests = eg.Tests(cases.results((0, 9, "+")))
    with pytest.warns(eg.DataWarning) as caught:
        eg.infer(eg.Model(contacts, eg.SIR(0.1, 0.1), [tests], last_day=3))
    assert [str(w.message).split(":")[0] for w in caught] == ["tests", "contacts"]


def test_imports_by_day():
    imports = pd.Series([0.5, 0.0, 0.2], index=pd.Index([1, 2, 3], name="day"))
    model = eg.Model(
        meetings((0, 1, 0)),
        eg.SIR(0, 0),
        seed_probability=0,
        import_probability=imports,
        last_day=3,
    )
    np.testing.assert_allclose(eg.infer(model).infection_days().loc[0], [0, 0.5, 0, 0.1, 0.4])


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: eg.SIR(1.2, 0.1), "transmission must be a probability"),
        (lambda: eg.SIR(0.1), "either recovery or duration"),
        (lambda: eg.SIR(0.1, duration=[0.5, 0.4]), "duration sums to 0.9"),
        (lambda: eg.SIR(0.1, duration=2.5), "whole number of days"),
        (lambda: eg.Gamma(3, 0), "sd must be above 0"),
        (lambda: eg.Contacts(meetings((0, 1, 0.5))), "row 0: day is 0.5"),
        (lambda: eg.Contacts(meetings((0, None, 0))), "row 0: j is empty"),
        (
            lambda: eg.Model(meetings((0, 1, 0)), eg.SIR(9, 0.1, profile=eg.Gamma(1, 1))).graph,
            "no probability",
        ),
        (
            lambda: (
                eg.Model(meetings((0, 1, 0)), eg.SIR(0.1, 0.1), seed_probability={0: 0.1}).graph
            ),
            "no value for person 1",
        ),
        (lambda: braunstein(0.1).with_parameters(transmision=0.2), "did you mean 'transmission'"),
        (lambda: eg.infer(braunstein(0.1), tol=1), "no option 'tol'"),
        (lambda: eg.infer(braunstein(0.1)).states(9), "not among days 0 to 4"),
    ],
)
def test_bad_input_is_named(build, message):
    with pytest.raises(eg.InputError, match=message):
        build()
