"""Distributions over a whole number of days."""

import importlib
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import Protocol

import numpy as np

from epigraph.errors import InputError
from epigraph.limits import MOST_DAYS
from epigraph.parameters import Array, Parameter, Values, namespace, parameter

# A stage that another follows needs a longest length, as each length is a course of its own.
_NEGLECTED_TAIL = 1e-4


@dataclass(frozen=True)
class Gamma:
    """A Gamma distribution over days, by its mean and standard deviation.

    As a duration it is rounded to the nearest day, and is at least one day. As a transmission
    profile, day `a` since infection gets the mass between `a` and `a + 1`.

    >>> eg.Gamma.from_shape_rate(4, 0.5)
    Gamma(mean=8.0, sd=4.0)
    """

    mean: float
    sd: float

    def __post_init__(self) -> None:
        _check_positive(self)

    @classmethod
    def from_shape_rate(cls, shape: float, rate: float) -> "Gamma":
        """The Gamma with density proportional to `x**(shape - 1) * exp(-rate * x)`."""
        if not (shape > 0 and rate > 0):
            raise InputError(f"a Gamma's shape and rate must be above 0, not {shape} and {rate}")
        return cls(mean=shape / rate, sd=shape**0.5 / rate)


@dataclass(frozen=True)
class LogNormal:
    """A log-normal distribution over days, by the mean and standard deviation of the days
    themselves. It is used as a `Gamma` is.

    >>> round(eg.LogNormal.from_logs(1.621, 0.418).mean, 2)
    5.52
    """

    mean: float
    sd: float

    def __post_init__(self) -> None:
        _check_positive(self)

    @classmethod
    def from_logs(cls, mu: float, sigma: float) -> "LogNormal":
        """From the mean and standard deviation of the logarithm."""
        mean = float(np.exp(mu + sigma**2 / 2))
        return cls(mean, mean * float(np.expm1(sigma**2)) ** 0.5)


@dataclass(frozen=True)
class Weibull:
    """The distribution over days with P(longer than x) = exp(-(x / scale) ** shape). It is used
    as a `Gamma` is.

    >>> disease = eg.SIR(0.5, profile=eg.Weibull(2.8, 5.7), duration=14)
    """

    shape: float
    scale: float

    def __post_init__(self) -> None:
        _check_positive(self)


Curve = Gamma | LogNormal | Weibull
DurationLike = int | Sequence[float] | np.ndarray | Curve


def _check_positive(curve: Curve) -> None:
    for name, value in asdict(curve).items():
        if parameter(label := f"a {type(curve).__name__}'s {name}", value, "positive").value == 0:
            raise InputError(f"{label} must be above 0")


class Duration(Protocol):
    """The distribution of a length of 1, 2, ... days, as a function of named parameters."""

    parameters: dict[str, Parameter]

    def table(self, values: Values, days: int) -> Array:
        """[P(1 day), ..., P(`days` days), P(longer)]."""

    def lengths(self, values: Values) -> list[int]:
        """The lengths that count when each must be listed."""


def _tails(kind: type, one: Array, two: Array, edges: np.ndarray) -> tuple[Array, Array]:
    """The mass below each edge, and above it."""
    xp = namespace(one, two)
    if kind is Weibull:
        hazard = xp.minimum(xp.exp(xp.minimum(one * xp.log(edges / two), 7.0)), 800.0)
        return -xp.expm1(-hazard), xp.exp(-hazard)
    special = importlib.import_module("scipy.special" if xp is np else "jax.scipy.special")
    if kind is LogNormal:
        variance = xp.log1p((two / one) ** 2)
        z = (xp.log(edges / one) + variance / 2) / xp.sqrt(variance)
        return special.ndtr(z), special.ndtr(-z)
    shape, scaled = (one / two) ** 2, edges * one / two**2
    return special.gammainc(shape, scaled), special.gammaincc(shape, scaled)


