import importlib.util
import os
import subprocess
import sys
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import epigraph as eg
from epigraph import worlds
from epigraph.tracing import experiments
from epigraph.tracing.policies import POLICIES

needs_openabm = pytest.mark.skipif(
    importlib.util.find_spec("covid19") is None, reason="OpenABM-Covid19 is not built"
)
WORLDS = [
    partial(worlds.Geometric, seeds=20),
    worlds.Moving,
    worlds.Sapsr,
    partial(worlds.Covasim, pop_infected=20),
    pytest.param(partial(worlds.OpenABM, n_seed_infection=20), marks=needs_openabm),
]


@pytest.mark.parametrize("make", WORLDS)
def test_every_world_spreads_along_its_contacts_and_obeys_isolation(make):
    world, isolated, ill = make(6000, 1), np.arange(0, 6000, 3), 0
    homes = world.people.get("household", pd.Series(range(6000))).to_numpy()
    world.isolate(isolated)
    start = world.states()
    for _ in range(14):
        before, ill = world.states(), ill + len(world.symptoms())
        ends = world.step()[["i", "j"]].to_numpy()
        caught = np.flatnonzero((before == 0) & (world.states() > 0))
        assert (world.states() >= before).all()
        assert np.isin(caught, ends[:, ::-1][before[ends] > 0]).all()
        theirs = ends[np.isin(ends, isolated).any(axis=1)]
        assert (homes[theirs[:, 0]] == homes[theirs[:, 1]]).all()
    assert (world.states() > 0).sum() > (start > 0).sum()
    assert ill > 0


def test_geometric_contacts_have_their_stated_probability():
    world = worlds.Geometric(400, 0)
    distance = np.linalg.norm(world._places[:, None] - world._places, axis=2)
    met = np.concatenate([distance[tuple(world.step().to_numpy().T)] for _ in range(100)])
    edges, every = [0, 1, 2, 4, 6, 9], distance[np.triu_indices(400, 1)]
    expected = 100 * np.histogram(every, edges, weights=np.exp(-every))[0]
    assert (abs(np.histogram(met, edges)[0] - expected) < 4 * np.sqrt(expected)).all()


SMALL = {"people": 1000, "days": 16, "plan": eg.Plan(tests_per_day=15, start_day=8)}
CROWDED = partial(worlds.Geometric, seeds=8)


@pytest.mark.parametrize("policy", POLICIES)
def test_every_policy_faces_the_same_outbreak_until_it_acts(policy):
    idle = eg.simulate(CROWDED, "random", **SMALL | {"plan": eg.Plan(tests_per_day=0)})
    run = eg.simulate(CROWDED, policy, **SMALL)
    assert run["ever_infected"][:9].tolist() == idle["ever_infected"][:9].tolist()
    assert run["tested"].tolist() == [0] * 8 + [15] * 8
    assert (run["ever_infected"] <= idle["ever_infected"]).all()


def test_inference_finds_more_cases_than_chance():
    found = (
        eg.simulate_many(CROWDED, ["random", "bp"], 2, **SMALL).groupby("policy")["positive"].sum()
    )
    assert found["bp"] > 2 * found["random"]


