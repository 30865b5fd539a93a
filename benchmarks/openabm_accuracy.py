"""The presets against the truth of the OpenABM runs, on their last day."""

import numpy as np
from common import RUNS, openabm, openabm_truth, parser, show

import epigraph as eg
from epigraph.validation.scores import auc, calibration

if __name__ == "__main__":
    data, rows, pooled = parser(__doc__).parse_args().data, [], []
    for run in RUNS:
        infected, unknown = openabm_truth(data / run)
        for preset in ("sir", "covid19"):
            posterior = eg.infer(openabm(data / run, preset), "bp")
            risk = posterior.states()["p_I"]
            scored = risk[unknown].to_numpy(), infected[unknown].to_numpy()
            pooled += [scored] if preset == "covid19" else []
            rows.append(
                {
                    "run": run,
                    "preset": preset,
                    "converged": posterior.converged,
                    "sweeps": posterior.sweeps,
                    "seconds": posterior.seconds,
                    "AUC": auc(*scored),
                    "expected infected": round(risk.sum()),
                    "truly infected": infected.sum(),
                }
            )
    show(rows)
    print("covid19, all runs together, among people not known to be positive\n")
    show(calibration(*map(np.concatenate, zip(*pooled, strict=True))).reset_index())
