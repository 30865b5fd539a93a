import os
import subprocess
import sys
import warnings
from pathlib import Path

import cases
import numpy as np
import pandas as pd
import pytest
from cases import meetings, random_contacts, results

import epigraph as eg
from epigraph.rankers import Inference
from epigraph.tracing.rankers import inference

FIXTURES = Path(__file__).parent / "fixtures"
PRIORS = {
    "seed_probability": 0.03,
    "import_probability": 1e-3,
    "tests": {"sensitivity": 0.9, "specificity": 0.98},
}
MARKOV = PRIORS | {"disease": {"transmission": 0.06, "recovery": 0.12}}
AGEING = PRIORS | {
    "disease": {
        "transmission": 0.5,
        "profile": {"mean": 5, "sd": 2},
        "duration": {"mean": 10, "sd": 3},
    }
}
DISEASES = {
    "markov": eg.SIR(0.06, 0.12),
    "ageing": eg.SIR(0.5, profile=eg.Gamma(5, 2), duration=eg.Gamma(10, 3)),
}


def feed(tracker, model, days):
    """Day by day; gives the last ranking."""
    contacts, tests = model.contacts.to_frame(), model.observations[0].frame
    for day in days:
        tracker.add(
            eg.Contacts(contacts[contacts["day"] == day - 1], directed=False),
            tests[tests["day"] == day],
        )
        ranking = tracker.rank(day)
    return ranking.sort_index()


def started(ranker, people):
    tracker = eg.Tracker(ranker)
    tracker.add(people=pd.DataFrame({"person": range(people)}))
    return tracker


@pytest.mark.parametrize(("name", "settings"), [("markov", MARKOV), ("ageing", AGEING)])
def test_windows_against_batch_bp(name, settings):
    model, _, _ = cases.outbreak(
        0, DISEASES[name], people=200, days=30, tests=400, import_probability=1e-3
    )
    batch = eg.infer(model, "bp", tolerance=1e-9)
    tracker = started(
        Inference(settings, window=30, method="bp", tolerance=1e-9, max_sweeps=200), 200
    )
    tracker.add(model.contacts, model.observations[0].frame)
    tracker.rank(29)
    whole = tracker.rank().sort_index()
    np.testing.assert_allclose(whole[["p_S", "p_I", "p_R"]], batch.states(), atol=1e-7)
    np.testing.assert_allclose(whole["score"], batch.infected_within(10), atol=1e-7)
    sliding = feed(
        started(Inference(settings, window=12, method="bp", tolerance=1e-4), 200), model, range(31)
    )
    assert abs(sliding[["p_S", "p_I", "p_R"]] - batch.states()).max().max() < 0.1
    assert abs(sliding["p_I"] - batch.states()["p_I"]).mean() < 0.005


def test_catching_up_on_a_large_window_is_as_good_as_its_tolerance():
    model, _, _ = cases.outbreak(
        0, DISEASES["markov"], people=2500, days=14, tests=1500, import_probability=1e-3
    )
    ranking = feed(started(Inference(MARKOV, method="bp", tolerance=1e-3), 2500), model, range(15))
    np.testing.assert_allclose(
        ranking[["p_S", "p_I", "p_R"]], eg.infer(model, "bp").states(), atol=2e-3
    )


@pytest.mark.parametrize("ages", [0, 3])
def test_evidence_that_leaves_the_window_counts_exactly_once(ages):
    """With one meeting, long gone, and no later news of the source, the carried prior is exact."""
    tests = results((0, 1, "+"), (1, 2, "+"), (1, 3, "-"), (1, 9, "+"))
    model = eg.Model(
        meetings((0, 1, 0, 5)),
        DISEASES["markov"],
        [eg.Tests(tests, 0.9, 0.98)],
        seed_probability=0.03,
        import_probability=1e-3,
    )
    ranking = feed(
        started(Inference(MARKOV, window=4, ages=ages, tolerance=1e-9), 2), model, range(10)
    )
    np.testing.assert_allclose(
        ranking.loc[1, ["p_S", "p_I", "p_R"]].astype(float),
        eg.infer(model, "exact").states().loc[1],
        atol=1e-9,
    )


