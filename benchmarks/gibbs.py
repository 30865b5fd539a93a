"""Gibbs beside numpyro's DiscreteHMCGibbs, and the methods beside each other on OpenABM runs."""

import time

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from common import openabm, parser, random_contacts, show, with_tests
from numpyro.infer import MCMC, NUTS, DiscreteHMCGibbs

import epigraph as eg
from epigraph.inference.common.mcmc import mixing


def in_numpyro(model):
    """The same posterior, with a categorical trajectory for each person."""
    graph, values = model.graph, model.parameters
    x, ways, days = graph.trajectories, graph.contacts(), model.last_day + 1
    log_own = jnp.log(graph.compiled.own.weights[graph.compiled.group_of])
    hazard = np.array([values["seed_probability"]] + [values["import_probability"]] * (days - 1))
    force = -np.log1p(-values["transmission"]) * ways["weight"].to_numpy()
    source, target, day = (ways[column].to_numpy() for column in ("source", "target", "day"))

    def joint():
        numpyro.sample("unused", dist.Normal())  # the kernel insists on a continuous site
        with numpyro.plate("people", len(log_own)):
            chosen = numpyro.sample("x", dist.Categorical(logits=log_own))
        t, r = jnp.array(x.infection_day)[chosen], jnp.array(x.removal_day)[chosen]
        felt = (
            jnp.zeros((len(t), days))
            .at[target, day + 1]
            .add(force * (t[source] <= day) * (day < r[source]))
        )
        escapes = jnp.log1p(-hazard) - felt
        until = jnp.arange(days) - t[:, None]
        numpyro.factor(
            "spread",
            jnp.where(until < 0, escapes, (until == 0) * jnp.log(-jnp.expm1(escapes))).sum(),
        )

    return joint


def efficiency(name, infection_days, seconds):
    sizes = mixing(infection_days).sample_size
    return {
        "sampler": name,
        "seconds": seconds,
        "mean infection day": infection_days.mean(),
        "least effective draws": sizes.min(),
        "a second": sizes.min() / seconds,
    }


def against_numpyro():
    rng = np.random.default_rng(0)
    model = with_tests(
        rng,
        random_contacts(rng, 30, 10, 2),
        eg.SIR(0.15, 0.1),
        30,
        seed_probability=0.1,
        import_probability=0.005,
    )
    eg.infer(model, "gibbs", thin=1)  # loads the compiled code and ArviZ
    ours = eg.infer(model, "gibbs", draws=20_000, warmup=0, thin=1, chains=2, threads=1)
    rows = [
        efficiency(
            "Epigraph, one thread",
            ours.to_arviz().posterior["infection_day"].to_numpy(),
            ours.seconds,
        )
    ]
    kernel = DiscreteHMCGibbs(NUTS(in_numpyro(model), max_tree_depth=1))
    mcmc = MCMC(kernel, num_warmup=100, num_samples=2000, progress_bar=False)
    mcmc.run(jax.random.key(0))
    mcmc.post_warmup_state = mcmc.last_state
    mcmc.run(jax.random.key(1))  # compiles
    start = time.perf_counter()
    mcmc.run(jax.random.key(2))
    chosen = np.array(mcmc.get_samples(group_by_chain=True)["x"])
    rows.append(
        efficiency(
            "DiscreteHMCGibbs",
            model.graph.trajectories.infection_day[chosen],
            time.perf_counter() - start,
        )
    )
    show(rows)
    print(f"Ratio: {rows[0]['a second'] / rows[1]['a second']:.0f}\n")


def on_openabm(data, draws):
    model = openabm(data / "openabm-10k-a", "sir")
    comparison = eg.compare(model, ["bp", "mean_field"], "gibbs", draws=draws, chains=2)
    print(f"openabm-10k-a. Reference: {comparison.reference}\n")
    show(
        comparison.table.assign(expected_infected=comparison.risks.sum())
        .drop(columns=["note", "log_evidence_error"])
        .reset_index()
    )
    model = openabm(data / "openabm-50k", "sir")
    print("openabm-50k:", model.graph, "\n")
    runs = [eg.infer(model, method) for method in ("bp", "mean_field")]
    show(
        {"method": p.method, "converged": p.converged, "sweeps": p.sweeps, "seconds": p.seconds}
        for p in runs
    )


if __name__ == "__main__":
    options = parser(__doc__)
    options.add_argument("--draws", type=int, default=2000, help="for each chain on openabm-10k-a")
    given = options.parse_args()
    against_numpyro()
    on_openabm(given.data, given.draws)
