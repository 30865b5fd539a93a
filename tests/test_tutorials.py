"""The notebooks and the README's example run. As a script, it saves the notebooks' new output."""

import re
import sys
from pathlib import Path

import nbformat
import pytest
import surface
from nbclient import NotebookClient

import epigraph as eg
from epigraph.cli.main import main

ROOT = Path(__file__).parents[1]
NOTEBOOKS = sorted((ROOT / "tutorials").glob("*.ipynb"))


def executed(path):
    notebook = nbformat.read(path, as_version=4)
    NotebookClient(notebook, timeout=600, record_timing=False).execute(cwd=path.parent)
    return notebook


def outputs(notebook):
    return [output for cell in notebook.cells for output in cell.get("outputs", [])]


def pictures(notebook):
    return sum("image/png" in output.get("data", {}) for output in outputs(notebook))


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_a_notebook_runs_without_warnings_and_draws_its_pictures(path):
    fresh = executed(path)
    assert [
        o.text
        for o in outputs(fresh)
        if "DataWarning" in o.get("text", "") or "ConvergenceWarning" in o.get("text", "")
    ] == []
    assert pictures(fresh) == pictures(nbformat.read(path, as_version=4)) > 0


def test_the_readmes_example_prints_what_it_says(tmp_path, monkeypatch, capsys):
    code, printed = re.search(
        r"```python\n(.*?)```\s*```text\n(.*?)```", (ROOT / "README.md").read_text(), re.S
    ).groups()
    monkeypatch.chdir(tmp_path)
    exec(code, {})
    assert capsys.readouterr().out.split() == printed.split()


def test_every_public_class_and_function_has_an_example():
    names = {n: thing for n, thing in surface.public_names().items() if callable(thing)}
    assert [name for name, thing in names.items() if ">>> " not in thing.__doc__] == []


def test_the_citation_is_of_this_version():
    assert f"\nversion: {eg.__version__}\n" in (ROOT / "CITATION.cff").read_text()


def test_every_public_name_is_in_the_api_page():
    page = (ROOT / "docs" / "api.md").read_text()
    names = [*eg.__all__, *eg.rankers.__all__, *eg.worlds.__all__, *eg.plot.__all__]
    assert [name for name in names if not re.search(rf"[`.]{name}\b", page)] == []


def test_every_flag_is_in_the_api_page(capsys):
    for command in ("infer", "compare", "fit", "track", "simulate", "demo"):
        with pytest.raises(SystemExit):
            main([command, "--help"])
    flags = set(re.findall(r"^  (--[\w-]+)", capsys.readouterr().out, re.M))
    page = (ROOT / "docs" / "api.md").read_text()
    assert len(flags) > 40
    assert [flag for flag in flags if f"`{flag}`" not in page] == []


if __name__ == "__main__":
    for path in map(Path, sys.argv[1:]) if sys.argv[1:] else NOTEBOOKS:
        notebook = executed(path)
        for cell in notebook.cells:
            if "outputs" in cell:  # other libraries' warnings name paths on this machine
                cell.outputs = [o for o in cell.outputs if o.get("name") != "stderr"]
        nbformat.write(notebook, path)
