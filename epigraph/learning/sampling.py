"""Posteriors over parameters, by numpyro's MCMC."""

import sys
import threading
import time
import warnings
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import jax
import numpy as np
import numpyro
import pandas as pd
from numpyro.distributions.transforms import biject_to
from numpyro.infer import NUTS, HMCGibbs, init_to_value

from epigraph.display import card
from epigraph.errors import ConvergenceWarning, InputError
from epigraph.factors.model import Model, graph_of
from epigraph.inference.common import mcmc as diagnosis
from epigraph.inference.common.mcmc import history_variables
from epigraph.inference.methods import Backend
from epigraph.learning.callback import deferring_interrupts
from epigraph.learning.expectation import Expectation
from epigraph.learning.joint import HISTORY, TALLIES, EpidemicStep
from epigraph.learning.likelihood import differentiable
from epigraph.learning.objective import check_priors
from epigraph.learning.outbreak import outbreaks_of
from epigraph.learning.space import Space, as_models, chosen_parameters
from epigraph.options import check_count, progress_bar
from epigraph.parameters import Parameter, Values
from epigraph.posterior.infer import posterior_over
from epigraph.posterior.posterior import Posterior


class ParameterPosterior:
    """What `sample_parameters` returns.

    Attributes:
        estimates: `mean`, `sd`, the central 95% interval `lower` to `upper`, `r_hat` and `ess`.
        draws: an array for each parameter, whose first two axes are chain and draw.
        converged: False if the chains mixed poorly or diverged, or BP failed under them.
        warnings: what `sample_parameters` has warned of.

    >>> drawn.estimates.loc["transmission", ["lower", "upper"]]  # doctest: +SKIP
    """

    def __init__(
        self,
        space: Space,
        draws: dict[str, np.ndarray],
        others: dict[str, Any],
        notes: list[str],
        began: float,
    ) -> None:
        self.draws: dict[str, np.ndarray] = draws
        self._others = others
        flat = np.concatenate([x.reshape(*x.shape[:2], -1) for x in draws.values()], axis=2)
        labels, verdict = (
            [label for label, _ in space.labels],
            diagnosis.mixing(flat, stuck_is_known=False),
        )
        lower, upper = np.quantile(flat, [0.025, 0.975], axis=(0, 1))
        columns = {
            "mean": flat.mean(axis=(0, 1)),
            "sd": flat.std(axis=(0, 1)),
            "lower": lower,
            "upper": upper,
        }
        self.estimates: pd.DataFrame = pd.DataFrame(
            columns | {"r_hat": verdict.r_hat, "ess": verdict.sample_size},
            pd.Index(labels, name="parameter"),
        )
        self.warnings: list[str] = [*filter(None, [verdict.trouble(labels, "raise draws")]), *notes]
        self.converged: bool = not self.warnings
        self.seconds: float = time.perf_counter() - began

    def __repr__(self) -> str:
        table = self.estimates.rename_axis(None).to_string(float_format=lambda x: f"{x:.4g}")
        return "\n".join([table, *(f"Note: {note}" for note in self.warnings)])

    def _repr_html_(self) -> str:
        return card("Posterior of the parameters", self.estimates.reset_index(), self.warnings)

    def posterior(
        self, draws: int = 20, method: str | Backend = "auto", **options: Any
    ) -> Posterior:
        """`infer` on the first model, averaged over so many of the draws, evenly spaced."""
        check_count("draws", draws, 2)
        flat = {name: np.concatenate(chains) for name, chains in self.draws.items()}
        chosen = np.linspace(0, len(next(iter(flat.values()))) - 1, draws).astype(int)
        means = {
            n: x.mean(axis=0) for n, x in flat.items() if n in self._others["model"].parameters
        }
        drawn = [{name: values[n] for name, values in flat.items()} for n in chosen]
        return posterior_over(self._others["model"].with_parameters(means), drawn, method, options)

    def to_arviz(self) -> Any:
        """The draws. Under "gibbs", for one outbreak, each person's days are among them."""
        variables = {
            name: (tuple(f"{name}_dim_{n}" for n in range(x.ndim - 2)), x)
            for name, x in self.draws.items()
        }
        posterior = diagnosis.labelled(
            variables | self._others["variables"], **self._others["labels"]
        )
        statistics = diagnosis.labelled({"diverging": ((), self._others["diverging"])})
        return diagnosis.for_arviz({"posterior": posterior, "sample_stats": statistics})


