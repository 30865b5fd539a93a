"""The tracker's data: everyone it has heard of, and the recent rows."""

import re
from bisect import bisect_left
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from epigraph.errors import InputError
from epigraph.factors.mixing.contacts import ContactTable, stack
from epigraph.factors.observations.results import with_results
from epigraph.tables.calendar import Calendar, times
from epigraph.tables.people import warn_of_strangers
from epigraph.tables.table import Table, as_text, shown

TRACKERS_OWN = {
    "detected": np.inf,
    "by_symptoms": False,
    "reported": np.inf,
    "last_negative": -np.inf,
}


def _empty(**types: type) -> pd.DataFrame:
    return pd.DataFrame({name: np.zeros(0, kind) for name, kind in types.items()})


def on_days(contacts: pd.DataFrame, since: int | None, until: int | None) -> pd.DataFrame:
    """The rows from `since` and before `until`, of a table in day order, without a copy."""
    days = contacts["day"].to_numpy()
    start, stop = (None if day is None else bisect_left(days, day) for day in (since, until))
    return contacts.iloc[start:stop]


@dataclass
class Records:
    """Contacts are kept in day order. `people` holds no news from after the day last ranked.

    Methods replace the frames and never change them, so a shallow copy is a safe snapshot.
    """

    ids: pd.Index = field(default_factory=lambda: pd.Index([], dtype=np.int64))
    people: pd.DataFrame = field(default_factory=lambda: pd.DataFrame(TRACKERS_OWN, range(0)))
    contacts: pd.DataFrame = field(
        default_factory=lambda: _empty(
            i=np.int32, j=np.int32, day=np.int32, weight=float, directed=bool
        )
    )
    tests: pd.DataFrame = field(
        default_factory=lambda: _empty(person=np.int32, day=np.int64, result=bool)
    )
    symptoms: pd.DataFrame | None = None
    calendar: Calendar | None = None

    def numbered(self, table: Table, column: str = "person") -> np.ndarray:
        """Each row's person by number. Newcomers get the next numbers."""
        codes, labels = table.ids(column)
        whole = labels.dtype.kind == self.ids.dtype.kind == "i"
        keys, known = (labels, self.ids) if whole else (as_text(labels), as_text(self.ids))
        if (new := ~keys.isin(known) & ~keys.duplicated()).any():
            self.ids, known = (
                self.ids.append(labels[new]) if len(known) else labels[new],
                known.append(keys[new]),
            )
            added = pd.DataFrame(TRACKERS_OWN, range(len(self.people), len(self.ids)))
            self.people = pd.concat([self.people, added]) if len(self.people) else added
        return np.asarray(known.get_indexer(keys).astype(np.int32)[codes])

    def add_people(self, people: pd.DataFrame) -> None:
        table = Table(people, "people", ["person"])
        if taken := TRACKERS_OWN.keys() & set(people.columns):
            raise InputError(
                f"{table.name}: the tracker keeps its own column {taken.pop()!r}; rename yours"
            )
        numbers = self.numbered(table)
        table.reject(
            pd.Index(numbers).duplicated(), "person", "they are listed twice; keep one row a person"
        )
        given = table.frame.drop(columns="person").set_axis(numbers)
        given = given.astype(dict.fromkeys(given.select_dtypes("category"), object))
        self.people = given.combine_first(self.people).astype({"by_symptoms": bool})

    def add_contacts(self, contacts: ContactTable, oldest: float) -> None:
        table = contacts.table
        if not len(table):
            return
        self.calendar = self.calendar or contacts.calendar
        if contacts.calendar != self.calendar:
            raise InputError(
                f"{table.name} gives days in another way than the tracker's earlier data"
            )
        mend = "the tracker has that day's contacts already, and would count them twice"
        held = [day for day in pd.unique(table.days()) if len(on_days(self.contacts, day, day + 1))]
        self.calendar.reject(table, np.isin(table.days(), held), mend)
        table = table.skip(table.days() < oldest, "older than the tracker's window")
        rows = table.frame.assign(
            i=self.numbered(table, "i"),
            j=self.numbered(table, "j"),
            day=table.days().astype(np.int32),
        )
        rows = rows.assign(
            weight=rows.get("weight", 1.0) * 1.0, directed=rows.get("directed", False)
        )
        self.contacts = stack([self.contacts, rows])
        if not self.contacts["day"].iloc[-len(rows) - 1 :].is_monotonic_increasing:
            self.contacts = self.contacts.sort_values("day", kind="stable")

    def add_tests(self, tests: pd.DataFrame, oldest: float) -> None:
        table = self._dated(with_results(tests, "tests"))
        if "pool" in table.frame:
            table.reject(table.frame["pool"].notna(), "pool", "the tracker takes no pooled tests")
        rows = table.frame.filter(["person", "day", "result", "type"]).assign(
            person=self._observed(table)
        )
        self.note_tests(rows[rows["day"] < oldest])
        self.tests = self._joined(self.tests, table, rows, oldest)

    def add_symptoms(self, symptoms: pd.DataFrame, oldest: float) -> None:
        table = self._dated(Table(symptoms, "symptoms", ["person", "day"]))
        other = table.frame["kind"].astype(str) == "other" if "kind" in table.frame else False
        rows = table.frame[["day"]].assign(
            person=self._observed(table), kind=np.where(other, "other", "epidemic")
        )
        self.note_reports(rows[rows["day"] < oldest])
        self.symptoms = self._joined(
            rows[:0] if self.symptoms is None else self.symptoms, table, rows, oldest
        )

    def known_on(self, day: int) -> "Records":
        """Without what lies ahead of `day`, and with each person's news up to it in `people`."""
        known = replace(
            self,
            contacts=on_days(self.contacts, None, day),
            tests=self.tests[self.tests["day"] <= day],
        )
        known.note_tests(known.tests)
        if self.symptoms is not None:
            known.symptoms = self.symptoms[self.symptoms["day"] <= day]
            known.note_reports(known.symptoms)
        reported = known.people["reported"]
        known.people = known.people.assign(
            by_symptoms=np.isfinite(reported) & (reported <= known.people["detected"])
        )
        return known

    def drop_before(self, day: int) -> None:
        self.contacts = on_days(self.contacts, day, None)
        self.tests = self.tests[self.tests["day"] >= day]
        if self.symptoms is not None:
            self.symptoms = self.symptoms[self.symptoms["day"] >= day]

    def in_users_terms(self, message: str) -> str:
        """A ranker's error, which knows people and days by number, and rows by their place here."""
        message = re.sub(r"\bpeople, row (\d+)", r"person \1", message)
        message = re.sub(
            r"\b(contacts|tests[.\w]*|symptoms), row \d+", r"the tracker's \1", message
        )
        ids, calendar = self.ids, self.calendar or Calendar()
        return re.sub(
            r"\bperson (\d+)|\bday (-?\d+)",
            lambda found: (
                f"person {shown(ids[int(found[1])])}"
                if found[1]
                else f"day {calendar.text(int(found[2]))}"
            ),
            message,
        )

    def _observed(self, table: Table) -> np.ndarray:
        """`numbered`, for tests and reports, whose newcomers may be misspelt."""
        met, numbers = self.ids, self.numbered(table)
        if 0 < len(met) < len(self.ids):
            warn_of_strangers(table.name, self.ids[len(met) :], met, numbers.min() >= len(met))
        return numbers

    def _dated(self, table: Table) -> Table:
        table.frame["day"] = when = times(table)
        if len(table):
            self.calendar = self.calendar or Calendar.for_times(when)
        return (self.calendar or Calendar()).convert(table)

    def note_tests(self, tests: pd.DataFrame) -> None:
        self._note("last_negative", tests[~tests["result"]], np.maximum)
        self._note("detected", tests[tests["result"]], np.minimum)

    def note_reports(self, symptoms: pd.DataFrame) -> None:
        for column in ("reported", "detected"):
            self._note(column, symptoms[symptoms["kind"] != "other"], np.minimum)

    def _note(self, column: str, rows: pd.DataFrame, keep: np.ufunc) -> None:
        days = self.people[column].to_numpy(float, copy=True)
        keep.at(days, rows["person"].to_numpy(int), rows["day"].to_numpy(float))
        self.people = self.people.assign(**{column: days})

    @staticmethod
    def _joined(
        held: pd.DataFrame, table: Table, rows: pd.DataFrame, oldest: float
    ) -> pd.DataFrame:
        shared = [column for column in rows if column in held]
        again = pd.MultiIndex.from_frame(rows[shared]).isin(pd.MultiIndex.from_frame(held[shared]))
        old = (rows["day"] < oldest).to_numpy()
        table.skip(again, "that the tracker has already")
        table.skip(old & ~again, "older than the tracker's window")
        return stack([held, rows[~again & ~old]])