def test_delays_errors_households_and_adoption():
    class Spy:
        days, seen = 5, []

        def rank(self, window):
            self.seen.append(window)
            return np.zeros(len(window.people))

    class Homes(worlds.Geometric):
        def __init__(self, people, seed):
            super().__init__(people, seed, seeds=1)
            self.people = pd.DataFrame({"household": np.arange(people) // 4})

    plan = eg.Plan(10, 0, reporting=0, specificity=0, delay=2, isolate="household", adoption=0.5)
    run = eg.simulate(Homes, Spy(), people=4000, days=4, plan=plan)
    assert run["isolated"].tolist()[:3] == [0, 0, 40]
    assert Spy.seen[-1].tests["day"].unique().tolist() == [0, 1]
    assert len(Spy.seen[1].contacts) == pytest.approx(0.25 * 4000 * 3, rel=0.15)


def test_the_sapsr_outbreak_outlives_its_first_reports():
    days = eg.simulate("sapsr", "ts", people=4000, days=20)
    assert days["ever_infected"].iloc[-1] > 20 * days["ever_infected"].iloc[0]


def test_no_ranking_is_computed_once_every_case_is_isolated():
    days = eg.simulate("geometric", "contacts", people=300, plan=eg.Plan(300, 1), days=4)
    assert days["tested"].tolist() == [0, 300, 0, 0]
    assert days["ever_infected"].nunique() <= 2
    assert days["infected"].iloc[-1] > 0


def test_sweeps_agree_everywhere_and_resume(tmp_path, monkeypatch):
    from distributed import LocalCluster

    run = partial(eg.simulate_many, "sapsr", ["contacts", "ppto"], people=500, days=8)
    alone = run(2)
    pd.testing.assert_frame_equal(run(2, workers=2), alone)
    with LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    ) as cluster:
        pd.testing.assert_frame_equal(run(2, scheduler=cluster.scheduler_address), alone)

    run(1, folder=tmp_path)
    started, real = [], experiments._one
    monkeypatch.setattr(
        experiments, "_one", lambda name, job: started.append(name) or real(name, job)
    )
    pd.testing.assert_frame_equal(run(2, folder=tmp_path), alone)
    assert started == [("contacts", 1), ("ppto", 1)]
    run(1, folder=tmp_path, plan=eg.Plan(adoption=0.5))
    assert len(started) == 4


def test_a_resumed_sweep_takes_no_other_worlds_or_rankers_runs(tmp_path):
    def first_infected(world, ranker="random"):
        runs = eg.simulate_many(
            world, {"one label": ranker}, 1, people=3000, days=1, folder=tmp_path
        )
        return runs["infected"].item()

    def seeded(count):
        return lambda people, seed: worlds.Geometric(people, seed, seeds=count)

    class Fixed:
        def __init__(self, favourite):
            self.days, self.scores, self.me = 1, 1.0 * (np.arange(3000) == favourite), self

        def rank(self, window):
            return self.scores

    assert [first_infected(seeded(count)) for count in (2, 7, 2)] == [2, 7, 2]
    assert first_infected(lambda people, seed: worlds.Geometric(people, seed, seeds=3)) == 3
    assert first_infected(lambda people, seed: worlds.Geometric(people, seed, seeds=4)) == 4
    for favourite in (1000, 1001, 1000):
        first_infected("geometric", Fixed(favourite))
    assert len(list(tmp_path.iterdir())) == 6


def test_a_script_run_again_resumes_and_notices_its_global_variables(tmp_path):
    script = (
        "import epigraph as eg\n"
        "def world(people, seed):\n"
        "    return eg.worlds.Geometric(people, seed, seeds=count if 'a' in {'a', 'b'} else 0)\n"
        "for count in (2, 3):\n"
        "    eg.simulate_many(world, {'mf': eg.rankers.MeanField(0.1, 0.1)}, 1, days=1, folder='.')"
    )
    for salt in "12":
        environment = os.environ | {"PYTHONHASHSEED": salt}
        subprocess.run([sys.executable, "-c", script], cwd=tmp_path, env=environment, check=True)
        assert sorted(pd.read_csv(run)["infected"].item() for run in tmp_path.iterdir()) == [2, 3]


def test_the_command(command):
    line = (
        "simulate --world geometric --people 500 --days 12 --tests-per-day 5 --seed 1 --out d.csv"
    )
    assert command(f"{line} --policy mean_field --plot p.png")[0] == 0
    assert pd.read_csv("d.csv").columns.tolist()[:3] == ["day", "infected", "ever_infected"]
    assert Path("p.png").exists()
    assert "did you mean 'contacts'" in command(f"{line} --policy contact")[2]


@pytest.mark.skipif(
    importlib.util.find_spec("covid19") is not None, reason="OpenABM-Covid19 is built"
)
def test_without_openabm_the_error_says_where_to_get_it():
    with pytest.raises(eg.InputError, match="github.com/BDI-pathogens"):
        eg.simulate("openabm", "random")


@needs_openabm
def test_openabms_own_files_equal_what_it_simulated(tmp_path):
    world, days = (
        worlds.OpenABM(6000, 0, n_seed_infection=20, end_time=12, days_of_interactions=12),
        [],
    )
    written = Path(world._folder.name)
    for day in range(12):
        days.append(world.step())
        world._model.write_interactions_file()
        if not world._fork:  # which writes all days each time
            (written / "interactions_Run1.csv").rename(written / f"interactions_day_{day}.csv")
    world._model.write_individual_file()
    world._model.write_transmissions()
    tables = worlds.read_openabm(written)
    assert tables["contacts"].groupby("day").size().tolist() == [len(rows) for rows in days]
    assert set(tables["truth"]["person"]) == set(np.flatnonzero(world.states()))
    assert tables["people"]["household"].tolist() == world.people["household"].tolist()


@needs_openabm
def test_reading_the_forks_memory_equals_its_own_call_past_the_end_of_its_ring():
    world = worlds.OpenABM(5000, 0)
    if not world._fork:
        pytest.skip("upstream's contacts come from its files")
    for day in range(14):
        contacts = world.step()
        listed = np.array(world._c.get_contacts_daily(world._model.c_model, day))
        expected = sorted((i, j, 2 if kind == 0 else 1) for i, j, _, kind in listed if i < j)
        assert sorted(contacts.itertuples(index=False, name=None)) == expected
    assert world._memory_agrees


@needs_openabm
def test_an_openabm_world_is_freed_when_dropped_or_when_the_next_is_made():
    first, second = worlds.OpenABM(5000, 0), worlds.OpenABM(5000, 0)
    with pytest.raises(eg.InputError, match="ended when another was made"):
        first.step()
    del first
    met, wrapped = second.step(), second._wrapped
    del second
    assert wrapped.c_model is None
    pd.testing.assert_frame_equal(worlds.OpenABM(5000, 0).step(), met)


def test_openabm_files_list_both_directions(tmp_path):
    (tmp_path / "interactions_Run1.csv").write_text(
        "ID_1,type,ID_2,time\n0,0,1,4\n1,0,0,4\n1,2,2,4\n2,2,1,4\n"
    )
    contacts = worlds.read_openabm(tmp_path)["contacts"]
    assert contacts.to_numpy().tolist() == [[0, 1, 4, 2, "household"], [1, 2, 4, 1, "random"]]


@pytest.mark.parametrize(
    ("names", "error"),
    [
        (["interactions_Run1", "interactions_Run2"], "both hold day 4"),
        (["individual_file_Run1", "individual_file_Run2"], "each run in its own folder"),
        (["transmission_Run1", "transmission_Run2"], "each run in its own folder"),
    ],
)
def test_openabm_files_of_two_runs_are_not_mixed(tmp_path, names, error):
    for name in names:
        (tmp_path / f"{name}.csv").write_text("ID_1,type,ID_2,time\n0,0,1,4\n1,0,0,4\n")
    with pytest.raises(eg.InputError, match=error):
        worlds.read_openabm(tmp_path)


@pytest.mark.parametrize(
    ("world", "setting", "value"),
    [
        (worlds.Geometric, "transmission", 5),
        (worlds.Geometric, "seeds", 101),
        (worlds.Moving, "false_alarm", -0.1),
        (worlds.Sapsr, "asymptomatic_share", 90),
    ],
)
def test_a_worlds_bad_setting_is_named(world, setting, value):
    with pytest.raises(eg.InputError, match=f"{setting} must be"):
        world(100, **{setting: value})