def test_old_infections_keep_their_age():
    settings = {
        "seed_probability": 0.5,
        "disease": {"transmission": [0, 0, 0, 0, 0, 0, 0.8], "duration": 9},
    }
    tracker = eg.Tracker(Inference(settings, window=2))
    tracker.add(
        meetings(("a", "b", 6), ("a", "c", 7)), results(("a", 0, "+"), ("b", 0, "-"), ("c", 0, "-"))
    )
    assert tracker.rank(8)["p_I"].to_dict() == pytest.approx({"a": 1, "b": 0.8, "c": 0})
    assert tracker.rank(9).loc["a", "p_R"] == pytest.approx(1)


def test_a_report_that_has_left_the_window_is_not_silence():
    settings = MARKOV | {"symptoms": {"reporting": {"I": 0.9}}}
    tracker, onset = (
        eg.Tracker(Inference(settings, window=4)),
        pd.DataFrame({"person": ["a"], "day": [1]}),
    )
    tracker.add(meetings(("a", "b", 0)), symptoms=onset)
    assert tracker.rank(10).loc["a", "p_I"] == pytest.approx(0.88**9, abs=1e-6)


def test_late_results_and_other_back_ends():
    rankings = []
    for method in ("bp", "exact"):
        tracker = eg.Tracker(Inference(MARKOV, window=3, ages=0, method=method, tolerance=1e-9))
        tracker.add(meetings(("a", "b", 0), ("b", "c", 4)))
        before = tracker.rank(5)
        tracker.add(tests=results(("b", 3, "+")))
        rankings.append(tracker.rank(5))
        assert rankings[-1].loc["c", "score"] > 1.5 * before.loc["c", "score"]
        assert rankings[-1].index[-1] == "b"
    pd.testing.assert_frame_equal(*rankings, atol=1e-9)


@pytest.mark.parametrize(
    "ranker",
    [
        eg.rankers.ContactCount(),
        eg.rankers.NewlySymptomatic(contacts=True),
        eg.rankers.MeanField(0.06, 0.12),
        eg.rankers.DegreeRisk(0.06),
        eg.rankers.Betis(),
        eg.rankers.Ppto(0.06),
        Inference(MARKOV | {"symptoms": {"reporting": {"I": 0.5}, "false_alarm": 0.01}}, window=5),
    ],
    ids=lambda ranker: type(ranker).__name__,
)
def test_rows_given_ahead_of_their_day_change_no_earlier_ranking(ranker):
    model, _, _ = cases.outbreak(2, DISEASES["markov"], people=60, days=12, tests=150)
    contacts, tests = model.contacts.to_frame(), model.observations[0].frame
    onsets = pd.DataFrame({"person": range(12), "day": range(1, 13)})
    ahead, daily = started(ranker, 60), started(ranker, 60)
    ahead.add(eg.Contacts(contacts, directed=False), tests, onsets)
    for day in range(13):
        daily.add(symptoms=onsets[onsets["day"] == day])
        expected = feed(daily, model, [day])
        pd.testing.assert_frame_equal(ahead.rank(day).sort_index(), expected, atol=1e-12)


def test_a_case_whose_result_is_too_late_for_the_window_is_still_known():
    tracker = eg.Tracker(eg.rankers.ContactCount(2))
    tracker.add(meetings(("a", "b", 0), ("a", "b", 5)))
    tracker.rank(6)
    with pytest.warns(eg.DataWarning, match="older than"):
        tracker.add(tests=results(("a", 1, "+")))
    assert tracker.rank(6)["known"].to_dict() == {"b": False, "a": True}


