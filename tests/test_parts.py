"""`infer_in_parts`: from files to files, on workers that are threads of this process."""

import json
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from cases import households, meetings, outbreak, results, town_contacts
from distributed import Client

import epigraph as eg
from epigraph.inference.auto.drawing import NoEpidemicError
from epigraph.inference.partitioned import solving, workers
from epigraph.parts import reading, worker

SIR = """
seed_probability = 0.03
import_probability = 1e-3
[disease]
transmission = 0.12
recovery = 0.15
[tests]
sensitivity = 0.9
specificity = 0.98
"""
VARIED = """
seed_probability = 0.02
import_probability = 1e-3
immune_probability = 0.1
[disease]
transmission = 0.05
recovery = 0.1
latent = [0.5, 0.5]
[susceptibility]
age = { young = 0.7, old = 1.3 }
[contacts]
setting = { a = 1.5, b = 0.5 }
[mixing.pairs]
by = "pair"
weight = 0.5
[tests]
sensitivity = 0.9
specificity = 0.98
[symptoms]
incubation = 2
reporting = 0.3
false_alarm = 1e-4
[data.contacts]
columns = { i = "one", j = "other" }
row_weight = 0.8
"""

pytestmark = pytest.mark.filterwarnings("ignore::epigraph.ModelWarning")


@pytest.fixture(scope="module")
def client():
    local = {"processes": False, "protocol": "tcp", "host": "127.0.0.1", "dashboard_address": None}
    with Client(n_workers=3, threads_per_worker=1, set_as_default=False, **local) as made:
        yield made


