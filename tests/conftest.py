from pathlib import Path

import pytest

from epigraph.cli.main import main


def pytest_collection_modifyitems(items):
    """The notebooks take longest, so they start first, and no worker is left alone with them."""
    items.sort(key=lambda item: item.path.name != "test_tutorials.py")


@pytest.fixture
def shared_data():
    """The folder of real data sets, which is not part of the repository."""
    folder = Path(__file__).parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("../shared/data is absent")
    return folder


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    """Runs a command line in an empty folder, and gives its status, output and error text."""
    monkeypatch.chdir(tmp_path)

    def run(line, **files):
        for name, content in files.items():
            data = content if isinstance(content, bytes) else content.encode()
            Path(".".join(name.rsplit("_", 1))).write_bytes(data)
        try:
            status = main(line.split())
        except SystemExit as exit:
            status = exit.code
        return status, *capsys.readouterr()

    return run