def test_memory_stays_flat_and_a_saved_tracker_carries_on_alike(tmp_path):
    model, _, _ = cases.outbreak(
        1, DISEASES["markov"], people=100, days=40, import_probability=1e-3
    )
    tracker = started(Inference(MARKOV, window=5, ages=2), 100)
    feed(tracker, model, range(15))
    tracker.save(tmp_path / "early")
    loaded = eg.Tracker.load(tmp_path / "early")
    pd.testing.assert_frame_equal(
        *(feed(one, model, range(15, 41)) for one in (tracker, loaded)), check_exact=True
    )
    tracker.save(tmp_path / "late")
    assert (tmp_path / "late").stat().st_size < 1.2 * (tmp_path / "early").stat().st_size


def test_being_killed_while_saving_leaves_the_old_state(tmp_path):
    tracker, path = eg.Tracker(eg.rankers.ContactCount()), tmp_path / "state"
    tracker.add(meetings(("a", "b", 0)))
    tracker.save(path)
    script = (
        "import os, sys, pandas, epigraph as eg; tracker = eg.Tracker.load(sys.argv[1]);"
        "pandas.DataFrame.to_parquet = lambda *_: os._exit(9); tracker.save(sys.argv[1])"
    )
    assert subprocess.run([sys.executable, "-c", script, path]).returncode == 9
    assert set(eg.Tracker.load(path).rank().index) == {"a", "b"}


def test_format_1_still_opens():
    tracker = eg.Tracker.load(FIXTURES / "tracker-format-1.zip")
    assert tracker.day == pd.Timestamp("2020-03-06")
    tracker.add(meetings(("007", "new", "2020-03-06")))
    assert tracker.rank().loc["new", "p_I"] == pytest.approx(0.1217577, abs=1e-6)


def test_what_would_count_twice_or_is_bad_is_refused():
    tracker = eg.Tracker(eg.rankers.ContactCount(2))
    tracker.add(meetings(("a", "b", 5)), results(("a", 6, "+")))
    with pytest.raises(eg.InputError, match="has that day's contacts already"):
        tracker.add(meetings(("a", "b", 5)))
    with pytest.raises(eg.InputError, match="result is 'perhaps'"):
        tracker.add(meetings(("a", "c", 6)), results(("a", 6, "perhaps")))
    with pytest.warns(eg.DataWarning, match="has already"):
        tracker.add(tests=results(("a", 6, "+")))
    assert tracker.rank()["score"].to_dict() == {"b": 1, "a": 0}
    with pytest.warns(eg.DataWarning, match="older than"):
        tracker.add(tests=results(("b", 1, "-")))
    with pytest.raises(eg.InputError, match="forward only"):
        tracker.rank(3)


def test_what_would_be_passed_over_is_reported():
    tracker, onset = eg.Tracker(Inference("sir")), pd.DataFrame({"person": ["bo"], "day": [1]})
    with pytest.warns(eg.DataWarning, match="'Ann' is in no contact, though 'ann' is"):
        tracker.add(meetings(("ann", "bo", 0)), results(("Ann", 1, "+"), ("bo", 1, "-")), onset)
    with pytest.warns(eg.DataWarning, match="no symptoms section"):
        tracker.rank()
    with pytest.raises(eg.InputError, match="no list of ids"):
        Inference({"preset": "covid19", "symptoms": {"among": ["ann"]}})


def test_a_rankers_errors_name_people_and_days_as_the_user_does():
    met = meetings(("ann", "bo", "2020-03-01"))
    tracker = eg.Tracker(Inference({"disease": {"transmission": 0.1, "recovery": 0.0}}))
    tracker.add(met, results(("bo", "2020-03-01", "+"), ("bo", "2020-03-03", "-")))
    with pytest.raises(eg.ImpossibleEvidenceError, match="person 'bo' on day 2020-03-03"):
        tracker.rank()
    with pytest.raises(eg.InputError, match="day is '2020-03-01'; the tracker has"):
        tracker.add(met)
    tracker = eg.Tracker(Inference("covid19"))
    tracker.add(met, people=pd.DataFrame({"person": ["bo"], "age_group": [3]}))
    with pytest.warns(eg.DataWarning, match="1 of the people have no 'age_group', and"):
        tracker.rank()