@pytest.fixture
def run(client, tmp_path, monkeypatch):
    """Saves the tables, and runs in parts on them."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(reading, "_ROWS_AT_ONCE", 1000)

    def in_parts(model, tables, **options):
        Path("model.toml").write_text(model)
        for name, table in tables.items():
            table.to_parquet(f"{name}.parquet")
        given = {"out": "out", "scheduler": client} | files(tables) | options
        return eg.infer_in_parts("model.toml", **given)

    return in_parts


def files(tables):
    return {name: f"{name}.parquet" for name in tables}


def one_process(tables, method="auto", **options):
    return eg.infer(eg.read_model("model.toml", **files(tables)), method, **options)


def largest_gaps(found, whole):
    """In a state or a day of infection, in a source, and in the log evidence."""
    states = pd.read_parquet("out/states").set_index(["person", "day"])
    assert len(states) == len(whole.people) * len(whole.days)
    states = states.loc[pd.MultiIndex.from_product([whole.people, whole.days])].to_numpy()
    right = whole.to_xarray()
    right = np.dstack([right["probability"], right["infection"]])
    np.testing.assert_allclose(found.counts, states.reshape(right.shape).sum(axis=0), atol=1e-9)
    pd.testing.assert_index_equal(found.counts.index, whole.days)
    sources = [pd.read_parquet("out/sources"), whole.sources()]
    assert list(sources[0]) == list(sources[1])
    keys = [column for column in sources[0] if column != "probability"]
    ours, theirs = (
        rows.astype(dict.fromkeys(keys, "string")).fillna("").set_index(keys)["probability"]
        for rows in sources
    )
    return (
        abs(states - right.reshape(-1, 4)).max(),
        ours.sub(theirs, fill_value=0).abs().max(),
        abs(found.log_evidence - whole.log_evidence),
    )


def homes(people, size=4):
    return pd.DataFrame({"person": range(people), "household": np.arange(people) // size})


def chain():
    contacts = meetings(*[(n, n + 1, n) for n in range(5)])
    return {"contacts": contacts, "people": homes(6, 2), "tests": results((5, 5, "+"))}


def test_parts_give_what_one_process_gives(run):
    """With text ids, dates, gaps in an attribute, immunity, mixing, and a folder of files."""
    plain, t, _ = outbreak(2, eg.SIR(0.06, 0.1), people=240, days=10, tests=150)
    rng, rows = np.random.default_rng(0), plain.contacts.to_frame()
    rows["directed"], rows["setting"] = rng.random(len(rows)) < 0.2, rng.choice([*"ab"], len(rows))
    people = homes(240).assign(
        pair=rng.permutation(240) // 2, age=np.repeat(["young", "old", None], [100, 130, 10])
    )
    onsets = pd.DataFrame({"person": range(240), "day": t + 2})[::3].query("day <= 10")
    tests = plain.observations[0].frame
    tables = {"contacts": rows, "people": people, "tests": tests, "symptoms": onsets}
    for name, table in tables.items():
        table = table.assign(
            **{c: "p" + table[c].astype(str) for c in {"i", "j", "person"} & {*table}}
        )
        if "day" in table:
            table["day"] = pd.Timestamp("2020-03-01") + pd.to_timedelta(table["day"], "D")
        tables[name] = table.rename(columns={"i": "one", "j": "other"})
    tables.pop("contacts").to_parquet("contacts.parquet", partition_cols=["setting"])
    with pytest.warns(eg.DataWarning, match="^10 of the people have no 'age'"):
        found = run(
            VARIED, tables, contacts="contacts.parquet", method="bp", tolerance=1e-9, sources=0
        )
    with pytest.warns(eg.DataWarning):
        whole = one_process([*tables, "contacts"], "bp", tolerance=1e-9)
    assert max(largest_gaps(found, whole)) < 1e-7
    assert found.converged
    assert found.diagnostics["part_people"] == [80, 80, 80]
    assert json.loads(Path("out/summary.json").read_text())["log_evidence"] == found.log_evidence
    assert not workers._PARTS


def test_a_part_holds_only_its_own_contacts_and_takes_everyone_s_days(run, monkeypatch):
    held, read = [], worker.own_contacts
    monkeypatch.setattr(worker, "own_contacts", lambda *a: held.append(read(*a)) or held[-1])
    tables = {"contacts": meetings((0, 1, 2), (1, 2, 3), (2, 3, 7)), "people": homes(6, 2)}
    found = run(SIR, tables, tolerance=1e-11, sources=0)
    assert sorted(rows.table.frame.index.tolist() for rows in held) == [[], [1, 2], [2, 3]]
    assert max(largest_gaps(found, one_process(tables, "exact"))) < 1e-9


def test_listed_regions_give_what_one_process_gives(run):
    """Households of three in a row, which one contact joins to the next."""
    between = meetings(*[(3 * n + 2, 3 * n + 3, n % 3) for n in range(14)]).assign(weight=0.1)
    contacts = pd.concat([households([3] * 15, 3).assign(weight=6.0), between], ignore_index=True)
    tests = results((0, 1, "+"), (14, 3, "+"), (29, 2, "-"), (30, 3, "+"))
    tables = {"contacts": contacts, "people": homes(45, 3), "tests": tests}
    found = run(SIR, tables, tolerance=1e-10, sources=0)
    assert found.diagnostics["people_in_regions"] == 45
    whole = one_process(tables, tolerance=1e-10)
    assert whole.diagnostics["people_by_solver"] == {"exact": 45}
    assert max(largest_gaps(found, whole)) < 1e-8


def test_sampled_regions_cure_the_echo(run):
    contacts = town_contacts(np.random.default_rng(0), 120, 12).reset_index(drop=True)
    people = homes(120).assign(household=np.repeat(range(30), np.resize([2, 3, 4, 5, 6], 30)))
    tables = {"contacts": contacts, "people": people, "tests": results((3, 6, "+"), (70, 9, "+"))}
    found, whole = run(SIR, tables, tolerance=1e-3), one_process(tables, tolerance=1e-3)
    assert found.diagnostics["people_in_regions"] > 90
    assert 0 < found.diagnostics["monte_carlo_error"] < 0.02
    state, source, log_evidence = largest_gaps(found, whole)
    assert max(state, source) < 0.03
    assert log_evidence < 0.03
    with pytest.warns(eg.ConvergenceWarning, match="echo.*use the default method"):
        plain = run(SIR, tables, tolerance=1e-3, method="bp")
    assert largest_gaps(plain, whole)[0] > 0.15


def test_isolated_households_are_exact_in_one_part_or_several(run):
    tables = {"contacts": households([3] * 3, 8), "tests": results((0, 4, "+"), (8, 6, "+"))}
    for size, parts in ((3, 3), (9, 1)):
        found = run(SIR, tables | {"people": homes(9, size)}, sources=0)
        assert len(found.diagnostics["part_people"]) == parts
        assert max(largest_gaps(found, one_process([*tables, "people"], "exact"))) < 1e-9


@pytest.mark.parametrize("late", [0, 2])
def test_evidence_may_need_a_longer_infection_than_the_band(run, late):
    """The first person is still infected after 45 days, as their test or their contact's shows."""
    model = SURE.replace("recovery = 0.15", "duration = { mean = 3, sd = 1.5 }")
    model = model.replace("import_probability = 1e-3", "")
    tests = results((0, 0, "+"), (2, 0, "-"), (late, 46, "+"))
    tables = {"contacts": meetings((0, 2, 45)), "people": homes(3, 1), "tests": tests}
    found = run(model, tables, sources=0)
    assert eg.read_model("model.toml", **files(tables)).graph.compiled.is_cut
    assert max(largest_gaps(found, one_process(tables))) < 1e-6


def test_parts_that_cut_households_are_reported(run):
    people = homes(30, 3).assign(seat=np.arange(30) % 3)
    with pytest.warns(eg.ConvergenceWarning, match="echo.*parts by 'seat' cut many close ties"):
        run(
            SIR, {"contacts": households([3] * 10, 12), "people": people}, by="seat", tolerance=0.01
        )


