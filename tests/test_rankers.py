from itertools import product

import numpy as np
import pandas as pd
import pytest
from cases import meetings, results

import epigraph as eg
from epigraph import rankers


def ranked(ranker, contacts, tests=None, symptoms=None, day=None):
    tracker = eg.Tracker(ranker)
    tracker.add(contacts, tests, symptoms)
    return tracker.rank(day)


def onsets(*rows):
    return pd.DataFrame(rows, columns=["person", "day", "kind"][: len(rows[0])])


BAYOLO = meetings(("a", "b", 1), ("b", "c", 2), ("a", "b", 3), ("b", "c", 4))


def test_bayolos_three_people_equal_the_closed_form():
    curve = [0.1, 0.2, 0.3, 0.4]

    def chance(infected, met):
        return curve[met - infected - 1]

    ranker = rankers.DegreeRisk(curve, gamma=4, zeta=4, incubation=4)
    scores = ranked(ranker, BAYOLO, symptoms=onsets(("a", 5)))["score"]
    early, late = chance(0, 1), chance(0, 3)
    safe = (
        early * (1 - chance(1, 2)) * (1 - chance(1, 4))
        + late * (1 - early) * (1 - chance(3, 4))
        + (1 - early) * (1 - late)
    )
    assert scores["c"] == pytest.approx(1 - safe)
    assert scores["b"] == pytest.approx(1 - (1 - early) * (1 - late))


def test_a_case_found_by_a_test_is_dated_by_their_first_risky_contact():
    tracker = eg.Tracker(rankers.DegreeRisk(0.5, degree=1))
    tracker.add(BAYOLO, results(("b", 2, "-")), onsets(("a", 5)))
    assert tracker.rank()["score"].to_dict() == {"b": 0.5, "c": 0, "a": 0}
    tracker.add(tests=results(("b", 5, "+")))
    ranking = tracker.rank(6)
    assert (ranking.loc["b", "infection_day"], ranking.loc["c", "score"]) == (4, 0.5)


def test_the_mean_field_heuristic_by_hand():
    scores = ranked(rankers.MeanField(0.2, 0.1, tau=4), BAYOLO[:3], results(("a", 4, "+")))["score"]
    assert scores["c"] == pytest.approx(0.2 * 0.2 * 0.9)
    assert scores["b"] == pytest.approx(0.2 * 0.9**2 + 0.8 * 0.2)


def test_betis_equals_the_papers_sum_over_infectious_neighbours():
    contacts, reports = meetings(("x", "a", 0), ("x", "b", 0)), onsets(("a", 0, "epidemic"))
    ranker = rankers.Betis(daily_reports=True, non_users=[0.5, 0.3, 0.2], seed_probability=0.2)
    today = ranked(ranker, contacts, symptoms=reports, day=0)
    infectious = today["p_symptomatic"] + today["p_asymptomatic"]
    assert infectious.to_dict() == pytest.approx({"a": 1, "b": 0.02 / 0.8, "x": 0.02 / 0.8})
    caught = 0.0
    for outsiders, odds in enumerate(ranker.non_users):
        chances = [infectious["a"], infectious["b"], *[infectious.mean()] * outsiders]
        for states in product((0, 1), repeat=len(chances)):
            weight = np.prod(
                [p if state else 1 - p for p, state in zip(chances, states, strict=True)]
            )
            caught += odds * weight * (1 - 0.5 ** sum(states))
    healthy = today.loc["x", "p_healthy"]
    expected = healthy * caught / (1 - healthy * (1 - caught) * 0.05)
    assert ranked(ranker, contacts, symptoms=reports, day=1).loc["x", "p_exposed"] == pytest.approx(
        expected
    )


def test_ppto_scores_follow_the_chance_of_each_chain():
    contacts = meetings(("case", "b", 2), ("b", "later", 3), ("b", "earlier", 1), ("x", "y", 1))
    scores = (
        ranked(rankers.Ppto(0.3, rounds=4000), contacts, symptoms=onsets(("case", 4)))["score"]
        / 4000
    )
    assert scores[["b", "earlier", "later", "x"]].tolist() == pytest.approx(
        [1, 1, 0.3, 0], abs=0.03
    )


@pytest.mark.parametrize(
    "ranker",
    [
        rankers.DegreeRisk(0.2),
        rankers.Ppto(0.2),
        rankers.ContactCount(),
        rankers.MeanField(0.2, 0.1),
    ],
)
@pytest.mark.parametrize("day", [5, 40])
def test_with_no_case_or_no_recent_contact_nobody_scores(ranker, day):
    assert not ranked(ranker, BAYOLO, results(("a", 5, "-")), day=day)["score"].any()


def test_contacts_may_come_in_any_order_of_days():
    tracker = eg.Tracker(rankers.MeanField(0.2, 0.1))
    for rows in (BAYOLO[:1:-1], BAYOLO[:2]):
        tracker.add(rows)
    tracker.add(tests=results(("a", 4, "+")))
    expected = ranked(rankers.MeanField(0.2, 0.1), BAYOLO, results(("a", 4, "+")))
    assert tracker.rank()["score"].to_dict() == expected["score"].to_dict()


def test_the_counting_rankers():
    reports = onsets(("a", 5))
    assert ranked(rankers.ContactCount(3), BAYOLO, symptoms=reports)["score"].to_dict() == {
        "b": 1,
        "c": 0,
        "a": 0,
    }
    assert ranked(rankers.NewlySymptomatic(True), BAYOLO, symptoms=reports)["score"].to_dict() == {
        "b": 1,
        "c": 0,
        "a": 2,
    }


def test_a_users_own_ranker_keeps_its_memory_through_a_save(tmp_path):
    class Sociable:
        days = 1

        def rank(self, window):
            _, target, _, _ = window.ways(window.day - 1)
            window.memory["met"] = window.recall("met", 0) + np.bincount(
                target, minlength=len(window.people)
            )
            return window.memory["met"]

    tracker = eg.Tracker(Sociable())
    tracker.add(BAYOLO[:1])
    tracker.rank()
    tracker.save(tmp_path / "state")
    with pytest.raises(eg.InputError, match="your own ranker Sociable"):
        eg.Tracker.load(tmp_path / "state")
    tracker = eg.Tracker.load(tmp_path / "state", Sociable())
    tracker.add(BAYOLO[1:2])
    assert tracker.rank()["score"].to_dict() == {"a": 1, "b": 2, "c": 1}
