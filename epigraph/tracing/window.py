"""What a ranker sees, and what it must do."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
import pandas as pd

from epigraph.tracing.records import on_days


@dataclass(frozen=True)
class Window:
    """The recent past. People are numbered by their row in `people`, and days are whole numbers.

    Attributes:
        day: today, the day whose states are ranked. Its own contacts are not yet here.
        first_day: the day on which tracing began.
        people: attributes; `detected`, the day of the first positive test or symptom report, or
            inf; `reported`, that of the first report; `by_symptoms`; and
            `last_negative`, the day of the last negative test, or -inf.
        contacts: `i`, `j`, `day`, `weight`, `directed` and any attributes, in day order.
        tests: `person`, `day`, `result` (True or False) and any `type`.
        symptoms: `person`, `day` and `kind`; None if symptom reports are not collected.
        memory: the ranker's own arrays, which the tracker keeps and saves between days.
        rng: seeded by the tracker's seed and the day.

    >>> def degree(window):
    ...     return np.bincount(window.ways(window.day - 3)[1], minlength=len(window.people))
    """

    day: int
    first_day: int
    people: pd.DataFrame
    contacts: pd.DataFrame
    tests: pd.DataFrame
    symptoms: pd.DataFrame | None
    memory: dict[str, np.ndarray]
    rng: np.random.Generator

    def ways(
        self, since: int, until: int | None = None, sources: np.ndarray | None = None
    ) -> tuple[np.ndarray, ...]:
        """Source, target, day and weight of the contacts from `since` and before `until`, listed
        once for each direction in which they can transmit. `sources`, a flag for each person,
        keeps only the ways out of some."""
        rows = on_days(self.contacts, since, until)
        i, j, day, weight = (rows[column].to_numpy() for column in ("i", "j", "day", "weight"))
        forth: slice | np.ndarray = slice(None)
        back = ~rows["directed"].to_numpy()
        if sources is not None:
            forth, back = np.flatnonzero(sources.take(i)), np.flatnonzero(back & sources.take(j))
        pairs = ((i, j), (j, i), (day, day), (weight, weight))
        return tuple(np.concatenate([one[forth], other[back]]) for one, other in pairs)

    def recall(self, name: str, default: float | np.ndarray) -> np.ndarray:
        """A memory with a row for each person, filled in for those who are new."""
        whole = np.tile(default, (len(self.people), *[1] * np.ndim(default))).astype(float)
        if name in self.memory:
            whole[: len(self.memory[name])] = self.memory[name]
        return whole

    @property
    def onsets(self) -> pd.DataFrame:
        """Each person's first report that was not put down to another illness."""
        if self.symptoms is None:
            return self.tests[["person", "day"]][:0]
        alarming = self.symptoms[self.symptoms["kind"] != "other"]
        return alarming.sort_values("day", kind="stable").drop_duplicates("person")[
            ["person", "day"]
        ]


class Ranker(Protocol):
    """A rule for whom to test.

    Attributes:
        days: how many days of the past it needs. The tracker drops what is older.

    >>> class Oldest:
    ...     days = 0
    ...     def rank(self, window):
    ...         return window.people["age"]
    >>> tracker = eg.Tracker(Oldest())
    """

    @property
    def days(self) -> int: ...

    def rank(self, window: Window) -> np.ndarray | pd.DataFrame:
        """A score for each person, higher first; or a table with a column `score` among others."""
