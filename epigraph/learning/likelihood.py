"""The log-likelihood as a jax function, for a user's own optimiser or numpyro model."""

import threading
import warnings
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from epigraph.errors import ConvergenceWarning, InputError
from epigraph.factors.model import Model
from epigraph.learning.callback import host_call
from epigraph.learning.expectation import Expectation
from epigraph.learning.outbreak import (
    Inputs,
    Tallies,
    complete_log_likelihood,
    no_tallies,
    outbreaks_of,
)
from epigraph.learning.space import as_models, chosen_parameters
from epigraph.parameters import Array, Parameter


@jax.custom_jvp
def _undefined_slope(value: Array, where: Array) -> Array:
    """The value itself. On a bound, counts say nothing of the events that it rules out."""
    return value


_undefined_slope.defjvps(lambda slope, _, value, where: slope * jnp.where(where, np.nan, 1), None)


def differentiable(
    expectation: Expectation, parameters: Mapping[str, Parameter], warn: bool
) -> Callable[[Mapping[str, Any]], Array]:
    lock = threading.Lock()  # BP's messages are kept between calls

    def on_host(inputs: list[Inputs]) -> tuple[float, list[Tallies]]:
        with lock:
            log_evidence, tallies, settled = expectation(inputs)
            first = warn and expectation.evaluations == 1 and log_evidence > -np.inf
            cautions = expectation.cautions() if first else []
        for caution in cautions:
            warnings.warn(caution, ConvergenceWarning, stacklevel=1)
        if warn and not settled:
            message = "BP did not converge, so the log-likelihood may be wrong; raise max_sweeps"
            warnings.warn(message, ConvergenceWarning, stacklevel=1)
        return log_evidence, tallies

    @jax.custom_jvp
    def evaluate(inputs: list[Inputs]) -> Any:
        like = (jnp.zeros(()), [no_tallies(given, jnp.zeros) for given in inputs])
        return host_call(on_host, like, inputs)

    @evaluate.defjvp
    def refuse(*_: Any) -> Any:  # jax would otherwise hold the counts still, and be silently wrong
        raise TypeError("the log-likelihood has no second derivative; difference its gradient")

    def forward(inputs: list[Inputs]) -> tuple[Array, Any]:
        value, tallies = evaluate(inputs)
        return value, (inputs, tallies)

    def backward(kept: Any, weight: Array) -> tuple[list[Inputs]]:
        # At a fixed point the Bethe evidence is stationary in the messages, so they can be held.
        return (
            [
                jax.grad(lambda x, t=t, o=o: o.sign * weight * complete_log_likelihood(x, t))(x)
                for x, t, o in zip(*kept, expectation.outbreaks, strict=True)
            ],
        )

    of_inputs = jax.custom_vjp(lambda inputs: forward(inputs)[0])
    of_inputs.defvjp(forward, backward)

    def log_likelihood(values: Mapping[str, Any]) -> Array:
        if values.keys() != parameters.keys():
            raise InputError(f"give a value for exactly these parameters: {', '.join(parameters)}")
        arrays = {name: jnp.asarray(value, float) for name, value in values.items()}
        allowed = jnp.array(True)
        for name, (start, domain) in parameters.items():
            if arrays[name].shape != start.shape:
                raise InputError(f"{name} must have shape {start.shape}, not {arrays[name].shape}")
            if domain != "real":
                on_a_bound = (arrays[name] == 0) | ((arrays[name] == 1) & (domain != "positive"))
                arrays[name] = _undefined_slope(arrays[name], on_a_bound)
                allowed &= (
                    (arrays[name] >= 0) & (arrays[name] <= (np.inf if domain == "positive" else 1))
                ).all()
        safe = {
            name: jnp.where(allowed, value, parameters[name].value.copy())
            for name, value in arrays.items()
        }
        return jnp.where(
            allowed, of_inputs([o.inputs(safe) for o in expectation.outbreaks]), -np.inf
        )

    return log_likelihood


def log_likelihood(
    model: Model | Iterable[Model],
    learn: str | Iterable[str],
    *,
    backend: str = "auto",
    tolerance: float = 1e-8,
    max_sweeps: int = 1000,
    threads: int | None = None,
) -> Callable[[Mapping[str, Any]], Array]:
    """A function from a dict of the named parameters to the log-likelihood.

    It works under `jax.jit`, `jax.vmap` and `jax.grad`, but has no second derivative. It is -inf
    outside the parameters' domains, and on their bounds its gradient is NaN.
    BP runs in float64; what jax computes around it follows your
    jax settings. The arguments are those of `fit`.

    Where regions are sampled their draws are held, so it is smooth. When it is called far from
    where they were made they are made anew, and its values then shift by their sampling error.

    >>> contacts = pd.DataFrame({"i": ["ann"], "j": ["bo"], "day": [0]})
    >>> tests = eg.Tests(pd.DataFrame({"person": ["bo"], "day": [1], "result": ["positive"]}))
    >>> model = eg.Model(contacts, eg.SIR(0.3, 0.1), [tests], seed_probability={"ann": 1, "bo": 0})
    >>> slope = jax.grad(log_likelihood(model, "transmission"))({"transmission": 0.25})
    >>> round(float(slope["transmission"]), 4)
    4.0
    """
    models = as_models(model)
    parameters = chosen_parameters(models, learn)
    outbreaks = outbreaks_of(models, parameters, backend)
    return differentiable(
        Expectation(outbreaks, backend, tolerance, max_sweeps, threads), parameters, True
    )
