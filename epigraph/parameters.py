"""Named parameters, and the few array helpers that let one formula serve numpy and jax."""

import sys
from collections.abc import Mapping
from contextlib import AbstractContextManager, nullcontext
from types import ModuleType
from typing import Any, Literal, NamedTuple

import numpy as np

from epigraph.errors import InputError

Array = Any  # a numpy or a jax array
Values = Mapping[str, Array]
Domain = Literal["probability", "positive", "real", "distribution"]


class Parameter(NamedTuple):
    """A number or a list of numbers, and the set that it must stay in."""

    value: np.ndarray
    domain: Domain


def parameter(name: str, value: object, domain: Domain, *, lists: bool = False) -> Parameter:
    """Check a user's value against its domain."""
    try:
        if np.asarray(value).dtype.kind not in "iuf":
            raise TypeError
        array = np.array(value, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be a number, not {value!r}") from None
    if array.size == 0 or (array.ndim > 1 and domain != "real") or (array.ndim and not lists):
        wanted = "a number or a list of numbers" if lists else "a single number"
        raise InputError(f"{name} must be {wanted}, not {value!r}")
    low, high, wanted = {
        "real": (-np.inf, np.inf, "finite"),
        "positive": (0, np.inf, "finite and not negative"),
    }.get(domain, (0, 1, "a probability between 0 and 1"))
    wrong = ~(np.isfinite(array) & (array >= low) & (array <= high))
    if wrong.any():
        raise InputError(f"{name} must be {wanted}, not {array[wrong].flat[0]:g}")
    if domain == "distribution":
        if abs(array.sum() - 1) > 1e-6:
            raise InputError(f"{name} sums to {array.sum():.7g}; make its probabilities sum to 1")
        array = array / array.sum()
    array.flags.writeable = False  # users' functions are handed it
    return Parameter(array, domain)


def namespace(*arrays: Array) -> ModuleType:
    """jax.numpy if any of the arrays belongs to jax, else numpy. Never imports jax itself."""
    jax = sys.modules.get("jax")
    if jax is not None and any(isinstance(array, jax.Array) for array in arrays):
        module: ModuleType = jax.numpy
        return module
    return np


def double_precision(values: Values) -> AbstractContextManager[Any]:
    """Make jax, if it is loaded, compute in float64 without touching its global settings.

    Values that are jax's own already are part of somebody's computation, whose precision stands.
    """
    jax = sys.modules.get("jax")
    if jax is None or namespace(*values.values()) is not np:
        return nullcontext()
    context: AbstractContextManager[Any] = jax.enable_x64(True)
    return context


def safe_log(x: Array) -> Array:
    """log(x), with -inf at zero, no warning, and a zero gradient there instead of NaN."""
    xp = namespace(x)
    return xp.where(x <= 0, -np.inf, xp.log(xp.where(x <= 0, 1.0, x)))


def along(axis: int | np.integer, values: np.ndarray, dimensions: int) -> np.ndarray:
    """A vector, shaped to broadcast along one axis of a table."""
    return values.reshape([-1 if n == axis else 1 for n in range(dimensions)])
