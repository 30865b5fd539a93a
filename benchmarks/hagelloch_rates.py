"""Measles in Hagelloch: the daily rate of infection for a pair, by setting, in two ways."""

import numpyro.distributions as dist
from common import parser, show
from hagelloch import measles, read_cases

import epigraph as eg

if __name__ == "__main__":
    model = measles(read_cases(parser(__doc__).parse_args().data))
    names = ["setting.household", "setting.class", "setting.village"]
    fit = eg.fit(model, names, backend="bp")
    drawn = eg.sample_parameters(
        model, dict.fromkeys(names, dist.LogNormal(-3, 3)), draws=600, warmup=200
    )
    for label, result in (("BP, maximum likelihood", fit), ("Gibbs/NUTS", drawn)):
        print(f"{label}: converged {result.converged}, {result.seconds:.0f} s\n")
        show(result.estimates.reset_index())
