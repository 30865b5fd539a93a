"""Prints each dependency, pinned to the lowest version that it is declared with."""

import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
declared = project["dependencies"] + project["optional-dependencies"]["dask"]
print(*(requirement.replace(">=", "==") for requirement in declared))
