"""Dates as a user's function sees them: whole steps that still compare with dates."""

from datetime import date, timedelta
from typing import Any

import numpy as np
import pandas as pd

from epigraph.errors import InputError
from epigraph.tables.calendar import Calendar

_KEEP_THE_CALENDAR = (np.add, np.subtract, np.minimum, np.maximum, np.fmin, np.fmax)


def in_steps(value: Any, calendar: Calendar) -> Any:
    """A date or a length of time as a number of steps. Anything else stays as it is."""
    if isinstance(value, Steps):
        return value.view(np.ndarray)
    if isinstance(value, str | date | np.datetime64):
        return calendar.number(value, "a day written in a function")
    if isinstance(value, timedelta | np.timedelta64):
        if calendar.seconds is None:
            raise InputError(f"the data's days are numbers, so write a number for {value!r}")
        steps = pd.Timedelta(value).total_seconds() / calendar.seconds
        return int(steps) if steps.is_integer() else steps
    if isinstance(value, np.ndarray) and value.dtype.kind == "M":
        return calendar.numbers(value)
    return value


class Steps(np.ndarray):
    """`row.day >= "2021-03-01"` and `row.day + timedelta(days=2)` both work on it."""

    __array_priority__ = 101  # above a Timestamp's, which would take the comparison and fail
    calendar: Calendar

    def __array_finalize__(self, parent: Any) -> None:
        self.calendar = getattr(parent, "calendar", Calendar())

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:  # type: ignore[override]
        if "out" in options:
            options["out"] = tuple(in_steps(array, self.calendar) for array in options["out"])
        result = getattr(ufunc, method)(*(in_steps(x, self.calendar) for x in inputs), **options)
        days = sum(isinstance(x, Steps | str | date | np.datetime64) for x in inputs)
        still_days = ufunc in _KEEP_THE_CALENDAR and not (ufunc is np.subtract and days == 2)
        return as_days(result, self.calendar) if still_days and np.ndim(result) else result


def as_days(numbers: np.ndarray, calendar: Calendar) -> np.ndarray:
    if calendar.seconds is None:
        return numbers
    steps = numbers.view(Steps)
    steps.calendar = calendar
    return steps


def read_only(array: np.ndarray) -> np.ndarray:
    view = array.view()
    view.flags.writeable = False
    return view
