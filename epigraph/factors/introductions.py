"""How infection enters from outside: seeds on the first day, imports after it."""

from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from epigraph.errors import InputError
from epigraph.grouping import distinct_rows
from epigraph.parameters import Array, Parameter, Values, namespace, parameter
from epigraph.tables.attributes import By, Lookup
from epigraph.tables.people import People
from epigraph.tables.table import shown

Probability: TypeAlias = float | By | Mapping[Any, float] | pd.Series | pd.DataFrame


class Chance:
    """A probability: one number, by attribute, by person, by day, or by person and day."""

    def __init__(self, name: str, given: Probability, *, daily: bool) -> None:
        self.name, self.given = name, given
        self.parameters: dict[str, Parameter] = {}
        self.mentioned = pd.Index([])
        self._lookup: Lookup | None = None
        given = pd.Series(given) if isinstance(given, Mapping) else given
        if not isinstance(given, pd.Series | pd.DataFrame):
            self._lookup = Lookup(name, given, "probability")
            self.parameters = self._lookup.parameters
            return
        self._by_person = given.index.name != "day" or given.ndim == 2
        self._by_day = given.index.name == "day" or given.ndim == 2
        if self._by_day and not daily:
            raise InputError(f"{name} cannot differ by day; give a Series indexed by person")
        self._frame = pd.DataFrame(given) if self._by_person else pd.DataFrame(given).T
        if self._frame.index.has_duplicates or self._frame.columns.has_duplicates:
            raise InputError(f"{name} lists a person or a day twice; keep one value for each")
        parameter(name, self._frame.to_numpy().ravel(), "probability", lists=True)
        if self._by_person:
            self.mentioned = given.index

    def bind(self, people: People, days: pd.Index) -> "BoundChance":
        if self._lookup is not None:
            return BoundChance(self._lookup.codes_of_people(people), len(days), self._lookup)
        frame, row_of = self._frame, np.zeros(len(people), np.int64)
        if self._by_day:
            columns = pd.to_datetime(frame.columns) if days.dtype.kind == "M" else frame.columns
            found = columns.get_indexer(days)
            self._require(found < 0, days, "day")
            frame = frame.iloc[:, found]
        table = frame.to_numpy(float)
        if self._by_person:
            row_of[:] = -1
            row_of[people.positions(frame.index)] = np.arange(len(frame))
            self._require(row_of < 0, people.ids, "person")
        rows = distinct_rows(table.T, len(table))
        return BoundChance(rows.of[row_of], len(days), table[rows.example])

    def _require(self, missing: np.ndarray, labels: pd.Index, what: str) -> None:
        if missing.any():
            raise InputError(
                f"{self.name} has no value for {what} {shown(labels[int(missing.argmax())])} "
                f"({missing.sum():,} in all); give one for every {what}"
            )


class BoundChance:
    """A `Chance` within one model: each person has one of a few rows of values."""

    def __init__(self, row_of: np.ndarray, days: int, source: Lookup | np.ndarray) -> None:
        self.row_of, self._days, self._source = row_of, days, source

    def table(self, values: Values, people: np.ndarray) -> Array:
        """[person, day]"""
        source = self._source
        rows = source.options(values)[:, None] if isinstance(source, Lookup) else source
        return rows[self.row_of[people]] * np.ones(self._days)


class Introductions:
    """People with the same seed and import probabilities are of one class."""

    def __init__(self, seed: Chance, imports: Chance, people: People, days: pd.Index) -> None:
        self._chances = seed.bind(people, days[:1]), imports.bind(people, days[1:])
        self.class_of, self._example = distinct_rows([c.row_of for c in self._chances], len(people))

    def hazards(self, values: Values) -> Array:
        """[class, day]: the chance of being infected from outside on that day, if still S."""
        tables = [chance.table(values, self._example) for chance in self._chances]
        return namespace(*tables).concatenate(tables, axis=1)


def arrival_tables(hazards: Array) -> tuple[Array, Array]:
    """[class, t]: P(the first introduction is on day t), and P(none up to and including t).

    The last column is for the person who is never infected, who "arrives" after the last day.
    """
    xp = namespace(hazards)
    one = xp.ones((len(hazards), 1))
    spared = xp.cumprod(xp.concatenate([one, 1 - hazards], axis=1), axis=1)
    arrives = spared * xp.concatenate([hazards, one], axis=1)
    return arrives, xp.concatenate([spared[:, 1:], 0 * one], axis=1)
