import numpy as np
import pandas as pd
import pytest
from cases import braunstein, known, meetings

import epigraph as eg


@pytest.fixture
def chain():
    """Ann is the only seed, and meets Bo on day 10, who meets Cy on day 11."""
    contacts = meetings(("ann", "bo", 10), ("bo", "cy", 11))
    return eg.infer(
        eg.Model(contacts, eg.SIR(0.5, 0.2), seed_probability={"ann": 1, "bo": 0, "cy": 0})
    )


def test_tables_carry_the_users_labels(chain):
    assert chain.states(11).loc["bo"].tolist() == pytest.approx([0.5, 0.5, 0])
    assert chain.infection_days().loc["cy"].to_dict() == pytest.approx(
        {10: 0, 11: 0, 12: 0.25, "never": 0.75}
    )
    assert chain.infected_within(2).to_dict() == pytest.approx({"ann": 0, "bo": 0.5, "cy": 0.25})
    assert chain.counts().loc[12].to_dict() == pytest.approx(
        {"S": 1.25, "I": 1.29, "R": 0.46, "new": 0.25}
    )
    assert chain.to_xarray()["probability"].sel(person="ann", day=12, state="I") == pytest.approx(
        0.64
    )


def test_the_transmission_graph(chain):
    graph = chain.transmission_graph()
    assert set(graph.edges) == {("ann", "bo"), ("bo", "cy")}
    assert graph.edges["bo", "cy"] == pytest.approx({"probability": 0.25, "infection_day": 12})
    assert graph.nodes["ann"]["p_seed"] == 1


def test_patient_zero_in_braunsteins_example():
    seeds = eg.infer(braunstein(0.5)).patient_zero()
    assert seeds.to_dict() == pytest.approx(
        {"D": 4 / 9, "C": 2 / 9, "E": 2 / 9, "A": 1 / 9, "B": 0}, abs=1e-7
    )
    assert seeds.index[0] == "D"


def test_an_explanation_names_the_positive_contact():
    top = eg.infer(braunstein(0.5, seed_probability=0.01)).explain("C").iloc[0]
    assert (top["other"], top["detail"]) == ("D", "met on day 0; tests: positive on day 3")
    assert top["p_I_without"] == pytest.approx(0.01)


@pytest.mark.parametrize("method", ["bp", "exact"])
def test_a_forecast_observes_nothing_new(method):
    silence = eg.Symptoms(pd.DataFrame({"person": [], "day": []}), 1.0, incubation=2)
    model = eg.Model(
        meetings(("a", "b", 0)),
        eg.SIR(0.5, 0),
        [known(("a", 0, "I")), silence],
        seed_probability=0.2,
    )
    now = eg.infer(model, method)
    later = now.forecast(meetings(("b", "new", 4)))
    assert later.log_evidence == pytest.approx(now.log_evidence)
    np.testing.assert_allclose(later.states(1).loc[["a", "b"]], now.states())
    assert later.states(5).loc["new", "p_I"] == pytest.approx(0.2 + 0.8 * 0.6 * 0.5)
    with pytest.raises(eg.InputError, match="planned contacts start on day 1"):
        now.forecast(meetings(("a", "b", 0)))


def test_dates_come_back_as_dates():
    contacts = meetings(("ann", "bo", "2020-02-28 23:30"), ("bo", "cy", "2020-02-29"))
    model = eg.Model(
        contacts,
        eg.SIR(0.5, 0),
        [known(("ann", pd.Timestamp("2020-02-28"), "I"))],
        seed_probability=1e-12,
    )
    posterior = eg.infer(model)
    assert model.last_day == posterior.days[-1] == pd.Timestamp("2020-03-01")
    assert posterior.states("2020-02-29").loc["bo", "p_I"] == pytest.approx(0.5)
    assert posterior.sources(["cy"])["infection_day"][0] == pd.Timestamp("2020-03-01")
    assert posterior.forecast(meetings(("cy", "di", "2020-03-02"))).states().loc[
        "di", "p_I"
    ] == pytest.approx(0.125)
    assert np.isfinite(
        model.with_parameters(seed_probability=0.999).graph.log_weight(
            model.with_parameters(seed_probability=1).graph.sample(0)
        )
    )
    with pytest.raises(eg.InputError, match="other tables give days as dates"):
        eg.Model(contacts, eg.SIR(0.5, 0), [known(("ann", 3, "I"))])