def test_where_no_draw_fits_it_gives_plain_bp_and_says_so(run, monkeypatch):
    def fail(*_):
        raise NoEpidemicError

    monkeypatch.setattr(solving.Solver, "draw", fail)
    contacts = pd.concat([households([3, 3], 3), meetings((2, 3, 1))], ignore_index=True)
    tables = {"contacts": contacts, "people": homes(6, 3)}
    with pytest.warns(eg.ConvergenceWarning, match="plain BP's numbers"):
        found = run(SIR, tables, sources=0)
    assert not found.converged
    assert max(largest_gaps(found, one_process(tables, "bp"))) < 1e-5


def test_stopping_early_and_dropped_rows_are_reported(run):
    tables = chain()
    tables["contacts"].loc[5] = (5, 5, 1)
    with warnings.catch_warnings(record=True, action="always") as raised:
        found = run(SIR, tables, max_sweeps=1, last_day=4, sources=None)
    assert not found.converged
    assert found.warnings == [str(w.message) for w in raised if "epigraph" in str(w.category)]
    assert json.loads(Path("out/summary.json").read_text())["warnings"] == found.warnings
    for text in (
        "meets themselves (first: row 6)",
        "falls outside",
        "tests.parquet: skipped 1 row",
    ):
        assert any(said.startswith("in part 2") and text in said for said in found.warnings)
    assert "did not converge in 1 sweeps" in found.warnings[-1]
    assert not Path("out/sources").exists()


SURE = SIR.replace("0.98", "1").replace("0.9", "1")
BOTH_WAYS = meetings((0, 1, 0), (1, 0, 0), (4, 5, 0))
REFUSED = [
    ("no pooled tests", SIR, {"tests": results((0, 1, "+"), (5, 1, "+")).assign(pool=1)}, {}),
    ("row 5: j is 5; .* everyone in the people", SIR, {"people": homes(5, 2)}, {}),
    ("mention 9, .* everyone in the people", SIR, {"tests": results((9, 1, "+"), (0, 1, "-"))}, {}),
    ("no column 'district'", SIR, {}, {"by": "district"}),
    ("need a people table", SIR, {}, {"people": None}),
    ("give a path, not a DataFrame", SIR, {}, {"people": homes(6)}),
    ("cannot read .*model.toml as Parquet", SIR, {}, {"contacts": "model.toml"}),
    ("cannot read .*absent as Parquet", SIR, {}, {"contacts": "absent"}),
    ("with no 'skip'", SIR + "[data.contacts]\nskip = { i = [0] }", {}, {}),
    ("in some parts every contact is listed in both", SIR, {"contacts": BOTH_WAYS}, {}),
    ("auto and bp, not 'gibbs'", SIR, {}, {"method": "gibbs"}),
    ("least probability", SIR, {}, {"sources": True}),
    ("needs the scheduler", SIR, {}, {"scheduler": None}),
    ("holds more than the results", SIR, {}, {"out": "."}),
    ("it is a file", SIR, {}, {"out": "model.toml"}),
    ("impossible.*person 3", SURE, {"tests": results((3, 1, "+"), (3, 2, "-"), (3, 3, "+"))}, {}),
]


def test_a_run_that_fails_leaves_the_earlier_results(run, monkeypatch):
    def contents():
        return {path: path.read_bytes() for path in Path("out").rglob("*") if path.is_file()}

    run(SIR, chain())
    before = contents()
    for message, model, tables, options in REFUSED:
        with pytest.raises(eg.InputError, match=message):
            run(model, chain() | tables, **options)
    with monkeypatch.context() as patch:
        patch.setattr(worker, "source_table", lambda *_: 1 / 0)  # after the states are written
        with pytest.raises(ZeroDivisionError):
            run(SURE, chain())
    assert contents() == before
    run(SURE, chain(), sources=None)
    assert contents().keys() < before.keys()
    assert {path.name for path in Path().iterdir() if path.is_dir()} == {"out"}


def test_the_command(run, client, command):
    found = run(SIR, chain())
    line = "infer contacts.parquet --people people.parquet --tests tests.parquet --model model.toml"
    line += f" --scheduler {client.scheduler.address} --parts-by household"
    status, _, said = command(f"{line} --out again")
    assert (status, said[:27]) == (0, "auto in 3 parts converged i")
    assert json.loads(Path("again/summary.json").read_text())["log_evidence"] == found.log_evidence
    Path("traced.csv").write_text("i,j\n0,1\n")
    for more, message in {
        "": "needs --out",
        "--out x --report r.html": "takes no --report",
        "--out x --traced traced.csv": "no evidence on sources",
    }.items():
        status, _, said = command(f"{line} {more}")
        assert (status, message in said) == (2, True), said
