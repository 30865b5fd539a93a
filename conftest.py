"""What the docstrings' examples start from. docs/reference.md shows the same lines."""

import re
from pathlib import Path

import pytest


@pytest.fixture(autouse=True)
def _examples(request, monkeypatch):
    if isinstance(request.node, pytest.DoctestItem):
        page = (Path(__file__).parent / "docs" / "reference.md").read_text()
        exec(re.search(r"```python\n(.*?)```", page, re.S)[1], request.node.dtest.globs)
        monkeypatch.chdir(request.getfixturevalue("tmp_path"))
