"""Simulation-based calibration of the Gibbs/NUTS sampler (Talts et al. 2018).

Each replicate is a small loopy outbreak with a contact rate and a seed probability of its own,
drawn from the priors. If the sampler is right, the rank of each true value among its draws is
uniform. The replicates share nothing, so they run side by side as one model.
"""

import sys

import numpy as np
import numpyro.distributions as dist
import pandas as pd
from common import random_contacts, show, with_tests
from scipy import stats

import epigraph as eg

REPLICATES, SIZE, DAYS, KEPT, APART = 150, 6, 6, 99, 12

if __name__ == "__main__":
    rng = np.random.default_rng(0)
    truth = {
        "outbreak": rng.lognormal(-1, 0.7, REPLICATES),
        "seed_probability": rng.beta(2, 5, REPLICATES),
    }
    parts = [random_contacts(rng, SIZE, DAYS, 2).assign(outbreak=n) for n in range(REPLICATES)]
    contacts = pd.concat(parts, ignore_index=True)
    contacts[["i", "j"]] = contacts[["i", "j"]].add(SIZE * contacts["outbreak"], axis=0)
    everyone = np.arange(SIZE * REPLICATES)
    model = with_tests(
        rng,
        contacts,
        eg.SIR(0.5, 0.2),
        3 * len(everyone),
        people=pd.DataFrame({"person": everyone, "outbreak": everyone // SIZE}),
        contact_weight=eg.By("outbreak", dict(enumerate(truth["outbreak"]))),
        seed_probability=eg.By("outbreak", dict(enumerate(truth["seed_probability"]))),
    )
    laws = {"outbreak": dist.LogNormal(-1, 0.7), "seed_probability": dist.Beta(2, 5)}
    priors = {f"{kind}.{n}": law for kind, law in laws.items() for n in range(REPLICATES)}
    blind = model.with_parameters(dict.fromkeys(priors, 0.3))  # chains must not start at the truth
    drawn = eg.sample_parameters(blind, priors, draws=KEPT * APART, warmup=300, chains=1, thin=3)

    rows = []
    for kind, values in truth.items():
        draws = np.array([drawn.draws[f"{kind}.{n}"][0, ::APART] for n in range(REPLICATES)])
        tenths = np.bincount((draws < values[:, None]).sum(axis=1) // 10, minlength=10)
        rows.append(
            {
                "parameter": "contact rate" if kind == "outbreak" else kind,
                "ranks by tenth": " ".join(map(str, tenths)),
                "p of uniformity": stats.chisquare(tenths).pvalue,
                # Draws from the prior would pass too, so show that the data were used.
                "correlation with truth": np.corrcoef(draws.mean(axis=1), values)[0, 1],
            }
        )
    show(rows)
    sys.exit(any(row["p of uniformity"] < 0.01 for row in rows))
