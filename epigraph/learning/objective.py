"""The log-likelihood, plus any log prior, over the unconstrained parameters."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np

from epigraph.errors import InputError
from epigraph.factors.model import Model
from epigraph.learning.expectation import Expectation
from epigraph.learning.outbreak import (
    Inputs,
    Tallies,
    complete_log_likelihood,
    outbreaks_of,
)
from epigraph.learning.space import Space
from epigraph.parameters import Array, Parameter, Values

_ROOM = 1.3  # for stages to grow; a fit that outgrows it starts again


class Point(NamedTuple):
    """The objective at one place."""

    at: np.ndarray
    value: float
    log_likelihood: float
    gradient: np.ndarray
    tallies: list[Tallies]
    settled: bool


def check_priors(priors: Mapping[str, Any], parameters: Mapping[str, Parameter]) -> None:
    for name, prior in priors.items():
        if name not in parameters:
            raise InputError(
                f"there is a prior for {name!r}, which is not among {', '.join(parameters)}"
            )
        if not hasattr(prior, "log_prob"):
            raise InputError(
                f"the prior for {name} must be a numpyro distribution, such as Beta(1, 9)"
            )


class Objective:
    """Every method computes in float64, whatever the user's jax settings."""

    def __init__(
        self,
        models: Sequence[Model],
        parameters: Mapping[str, Parameter],
        priors: Mapping[str, Any],
        **bp: Any,
    ) -> None:
        check_priors(priors, parameters)
        self.space, self._priors = Space(parameters), dict(priors)
        self.expectation = Expectation(
            outbreaks_of(models, parameters, bp.get("backend", "auto"), _ROOM), **bp
        )
        self.arguments = models, parameters, priors, bp
        self.last_at = self.space.start
        self._inputs = jax.jit(lambda at: self._inputs_at(self.space.unscaled(at)))
        self._prior = jax.jit(lambda at: self._log_prior(self.space.unscaled(at)))
        self._surrogate = jax.jit(jax.value_and_grad(self._complete))

    def __getstate__(self) -> tuple[Any, ...]:
        """Compiled functions and messages are made again."""
        return self.arguments, self.space.units

    def __setstate__(self, state: tuple[Any, ...]) -> None:
        (models, parameters, priors, bp), units = state
        Objective.__init__(self, models, parameters, priors, **bp)
        self.space.units = units

    def __call__(self, at: np.ndarray, *, one_sweep: bool = False) -> Point:
        self.last_at = np.array(at)
        with jax.enable_x64(True):
            free = at * self.space.units
            inputs, prior = jax.tree.map(np.array, (self._inputs(free), self._prior(free)))
            log_likelihood, tallies, settled = self.expectation(inputs, one_sweep=one_sweep)
        value, gradient = log_likelihood + float(prior), self.surrogate(at, tallies)[1]
        if value > -np.inf and not np.isfinite(gradient).all():
            name = next(
                n for n, part in self.space.slices.items() if not np.isfinite(gradient[part]).all()
            )
            raise InputError(
                f"the gradient by {name} is not finite at {self.values(at)[name]}; in your own "
                "functions keep both branches of each `where` finite, as jax differentiates both"
            )
        return Point(np.array(at), value, log_likelihood, gradient, tallies, settled)

    def surrogate(self, at: np.ndarray, tallies: list[Tallies]) -> tuple[float, np.ndarray]:
        """EM's Q plus the log prior, and its gradient, at fixed counts."""
        with jax.enable_x64(True):
            value, gradient = self._surrogate(at * self.space.units, tallies)
        return float(value), np.array(gradient) * self.space.units

    def width(self, point: Point, n: int | np.integer) -> float:
        """The standard error that a coordinate would have if the whole epidemic were known, to a
        factor of two. It is inf if the data say nothing of it."""
        middle, step = self.surrogate(point.at, point.tallies)[0], 1.0
        for _ in range(40):
            shift = step * np.eye(len(point.at))[n]
            sides = sum(
                self.surrogate(point.at + sign * shift, point.tallies)[0] for sign in (1, -1)
            )
            drop = np.nan_to_num(abs(2 * middle - sides), nan=1e300)
            if 0.25 < drop < 4:
                return float(step / drop**0.5)
            step *= np.clip(1 / max(drop, 1e-300) ** 0.5, 1 / 16, 16)
        return np.inf if step > 1 else step

    def starting_point(self) -> Point:
        """It first gives each real parameter a unit that suits the data, whatever the user's."""
        space = self.space
        start = self(space.start)
        if start.value == -np.inf or not space.is_real.any():
            return start
        widths = np.array([self.width(start, n) for n in np.flatnonzero(space.is_real)])
        space.units[space.is_real] *= np.where(np.isfinite(widths), 5 * widths, 1)
        self.last_at = space.start
        return start._replace(
            at=space.start, gradient=self.surrogate(space.start, start.tallies)[1]
        )

    def values(self, at: np.ndarray) -> dict[str, np.ndarray]:
        with jax.enable_x64(True):
            return {name: np.array(value) for name, value in self.space.values(at).items()}

    def flat(self, at: np.ndarray) -> np.ndarray:
        """The natural numbers, in the order of the space's labels."""
        return np.concatenate([value.ravel() for value in self.values(at).values()])

    def _inputs_at(self, values: Values) -> list[Inputs]:
        return [outbreak.inputs(values) for outbreak in self.expectation.outbreaks]

    def _log_prior(self, values: Values) -> Array:
        total = 0.0
        for name, prior in self._priors.items():
            inside = prior.support(values[name]).all()
            total += jax.numpy.where(inside, prior.log_prob(values[name]).sum(), -np.inf)
        return total

    def _complete(self, at: Array, tallies: list[Tallies]) -> Array:
        values = self.space.unscaled(at)
        each = zip(self.expectation.outbreaks, self._inputs_at(values), tallies, strict=True)
        return sum(o.sign * complete_log_likelihood(x, t) for o, x, t in each) + self._log_prior(
            values
        )
