"""Days as users write them, whole numbers or dates, and as the steps that the model counts."""

import re
from dataclasses import dataclass
from datetime import date
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from epigraph.errors import InputError
from epigraph.tables.table import ID_COLUMNS, Table, as_text, shown

Day: TypeAlias = int | np.integer | str | date | np.datetime64
Step: TypeAlias = float | str | pd.Timedelta

_DAY = 86_400
_NUMBER = re.compile(r"[+-]?\d+\.?\d*(e[+-]?\d+)?", re.I)
_YEAR_FIRST = re.compile(r"(\d{4})[-/.](\d\d?)[-/.](\d\d?)(?:[T ]\s*(.*))?")
_YEAR_LAST = re.compile(r"(\d\d?)([-/.])(\d\d?)\2(\d{4})(?:[T ,]\s*(.*))?")
_CLOCK = re.compile(
    r"(\d\d?):(\d\d)(?::(\d\d)(?:[.,]\d+)?)? ?([ap]m)? ?(z|utc|[+-]\d\d:?(\d\d)?)?", re.I
)
_NAMED_MONTH = re.compile(
    r"(?=.*\b\d{4}\b)(?=.*\b\d\d?(st|nd|rd|th)?\b(?!:))(?=.*[a-z]{3}).*", re.I
)
_NOT_A_DATE = np.datetime64("NaT", "s")
_MEND = (
    "write whole numbers, or dates such as 2020-03-25; "
    "for other dates give their pattern (date_format=, or --date-format %d/%m/%y)"
)


def _moment(year: str, month: str, day: str, clock: str | None) -> np.datetime64:
    """Any offset from UTC is dropped: a day is a day on the local clock."""
    time = _CLOCK.fullmatch(clock or "0:00")
    if time is None:
        return _NOT_A_DATE
    hour = int(time[1]) % 12 + 12 * (time[4].lower() == "pm") if time[4] else int(time[1])
    try:
        return np.datetime64(
            f"{year}-{month:0>2}-{day:0>2}T{hour:02}:{time[2]}:{time[3] or '00'}", "s"
        )
    except ValueError:
        return _NOT_A_DATE


def _parse(text: str, day_first: bool) -> np.datetime64:
    if found := _YEAR_FIRST.fullmatch(text):
        return _moment(*found.groups())
    if found := _YEAR_LAST.fullmatch(text):
        one, mark, two, year, clock = found.groups()
        return (
            _moment(year, two, one, clock)
            if day_first or mark == "."
            else _moment(year, one, two, clock)
        )
    if _NAMED_MONTH.fullmatch(text) and pd.notna(stamp := pd.to_datetime(text, errors="coerce")):
        return np.datetime64(stamp.tz_localize(None), "s")
    return _NOT_A_DATE


def _dates_from_text(table: Table, column: str, codes: np.ndarray, texts: pd.Index) -> np.ndarray:
    readings = [np.array([_parse(text.strip(), True) for text in texts], "datetime64[s]")]
    if any(_YEAR_LAST.fullmatch(text.strip()) for text in texts):
        readings.append(np.array([_parse(text.strip(), False) for text in texts], "datetime64[s]"))
    readings.sort(key=lambda dates: np.isnat(dates).sum())
    table.reject(np.isnat(readings[0])[codes], column, _MEND)
    if not np.isnat(readings[-1]).any():
        mend = (
            "that could be day/month or month/day; "
            "say which with date_format=, or --date-format %d/%m/%Y or %m/%d/%Y"
        )
        table.reject((readings[0] != readings[-1])[codes], column, mend)
    return np.asarray(readings[0][codes])


def times(table: Table, column: str = "day", *, whole: bool = True) -> np.ndarray:
    """A column of numbers, or of datetime64 in seconds."""
    series = table.frame[column]
    table.reject(series.isna(), column, "fill it in or remove the row")
    if series.dtype.kind == "M":
        return np.asarray(series.dt.tz_localize(None).to_numpy("datetime64[s]"))
    if series.dtype.kind not in "iuf" and len(series):
        codes, labels = table.ids(column)
        texts = as_text(labels)
        numeric = np.array([_NUMBER.fullmatch(text.strip()) is not None for text in texts])
        if numeric[codes].mean() < 0.5:
            return _dates_from_text(table, column, codes, texts)
    numbers = table.days(column) if whole else table.numbers(column, _MEND)
    if len(numbers) and 1800_01_01 <= np.median(numbers[:1000]) <= 2200_12_31 and whole:
        dates = pd.to_datetime(pd.Series(numbers).astype(str), format="%Y%m%d", errors="coerce")
        table.reject(dates.isna(), column, "the other rows are dates written YYYYMMDD")
        return np.asarray(dates.to_numpy("datetime64[s]"))
    return numbers


