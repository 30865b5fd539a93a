"""Bias and coverage of `fit` over simulated outbreaks, its starts, and the cost of a gradient."""

import numpy as np
import pandas as pd
from common import openabm, parser, random_contacts, seconds, show, sweep_seconds, with_tests

import epigraph as eg
from epigraph.learning.objective import Objective
from epigraph.learning.space import chosen_parameters

TRUTH = pd.Series({"transmission": 0.08, "recovery": 0.1})


def outbreak(seed):
    rng = np.random.default_rng(seed)
    return with_tests(
        rng, random_contacts(rng, 2000, 20, 3), eg.SIR(*TRUTH), 4000, seed_probability=0.02
    )


def recovery(count):
    fits = [
        eg.fit(outbreak(seed).with_parameters(TRUTH.mul(1.5).to_dict()), TRUTH.index, backend="bp")
        for seed in range(count)
    ]
    estimate, lower, upper = (
        pd.DataFrame([fit.estimates[c] for fit in fits]).reset_index(drop=True)
        for c in ("estimate", "lower", "upper")
    )
    table = {
        "truth": TRUTH,
        "bias, %": 100 * (estimate.mean() / TRUTH - 1),
        "its standard error, %": 100 * estimate.sem() / TRUTH,
        "95% interval covers, %": 100 * ((lower < TRUTH) & (upper > TRUTH)).mean(),
    }
    print(f"{sum(fit.converged for fit in fits)} of {count} fits converged\n")
    show(pd.DataFrame(table).reset_index(names="parameter"))
    gaps = [
        eg.fit(
            outbreak(seed).with_parameters((TRUTH * factors).to_dict()), TRUTH.index, backend="bp"
        ).estimates["estimate"]
        / estimate.iloc[seed]
        - 1
        for seed in range(3)
        for factors in ([5, 5], [0.2, 0.2], [5, 0.2], [0.2, 5])
    ]
    print(
        f"From {len(gaps)} starts 5 times too high or low, the largest relative gap: "
        f"{np.abs(gaps).max():.1e}\n"
    )


def gradient_cost(folder):
    rows = []
    for preset, everything in (
        ("sir", False),
        ("sir", True),
        ("covid19", False),
        ("covid19", True),
    ):
        model = openabm(folder, preset)
        names = list(model.parameters) if everything else ["transmission"]
        objective = Objective(
            [model], chosen_parameters([model], names), {}, tolerance=1e-4, threads=2
        )
        objective(objective.space.start)
        # Asking again at the fixed point takes one sweep to see that it is one, and that counts.
        cost = np.median([seconds(lambda o=objective: o(o.space.start)) for _ in range(7)])
        rows.append(
            {
                "preset": preset,
                "parameters": objective.space.size,
                "value and gradient, in sweeps": cost / sweep_seconds(model, 2),
            }
        )
    show(rows)


if __name__ == "__main__":
    options = parser(__doc__)
    options.add_argument("--outbreaks", type=int, default=50)
    given = options.parse_args()
    recovery(given.outbreaks)
    gradient_cost(given.data / "openabm-10k-a")