def test_the_command(command):
    files = {
        "c0_csv": "i,j,day\na,b,0\n",
        "c1_csv": "i,j,day\nb,c,1\nd,e,1\n",
        "t_csv": "person,day,result\na,1,+\n",
    }
    assert command("track c0.csv --state s.zip --model sir", **files)[0] == 0
    assert command("track c1.csv --tests t.csv --state s.zip --model sir --out r.csv")[0] == 0
    assert pd.read_csv("r.csv")["person"].tolist()[:2] == ["b", "c"]
    assert "already" in command("track c1.csv --state s.zip")[2]
    assert "another --window" in command("track --state s.zip --window 5")[2]
    assert "not a saved tracker" in command("track --state t.csv")[2]


def test_the_state_is_saved_though_nobody_reads_the_ranking(tmp_path):
    (tmp_path / "c.csv").write_text("i,j,day\na,b,0\n")
    reader, writer = os.pipe()
    os.close(reader)
    line = [sys.executable, "-u", "-m", "epigraph", "track", "c.csv", "--state", "s.zip"]
    subprocess.run(line, cwd=tmp_path, stdout=writer, stderr=writer, check=True)
    os.close(writer)
    assert eg.Tracker.load(tmp_path / "s.zip").day == 1


@pytest.mark.parametrize("change", ["nothing", "a late day", "an attribute"])
def test_a_network_that_slides_gives_the_ranking_of_one_built_each_day(monkeypatch, change):
    rng = np.random.default_rng(0)
    contacts = random_contacts(rng, 150, 12, 2).sample(frac=0.3, random_state=0)
    contacts = contacts.assign(
        weight=rng.choice([0.2, 0.5, 1], len(contacts)), directed=rng.random(len(contacts)) < 0.3
    )
    disease = {
        "transmission": 0.1,
        "recovery": 0.2,
        "susceptibility": {"by": "old", "values": {"0": 1, "1": 2}, "missing": 1.5},
    }
    slid, real = [], inference.add_yesterdays
    monkeypatch.setattr(inference, "add_yesterdays", lambda *x: slid.append(real(*x)))

    def ranked():
        ranker = Inference(
            {"disease": disease, "seed_probability": 0.05},
            4,
            method="bp",
            tolerance=1e-9,
            max_sweeps=200,
        )
        tracker = eg.Tracker(ranker)
        tracker.add(people=pd.DataFrame({"person": range(50), "old": np.arange(50) % 2}))
        for day in range(12):
            days = {6: [], 7: [6, 7]}.get(day, [day]) if change == "a late day" else [day]
            tracker.add(contacts[contacts["day"].isin(days)], results((day, day, day % 3 == 0)))
            if change == "an attribute" and day == 7:
                tracker.add(people=pd.DataFrame({"person": range(50), "old": 1}))
            with warnings.catch_warnings(action="ignore", category=eg.DataWarning):
                table = tracker.rank(day + 1)
        return table.sort_index()

    found = ranked()
    assert len(slid) == (11 if change == "nothing" else 10)
    monkeypatch.setattr(Inference, "_slides", lambda *_: False)
    pd.testing.assert_frame_equal(found, ranked(), atol=1e-7)


def test_unrecorded_contacts_keep_the_expected_incidence_near_that_with_all_of_them():
    rng = np.random.default_rng(0)
    contacts, has_app = random_contacts(rng, 2000, 14, 4), rng.random(2000) < 0.6
    contacts["j"] = (contacts["i"] + rng.integers(1, 2000, len(contacts))) % 2000
    recorded = contacts[has_app[contacts["i"]] & has_app[contacts["j"]]]
    model = {"disease": {"transmission": 0.05, "recovery": 0.2}, "seed_probability": 0.01}

    def infected(rows, **how):
        tracker = eg.Tracker(Inference(model, 8, method="bp", **how))
        tracker.add(rows, people=pd.DataFrame({"person": range(2000)}))
        return [tracker.rank(day) for day in range(1, 15)][-1]["p_I"].sum()

    right = infected(contacts)
    assert infected(recorded) < 0.4 * right
    assert infected(recorded, adoption=0.6) == pytest.approx(right, rel=0.2)
