"""Line lists are read as they are, and nothing is misread in silence."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from cases import meetings

import epigraph as eg

LINE_LIST = """Case No,Family,Class,Age,Ill since,Reported,Swab,Lab,Dose
1,A,1,30s,2021-03-01,2021-03-03,2021-03-02,POS_CODE,
2,A,0,5-9,?,2021-03-08,2021-03-06,POS_CODE,2021-02-01
3,A,1,,never,,2021-03-06,NEG_CODE,2021-03-02
4,B,1,80+,2021-03-07,2021-03-09,,,
"""
MODEL = """
import_probability = 0.001
[data.people]
file = "list.csv"
columns = { person = "Case No" }
[data.symptoms]
file = "list.csv"
columns = { person = "Case No", day = "Ill since", latest = "Reported" }
missing = ["?"]
skip = { "Ill since" = "never" }
[data.tests]
file = "list.csv"
columns = { person = "Case No", day = "Swab", result = "Lab" }
skip = { Lab = "" }
codes = { Lab = { POS_CODE = "positive", NEG_CODE = "negative" } }
[disease]
transmission = 0.1
duration = { kind = "weibull", shape = 3, scale = 7 }
[tests]
sensitivity = 0.9
specificity = 0.99
[symptoms]
incubation = [0.2, 0.5, 0.3]
[susceptibility]
Age = { bins = { 0 = 0.5, 18 = 1 } }
Dose = { since = { 14 = 0.3 } }
[mixing.home]
by = "Family"
weight = 2.0
[mixing.class]
by = "Class"
ignore = [0]
weight = 0.5
changes = { 2021-03-05 = 0.1 }
"""


def test_one_file_gives_people_onsets_and_tests(command):
    line = "infer --model m.toml --out risk.csv --sources s.csv --report r.html --method exact"
    status, _, said = command(line, list_csv=LINE_LIST, m_toml=MODEL)
    assert status == 0
    assert "1 of the people have no 'age'" in said
    days = pd.to_datetime(["2021-03-01", None, "2021-03-07"])
    onsets = pd.DataFrame({"person": [1, 2, 4], "day": days, "latest": "2021-03-08"})
    tests = {"person": [1, 2, 3], "day": ["2021-03-02", "2021-03-06", "2021-03-06"]}
    rows = []
    for day in pd.date_range("2021-02-26", "2021-03-07"):
        school = 0.5 * (0.1 if day >= pd.Timestamp("2021-03-05") else 1)
        pairs = {(1, 2): 2, (2, 3): 2, (1, 3): 2 + school, (1, 4): school, (3, 4): school}
        for (i, j), weight in pairs.items():
            level = {1: 1, 2: 0.5 * 0.3, 3: 2.5 / 3, 4: 1}
            rows += [(i, j, day, weight * level[j]), (j, i, day, weight * level[i])]
    right = eg.Model(
        meetings(*rows).assign(directed=True),
        eg.SIR(0.1, duration=eg.Weibull(3, 7)),
        [
            eg.Tests(pd.DataFrame(tests).assign(result=[1, 1, 0]), 0.9, 0.99),
            eg.Symptoms(onsets, incubation=[0.2, 0.5, 0.3]),
        ],
        import_probability=0.001,
    )
    found = pd.read_csv("risk.csv", index_col="person").sort_index()
    np.testing.assert_allclose(found, eg.infer(right, "exact").states(), atol=1e-9)
    assert set(pd.read_csv("s.csv")["setting"].dropna()) == {"home", "class"}


def test_a_fitted_file_elsewhere_still_finds_its_data(command):
    Path("out").mkdir()
    line = "fit --model m.toml --learn mixing.home.weight --max-steps 1 --out out/f.toml"
    assert command(line, list_csv=LINE_LIST, m_toml=MODEL)[0] == 0
    with pytest.warns(eg.DataWarning, match="no 'age'"):
        assert eg.infer(again := eg.read_model("out/f.toml"), "exact").converged
    assert again.parameters["mixing.home.weight"] != 2
    assert "already an input" in command("infer --model m.toml --out list.csv")[2]


def test_a_window_of_onsets_is_the_sum_of_its_days():
    def evidence(**row):
        onsets = pd.DataFrame({"person": [0], **row})
        seen = eg.Symptoms(onsets, 0.7, incubation=[0.5, 0.5], false_alarm=0.01)
        span = {"first_day": 0, "last_day": 6, "import_probability": 0.05}
        return np.exp(
            eg.infer(eg.Model(meetings((0, 1, 1)), eg.SIR(0.5, 0.2), seen, **span)).log_evidence
        )

    by_day = [evidence(day=day) for day in range(7)]
    assert evidence(earliest=2, latest=4) == pytest.approx(sum(by_day[2:5]))
    assert evidence(day=np.nan, latest=9) == pytest.approx(sum(by_day))
    with pytest.warns(eg.DataWarning, match="count as cases"):
        assert evidence(day=np.nan) == pytest.approx(sum(by_day))


def test_the_model_starts_before_the_first_onset_only_if_it_must():
    def first_day(**more):
        seen = eg.Symptoms(pd.DataFrame({"person": [0], "day": [10]}), incubation=3, **more)
        return eg.Model(meetings((0, 1, 11)), eg.SIR(0.5, 0.2), seen).first_day

    assert (first_day(), first_day(false_alarm=0.01)) == (7, 10)


def test_missing_ages_get_the_populations_value():
    rows = meetings(("a", "b", 0), ("a", "c", 0), ("a", "d", 0))
    people = pd.DataFrame({"person": ["a", "b", "c"], "age": ["30s", "70-79", None]})
    with pytest.warns(eg.DataWarning, match="2 of the people have no 'age'"):
        found = eg.read_model("covid19", rows, people=people).graph.contacts()
    weights = found.set_index("target")["weight"]
    assert weights["b"] == pytest.approx(1.45 * 14.8 / 7.8)
    assert (
        weights["c"] == weights["d"] == eg.read_model("covid19", rows).parameters["susceptibility"]
    )


@pytest.mark.parametrize(
    ("text", "doubt"),
    [
        ("i,j,day\n10,-1,0\n11,-1,0\n12,11,0\n", "-1 looks like a placeholder"),
        ("i,j,day\na,Unknown,0\n", "'Unknown' looks like a placeholder"),
        ('i,j,day\n"q1,q2",q3,1\nq1,q2,0\n', "'q1,q2' looks like several"),
        ("i,j,day\na,b,0\nb,a,0\nb,c,0\n", "67% of the rows are also listed from the other end"),
        ("onset,terminus,from,to\n0,20,a,b\n", "'terminus' is not used"),
        ("i,j,t,minutes\na,b,0,5\n", "'minutes' is not used"),
        ("source,target\na,b\n", "undated ties go under [mixing.NAME]"),
    ],
)
def test_what_looks_unintended_is_said(text, doubt, command):
    assert doubt in command("infer c.csv", c_csv=text)[2]


@pytest.mark.parametrize("columns", ["src,dst,seen", "j=dst,i=src,day=seen"])
def test_columns_are_picked_by_name(columns, command):
    text = "key,src,day,dst,seen\n1,a,30,b,2021-03-01\n"
    assert (
        "2 people expected infected on day 2021-03-02"
        in command(f"infer c.csv --columns {columns}", c_csv=text)[2]
    )


def test_the_tracker_knows_households():
    settings = {
        "disease": {"transmission": 0.2, "recovery": 0.1},
        "mixing": {"home": {"by": "home"}},
    }
    tracker = eg.Tracker(eg.rankers.Inference(settings, window=3, recent=None))
    people = pd.DataFrame({"person": ["a", "b", "c"], "home": [1, 1, 2]})
    tests = pd.DataFrame({"person": ["a"], "day": [0], "result": True})
    tracker.add(tests=tests, people=people)
    ways = {"mixing": {"home": eg.Mixing("home")}, "people": people, "last_day": 6}
    right = eg.infer(eg.Model(None, eg.SIR(0.2, 0.1), eg.Tests(tests), **ways)).states()["p_I"]
    np.testing.assert_allclose(tracker.rank(6)["p_I"].sort_index(), right, atol=0.02)


def test_na_among_dates_is_a_gap_and_among_other_text_is_text(tmp_path):
    (tmp_path / "list.csv").write_text("person,day,country\nNA,2021-03-01,NA\nb,NA,ZA\n")
    table = eg.read_table(tmp_path / "list.csv")
    assert table.isna().to_numpy().tolist() == [[False, False, False], [False, True, False]]
