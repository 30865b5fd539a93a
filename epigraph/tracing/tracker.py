"""Day-by-day risk: data in, a ranking out."""

import copy
import dataclasses
from typing import Any

import numpy as np
import pandas as pd

from epigraph.errors import InputError
from epigraph.factors.mixing.contacts import Contacts, contact_table
from epigraph.limits import MOST_DAYS
from epigraph.options import check_count
from epigraph.storage.archive import Archive, read_archive, write_archive
from epigraph.storage.atomic import File
from epigraph.tables.calendar import Calendar, Day
from epigraph.tracing.rankers import BUILT_IN, Inference
from epigraph.tracing.rankers.inference import is_warm_start
from epigraph.tracing.records import Records
from epigraph.tracing.window import Ranker, Window

FORMAT = 1


class Tracker:
    """Keeps as many days of data as its ranker needs, so that time and memory a day stay flat.

    >>> tracker = Tracker(eg.rankers.ContactCount())
    >>> tracker.add(pd.DataFrame({"i": ["ann", "cy"], "j": ["bo", "di"], "day": 0}))
    >>> tracker.add(tests=pd.DataFrame({"person": ["ann"], "day": [1], "result": ["positive"]}))
    >>> tracker.rank().index[0]
    'bo'
    """

    def __init__(self, ranker: Ranker, *, seed: int = 0) -> None:
        if not (hasattr(ranker, "rank") and hasattr(ranker, "days")):
            raise InputError("a ranker needs `days` and rank(window); see epigraph.rankers")
        check_count("a ranker's days", ranker.days, 0)
        check_count("seed", seed, 0)
        self.ranker: Ranker = ranker
        self._seed, self._records, self._memory = seed, Records(), dict[str, np.ndarray]()
        self._first_day: int | None = None
        self._day: int | None = None

    @property
    def day(self) -> Day | None:
        """The day last ranked."""
        return None if self._day is None else self._calendar.label(self._day)

    @property
    def _calendar(self) -> Calendar:
        return self._records.calendar or Calendar()

    def add(
        self,
        contacts: Contacts | pd.DataFrame | None = None,
        tests: pd.DataFrame | None = None,
        symptoms: pd.DataFrame | None = None,
        people: pd.DataFrame | None = None,
    ) -> None:
        """Take in new rows. If any is bad, none is taken.

        Results may be late, as far back as the ranker looks. A day's contacts come all at once.
        Once a table of symptoms has been given, even an empty one, silence is evidence.
        """
        records = copy.copy(self._records)
        oldest = -np.inf
        if self._day is not None and self._first_day is not None:
            oldest = max(self._day + 1 - self.ranker.days, self._first_day)
        if people is not None:
            records.add_people(people)
        if contacts is not None:
            records.add_contacts(contact_table(contacts, self._calendar.seconds), oldest)
        if tests is not None:
            records.add_tests(tests, oldest)
        if symptoms is not None:
            records.add_symptoms(symptoms, oldest)
        self._records = records

    def rank(self, day: Day | None = None) -> pd.DataFrame:
        """Everyone by `score`, highest first, ties at random, and `known` cases last.

        `day` defaults to the later of the last contact's day + 1 and the last observation.
        """
        records, (first, today) = self._records, self._span(day)
        seen = records.known_on(today)
        # A ranker that fails must leave the tracker as it was.
        memory, rng = dict(self._memory), np.random.default_rng([self._seed, today - first])
        window = Window(
            today, first, seen.people, seen.contacts, seen.tests, seen.symptoms, memory, rng
        )
        ranked = (self._inferred if isinstance(self.ranker, Inference) else self.ranker.rank)(
            window
        )
        table = (
            ranked
            if isinstance(ranked, pd.DataFrame)
            else pd.DataFrame({"score": np.ravel(ranked)})
        )
        if len(table) != len(records.ids) or "score" not in table or table["score"].hasnans:
            raise InputError(
                f"the ranker must give a score, and no NaN, for each of {len(records.ids)} people"
            )
        self._memory, self._first_day, self._day = memory, first, today
        records.people = seen.people
        records.drop_before(today - self.ranker.days)

        known = records.people["detected"].to_numpy() <= today
        table = table[["score", *table.columns.drop("score")]].assign(known=known)
        order = np.lexsort((rng.random(len(table)), -table["score"].to_numpy(), known))
        return table.set_axis(records.ids.rename("person")).iloc[order]

    def _inferred(self, window: Window) -> np.ndarray | pd.DataFrame:
        # Yesterday's messages are too large to keep beside today's, should the ranker fail.
        self._memory = {name: x for name, x in self._memory.items() if not is_warm_start(name)}
        try:
            return self.ranker.rank(window)
        except InputError as error:
            error.args = (self._records.in_users_terms(str(error)),)
            raise

    def _span(self, day: Day | None) -> tuple[int, int]:
        """The first day of tracing, and today."""
        records, text = self._records, self._calendar.text
        tables = [
            (rows, rows is records.contacts)
            for rows in (records.contacts, records.tests, records.symptoms)
        ]
        spans = [
            (int(r["day"].min()), int(r["day"].max()) + later)
            for r, later in tables
            if r is not None and len(r)
        ]
        if not len(records.ids) or (not spans and day is None and self._day is None):
            raise InputError("the tracker has no data yet; add some")
        latest = max(
            [last for _, last in spans] + ([] if self._day is None else [self._day]), default=0
        )
        today = latest if day is None else self._calendar.number(day)
        first = (
            min([start for start, _ in spans] + [today])
            if self._first_day is None
            else self._first_day
        )
        since = first if self._day is None else self._day
        if not 0 <= today - since < MOST_DAYS:
            raise InputError(
                f"the tracker is at day {text(since)}, and cannot go to day "
                f"{text(today)}: it moves "
                f"forward only, by under {MOST_DAYS:,} days; check the days"
            )
        return first, today

    def save(self, path: File) -> None:
        """Write the whole state. A crash part of the way through leaves the old file as it was."""
        records, kind = self._records, type(self.ranker)
        ranker: dict[str, Any] = {"name": kind.__name__}
        if BUILT_IN.get(kind.__name__) is kind and isinstance(
            getattr(self.ranker, "method", ""), str
        ):
            ranker["arguments"] = dataclasses.asdict(self.ranker)  # type: ignore[call-overload]
        facts = {
            "ranker": ranker,
            "seed": self._seed,
            "first_day": self._first_day,
            "day": self._day,
        }
        facts |= {
            "ids": records.ids.tolist(),
            "step_seconds": records.calendar and [records.calendar.seconds],
        }
        tables = {
            name: getattr(records, name) for name in ("people", "contacts", "tests", "symptoms")
        }
        tables = {
            name: rows.reset_index(drop=True) for name, rows in tables.items() if rows is not None
        }
        write_archive(path, "tracker", FORMAT, Archive(facts, self._memory, tables), compress=False)

    @classmethod
    def load(cls, path: File, ranker: Ranker | None = None) -> "Tracker":
        """A saved tracker. A ranker of the user's own is not saved, so give it again."""
        facts, memory, tables = read_archive(path, "tracker", FORMAT)
        saved = facts["ranker"]
        if ranker is None and "arguments" not in saved:
            raise InputError(
                f"{path} was saved with your own ranker {saved['name']}; pass it as ranker="
            )
        if ranker is not None and "arguments" in saved:
            raise InputError(f"{path} holds its own ranker, {saved['name']}; leave ranker= out")
        tracker = cls(ranker or BUILT_IN[saved["name"]](**saved["arguments"]), seed=facts["seed"])
        calendar = Calendar(*facts["step_seconds"]) if facts["step_seconds"] else None
        tracker._records = Records(pd.Index(facts["ids"]), calendar=calendar, **tables)
        tracker._memory, tracker._first_day, tracker._day = memory, facts["first_day"], facts["day"]
        return tracker
