"""Spreadsheets, Parquet and output files lose nothing in silence."""

import datetime as dt
import os
import subprocess
import sys
import tracemalloc
import uuid
import zipfile
from concurrent.futures import ThreadPoolExecutor
from decimal import Decimal

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from cases import meetings, results

import epigraph as eg
from epigraph import limits
from epigraph.cli.main import main
from epigraph.io.writers import write_table
from epigraph.storage.atomic import replacing

FRAME = pd.DataFrame({"person": ["a"], "p_I": [0.5]})


def workbook(path, rows, second=()):
    book = openpyxl.Workbook()
    for sheet, lines in (
        (book.active, [["i", "j", "day", "weight"], *rows]),
        (book.create_sheet(), second),
    ):
        for line in lines:
            sheet.append(line)
    book.save(path / "c.xlsx")
    return path / "c.xlsx"


@pytest.mark.parametrize("decimal", [None, ",", "."])
def test_typed_numbers_ignore_the_decimal_mark(decimal, tmp_path):
    path = workbook(tmp_path, [[1.1, 2, 0, 1.125], [2, 3, 1, 2.375], [3, 4, 1]])
    table = eg.read_table(path, decimal=decimal)
    assert (table["weight"].tolist()[:2], table["i"].iloc[0]) == ([1.125, 2.375], "1.1")


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ([["#N/A", "b", 1, 1], ["#N/A", "c", 2, 1]], "row 2: i is '#N/A'"),
        ([[1.23456789012346e18, 2, 1, 1]], "has rounded this id"),
        ([["a", "b", 1, 1], ["=A2", "=B2", "=C2+1"]], "row 3: the formula in A3"),
    ],
)
def test_a_workbooks_losses_are_refused(rows, message, tmp_path):
    with pytest.raises(eg.InputError, match=message):
        eg.read_contacts(workbook(tmp_path, rows))


def test_a_further_sheet_is_named(tmp_path):
    with pytest.warns(eg.DataWarning, match="not 'Sheet1'"):
        eg.read_contacts(workbook(tmp_path, [["a", "b", 1, 1]], [["c", "d", 2, 1]]))


IDS = [
    pa.array([Decimal(n) for n in (1, 2, 3)], pa.decimal128(38, 0)),
    pa.array([b"a", b"b", b"\xff"]),
    pa.array([uuid.UUID(int=n).bytes for n in (1, 2, 3)], pa.binary(16)),
    pa.array(["a", "b", "c"]).dictionary_encode(),
    pa.array(["a", "b", "c"], pa.large_string()),
    pa.array([1, 2, 2**63 + 1], pa.uint64()),
    pa.array([1, 2, 3], pa.int8()),
]
DAYS = [pa.date32(), pa.date64(), pa.timestamp("ns", "Asia/Tokyo")]


@pytest.mark.parametrize("n", range(len(IDS)))
def test_what_arrow_writes_is_read_saved_and_tracked(n, command):
    days = pa.array([dt.date(2021, 3, 1), dt.date(2021, 3, 2)]).cast(DAYS[n % 3])
    others = {"weight": pa.array([Decimal("1.5"), Decimal(2)]), "tags": [["x"], []]}
    others |= {"lasted": [dt.timedelta(minutes=5)] * 2, "at": [dt.time(9)] * 2}
    table = pa.table({"i": IDS[n][:2], "j": IDS[n][1:], "day": days, **others})
    pq.write_table(table, "c.parquet")
    assert command("infer c.parquet --save p.zip --out risk.parquet")[0] == 0
    assert command("track c.parquet --state s.zip")[0] == 0
    right = eg.infer(eg.read_model("sir", meetings((0, 1, 0, 1.5), (1, 2, 1, 2)))).states()
    np.testing.assert_allclose(eg.Posterior.load("p.zip").states(), right)
    backed = eg.Contacts(table.to_pandas(types_mapper=pd.ArrowDtype))
    assert eg.Model(backed, eg.SIR(0.1, 0.1)).first_day == pd.Timestamp("2021-03-01")


def test_a_folder_of_parts_is_one_table(tmp_path):
    rows = meetings(("a", "b", 0), ("b", "c", 1), ("c", "d", 10))
    rows.to_parquet(tmp_path / "parts", partition_cols=["day"])
    found = eg.read_contacts(tmp_path / "parts").to_frame()
    assert found.to_numpy().tolist() == rows.to_numpy().tolist()


@pytest.mark.skipif(sys.platform != "linux", reason="it needs /dev/stdout and /dev/full")
def test_streams_are_written_to_and_not_replaced(tmp_path):
    (log := tmp_path / "log").write_text("earlier\n")
    with log.open("a") as opened:
        write_table(FRAME, f"/dev/fd/{opened.fileno()}")
    assert log.read_text() == "earlier\nperson,p_I\na,0.5\n"
    os.symlink("loop", tmp_path / "loop")
    for path in ("/dev/full", tmp_path / "loop", tmp_path / ("x" * 300 + ".csv")):
        with pytest.raises(eg.InputError, match="cannot write"):
            write_table(FRAME, path)


