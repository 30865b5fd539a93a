"""An observation within one model."""

import warnings
from contextlib import suppress

import numpy as np
import pandas as pd

from epigraph.errors import DataWarning, InputError
from epigraph.factors.disease.courses import Courses
from epigraph.factors.disease.trajectories import Spans, Trajectories
from epigraph.factors.observations.protocol import Observed
from epigraph.parameters import Array, Values
from epigraph.tables.calendar import Calendar
from epigraph.tables.horizon import Horizon
from epigraph.tables.people import People
from epigraph.tables.rows import DistinctRows, Row, plain_column
from epigraph.tables.steps import as_days
from epigraph.tables.table import Table

_NUMBERS_PROBED, _FAR = 2**21, 1_000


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
        observation: Observed,
        name: str,
        people: People,
        courses: Courses,
        horizon: Horizon,
        watched: pd.DataFrame,
    ) -> None:
        self.name, self.observed, self._x = name, observation, Trajectories(courses, horizon)
        table = observation.table
        if observation.rows is not None:
            frame = observation.rows(watched, horizon.first, horizon.last)
            table = Table(frame, table.name, required=["person"])
        self.table = within_days(table, horizon)
        self.person = people.of_rows(self.table)

        def of_people(column: str) -> pd.Series | None:
            if column not in people.columns:
                return None
            return people.attribute(column).frame[column].iloc[self.person]

        self._people, self._spans = people, Spans(courses, horizon)
        start = {key: given.value for key, given in observation.named_parameters(name).items()}
        self.distinct = DistinctRows(
            self.table, lambda row: self.call(row, start), shape=(-1, 1), elsewhere=of_people
        )
        assert observation.function is not None
        module = getattr(observation.function.function, "__module__", None) or ""
        if len(self.distinct) and not module.startswith("epigraph."):
            self._warn_of_the_edge(start, courses, horizon)

    def call(self, row: Row, values: Values, x: Trajectories | None = None) -> Array:
        assert self.observed.function is not None
        return self.observed.function._replace(name=self.name)(
            values, self._x if x is None else x, row
        )

    def every_row(self) -> Row:
        """Undivided, and with shape (R,)."""

        def column(name: str) -> np.ndarray:
            own = name in self.table.frame or name not in self._people.columns
            table = self.table if own else self._people.attribute(name)
            table.require(name)
            cells = table.frame[name] if own else table.frame[name].iloc[self.person]
            return as_days(plain_column(cells), Calendar.of_column(table.frame, name))

        return Row(column)

    def _warn_of_the_edge(self, values: Values, courses: Courses, horizon: Horizon) -> None:
        """Where a user's function asks about a later day, or takes "never" for a day."""
        days = self.distinct.columns.get("day", np.arange(len(self.distinct)))
        order, name = np.argsort(days), f"the observation model {self.name!r}"
        count = min(len(order), max(_NUMBERS_PROBED // len(self._x), 2))
        chosen = order[np.linspace(0, len(order) - 1, count).astype(int)]
        for column in self.distinct.columns.values():  # any of them may hold days
            if column.dtype.kind in "if":
                chosen = np.union1d(chosen, np.nan_to_num(column, nan=-np.inf).argmax())
        rows, asked = self.distinct.view(chosen), list[float]()
        usual = np.asarray(self.call(rows, values, Trajectories(courses, horizon, asked=asked)))
        if max(asked, default=-np.inf) > horizon.last:
            latest, last = (horizon.calendar.text(int(d)) for d in (max(asked), horizon.last))
            message = (
                f"{name} asks about day {latest}, after the last day, and is told the state on day "
                f"{last}; set last_day to {latest} or later"
            )
            warnings.warn(message, DataWarning, stacklevel=2)
            return
        with suppress(InputError):  # a table indexed by day has meant what it did
            moved = np.asarray(self.call(rows, values, Trajectories(courses, horizon, _FAR)))
            if usual.dtype.kind == "f" and not np.allclose(usual, moved, equal_nan=True):
                message = (
                    f'{name} takes "not by the last day", which is dated last_day + 1, for a real '
                    "day; ask x.infected_between(a, b), or guard it with x.ever_infected or "
                    "x.ever_removed"
                )
                warnings.warn(message, DataWarning, stacklevel=2)

    def ignores_the_course(self, values: Values) -> bool:
        try:
            self.log_likelihoods(values, np.arange(len(self.distinct))[:1], by_span=True)
        except (InputError, IndexError, ValueError):
            return False
        return True

    def log_likelihoods(
        self, values: Values, chosen: np.ndarray, by_span: bool = False
    ) -> np.ndarray:
        """[chosen distinct row, trajectory or span], checked."""
        x = self._spans if by_span else self._x
        shape, model = (len(chosen), len(x)), f"the observation model {self.name!r}"
        returned = np.asarray(self.call(self.distinct.view(chosen), values, x))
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
                "is zero for every trajectory; check the row, or allow for errors. If it tells of "
                "an infection before the first day, set an earlier first_day or an "
                "immune_probability"
                if best[row] == -np.inf
                else f"returned {'NaN' if np.isnan(best[row]) else '+inf'}; look for a missing "
                "value, or the logarithm of a negative number"
            )
            raise InputError(f"{self.distinct.where(chosen[row])}: {model} {fault}")
        return table
