"""Two rankers beside their authors' code, on the same random inputs.

Put on PYTHONPATH the `src` folder of https://github.com/sibyl-team/epidemic_mitigation and the top
folder of https://github.com/gbayolo26/risk_estimation.
"""

import importlib
import sys

import numpy as np
import pandas as pd
from common import random_contacts, show

import epigraph as eg

PEOPLE, TODAY = 300, 14


def inputs(seed):
    """Contacts, cases found by their symptoms, and other people's negative tests."""
    rng = np.random.default_rng(seed)
    who, day = rng.permutation(PEOPLE)[:50], rng.integers(5, TODAY, 50)
    found = pd.DataFrame({"person": who, "day": day, "result": np.arange(50) < 10})
    contacts = random_contacts(rng, PEOPLE, TODAY, 3)
    return contacts, pd.concat([contacts, contacts.rename(columns={"i": "j", "j": "i"})]), found


def ours(ranker, contacts, found):
    tracker = eg.Tracker(ranker)
    tracker.add(
        contacts,
        found[~found["result"]],
        found[found["result"]],
        pd.DataFrame({"person": range(PEOPLE)}),
    )
    return tracker.rank(TODAY).sort_index()


def mean_field(seed):
    module = importlib.import_module("rankers.mean_field_rank")
    contacts, both_ways, found = inputs(seed)
    ranker = module.MeanFieldRanker(tau=5, delta=10, mu=0.05, lamb=0.03)
    ranker.init(PEOPLE, TODAY + 1)
    for day in range(TODAY + 1):
        # It wants today's contacts too, though they play no part in today's score.
        met = [
            (i, j, day, 1.0)
            for i, j in both_ways.loc[both_ways["day"] == day, ["i", "j"]].to_numpy()
        ]
        results = [
            (row.person, int(row.result), row.day)
            for row in found[found["day"] == day - 1].itertuples()
        ]
        theirs = pd.Series(dict(ranker.rank(day, met or [(0, 1, day, 0.0)], results, {})))
    return ours(eg.rankers.MeanField(0.03, 0.05), contacts, found)["score"], theirs


def second_degree(seed):
    module = importlib.import_module("intervention_strategies.Second_Degree_Contact_Tracing_Risk")
    contacts, both_ways, found = inputs(seed)
    state = pd.DataFrame(
        {"ID": range(PEOPLE), "result": -1, "time": -1, "time_removed": np.inf, "age_group": 0}
    )
    state.loc[found["person"], ["result", "time"]] = np.column_stack(
        [found["result"], found["day"] - 1]
    )
    state = state.assign(
        pos_tim_inf=np.where(state["result"] == 1, state["time"] - 4, -1), observed_status=0
    )
    t, gamma, zeta = TODAY - 1, 6, 9
    recent = (
        both_ways.loc[both_ways["day"] >= t - zeta, ["i", "j", "day"]]
        .assign(type=1)
        .to_numpy()
        .tolist()
    )
    first = module.f_first_interactions(recent, state, t, "cte", [])
    second = module.f_second_interactions(first, recent, state, t, gamma)
    theirs = module.f_global_risk(first, second, state, "cte", [], t, gamma)["Total_Risk"]
    ranking = ours(
        eg.rankers.DegreeRisk(0.5, gamma=gamma, zeta=zeta, incubation=4), contacts, found
    )
    return ranking["score"][~ranking["known"]], theirs[theirs >= 0]


if __name__ == "__main__":
    rows = []
    for compare in (mean_field, second_degree):
        try:
            pairs = [compare(seed) for seed in range(5)]
        except ModuleNotFoundError as error:
            sys.exit(f"{error.name} is not importable. {__doc__}")
        gap = max(abs(a - b).max(skipna=False) for a, b in pairs)
        rows.append(
            {
                "ranker": compare.__name__,
                "people with a risk": sum((a > 0).sum() for a, _ in pairs),
                "largest difference": gap,
            }
        )
    show(rows)
