"""How infection enters from outside: seeds on the first day, imports after it."""

from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from epigraph.errors import InputError
from epigraph.factors.mixing.covariates import Covariates
from epigraph.grouping import distinct_rows
from epigraph.parameters import Array, Parameter, Values, namespace, parameter
from epigraph.tables.attributes import By, Lookup, PeoplesValues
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
            found = self._lookup.of_people(people)
            return BoundChance(found.codes, len(days), found)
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

    def __init__(self, row_of: np.ndarray, days: int, source: PeoplesValues | np.ndarray) -> None:
        self.row_of, self._days, self._source = row_of, days, source

    def table(self, values: Values, people: np.ndarray) -> Array:
        """[person, day]"""
        source = self._source
        rows = source.options(values)[:, None] if isinstance(source, PeoplesValues) else source
        return rows[self.row_of[people]] * np.ones(self._days)


class Introductions:
    """People with the same seed and import probabilities are of one class.

    If some may be immune, a day comes before the others, on which those people are introduced.
    """

    def __init__(
        self,
        chances: Sequence[Chance],
        people: People,
        days: pd.Index,
        scaled_by: tuple[PeoplesValues, Covariates] | None,
    ) -> None:
        seed, imports, *immune = chances
        self._chances = [chance.bind(people, days[:1]) for chance in (*immune, seed)]
        self._chances.append(imports.bind(people, days[1:]))
        self._scaled_by, self._past = scaled_by, len(immune)
        columns = [chance.row_of for chance in self._chances]
        columns += [scaled_by[0].codes, scaled_by[1].class_of] if scaled_by else []
        self.class_of, self._example = distinct_rows(columns, len(people))

    def hazards(self, values: Values) -> Array:
        """[class, day]: the chance of being infected from outside on that day, if still S."""
        tables = [chance.table(values, self._example) for chance in self._chances]
        hazards = namespace(*tables).concatenate(tables, axis=1)
        if self._scaled_by is None:
            return hazards
        (levels, covariates), days = self._scaled_by, np.arange(hazards.shape[1])
        # As for a contact, it is the day before that counts.
        codes, options = covariates.factor(self._example[:, None], np.maximum(days - 1, self._past))
        scale = levels.options(values)[levels.codes[self._example], None] * options(values)[codes]
        xp, sure = namespace(hazards, scale), hazards >= 1
        scaled = -xp.expm1(scale * xp.log1p(-xp.where(sure, 0.0, hazards)))
        return xp.where(sure | (days < self._past), hazards, scaled)


def arrival_tables(hazards: Array) -> tuple[Array, Array]:
    """[class, t]: P(the first introduction is on day t), and P(none up to and including t).

    The last column is for the person who is never infected, who "arrives" after the last day.
    """
    xp = namespace(hazards)
    one = xp.ones((len(hazards), 1))
    spared = xp.cumprod(xp.concatenate([one, 1 - hazards], axis=1), axis=1)
    arrives = spared * xp.concatenate([hazards, one], axis=1)
    return arrives, xp.concatenate([spared[:, 1:], 0 * one], axis=1)
