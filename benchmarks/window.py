"""A sliding window of 21 days against BP over all 60."""

import numpy as np
import pandas as pd
from common import random_contacts, show, with_tests

import epigraph as eg

PEOPLE, DAYS = 2000, 60
DISEASES = {
    "Markov": ({"transmission": 0.05, "recovery": 0.1}, eg.SIR(0.05, 0.1)),
    "Gamma curves": (
        {"transmission": 0.5, "profile": {"mean": 6, "sd": 2.5}, "duration": {"mean": 15, "sd": 5}},
        eg.SIR(0.5, profile=eg.Gamma(6, 2.5), duration=eg.Gamma(15, 5)),
    ),
}


def errors(name, seed):
    rng, (written, disease) = np.random.default_rng(seed), DISEASES[name]
    priors = {"seed_probability": 0.01, "import_probability": 1e-4}
    model = with_tests(rng, random_contacts(rng, PEOPLE, DAYS, 3), disease, 40 * DAYS, **priors)
    settings = priors | {"disease": written, "tests": {"sensitivity": 0.9, "specificity": 0.99}}
    tracker = eg.Tracker(eg.rankers.Inference(settings, window=21, method="bp", tolerance=1e-3))
    tracker.add(model.contacts, model.observations[0].frame)
    batch = eg.infer(model, "bp", tolerance=1e-4)
    gaps = abs(tracker.rank().sort_index()["p_I"] - batch.states()["p_I"])
    return {
        "disease": name,
        "mean p_I": batch.states()["p_I"].mean(),
        "mean error": gaps.mean(),
        "largest error": gaps.max(),
    }


if __name__ == "__main__":
    runs = pd.DataFrame([errors(name, seed) for name in DISEASES for seed in range(5)])
    show(
        runs.groupby("disease", sort=False)
        .agg(lambda x: f"{x.mean():.2g} ({x.min():.2g} to {x.max():.2g})")
        .reset_index()
    )