def _shaped(name: str, prior: Any, given: Parameter) -> Any:
    """The prior, over the parameter's shape, and checked to keep within its domain."""
    if prior.shape() == ():
        prior = prior.expand(given.value.shape)
    if prior.shape() != given.value.shape:
        raise InputError(
            f"the prior for {name} has shape {prior.shape()}, and it has {given.value.shape}"
        )
    far = np.array([-25.0, 25.0]).reshape(2, *[1] * len(prior.shape()))
    transform = biject_to(prior.support)
    ends = np.array(transform(far * np.ones(transform.inverse_shape(prior.shape()))))
    low, high = {"real": (-np.inf, np.inf), "positive": (0, np.inf)}.get(given.domain, (0, 1))
    unnormalised = given.domain == "distribution" and not np.allclose(ends.sum(axis=-1), 1)
    if ends.min() < low or ends.max() > high or unnormalised:
        fitting = {"positive": "LogNormal", "probability": "Beta"}.get(given.domain, "Dirichlet")
        raise InputError(
            f"the prior for {name} allows values that it cannot take; use a {fitting}, say"
        )
    return prior


def _start(space: Space, priors: Mapping[str, Any], seed: int) -> dict[str, Any]:
    """The model's own values, or a typical draw where the prior rules those out."""
    start = space.values(space.start)
    for name, prior in priors.items():
        if (
            not np.isfinite(biject_to(prior.support).inv(start[name])).all()
            or not prior.support(start[name]).all()
        ):
            start[name] = prior.sample(jax.random.key(seed), (50,)).mean(axis=0)
    return start


def _run_chains(
    kernel: Any,
    lengths: tuple[int, int, int],
    seed: int,
    progress: bool | None,
    stop: threading.Event,
) -> dict[str, np.ndarray]:
    """[chain, draw, ...] by site. numpyro's own loop, once compiled, cannot be interrupted."""
    (chains, warmup, draws), kept = lengths, []

    @jax.jit
    def advance(state: Any) -> tuple[Any, dict[str, Any]]:
        state = kernel.sample(state, (), {})
        sites = kernel.postprocess_fn((), {})(state.z)
        diverging = getattr(state, "hmc_state", state).diverging
        return state, {n: x for n, x in sites.items() if n != TALLIES} | {"diverging": diverging}

    with progress_bar(progress, "NUTS", " draws", chains * (warmup + draws), logs=True) as bar:
        for key in jax.random.split(jax.random.key(seed), chains):
            state = kernel.init(key, warmup, None, (), {})
            for turn in range(warmup + draws):
                if stop.is_set():
                    return {}
                state, sites = advance(state)
                sites = jax.tree.map(np.array, sites)
                kept += [sites] * (turn >= warmup)
                bar.update()
    return jax.tree.map(lambda *x: np.reshape(x, (chains, draws, *x[0].shape)), *kept)  # type: ignore[no-any-return]


def _rebind_numpyro() -> None:
    """ArviZ 1 leaves a lazy stand-in for numpyro. A package that is then imported through it runs
    twice, and the second copy lacks its submodules."""
    for name, module in list(sys.modules.items()):
        parent, _, child = name.rpartition(".")
        if name.startswith("numpyro.") and parent in sys.modules:
            vars(sys.modules[parent]).setdefault(child, module)


_rebind_numpyro()


