"""Numbers that depend on a column of the people or the contacts."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from epigraph.errors import InputError
from epigraph.parameters import Array, Domain, Parameter, Values, namespace, parameter
from epigraph.tables.calendar import Calendar, is_date
from epigraph.tables.people import People
from epigraph.tables.table import Table, as_text


@dataclass(frozen=True)
class By:
    """A number that depends on a column: `By("setting", {"home": 2, "work": 1})`.

    With `bins=True` the keys are lower edges: `By("age", {0: 0.5, 18: 1.0}, bins=True)`. For a
    column of dates the keys are dates.

    >>> by_age = eg.By("age", {0: 0.5, 18: 1.0}, bins=True)
    >>> disease = eg.SIR(0.05, 0.1, susceptibility=by_age)
    """

    column: str
    values: Mapping[Any, float]  # by label, of any type
    bins: bool = False

    def __post_init__(self) -> None:
        if not isinstance(self.values, Mapping) or not self.values:
            raise InputError(f"the values by {self.column!r} must map each label to a number")
        if self.bins and not all(map(is_date, self.values)):
            edges = pd.Series(list(self.values), dtype=object)
            if any(map(is_date, self.values)) or pd.to_numeric(edges, errors="coerce").hasnans:
                raise InputError(
                    f"the bins of {self.column!r} must be all numbers or all dates: their lower "
                    f"edges"
                )


class Lookup:
    """A constant or a `By`, with each of its numbers as a named parameter."""

    def __init__(self, name: str, given: float | By, domain: Domain) -> None:
        self.by = given if isinstance(given, By) else None
        numbers: dict[str, object] = {name: given}
        if self.by is not None:
            keys = zip(as_text(self.by.values), self.by.values.values(), strict=True)
            numbers = {f"{name}.{key}": value for key, value in keys}
        self.parameters: dict[str, Parameter] = {
            key: parameter(key, value, domain) for key, value in numbers.items()
        }

    def options(self, values: Values) -> Array:
        """The numbers that the codes pick from."""
        numbers = [values[name] for name in self.parameters]
        return namespace(*numbers).stack(numbers)

    def codes(self, table: Table) -> np.ndarray:
        """Which number each row of the table gets."""
        if self.by is None:
            return np.zeros(len(table), np.int32)
        column, keys = self.by.column, as_text(self.by.values)
        table.require(column)
        calendar, labels = Calendar.of_column(table.frame, column), keys
        if all(map(is_date, self.by.values)) and table.frame[column].dtype.kind in "iuf":
            keys = as_text([calendar.number(key, f"a key of {column!r}") for key in keys])
        if self.by.bins:
            edges = np.array([float(key) for key in keys])
            numbers = table.numbers(column, "write a number")
            table.reject(
                numbers < edges.min(), column, f"the lowest bin starts at {labels[edges.argmin()]}"
            )
            return np.argsort(edges)[np.searchsorted(np.sort(edges), numbers, side="right") - 1]
        codes, cells = table.ids(column)
        found = keys.get_indexer(as_text(cells))[codes]
        table.reject(found < 0, column, f"the model has values for {', '.join(labels)} only")
        return found

    def codes_of_people(self, people: People) -> np.ndarray:
        if self.by is None:
            return np.zeros(len(people), np.int32)
        return self.codes(people.attribute(self.by.column))
