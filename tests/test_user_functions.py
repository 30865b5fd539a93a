"""Functions as users write them give the right answer, or an error that names the mend."""

import datetime as dt

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from cases import meetings, results

import epigraph as eg

CONTACTS, DISEASE = meetings(("a", "b", 0), ("b", "c", 2)), eg.SIR(0.4, 0.2)
DATED = CONTACTS.assign(day=pd.to_datetime(["2021-03-01", "2021-03-03"]))
ROWS = pd.DataFrame({"person": ["a", "c"], "day": [1, 3], "res": ["+", "-"], "gap": [1, np.nan]})


def infer(function, rows=ROWS, contacts=CONTACTS, **more):
    observation = eg.Observation(rows, function)
    return eg.infer(eg.Model(contacts, DISEASE, observation, seed_probability=0.1, **more))


def writes_into_x(x, row):
    onset = x.infection_day
    onset += 2


def replaces_x(x, row):
    x.removal_day = 0


def writes_into_a_parameter(x, row, size=1.0):
    size *= 2


@pytest.mark.parametrize(
    ("function", "mend"),
    [
        (writes_into_x, "a = a \\+ 1"),
        (writes_into_a_parameter, "a = a \\+ 1"),
        (replaces_x, "name of your own"),
        (lambda x, row: -1.0 * x.infected(row.day) if row.res == "+" else 0.0, "np.where"),
        (lambda x, row: {"+": -0.1, "-": -2.0}[row.res] * x.infected(row.day), "np.vectorize"),
        (lambda x, row: np.ones(9)[row.gap], "whole and not missing"),
    ],
)
def test_a_slip_names_its_mend(function, mend):
    with pytest.raises(eg.InputError, match=f"the observation model .*{mend}"):
        infer(function)


def test_an_integer_default_can_index_and_count():
    def lagged(x, row, lags=2):
        return -1.0 * np.any([x.infected(row.day - k) for k in range(lags)], axis=0)

    right = infer(lambda x, row: -1.0 * (x.infected(row.day) | x.infected(row.day - 1)))
    assert infer(lagged).log_evidence == pytest.approx(right.log_evidence)


def test_a_missing_day_says_nothing():
    def function(x, row):
        return -1.0 * (x.stage(row.gap) == "I") - (x.state(row.gap) == "I")

    right = infer(function, ROWS[:1], last_day=3)
    np.testing.assert_allclose(infer(function).states(), right.states())


def test_a_day_past_the_horizon_is_reported_and_makes_nobody_removed():
    def swab(x, row):
        return np.log(np.where(x.infected(row.swab_day), 0.9, 0.01))

    rows = pd.DataFrame({"person": ["c"], "swab_day": [5]})
    with pytest.warns(eg.DataWarning, match="set last_day to 5"):
        late = infer(swab, rows)
    np.testing.assert_allclose(late.states(), infer(swab, rows.assign(swab_day=3)).states())


def test_never_is_no_day():
    with pytest.warns(eg.DataWarning, match="infected_between"):
        infer(lambda x, row: np.where(abs(x.infection_day - row.day) <= 1, 0.0, -np.inf), ROWS[1:])

    def safe(x, row):
        return np.where(x.infected_between(row.day - 1, row.day + 1), 0.0, -np.inf)

    assert infer(safe, ROWS[1:]).states()["p_I"]["c"] == 1


@pytest.mark.parametrize("sign", [1, -1])
def test_a_forecast_leaves_what_was_observed_alone(sign):
    plan = meetings(*[("b", "c", day) for day in range(3, 7)])
    ever = infer(lambda x, row: sign * 3.0 * x.ever_infected, ROWS[1:]).forecast(plan)
    by_then = infer(lambda x, row: sign * 3.0 * ~x.susceptible(row.day), ROWS[1:]).forecast(plan)
    np.testing.assert_allclose(ever.infection_days(), by_then.infection_days(), atol=1e-12)


@pytest.mark.parametrize("written", [str, pd.Timestamp, dt.date.fromisoformat, np.datetime64])
def test_dates_arrive_as_steps_from_every_table_and_compare_with_dates(written):
    def function(x, row):
        late = (row.dose + dt.timedelta(days=1) >= written("2021-03-03")) & (row.seen > row.dose)
        return -2.0 * late * x.infected(written("2021-03-02")) * (row.seen - row.dose)

    people = pd.DataFrame({"person": ["a", "c"], "dose": [written(f"2021-03-0{d}") for d in "21"]})
    people.loc[2] = ["b", None]
    rows = pd.DataFrame({"person": ["a", "b", "c"], "seen": written("2021-03-04")})
    found = infer(lambda x, row: np.nan_to_num(function(x, row)), rows, DATED, people=people)
    right = infer(lambda x, row: -4.0 * x.infected(1), ROWS[:1])
    np.testing.assert_allclose(found.states(), right.states())


@pytest.mark.parametrize("written", [str, pd.Timestamp])
def test_by_takes_dates(written):
    rule = eg.By("day", {written("2021-03-01"): 1, written("2021-03-03"): 0.2}, bins=True)
    model = eg.Model(DATED, DISEASE, contact_weight=rule)
    assert model.graph.contacts().groupby("day")["weight"].max().tolist() == [1, 0.2]
    assert model.parameters["day.2021-03-03"] == 0.2
    with pytest.raises(eg.InputError, match="must be a whole number"):
        eg.infer(eg.Model(CONTACTS, DISEASE, contact_weight=rule))


def test_tuple_ids_and_twin_ids():
    with pytest.raises(eg.InputError, match="relabel_nodes"):
        eg.Contacts.from_networkx(nx.grid_2d_graph(2, 2), days=2)
    for twin in ("ANN", "\uff41nn"):
        with pytest.warns(eg.DataWarning, match="case or width"):
            eg.Contacts(meetings(("ann", "bo", 0), (twin, "cy", 0)))


def test_planned_contacts_are_read_as_the_models_own():
    rows = meetings(("a", "b", 10), ("b", "c", 130), ("c", "a", 150))
    tests = eg.Tests(results(("a", 0, True)))

    def model(frame):
        return eg.Model(eg.Contacts(frame, directed=True, step=100), DISEASE, tests)

    ahead = eg.infer(model(rows[:1]), "exact").forecast(rows[1:])
    np.testing.assert_allclose(ahead.states(), eg.infer(model(rows), "exact").states())
