"""The rows of a table as a user's function sees them."""

import inspect
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from epigraph.errors import InputError
from epigraph.grouping import distinct_rows
from epigraph.parameters import Domain, Parameter, parameter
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

        def first_cell(name: str) -> np.ndarray:
            if name not in read:
                outside = None if name in table.frame else elsewhere(name)
                if outside is None:
                    table.require(name)
                read[name] = table.frame[name] if outside is None else outside
            return _plain(read[name].iloc[:1]).reshape(shape)

        if len(table):
            probe(Row(first_cell))
        self.of, self.example = distinct_rows(read.values(), len(table))
        self.columns = {name: _plain(column.iloc[self.example]) for name, column in read.items()}

    def __len__(self) -> int:
        return len(self.example)

    def view(self, chosen: np.ndarray | slice = slice(None)) -> Row:
        def column(name: str) -> np.ndarray:
            if name not in self.columns:
                raise InputError(
                    f"{self._table.name}: the column {name!r} is read for some rows only; "
                    "read it at the top of the function, and branch with `where`"
                )
            return self.columns[name][chosen].reshape(self._shape)

        return Row(column)

    def where(self, distinct: int) -> str:
        return self._table.where(int(self.example[distinct]))


def _plain(column: pd.Series) -> np.ndarray:
    """A column as numpy holds it, with NaN for a missing number, and no narrow types to wrap."""
    if column.dtype.kind in "iuf":
        whole = column.dtype.kind != "f" and not column.hasnans
        return column.to_numpy(np.int64) if whole else column.to_numpy(float, na_value=np.nan)
    return np.asarray(column.to_numpy())


def function_parameters(
    function: Callable[..., Any],
    leading: int,
    given: Mapping[str, Any],
    domains: Mapping[str, Domain],
    name: str,
) -> tuple[dict[str, Parameter], dict[str, Any]]:
    """A function's arguments after the `leading` ones: its numeric parameters, and the rest."""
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
    return numeric, {key: value for key, value in arguments.items() if key not in numeric}


def _is_numeric(value: object) -> bool:
    try:
        return np.asarray(value).dtype.kind in "iuf" and np.size(value) > 0  # type: ignore[arg-type]
    except ValueError:
        return False
