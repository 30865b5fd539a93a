"""The days that a model covers."""

from typing import NamedTuple

import numpy as np

from epigraph.errors import InputError, TooLargeError
from epigraph.limits import MOST_DAYS
from epigraph.tables.calendar import Calendar
from epigraph.tables.table import Table


class Horizon(NamedTuple):
    """The first and the last step, and how to write them."""

    first: int
    last: int
    calendar: Calendar

    @property
    def days(self) -> int:
        return self.last - self.first + 1

    def __str__(self) -> str:
        return f"days {self.calendar.text(self.first)} to {self.calendar.text(self.last)}"


def find_horizon(
    tables: list[Table], calendar: Calendar, first: int | None, last: int | None
) -> Horizon:
    """From the contacts (the first table) and the observations, where the user leaves it open."""
    dated = [(table, days) for table in tables if len(days := table.known_days("day"))]
    from_data = first is None or last is None
    if from_data and not dated:
        raise InputError(
            "the data have no rows to take days from; add some, or give first_day and last_day"
        )
    if first is None:
        first = min(int(days.min()) for _, days in dated)
    if last is None:
        last = max(int(days.max()) + (table is tables[0]) for table, days in dated)
    horizon = Horizon(first, last, calendar)
    if last < first:
        raise InputError(f"{horizon} end before they begin; change the first or the last day")
    if horizon.days > MOST_DAYS:
        blame = ""
        if from_data:
            middle = np.median(np.concatenate([days for _, days in dated]))
            table, days = max(dated, key=lambda pair: abs(pair[1] - middle).max())
            row = int(abs(days - middle).argmax())
            blame = (
                f"{table.subset(table.frame['day'].notna().to_numpy()).where(row)}: day "
                f"{calendar.text(days[row])} is the furthest from the rest; "
            )
        raise TooLargeError(
            f"{blame}{horizon} are {horizon.days:,} steps, and the limit is {MOST_DAYS:,}. Correct "
            "the day, set the first and last day, or bin timestamps with a longer step (--step)"
        )
    return horizon