def sample_parameters(
    model: Model | Iterable[Model],
    priors: Mapping[str, Any],
    method: str = "gibbs",
    *,
    draws: int = 1000,
    warmup: int | None = None,
    chains: int = 2,
    thin: int | None = None,
    tolerance: float = 1e-6,
    seed: int = 0,
    progress: bool | None = None,
) -> ParameterPosterior:
    """Draws of the parameters that `priors` names, each with a numpyro distribution.

    With "gibbs", NUTS draws the parameters and `thin` Gibbs sweeps draw the epidemic, in turn: it
    is exact in the limit. With "auto" or "bp", NUTS runs on the likelihood that `fit` climbs with
    that back end (BP to `tolerance`), which needs far fewer draws on a large model. Chains start
    from the model's own values.

    >>> from numpyro.distributions import Beta
    >>> drawn = eg.sample_parameters(model, {"transmission": Beta(2, 5)})  # doctest: +SKIP
    """
    began, models = time.perf_counter(), as_models(model)
    if method not in ("gibbs", "auto", "bp"):
        raise InputError(
            f"the method for sampling parameters must be gibbs, auto or bp, not {method!r}"
        )
    check_count("draws", draws, 8)
    warmup = draws // 2 if warmup is None else warmup
    for name, value, least in (
        ("warmup", warmup, 0),
        ("chains", chains, 1),
        ("thin", thin or 1, 1),
        ("seed", seed, 0),
    ):
        check_count(name, value, least)
    parameters = chosen_parameters(models, priors)
    check_priors(priors, parameters)
    space, outbreaks = Space(parameters), outbreaks_of(models, parameters, method)
    with jax.enable_x64(True):
        shaped = {name: _shaped(name, priors[name], given) for name, given in parameters.items()}
        start = _start(space, shaped, seed)
        expectation = Expectation(outbreaks, "auto" if method == "auto" else "bp", tolerance)
        if (
            not expectation(
                [jax.tree.map(np.array, o.inputs(start)) for o in outbreaks], one_sweep=True
            ).log_evidence
            > -np.inf
        ):
            raise expectation.explain_impossible(jax.tree.map(np.array, start))

        def nuts(observe: Callable[[Values], object]) -> Any:
            def joint() -> None:
                observe({name: numpyro.sample(name, prior) for name, prior in shaped.items()})

            return NUTS(
                joint, init_strategy=init_to_value(values=start), dense_mass=method != "gibbs"
            )

        if method != "gibbs":
            bethe = differentiable(expectation, parameters, warn=False)
            kernel = nuts(lambda values: numpyro.factor("bethe", bethe(values)))
        else:
            step = EpidemicStep(outbreaks, start, thin)
            start |= step.start
            kernel = HMCGibbs(nuts(step.observe), step, [HISTORY, TALLIES])
        with deferring_interrupts(expectation.cancelled):
            lengths = chains, warmup, draws
            samples = _run_chains(kernel, lengths, seed, progress, expectation.cancelled)
        diverging = samples["diverging"]
    if method == "gibbs" and step.error is not None:
        raise step.error

    notes, others = [], {"diverging": diverging, "variables": {}, "labels": {}, "model": models[0]}
    cautions = [] if method == "gibbs" else expectation.cautions()
    if diverging.mean() > 0.01:
        notes.append(
            f"{diverging.sum()} of {diverging.size} NUTS steps diverged; use tighter priors"
        )
    if expectation.unsettled:
        notes.append(
            f"BP did not converge at {expectation.unsettled} of {expectation.evaluations} "
            "points; use gibbs"
        )
    if method == "gibbs" and len(models) == 1:
        others["variables"] = history_variables(
            graph_of(models[0]), samples[HISTORY].astype(np.int32)
        )
        others["labels"] = {"person": models[0].graph.people.to_numpy()}
    result = ParameterPosterior(
        space, {name: samples[name] for name in parameters}, others, notes, began
    )
    result.warnings += cautions
    for note in result.warnings:
        warnings.warn(note, ConvergenceWarning, stacklevel=2)
    return result