def test_a_private_file_stays_private_and_an_archive_has_its_own_name(tmp_path):
    (path := tmp_path / "private.csv").touch(mode=0o600)
    with replacing(path) as temporary:
        temporary.write_text("health data")
        assert not (temporary.stat().st_mode | temporary.parent.stat().st_mode) & 0o077
    assert (path.stat().st_mode & 0o777, os.listdir(tmp_path)) == (0o600, ["private.csv"])
    write_table(FRAME, tmp_path / "risk.csv.zip")
    assert zipfile.ZipFile(tmp_path / "risk.csv.zip").namelist() == ["risk.csv"]
    with pytest.warns(eg.DataWarning, match="no writer for .json"):
        write_table(FRAME, tmp_path / "risk.json")


def test_a_column_may_change_its_type_and_runs_may_overlap(command):
    files = {"d0_csv": "i,j,day,room\na,b,0,101\n", "d1_csv": "i,j,day,room\nb,c,1,12B\n"}
    files |= {f"t{n}_csv": f"person,day,result\n{who},2,+\n" for n, who in enumerate("abc")}
    assert [command(f"track d{n}.csv --state s.zip", **files)[0] for n in range(2)] == [0, 0]
    with ThreadPoolExecutor(3) as pool:
        lines = (f"track --tests t{n}.csv --state s.zip".split() for n in range(3))
        assert list(pool.map(main, lines)) == [0, 0, 0]
    assert eg.Tracker.load("s.zip").rank()["known"].all()


@pytest.mark.parametrize(("duration", "day"), [(30, 29), (30, 60), ({"mean": 30, "sd": 4}, 36)])
def test_long_infections_age_in_the_tracker(duration, day):
    settings = {"disease": {"transmission": 0.3, "duration": duration}}
    given = meetings(("a", "b", 0)), results(("a", 0, True))
    tracker = eg.Tracker(eg.rankers.Inference(settings, recent=None))
    tracker.add(*given)
    disease = eg.SIR(0.3, duration=duration if duration == 30 else eg.Gamma(**duration))
    right = eg.infer(eg.Model(given[0], disease, eg.Tests(given[1]), last_day=day)).states()
    np.testing.assert_allclose(tracker.rank(day)["p_I"].sort_index(), right["p_I"], atol=0.02)


@pytest.mark.parametrize(
    ("groups", "files"),
    [
        ("0::/a/b\n", {"a/memory.max": "2000000", "a/b/memory.max": "max", "a/cpu.max": "150 100"}),
        (
            "3:memory:/\n2:cpu,cpuacct:/\n",
            {"memory/memory.limit_in_bytes": "2000000"}
            | {"cpu,cpuacct/cpu.cfs_quota_us": "150", "cpu,cpuacct/cpu.cfs_period_us": "100"},
        ),
    ],
)
def test_a_containers_limits_are_seen(groups, files, tmp_path, monkeypatch):
    named = {f"sys/fs/cgroup/{name}": text for name, text in files.items()}
    for name, text in (named | {"proc/self/cgroup": groups}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    monkeypatch.setattr(limits, "_SYSTEM", tmp_path)
    assert (limits.machine_memory.__wrapped__(), limits.core_quota.__wrapped__()) == (2e6, 1.5)


def test_with_nowhere_to_cache_it_compiles_for_itself():
    code = (
        "import tempfile\n"
        "def refuse(**_): raise PermissionError\n"
        "tempfile.TemporaryFile = refuse\n"
        "from epigraph.grouping import counting_sort as sort\n"
        "import numpy as np\n"
        "assert sort(np.array([1, 0]), 2)[1].tolist() == [1, 0]\n"
        "assert sort.stats.cache_path is None"
    )
    subprocess.run([sys.executable, "-c", code], check=True)


def test_exact_needs_memory_for_the_square_of_the_days():
    def peak(days):
        model = eg.Model(meetings(*[("a", "b", day) for day in range(days)]), eg.SIR(0.01, 0.01))
        tracemalloc.start()
        eg.infer(model, "exact")
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return most

    peak(50)
    assert peak(240) < 4.5 * peak(120)


@pytest.mark.parametrize("settings", [{"dynam_layer": {"c": 1}}, {"pop_type": "random"}])
def test_isolation_holds_in_covasims_other_populations(settings):
    pytest.importorskip("covasim")
    world = eg.worlds.Covasim(1000, 1, pop_infected=40, **settings)
    first, second = world.step(), world.step()
    assert first.equals(second) == ("pop_type" in settings)
    homes = world.people.get("household", pd.Series(range(1000))).to_numpy()
    world.isolate(np.arange(1000))
    world.step()
    reached = np.isin(homes, homes[world.states() > 0])
    for _ in range(10):
        world.step()
    assert not world.states()[~reached].any()
