"""Measles in Hagelloch: the daily rate of infection for a pair, by setting, in two ways."""

import numpy as np
import numpyro.distributions as dist
import pandas as pd
from common import parser, show
from hagelloch import read_cases

import epigraph as eg

if __name__ == "__main__":
    cases = read_cases(parser(__doc__).parse_args().data).rename_axis("person").reset_index()
    model = eg.Model(
        None,
        # With a rate of 1 for each unit of weight, a setting's weight is its rate a day.
        eg.SEIR(1 - np.exp(-1), latent=eg.Gamma(10, 1.5), duration=8),
        [eg.Symptoms(cases[["person"]].assign(day=cases["onset"]), {"I": 1.0})],
        people=cases,
        mixing={
            "household": eg.Mixing("family_ID", 0.2),
            "class": eg.Mixing("class", 0.05, ignore=[0]),
            "village": eg.Mixing(weight=0.002),
        },
        seed_probability=1 / len(cases),
        import_probability=1e-3,
        first_day=cases["onset"].min() - pd.Timedelta(days=12),
    )
    names = [name for name in model.parameters if name.startswith("mixing")]
    fit = eg.fit(model, names, backend="bp")
    drawn = eg.sample_parameters(
        model, dict.fromkeys(names, dist.LogNormal(-3, 3)), draws=600, warmup=200
    )
    for label, result in (("BP, maximum likelihood", fit), ("Gibbs/NUTS", drawn)):
        print(f"{label}: converged {result.converged}, {result.seconds:.0f} s\n")
        show(result.estimates.reset_index())
