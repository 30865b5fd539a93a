"""Public data sets as they are published, each from one model file and one command."""

import json
import subprocess
import sys
import tempfile
from pathlib import Path

from common import parser, require, show

MODELS = Path(__file__).parent / "models"


def run(model, data):
    with tempfile.TemporaryDirectory() as folder:
        line = [sys.executable, "-m", "epigraph", "infer", "--model", model, "--data", data]
        line += ["--summary", summary := Path(folder) / "summary.json"]
        subprocess.run(line, check=True, stdout=subprocess.DEVNULL)
        facts = json.loads(summary.read_text())
    kept = {name: facts[name] for name in ("people", "method", "converged", "seconds")}
    return {"data": model.stem, **kept, "warnings": len(facts["warnings"])}


if __name__ == "__main__":
    data = require(parser(__doc__).parse_args().data)
    show([run(model, data) for model in sorted(MODELS.glob("*.toml"))])
