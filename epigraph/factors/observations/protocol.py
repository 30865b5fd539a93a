"""The one way to write an observation model."""

import copy
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from epigraph.errors import InputError
from epigraph.factors.disease.courses import Courses
from epigraph.parameters import Array, Domain, Parameter, Values
from epigraph.tables.calendar import Calendar, times, times_with_gaps
from epigraph.tables.functions import UserFunction, user_function
from epigraph.tables.table import Table


class SourceModel(NamedTuple):
    """The parts of a `SourceObservation`."""

    function: UserFunction
    unlisted: Callable[[Values], Array] | None
    baseline: Callable[[int, Values], Array]
    describe: Callable[[Mapping[str, Any]], str]
    given: pd.DataFrame


@dataclass(frozen=True)
class Observed:
    """An observation as the compiler reads it, with its table dated in steps."""

    source: "Observable"  # as the user gave it
    table: Table
    mentioned: pd.Index
    parameters: dict[str, Parameter]
    arguments: dict[str, Any]  # what a model file would say
    function: UserFunction | None  # None for pooled tests, and for evidence on sources
    rows: Callable[[pd.DataFrame, int, int], pd.DataFrame] | None = None  # None: the table's

    # For onsets: the odds of each wait since infection, and whether every report has a cause.
    waits: Callable[[Courses, Values], tuple[np.ndarray, bool]] | None = None
    on_sources: SourceModel | None = None
    draw: UserFunction | None = None
    with_frame: Callable[[pd.DataFrame], "Observable"] | None = None  # the same, of other rows

    def with_rows(self, frame: pd.DataFrame) -> "Observed":
        """A copy for which exactly these rows count."""
        return replace(self, table=Table(frame, self.table.name), rows=None)

    def named_parameters(self, name: str) -> dict[str, Parameter]:
        return {f"{name}.{key}": value for key, value in self.parameters.items()}


class Observable:
    """What observations of one person have in common with pooled tests."""

    name: str
    _table: Table
    _mentioned: pd.Index
    _own: dict[str, Parameter]
    _arguments: dict[str, Any]

    @property
    def frame(self) -> pd.DataFrame:
        """The rows, as checked."""
        return self._table.frame

    def __repr__(self) -> str:
        return f"<{type(self).__name__} {self.name!r}: {len(self._table):,} rows>"

    def _observed(self, calendar: Calendar) -> Observed:
        table = calendar.convert(self._table)
        given = self._mentioned, self._own, self._arguments
        return Observed(self, table, *given, None, with_frame=self._with_frame)

    def _with_frame(self, frame: pd.DataFrame) -> "Observable":
        other = copy.copy(self)
        other._table = Table(frame, self.name)  # noqa: SLF001
        return other


def observed(observation: Observable, calendar: Calendar) -> Observed:
    return observation._observed(calendar)  # noqa: SLF001


class Observation(Observable):
    """A table of evidence with a `person` column, and the log-likelihood of one of its rows.

    `log_likelihood(x, row, **parameters)` gets the candidate `Trajectories` `x`, whose arrays
    have shape (C,), and many rows at once, whose columns (`row.day`) have shape (R, 1). It returns
    what broadcasts to (R, C), with -inf for "impossible". Columns of the model's people table can
    be read from `row` too. Pass it as a function, or define it in a subclass.

    Numeric arguments after `row` are the model's parameters `name.argument`. `domains` says which
    are a "probability", "positive" or a "distribution"; others may be any real number.

    For `Model.simulate`, also give `draw(x, row, rng, **parameters)`. There `x` holds each row's
    true trajectory, all arrays have shape (R,), and it returns the new columns as a dict.

    >>> def fever(x, row, rise=1.5, noise=0.4):
    ...     expected = 36.8 + rise * x.infected(row.day)
    ...     return -0.5 * ((row.celsius - expected) / noise) ** 2 - np.log(noise)
    >>> readings = pd.DataFrame({"person": ["ann"], "day": [3], "celsius": [38.4]})
    >>> Observation(readings, fever, noise=0.5)
    <Observation 'fever': 1 rows>
    """

    log_likelihood: Callable[..., Array]
    _has_gaps = False  # in its days

    def __init__(
        self,
        frame: pd.DataFrame,
        log_likelihood: Callable[..., Array] | None = None,
        *,
        name: str | None = None,
        domains: Mapping[str, Domain] | None = None,
        draw: Any = None,
        **parameters: Any,
    ) -> None:
        if log_likelihood is None and not hasattr(self, "log_likelihood"):
            raise InputError("give the Observation a function log_likelihood(x, row, ...)")
        if draw is not None and not callable(draw):  # a parameter of that name
            parameters, draw = parameters | {"draw": draw}, None
        self._function, self._draw = log_likelihood, draw
        own_name = getattr(log_likelihood, "__name__", type(self).__name__.lower())
        self.name = name or own_name.replace("<lambda>", "observation")
        self._table = Table(frame, self.name, required=["person"])
        if "day" in self._table.frame:
            self._table.frame["day"] = (times_with_gaps if self._has_gaps else times)(
                self._table, "day"
            )
        self._arguments = parameters
        self._mentioned = self._table.ids("person")[1]
        function = log_likelihood or self.log_likelihood
        self._call = user_function(
            function, 2, parameters, domains or {}, self.name, "the observation model"
        )
        self._own = self._call.parameters

    def rows(self, people: pd.DataFrame, first_day: int, last_day: int) -> pd.DataFrame:
        """The rows that count. Override it to add rows, such as one for each silent person.

        `people` is everyone in the model, indexed by id. Rows whose `day` is outside the two
        days are then skipped, with a warning.
        """
        return self.frame

    def _observed(self, calendar: Calendar) -> Observed:
        record, in_steps = super()._observed(calendar), copy.copy(self)
        in_steps._table = record.table  # noqa: SLF001  # a subclass's methods read `self.frame`
        function = self._call._replace(function=self._function or in_steps.log_likelihood)
        drawing = self._draw or getattr(in_steps, "draw", None)
        draw = self._call._replace(function=drawing) if callable(drawing) else None
        return replace(record, function=function, rows=in_steps.rows, draw=draw)