def times_with_gaps(table: Table, column: str) -> np.ndarray:
    """Like `times`, with NaN or NaT for an empty cell."""
    known = table.frame[column].notna().to_numpy()
    found = times(table.subset(known), column)
    dated = found.dtype.kind == "M"
    filled = np.full(len(known), _NOT_A_DATE if dated else np.nan)
    filled[known] = found
    return found if known.all() else filled


def is_date(value: object) -> bool:
    if not isinstance(value, str):
        return isinstance(value, date | np.datetime64)
    return not all(np.isnat(_parse(value.strip(), first)) for first in (True, False))


def _written_dates(table: Table, column: str) -> np.ndarray | None:
    """A column of text or objects as dates, if every cell is plainly one or is empty."""
    cells = table.frame[column]
    if cells.dtype.kind != "O" or not len(cells) or not is_date(cells.iloc[cells.notna().argmax()]):
        return None
    try:
        return times_with_gaps(table, column)
    except InputError:
        return None


def step_seconds(step: Step) -> float:
    """A number as it is, and a duration such as "1h" in seconds."""
    try:
        plain = not isinstance(step, str | pd.Timedelta) or _NUMBER.fullmatch(str(step))
        text = re.sub(r"(?<=\d)d$", "D", step) if isinstance(step, str) else step
        size = float(step) if plain else float(pd.Timedelta(text).total_seconds())
    except (TypeError, ValueError):
        size = np.nan
    if not 0 < size < np.inf:
        raise InputError(f"step must be a positive number or a duration such as 1h, not {step!r}")
    return size


@dataclass(frozen=True)
class Calendar:
    """Whole numbers stand for themselves. Dates count steps of `seconds` since 1970."""

    seconds: int | None = None

    @classmethod
    def for_times(cls, values: np.ndarray, step: Step | None = None) -> "Calendar":
        if values.dtype.kind != "M":
            return cls()
        return cls(_DAY if step is None else max(1, round(step_seconds(step))))

    def numbers(self, values: np.ndarray) -> np.ndarray:
        if values.dtype.kind != "M" or self.seconds is None:
            return values
        steps = values.astype("datetime64[s]").astype(np.int64) // self.seconds
        return np.where(np.isnat(values), np.nan, steps) if np.isnat(values).any() else steps

    def convert(self, table: Table) -> Table:
        """A copy of a table with steps in place of all its dates. `of_column` remembers which."""
        table = Table(table.frame, table.name)
        for name in table.frame.columns.difference([*ID_COLUMNS, "day"], sort=False):
            if self.seconds is not None and (dates := _written_dates(table, name)) is not None:
                table.frame[name] = dates
        dated = [name for name, column in table.frame.items() if column.dtype.kind == "M"]
        if (
            "day" in table.frame
            and table.frame["day"].notna().any()
            and ("day" in dated) != (self.seconds is not None)
        ):
            others = "numbers" if self.seconds is None else "dates"
            mend = f"the other tables give days as {others}; use the same in all"
            table.reject(np.arange(len(table)) == 0, "day", mend)
        for name in dated:
            table.frame[name] = self.numbers(table.frame[name].dt.tz_localize(None).to_numpy())
        if self.seconds is not None:
            table.frame.attrs["steps"] = {
                **table.frame.attrs.get("steps", {}),
                **dict.fromkeys(dated, self.seconds),
            }
        return table

    @classmethod
    def of_column(cls, frame: pd.DataFrame | pd.Series, name: str) -> "Calendar":
        """The calendar that converted it, if it held dates."""
        return cls(frame.attrs.get("steps", {}).get(name))

    def number(self, day: Day, what: str = "day") -> int:
        """The step of one day, as a user gave it."""
        try:
            value = times(Table(pd.DataFrame({"day": [day]}), what))
        except InputError:
            value = None
        if value is None or (value.dtype.kind == "M") != (self.seconds is not None):
            wanted = "a whole number" if self.seconds is None else "a date such as 2020-03-25"
            raise InputError(f"{what} must be {wanted}, as the data's days are, not {shown(day)}")
        return int(self.numbers(value)[0])

    def reject(self, table: Table, wrong: np.ndarray, mend: str) -> None:
        """`Table.reject` for a converted table's days, which it shows as the user wrote them."""
        if wrong.any() and self.seconds is not None:
            day = self.text(table.days()[wrong.argmax()])
            table = Table(table.frame.assign(day=day), table.name)
        table.reject(wrong, "day", mend)

    def labels(self, steps: ArrayLike) -> pd.Index:
        steps = np.asarray(steps, np.int64)
        return pd.Index(
            steps if self.seconds is None else (steps * self.seconds).astype("datetime64[s]")
        )

    def label(self, step: int) -> Day:
        return int(step) if self.seconds is None else self.labels([step])[0]

    def text(self, step: int) -> str:
        if self.seconds is None:
            return str(step)
        moment = np.datetime64(int(step) * self.seconds, "s")
        unit: Any = "D" if self.seconds % _DAY == 0 else "m" if self.seconds % 60 == 0 else "s"
        return str(np.datetime_as_string(moment, unit)).replace("T", " ")
