"""Numbers that depend on a column of the people or the contacts."""

import re
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from epigraph.errors import DataWarning, InputError
from epigraph.parameters import Array, Domain, Parameter, Values, namespace, parameter
from epigraph.tables.calendar import Calendar, is_date
from epigraph.tables.people import People
from epigraph.tables.table import Table, as_text, shown

_BAND = re.compile(
    r"(?:(?P<under><|under)\s*)?(?:>=?|\u2265)?\s*(?P<low>\d+)\s*"
    r"(?:(?P<decade>'?s)|(?:-|\u2013|to)\s*(?P<high>\d+)|\+|(?:and|or) over)?\s*(?:y|yrs|years)?",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class By:
    """A number that depends on a column: `By("setting", {"home": 2, "work": 1})`.

    With `bins=True` the keys are lower edges, and a band such as "30-39" or "30s" counts as its
    middle. For a column of dates the keys are dates. With `since=True` the column holds a day, such
    as that of a vaccination, and the keys are days since then; before the first, the number is 1.
    A person whose cell is empty gets `missing`, by default the mean over the others.

    >>> by_age = eg.By("age", {0: 0.5, 18: 1.0}, bins=True)
    >>> disease = eg.SIR(0.05, 0.1, susceptibility=by_age)
    >>> protection = eg.By("vaccinated_on", {14: 0.2, 180: 0.6}, since=True)
    """

    column: str
    values: Mapping[Any, float]  # by label, of any type
    bins: bool = False
    since: bool = False
    missing: float | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.values, Mapping) or not self.values:
            raise InputError(f"the values by {self.column!r} must map each label to a number")
        if self.since or (self.bins and not all(map(is_date, self.values))):
            edges = pd.Series(list(self.values), dtype=object)
            if any(map(is_date, self.values)) or pd.to_numeric(edges, errors="coerce").hasnans:
                raise InputError(
                    f"the bins of {self.column!r} must be all numbers or all dates: their lower "
                    f"edges"
                )


def _middle(cell: object) -> object:
    if (band := _BAND.fullmatch(str(cell).strip())) is None:
        return cell
    low = int(band["low"])
    return (
        low / 2
        if band["under"]
        else low + 5
        if band["decade"]
        else (low + int(band["high"] or low)) / 2
    )


def as_amounts(table: Table, column: str) -> np.ndarray:
    """Numbers, with each band at its middle and NaN for an empty cell."""
    cells = table.frame[column]
    if cells.dtype.kind == "O":
        table = Table(cells.astype(object).map(_middle, na_action="ignore").to_frame(), table.name)
    return table.numbers(column, "write a number, or a band such as 30-39, 30s or 80+", gaps=True)


def warn_of_gaps(people: People, column: str, gaps: np.ndarray) -> None:
    if (gaps := gaps & ~people.is_unlisted).any():
        message = (
            f"{gaps.sum():,} of the people have no {column!r} (first: person "
            f"{shown(people.ids[int(gaps.argmax())])}), and get the population's value"
        )
        warnings.warn(message, DataWarning, stacklevel=4)


class Lookup:
    """A constant or a `By`, with each of its numbers as a named parameter."""

    def __init__(self, name: str, given: float | By, domain: Domain) -> None:
        self.by = given if isinstance(given, By) else None
        numbers: dict[str, object] = {name: given}
        if self.by is not None:
            keys = zip(as_text(self.by.values), self.by.values.values(), strict=True)
            numbers = {f"{name}.{key}": value for key, value in keys}
            if self.by.missing is not None:
                parameter(f"{name}.missing", self.by.missing, domain)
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
        if self.by.since:
            raise InputError(
                f"a By over the days since {column!r} belongs in a Model's susceptibility or "
                "infectiousness"
            )
        table.require(column)
        calendar, labels = Calendar.of_column(table.frame, column), keys
        if all(map(is_date, self.by.values)) and table.frame[column].dtype.kind in "iuf":
            keys = as_text([calendar.number(key, f"a key of {column!r}") for key in keys])
        if self.by.bins:
            edges, numbers = np.array([float(key) for key in keys]), as_amounts(table, column)
            table.reject(np.isnan(numbers), column, "write a number")
            mend = f"the lowest bin starts at {labels[int(edges.argmin())]}"
            table.reject(numbers < edges.min(), column, mend)
            return bin_of(numbers, edges)
        codes, cells = table.ids(column)
        found = keys.get_indexer(as_text(cells))[codes]
        table.reject(found < 0, column, f"the model has values for {', '.join(labels)} only")
        return found

    def of_people(self, people: People) -> "PeoplesValues":
        if self.by is None:
            return PeoplesValues(np.zeros(len(people), np.int32), self, None)
        table = people.attribute(self.by.column)
        gaps, count = table.frame[self.by.column].isna().to_numpy(), len(self.parameters)
        codes = np.full(len(people), count, np.int32)
        codes[~gaps] = self.codes(table.subset(~gaps))
        if gaps.all() and self.by.missing is None:
            raise InputError(f"{table.name} gives nobody's {self.by.column!r}; fill it in")
        warn_of_gaps(people, self.by.column, gaps)
        shares = np.bincount(codes[~gaps], minlength=count) / max((~gaps).sum(), 1)
        return PeoplesValues(codes, self, shares if gaps.any() else None)


def bin_of(numbers: np.ndarray, edges: np.ndarray) -> np.ndarray:
    return np.argsort(edges)[np.searchsorted(np.sort(edges), numbers, side="right") - 1]


class PeoplesValues(NamedTuple):
    """A `Lookup` over one population. Its last option, if some lack the column, is theirs."""

    codes: np.ndarray  # [person]
    lookup: Lookup
    shares: np.ndarray | None  # [option]: of those who have the column

    def options(self, values: Values) -> Array:
        known = self.lookup.options(values)
        if self.shares is None or self.lookup.by is None:
            return known
        xp, missing = namespace(known), self.lookup.by.missing
        return xp.append(known, known @ self.shares if missing is None else missing)
