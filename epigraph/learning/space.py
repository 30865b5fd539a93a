"""The learned parameters as one vector of unconstrained numbers."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from scipy.special import expit, logit

from epigraph.errors import InputError
from epigraph.factors.model import Model, graph_of
from epigraph.parameters import Array, Parameter
from epigraph.tables.table import suggestion

_INSIDE = 1e-4  # how far a start on a bound is moved off it

# From each domain's natural numbers to the real line, and back.
LINKS: dict[str, tuple[Any, Any]] = {
    "probability": (logit, expit),
    "distribution": (logit, expit),
    "positive": (np.log, np.exp),
    "real": (np.asarray, np.asarray),
}


def as_models(given: Model | Iterable[Model]) -> list[Model]:
    models = list(given) if isinstance(given, Iterable) else [given]
    if not models or not all(isinstance(model, Model) for model in models):
        raise InputError("give a Model, or a list of them for independent outbreaks")
    return models


def chosen_parameters(models: Sequence[Model], learn: str | Iterable[str]) -> dict[str, Parameter]:
    """A name stands for itself, or for all that begin with it: "duration" for "duration.mean"..."""
    known: dict[str, Parameter] = {}
    for model in reversed(models):
        known |= graph_of(model).spec.parameters
    chosen: dict[str, Parameter] = {}
    for name in [learn] if isinstance(learn, str) else learn:
        found = [name] if name in known else [key for key in known if key.startswith(f"{name}.")]
        found = found or [key for key in known if key.endswith(f".{name}")]
        if not found:
            raise InputError(
                f"the model has no parameter {name!r} to learn; {suggestion(name, known)}"
            )
        chosen |= {key: known[key] for key in found}
    if not chosen:
        raise InputError(f"name the parameters to learn; {suggestion('', known)}")
    for model in models:
        for name in chosen.keys() & graph_of(model).spec.parameters.keys():
            if graph_of(model).spec.parameters[name].value.shape != chosen[name].value.shape:
                raise InputError(f"{name} has different lengths in the models; give it one length")
    return chosen


class Space:
    """Probabilities go by their logit, positive numbers by their log, distributions by the logs
    of their ratios to the last entry, and real numbers in `units` that `Objective` sets."""

    def __init__(self, parameters: Mapping[str, Parameter]) -> None:
        self.parameters = dict(parameters)
        self.slices: dict[str, slice] = {}
        self.size = 0
        for name, (value, domain) in self.parameters.items():
            free = value.size - (domain == "distribution")
            self.slices[name], self.size = slice(self.size, self.size + free), self.size + free
        self.units, self.is_real = np.ones(self.size), np.zeros(self.size, bool)
        for name, (value, domain) in self.parameters.items():
            if domain == "real":
                self.units[self.slices[name]] = np.maximum(abs(value.ravel()), 1.0)
                self.is_real[self.slices[name]] = True

    @property
    def start(self) -> np.ndarray:
        return self.point({name: given.value for name, given in self.parameters.items()})

    @property
    def labels(self) -> list[tuple[str, str]]:
        """For each natural number: its label, and its domain."""
        return [
            (f"{name}[{n}]" if value.ndim else name, domain)
            for name, (value, domain) in self.parameters.items()
            for n in range(value.size)
        ]

    def point(self, values: Mapping[str, Any]) -> np.ndarray:
        parts = []
        for name, (_, domain) in self.parameters.items():
            value = np.ravel(values[name]).astype(float)
            if domain == "real":
                parts.append(value)
                continue
            value = np.where(value == 0, _INSIDE, value)
            if domain == "probability":
                parts.append(logit(np.where(value == 1, 1 - _INSIDE, value)))
            else:
                parts.append(np.log(value if domain == "positive" else value[:-1] / value[-1]))
        return np.asarray(np.concatenate(parts) / self.units)

    def values(self, point: Array) -> dict[str, Array]:
        return self.unscaled(point * self.units)

    def unscaled(self, point: Array) -> dict[str, Array]:
        """`values`, of a point that has been multiplied by the units."""
        values = {}
        for name, (start, domain) in self.parameters.items():
            free = jnp.asarray(point)[self.slices[name]]
            if domain == "distribution":
                value = jax.nn.softmax(jnp.append(free, 0.0))
            elif domain == "real":
                value = free
            else:
                value = jax.nn.sigmoid(free) if domain == "probability" else jnp.exp(free)
            values[name] = value.reshape(start.shape)
        return values

    def flat(self, point: Array) -> Array:
        """The natural numbers, in the order of `labels`."""
        return jnp.concatenate([value.ravel() for value in self.values(point).values()])