class CurveDuration:
    def __init__(self, name: str, curve: Curve) -> None:
        self._kind, given = type(curve), {f"{name}.{k}": v for k, v in asdict(curve).items()}
        self.parameters = {key: parameter(key, value, "positive") for key, value in given.items()}

    def _masses(self, values: Values, edges: np.ndarray) -> Array:
        """Below the first edge, between each two, and above the last."""
        one, two = (values[name] for name in self.parameters)
        xp, (below, above) = namespace(one, two), _tails(self._kind, one, two, edges)
        below = xp.concatenate([xp.zeros(1), below, xp.ones(1)])
        above = xp.concatenate([xp.ones(1), above, xp.zeros(1)])
        # Subtract on the side where the numbers are small, so that both tails keep their digits.
        return xp.where(below[1:] < 0.5, xp.diff(below), -xp.diff(above))

    def table(self, values: Values, days: int) -> Array:
        return self._masses(values, np.arange(days) + 1.5)

    def profile(self, values: Values, days: int) -> Array:
        """The mass on each of the days 0, 1, ... since the start."""
        return self._masses(values, np.arange(days) + 1.0)[:-1]

    def lengths(self, values: Values) -> list[int]:
        one, two = (values[name] for name in self.parameters)
        longer = _tails(self._kind, one, two, np.arange(1.0, MOST_DAYS + 1))[1]
        return list(range(1, int((longer > _NEGLECTED_TAIL).sum()) + 2))


class GeometricDuration:
    """The stage ends with the same probability every day."""

    def __init__(self, name: str, rate: float) -> None:
        self.name = name
        self.parameters = {name: parameter(name, rate, "probability")}

    def table(self, values: Values, days: int) -> Array:
        rate = values[self.name]
        xp = namespace(rate)
        lasts = xp.concatenate([xp.ones(1), xp.cumprod(xp.full(days, 1 - rate))])
        return xp.concatenate([lasts[:-1] * rate, lasts[-1:]])

    def lengths(self, values: Values) -> list[int]:
        rate = float(values[self.name])
        if rate == 0:
            raise InputError(f"{self.name} is 0, so the next stage never comes; raise it")
        longest = 1 if rate == 1 else np.log(_NEGLECTED_TAIL) / np.log1p(-rate)
        return list(range(1, int(np.ceil(min(longest, MOST_DAYS + 1))) + 1))


class ListedDuration:
    def __init__(self, name: str, probabilities: object) -> None:
        self._name = name
        self.parameters = {name: parameter(name, probabilities, "distribution", lists=True)}

    def table(self, values: Values, days: int) -> Array:
        listed = values[self._name]
        xp = namespace(listed)
        padded = xp.concatenate([listed, xp.zeros(days)])
        return xp.concatenate([padded[:days], padded[days:].sum(keepdims=True)])

    def lengths(self, values: Values) -> list[int]:
        return [int(n) + 1 for n in np.flatnonzero(values[self._name])]


class FixedDuration:
    def __init__(self, days: int) -> None:
        self._days = days
        self.parameters: dict[str, Parameter] = {}

    def table(self, values: Values, days: int) -> Array:
        return 1.0 * (np.arange(1, days + 2) == min(self._days, days + 1))

    def lengths(self, values: Values) -> list[int]:
        return [self._days]


def as_duration(name: str, duration: object) -> Duration:
    """The distribution that a user's number, list or Gamma stands for."""
    if isinstance(duration, Curve):
        return CurveDuration(name, duration)
    if isinstance(duration, Sequence | np.ndarray) and not isinstance(duration, str):
        return ListedDuration(name, duration)
    if (
        isinstance(duration, int | float | np.number)
        and duration >= 1
        and float(duration).is_integer()
    ):
        return FixedDuration(int(duration))
    raise InputError(
        f"{name} must be a whole number of days (at least 1), a list "
        f"[P(1 day), P(2 days), ...] or a Gamma, LogNormal or Weibull, not {duration!r}"
    )
