import json
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

import epigraph as eg

CONTACTS = "i,j,day,weight\nann,bo,0,1\nbo,cy,1,2\n"
TESTS = "person,day,result\nann,1,positive\nloner,2,negative\n"
MODEL = (
    "seed_probability = 0.1\n[disease]\ntransmission = 0.3\nrecovery = "
    "0.1\n[tests]\nsensitivity = 0.9\n"
)
FILES = {"c_csv": CONTACTS, "t_csv": TESTS, "m_toml": MODEL}
INFER = "infer c.csv --tests t.csv --model m.toml --out risk.csv"


@pytest.mark.parametrize("method", ["bp", "exact"])
def test_infer_writes_risk_and_summary(command, method):
    status, _, _ = command(
        f"{INFER} --summary run.json --sources s.csv --method {method} --tolerance 1e-8", **FILES
    )
    risk, summary = pd.read_csv("risk.csv"), json.loads(Path("run.json").read_text())
    model = eg.Model(
        pd.read_csv("c.csv"),
        eg.SIR(0.3, 0.1),
        [eg.Tests(pd.read_csv("t.csv"), 0.9)],
        seed_probability=0.1,
    )
    expected = eg.infer(model, "exact")
    assert status == 0
    assert list(risk["person"]) == ["ann", "bo", "cy", "loner"]
    pd.testing.assert_frame_equal(
        risk.set_index("person"), expected.states(), rtol=1e-11, check_index_type=False
    )
    assert summary["log_evidence"] == pytest.approx(expected.log_evidence)
    assert (summary["method"], summary["converged"], summary["sweeps"] is None) == (
        method,
        True,
        method == "exact",
    )
    assert "bo,contact,ann,1," in Path("s.csv").read_text()


@pytest.mark.parametrize(
    ("files", "message"),
    [
        ({"c_csv": "i,day\na,0\n"}, "c.csv has no column 'j'"),
        ({"c_csv": CONTACTS + "\nbo,di,1,-2\n"}, "c.csv, row 5: weight is -2"),
        ({"c_csv": CONTACTS + "bo,di,soon,1\n"}, "c.csv, row 4: day is 'soon'"),
        ({"c_csv": CONTACTS + "bo,di,99999,1\n"}, "c.csv, row 4: day 99999 is the furthest"),
        ({"c_csv": CONTACTS + "bo,di,1,1,1\n"}, "c.csv, row 4"),
        ({"c_csv": ""}, "c.csv is empty"),
        ({"t_csv": TESTS + "bo,1,maybe\n"}, "t.csv, row 4: result is 'maybe'"),
        ({"t_csv": "person,day\nbo,1\n"}, "t.csv has no column 'result'"),
        (
            {"m_toml": MODEL + "specifity = 0.9\n"},
            "m.toml: unknown key 'tests.specifity'; did you mean",
        ),
        ({"m_toml": "seeds = 1\n" + MODEL}, "m.toml: unknown key 'seeds'"),
        (
            {"m_toml": MODEL.replace("0.3", "1.3")},
            "m.toml: [disease] transmission must be a probability",
        ),
        (
            {"m_toml": MODEL.replace("0.9", "-1")},
            "m.toml: [tests] tests.sensitivity must be a probability",
        ),
        ({"m_toml": MODEL.replace("= 0.1\n[d", "= 2\n[d")}, "m.toml: seed_probability must be"),
        ({"m_toml": MODEL.replace("0.3", '"high"')}, "transmission must be a number"),
        ({"m_toml": MODEL.replace("transmission = 0.3", "")}, "'disease.transmission' is missing"),
        ({"m_toml": "format = 2\n" + MODEL}, "upgrade"),
        ({"m_toml": "[disease"}, "m.toml is not valid TOML"),
        ({"m_toml": MODEL.replace("= 0.1\n[d", "= 0\n[d")}, "person 'ann' on day 1 (t.csv, row 2)"),
    ],
)
def test_bad_input_gets_one_line_and_leaves_the_output_whole(command, files, message):
    status, _, error = command(INFER, **FILES | files, risk_csv="kept")
    assert status == 2
    assert message in error
    assert error.count("\n") == 1
    assert Path("risk.csv").read_text() == "kept"


def test_a_failed_write_leaves_the_old_file(command, monkeypatch):
    def full_disk(self, path, **_):
        Path(path).write_text("half")
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(pd.DataFrame, "to_csv", full_disk)
    status, _, error = command(INFER, **FILES, risk_csv="kept")
    assert (status, Path("risk.csv").read_text()) == (2, "kept")
    assert "No space left" in error
    assert len(list(Path().iterdir())) == 4


def test_an_input_is_never_overwritten(command):
    assert command("infer c.csv --out c.csv", **FILES)[0] == 2
    assert Path("c.csv").read_text() == CONTACTS


def test_non_convergence_reaches_the_terminal_and_the_summary(command):
    loop = CONTACTS + "ann,cy,1,1\n"
    _, _, error = command(f"{INFER} --max-sweeps 1 --summary run.json", **FILES | {"c_csv": loop})
    assert "warning: BP did not converge" in error
    assert json.loads(Path("run.json").read_text())["converged"] is False


def test_ids_stay_text_in_spreadsheets(command):
    import openpyxl

    for name in ("risk.csv", "risk.xlsx"):
        assert command(f"infer c.csv --out {name}", c_csv="i,j,day\n=1+1,007,0\n")[0] == 0
        assert set(eg.read_table(name)["person"]) == {"=1+1", "007"}
    assert "\n'=1+1," in Path("risk.csv").read_text()
    assert {cell.data_type for cell in openpyxl.load_workbook("risk.xlsx").active["A"]} == {"s"}


def test_the_demo_beats_chance(command):
    status, output, _ = command("demo")
    assert status == 0
    assert output.count("INFECTED") > float(output.split()[-1].rstrip("."))


def test_a_bp_run_loads_no_heavy_library(command):
    command("--version", **FILES)
    script = (
        f"import sys; from epigraph.cli.main import main; assert main({INFER.split()}) == 0;"
        "print({'jax', 'numpyro', 'pgmpy', 'arviz', 'matplotlib'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "set()\n"
