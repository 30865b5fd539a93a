"""Simulation-based calibration of the Gibbs/NUTS sampler (Talts et al. 2018).

Each replicate is a small loopy outbreak with a contact rate and a test sensitivity of its own,
drawn from the priors. If the sampler is right, the rank of each true value among its draws is
uniform. The replicates share nothing, so they run side by side as one model.
"""

import sys

import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
import pandas as pd
from common import random_contacts, show
from scipy import stats

import epigraph as eg

REPLICATES, SIZE, DAYS, KEPT, APART = 200, 6, 6, 99, 15
FALSE_POSITIVE = 0.02
START = np.full(REPLICATES, 0.5)


def contact(row, rate=START):
    return jnp.asarray(rate)[row.outbreak]


contact.domains = {"rate": "positive"}


def swab(x, row, sensitivity=START):
    chance = jnp.where(x.infected(row.day), jnp.asarray(sensitivity)[row.outbreak], FALSE_POSITIVE)
    return jnp.log(jnp.where(row.result, chance, 1 - chance))


def outbreaks(rng, truth):
    parts = [random_contacts(rng, SIZE, DAYS, 2).assign(outbreak=n) for n in range(REPLICATES)]
    contacts = pd.concat(parts, ignore_index=True)
    contacts[["i", "j"]] = contacts[["i", "j"]].add(SIZE * contacts["outbreak"], axis=0)
    everyone = np.arange(SIZE * REPLICATES)
    people = pd.DataFrame({"person": everyone, "outbreak": everyone // SIZE})
    given = {"people": people, "contact_weight": contact, "seed_probability": 0.25}
    prior = eg.Model(contacts, eg.SIR(0.5, 0.2), **given)
    epidemic = prior.with_parameters({"contact.rate": truth["contact.rate"]}).graph.sample(rng)
    t, r = (epidemic[c].to_numpy(float, na_value=np.inf) for c in ("infection_day", "removal_day"))
    who, day = np.repeat(everyone, 4), rng.integers(DAYS + 1, size=4 * len(everyone))
    infected = (t[who] <= day) & (day < r[who])
    chance = np.where(infected, truth["swab.sensitivity"][who // SIZE], FALSE_POSITIVE)
    rows = pd.DataFrame({"person": who, "day": day, "result": rng.random(len(who)) < chance})
    swabs = eg.Observation(rows, swab, domains={"sensitivity": "probability"})
    return eg.Model(contacts, eg.SIR(0.5, 0.2), [swabs], **given)


if __name__ == "__main__":
    rng = np.random.default_rng(0)
    priors = {"contact.rate": dist.LogNormal(-1, 0.8), "swab.sensitivity": dist.Beta(4, 2)}
    truth = {
        "contact.rate": rng.lognormal(-1, 0.8, REPLICATES),
        "swab.sensitivity": rng.beta(4, 2, REPLICATES),
    }
    drawn = eg.sample_parameters(
        outbreaks(rng, truth), priors, draws=KEPT * APART, warmup=300, chains=1, thin=2
    )
    rows = []
    for name, values in truth.items():
        draws = drawn.draws[name][0, ::APART]
        tenths = np.bincount((draws < values).sum(axis=0) // 10, minlength=10)
        rows.append(
            {
                "parameter": name,
                "ranks by tenth": " ".join(map(str, tenths)),
                "p of uniformity": stats.chisquare(tenths).pvalue,
                # Draws from the prior would pass too, so show that the data were used.
                "correlation with truth": np.corrcoef(draws.mean(axis=0), values)[0, 1],
            }
        )
    show(rows)
    sys.exit(any(row["p of uniformity"] < 0.01 for row in rows))
