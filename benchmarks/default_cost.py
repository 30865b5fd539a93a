"""What the default method costs, beside plain BP: on a large OpenABM run, and on a small file."""

import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
from common import (
    in_fresh_process,
    openabm,
    openabm_truth,
    parser,
    run_noting_warnings,
    seconds,
    show,
)
from towns import household_contacts

import epigraph as eg
from epigraph.validation.scores import auc, calibration


def scored(folder, preset, method):
    model = openabm(folder, preset)
    posterior, warned = run_noting_warnings(eg.infer, model, method, tolerance=1e-4)
    infected, unknown = openabm_truth(folder)
    pair = posterior.states()["p_I"][unknown].to_numpy(), infected[unknown].to_numpy()
    bands = calibration(*pair)
    gaps = abs(bands["predicted"] - bands["observed"])
    return {
        "preset": preset,
        "method": method,
        "in regions": sum(len(r["people"]) for r in posterior.diagnostics.get("regions", ())),
        "warned": warned,
        "seconds": posterior.seconds,
        "AUC": auc(*pair),
        "calibration error": np.average(gaps, weights=bands["people"]),
    }


def small_file(preset):
    """The whole command, the second time that it is run."""
    with tempfile.TemporaryDirectory() as folder:
        household_contacts([4, 6], 21).to_csv(path := Path(folder) / "contacts.csv", index=False)
        (tests := Path(folder) / "tests.csv").write_text(
            "person,day,result\n0,9,+\n5,14,+\n6,14,-\n"
        )
        line = [
            sys.executable,
            "-m",
            "epigraph",
            "infer",
            path,
            "--tests",
            tests,
            "--model",
            preset,
        ]
        run = partial(subprocess.run, line, check=True, capture_output=True)
        return {"ten people, preset": preset, "seconds": [seconds(run) for _ in range(2)][1]}


if __name__ == "__main__":
    folder = parser(__doc__).parse_args().data / "openabm-50k"
    show([small_file(preset) for preset in ("sir", "covid19")])
    scored(folder.with_name("openabm-10k-a"), "covid19", "auto")  # compiles
    for preset in ("sir", "covid19"):
        runs = [in_fresh_process(scored, folder, preset, method) for method in ("bp", "auto")]
        (plain, least), _ = runs
        show(
            row
            | {
                "GB": peak,
                "time over BP's": row["seconds"] / plain["seconds"],
                "memory over BP's": peak / least,
            }
            for row, peak in runs
        )
