"""An observation within one model."""

import numpy as np
import pandas as pd

from epigraph.errors import InputError
from epigraph.factors.disease.trajectories import Trajectories
from epigraph.factors.observations.protocol import Observed
from epigraph.parameters import Array, Values, double_precision
from epigraph.tables.horizon import Horizon
from epigraph.tables.people import People
from epigraph.tables.rows import DistinctRows, Row
from epigraph.tables.table import Table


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
        x: Trajectories,
        horizon: Horizon,
        watched: pd.DataFrame,
    ) -> None:
        self.name, self.observed, self._x = name, observation, x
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

        start = {key: given.value for key, given in observation.named_parameters(name).items()}
        self.distinct = DistinctRows(
            self.table, lambda row: self.call(row, start), shape=(-1, 1), elsewhere=of_people
        )

    def call(self, row: Row, values: Values) -> Array:
        assert self.observed.function is not None
        own = {key: values[f"{self.name}.{key}"] for key in self.observed.parameters}
        with double_precision(values), np.errstate(all="ignore"):
            return self.observed.function(self._x, row, **own)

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
