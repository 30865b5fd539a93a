"""The one way to write an observation model."""

import copy
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from epigraph.errors import InputError
from epigraph.factors.calendar import times
from epigraph.factors.columns import Table
from epigraph.factors.horizon import Horizon
from epigraph.factors.parameters import Array, Domain, Parameter, Values, double_precision
from epigraph.factors.people import People
from epigraph.factors.rows import DistinctRows, Row, function_parameters
from epigraph.factors.trajectories import Trajectories


class Observation:
    """A table of evidence with a `person` column, and the log-likelihood of one of its rows.

    `log_likelihood(x, row, **parameters)` gets the candidate `Trajectories` `x`, whose arrays
    have shape (C,), and many rows at once, whose columns (`row.day`) have shape (R, 1). It returns
    what broadcasts to (R, C), with -inf for "impossible". Columns of the model's people table can
    be read from `row` too. Pass it as a function, or define it in a subclass.

    Numeric arguments after `row` are the model's parameters `name.argument`. `domains` says which
    are a "probability", "positive" or a "distribution"; others may be any real number.

    >>> def fever(x, row, rise=1.5, noise=0.4):
    ...     expected = 36.8 + rise * x.infected(row.day)
    ...     return -0.5 * ((row.celsius - expected) / noise) ** 2 - np.log(noise)
    >>> readings = pd.DataFrame({"person": ["ann"], "day": [3], "celsius": [38.4]})
    >>> Observation(readings, fever, noise=0.5)
    <Observation 'fever': 1 rows>
    """

    def __init__(
        self,
        frame: pd.DataFrame,
        log_likelihood: Callable[..., Array] | None = None,
        *,
        name: str | None = None,
        domains: Mapping[str, Domain] | None = None,
        **parameters: Any,
    ) -> None:
        if log_likelihood is None and not hasattr(self, "log_likelihood"):
            raise InputError("give the Observation a function log_likelihood(x, row, ...)")
        self._given_function = log_likelihood
        own_name = getattr(log_likelihood, "__name__", type(self).__name__.lower())
        self.name: str = name or own_name.replace("<lambda>", "observation")
        self._table = Table(frame, self.name, required=["person"])
        if "day" in self._table.frame:
            self._table.frame["day"] = times(self._table)
        self._arguments = parameters  # what a model file would say
        self._mentioned = self._table.ids("person")[1]
        self._own, self._fixed = function_parameters(
            self._function, 2, parameters, domains or {}, self.name
        )

    @property
    def _function(self) -> Callable[..., Array]:
        return self._given_function or self.log_likelihood  # type: ignore[attr-defined]

    @property
    def frame(self) -> pd.DataFrame:
        """The rows, as checked."""
        return self._table.frame

    def rows(self, people: pd.DataFrame, first_day: int, last_day: int) -> pd.DataFrame:
        """The rows that count. Override it to add rows, such as one for each silent person.

        `people` is everyone in the model, indexed by id. Rows whose `day` is outside the two
        days are then skipped, with a warning.
        """
        return self.frame

    def __repr__(self) -> str:
        return f"<{type(self).__name__} {self.name!r}: {len(self._table):,} rows>"


def with_rows(observation: Observation, rows: pd.DataFrame) -> Observation:
    """A copy for which exactly these rows count."""
    changed = copy.copy(observation)
    vars(changed)["rows"] = lambda *_: rows
    return changed


def within_days(table: Table, horizon: Horizon) -> Table:
    if "day" not in table.frame:
        return table
    day = table.days()
    outside = (day < horizon.first) | (day > horizon.last)
    return table.skip(outside, f"outside {horizon}")


class BoundObservation:
    """An observation's rows within one model, with those that read alike evaluated once."""

    def __init__(
        self,
        observation: Observation,
        name: str,
        people: People,
        x: Trajectories,
        horizon: Horizon,
        watched: pd.DataFrame,
    ) -> None:
        self.name, self._observation, self._x = name, observation, x
        frame = observation.rows(watched, horizon.first, horizon.last)
        table = Table(frame, observation._table.name, required=["person"])
        self.table = within_days(table, horizon)
        self.person = people.of_rows(self.table)

        def of_people(column: str) -> pd.Series | None:
            if column not in people.columns:
                return None
            return people.attribute(column).frame[column].iloc[self.person]

        start = {key: given.value for key, given in named_parameters(observation, name).items()}
        self.distinct = DistinctRows(
            self.table, lambda row: self.call(row, start), shape=(-1, 1), elsewhere=of_people
        )

    def call(self, row: Row, values: Values) -> Array:
        observation = self._observation
        own = {key: values[f"{self.name}.{key}"] for key in observation._own}
        with double_precision(values), np.errstate(all="ignore"):
            return observation._function(self._x, row, **own, **observation._fixed)

    def log_likelihoods(self, values: Values, chosen: np.ndarray) -> np.ndarray:
        """[chosen distinct row, trajectory], checked."""
        shape, model = (len(chosen), len(self._x)), f"the observation model {self.name!r}"
        returned = np.asarray(self.call(self.distinct.view(chosen), values))
        # A flat result is by trajectory; were it by row, it would be a column.
        fits = returned.shape in ((), shape[1:], (1, shape[1]), (shape[0], 1), (1, 1), shape)
        if not fits or returned.dtype.kind not in "iuf":
            raise InputError(
                f"{self.distinct.where(chosen[0])}: {model} returned {returned.dtype} of shape "
                f"{returned.shape}; return log-likelihoods of shape (rows, trajectories) = {shape}"
            )
        table = np.broadcast_to(returned.astype(float, copy=False), shape)
        best = table.max(axis=1)
        if not np.isfinite(best).all():
            row = int(np.isfinite(best).argmin())
            fault = (
                "is zero for every trajectory; check the row, or allow for errors"
                if best[row] == -np.inf
                else f"returned {'NaN' if np.isnan(best[row]) else '+inf'}; look for a missing "
                "value, or the logarithm of a negative number"
            )
            raise InputError(f"{self.distinct.where(chosen[row])}: {model} {fault}")
        return table


def named_parameters(observation: Any, name: str) -> dict[str, Parameter]:
    """The parameters of an observation or a pooled test, under its name in a model."""
    return {f"{name}.{key}": value for key, value in observation._own.items()}
