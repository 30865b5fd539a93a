"""The rows of a table as a user's function sees them."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from epigraph.errors import InputError
from epigraph.grouping import distinct_rows
from epigraph.tables.calendar import Calendar
from epigraph.tables.steps import as_days, read_only
from epigraph.tables.table import Table


class Row:
    """Many rows at once: `row.day` or `row["day"]` is an array with an entry for each."""

    __slots__ = ("_column",)

    def __init__(self, column: Callable[[str], np.ndarray]) -> None:
        self._column = column

    def __getitem__(self, name: str) -> np.ndarray:
        return self._column(name)

    def __getattr__(self, name: str) -> np.ndarray:
        if name.startswith("_"):
            raise AttributeError(name)
        return self._column(name)


class DistinctRows:
    """A table cut down to the columns that a function reads, and to the rows that differ in them.

    `probe` calls the function on one row, to see which columns those are.
    """

    def __init__(
        self,
        table: Table,
        probe: Callable[[Row], object],
        *,
        shape: tuple[int, ...],
        elsewhere: Callable[[str], pd.Series | None] = lambda name: None,
    ) -> None:
        self._table, self._shape = table, shape
        read: dict[str, pd.Series] = {}
        self._calendars: dict[str, Calendar] = {}

        def first_cell(name: str) -> np.ndarray:
            if name not in read:
                outside = None if name in table.frame else elsewhere(name)
                if outside is None:
                    if elsewhere(f"target_{name}") is not None:
                        raise InputError(
                            f"{name!r} is a column of the people; say whose, with "
                            f"row.source_{name} or row.target_{name}"
                        )
                    table.require(name)
                read[name] = table.frame[name] if outside is None else outside
                self._calendars[name] = Calendar.of_column(read[name], name)
            return self._handed(name, plain_column(read[name].iloc[:1]))

        if len(table):
            probe(Row(first_cell))
        table.columns_read |= set(read)
        self.of, self.example = distinct_rows(read.values(), len(table))
        self.columns = {
            name: plain_column(column.iloc[self.example]) for name, column in read.items()
        }

    def __len__(self) -> int:
        return len(self.example)

    def view(self, chosen: np.ndarray | slice = slice(None)) -> Row:
        def column(name: str) -> np.ndarray:
            if name not in self.columns:
                raise InputError(
                    f"{self._table.name}: the column {name!r} is read for some rows only; "
                    "read it at the top of the function, and branch with `where`"
                )
            return self._handed(name, self.columns[name][chosen])

        return Row(column)

    def where(self, distinct: int) -> str:
        return self._table.where(int(self.example[distinct]))

    def _handed(self, name: str, cells: np.ndarray) -> np.ndarray:
        return as_days(read_only(cells.reshape(self._shape)), self._calendars[name])


def plain_column(column: pd.Series) -> np.ndarray:
    """A column as numpy holds it, with NaN for a missing number, and no narrow types to wrap."""
    if column.dtype.kind in "iuf":
        whole = column.dtype.kind != "f" and not column.hasnans
        return column.to_numpy(np.int64) if whole else column.to_numpy(float, na_value=np.nan)
    return np.asarray(column.to_numpy())
