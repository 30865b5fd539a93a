"""Users' functions of rows: their parameters, and errors that name the mend."""

import inspect
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from epigraph.errors import InputError
from epigraph.parameters import (
    Array,
    Domain,
    Parameter,
    Values,
    double_precision,
    namespace,
    parameter,
)

_MENDS = {
    "truth value": "it gets many rows at once, so write np.where(condition, a, b) for `if`",
    "unhashable": "it gets many rows at once, so look up with np.vectorize(table.get)(row.column)",
    "read-only": "its arguments are shared, so write `a = a + 1` for `a += 1`",
    "no setter": "its arguments are shared, so keep a changed value under a name of your own",
    "indices": "an index must be whole and not missing; use np.nan_to_num(...).astype(int)",
    "out of bounds": "keep an index within its table with np.clip",
    "scalars": "it gets many rows at once, so use numpy's functions and not those of `math`",
    "not supported between": "a column is of another type than that; dates must be unambiguous",
}
_FAULTS = (ArithmeticError, AttributeError, LookupError, TypeError, ValueError)


class UserFunction(NamedTuple):
    """`parameters` are its numeric arguments, by their own names."""

    function: Callable[..., Array]
    name: str
    role: str  # what messages call it
    parameters: dict[str, Parameter]
    fixed: dict[str, Any]
    whole: list[str]  # the parameters that were given as integers

    @property
    def named_parameters(self) -> dict[str, Parameter]:
        return {f"{self.name}.{key}": value for key, value in self.parameters.items()}

    def __call__(self, values: Values, *leading: Any) -> Array:
        own = {key: values[f"{self.name}.{key}"] for key in self.parameters}
        with double_precision(values), np.errstate(all="ignore"):
            try:
                return self.function(*leading, **own, **self.fixed)
            except InputError:
                raise
            except _FAULTS as error:
                # Parameters are floats, so that they can be learned; an index or a range needs
                # more.
                plain = [
                    k for k in self.whole if namespace(own[k]) is np and not (own[k] % 1).any()
                ]
                if plain:
                    with suppress(*_FAULTS):
                        whole = {key: own[key].astype(np.int64)[()] for key in plain}
                        return self.function(*leading, **own | whole, **self.fixed)
                raise self._explained(error, namespace(*own.values()) is not np) from error

    def _explained(self, error: Exception, learning: bool) -> InputError:
        if learning:
            return InputError(
                f"jax cannot differentiate {self.role} {self.name!r}; to learn its parameters "
                f"write it with jax.numpy, and with `where` in place of `if`"
            )
        mend = next((mend for sign, mend in _MENDS.items() if sign in str(error)), "mend it")
        return InputError(
            f"{self.role} {self.name!r} raised {type(error).__name__} ({error}); {mend}"
        )


def user_function(
    function: Callable[..., Any],
    leading: int,
    given: Mapping[str, Any],
    domains: Mapping[str, Domain],
    name: str,
    role: str,
) -> UserFunction:
    """Its numeric arguments after the `leading` ones become parameters."""
    try:
        bound = inspect.signature(function).bind(*[None] * leading, **given)
    except TypeError as error:
        raise InputError(f"{name}: its arguments do not fit its function: {error}") from None
    bound.apply_defaults()
    arguments = dict(list(bound.arguments.items())[leading:])
    for key, declared in bound.signature.parameters.items():
        if declared.kind is declared.VAR_KEYWORD:
            arguments |= arguments.pop(key)
    for key, domain in domains.items():
        if key not in arguments or domain not in (
            "probability",
            "positive",
            "real",
            "distribution",
        ):
            raise InputError(
                f"{name}: domains must map its parameters ({', '.join(arguments)}) to "
                f"probability, positive, real or distribution, not {key!r} to {domain!r}"
            )
    numeric = {
        key: parameter(f"{name}.{key}", value, domains.get(key, "real"), lists=True)
        for key, value in arguments.items()
        if key in domains or _is_numeric(value)
    }
    fixed = {key: value for key, value in arguments.items() if key not in numeric}
    whole = [key for key in numeric if np.asarray(arguments[key]).dtype.kind in "iu"]
    return UserFunction(function, name, role, numeric, fixed, whole)


def _is_numeric(value: object) -> bool:
    try:
        return np.asarray(value).dtype.kind in "iuf" and np.size(value) > 0  # type: ignore[arg-type]
    except ValueError:
        return False
