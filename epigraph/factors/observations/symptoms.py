"""Reports of symptom onset, and the silence of everyone who made none."""

import warnings
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from epigraph.errors import DataWarning, InputError
from epigraph.factors.disease.courses import Courses
from epigraph.factors.disease.durations import DurationLike, as_duration
from epigraph.factors.disease.trajectories import Trajectories
from epigraph.factors.observations.protocol import Observation, Observed
from epigraph.parameters import Array, Domain, Values, namespace, parameter, safe_log
from epigraph.tables.calendar import Calendar, times_with_gaps
from epigraph.tables.rows import Row
from epigraph.tables.table import Id, Table, as_text


def _with_windows(table: Table) -> Table:
    """With `earliest` and `latest` only where they stand for a missing day."""
    if "day" not in table.frame and {"earliest", "latest"} & set(table.frame):
        table.frame["day"] = np.nan
    table.require("day")
    undated = table.frame["day"].isna().to_numpy()
    ends = [column for column in ("earliest", "latest") if column in table.frame]
    for column in ends:
        table.frame[column] = table.frame[column].where(undated)
        table.frame[column] = times_with_gaps(table, column)
    if len(ends) == 2 and table.frame[ends].notna().all(axis=1).any():
        early = table.frame["latest"] < table.frame["earliest"]
        table.reject(early, "latest", "it is before the earliest; correct one of them")
    if (open_ended := undated & table.frame[ends].isna().all(axis=1).to_numpy()).any():
        message = (
            f"{table.name}: {open_ended.sum():,} of the rows have no day (first: row "
            f"{table.frame.index[open_ended.argmax()]}), and count as cases with an onset on any "
            "day; if those people were never ill, leave them out (`skip` in the model file)"
        )
        warnings.warn(message, DataWarning, stacklevel=3)
    return table


class Symptoms(Observation):
    """Each person's reported day of onset, in columns `person` and `day`.

    Onset comes in one of two ways. With `incubation` (whole days, a list or a `Gamma`) it is that
    long after infection, whatever the stage, and is reported with probability `reporting`. With
    `reporting` as a dict, such as `{"mild": 0.5, "severe": 1}`, it is the first day in one of
    those stages of the disease. Anyone may also report by mistake, with probability `false_alarm`
    a day. Only a person's first report counts. A row with no `day` is a case all the same, whose
    onset is between the columns `earliest` and `latest` if it has them, or else on any day.

    Everyone who could have reported and did not is evidence too. `among` says who could: everyone
    (the default), a list of ids, or a true/false column of the people table.

    >>> Symptoms(pd.DataFrame({"person": ["ann"], "day": [5]}), 0.6, incubation=[0.2, 0.5, 0.3])
    <Symptoms 'symptoms': 1 rows>
    """

    _has_gaps = True

    def __init__(
        self,
        frame: pd.DataFrame,
        reporting: float | Mapping[str, float] = 1.0,
        *,
        incubation: DurationLike | None = None,
        false_alarm: float = 0.0,
        among: str | Iterable[Id] | None = None,
        name: str = "symptoms",
    ) -> None:
        table = _with_windows(Table(frame, name, required=["person"]))
        codes, labels = table.ids("person")
        repeated = as_text(labels)[codes].duplicated()
        table.reject(repeated, "person", "they have an earlier row; keep each person's first onset")
        if isinstance(reporting, Mapping) == (incubation is not None):
            raise InputError(
                f"{name} needs either an incubation, or reporting by stage such as "
                "{'mild': 0.5, 'severe': 1}, and not both"
            )
        chances: dict[str, Any] = {"false_alarm": false_alarm}
        if isinstance(reporting, Mapping):
            chances |= {f"reporting.{stage}": chance for stage, chance in reporting.items()}
        else:
            chances["reporting"] = reporting
        own = {key: parameter(f"{name}.{key}", v, "probability") for key, v in chances.items()}
        self._stages = list(reporting) if isinstance(reporting, Mapping) else []
        self._incubation = None if incubation is None else as_duration("incubation", incubation)
        own |= self._incubation.parameters if self._incubation else {}
        domains: dict[str, Domain] = {key: given.domain for key, given in own.items()}
        start: dict[str, Any] = {key: given.value for key, given in own.items()}
        super().__init__(table.frame, name=name, domains=domains, **start)
        self._among = among if among is None or isinstance(among, str) else pd.Index(list(among))
        self._arguments = {
            "reporting": reporting,
            "incubation": incubation,
            "false_alarm": false_alarm,
            "among": self._among,
        }
        if isinstance(self._among, pd.Index) and len(self._among):
            self._mentioned = self._mentioned.append(self._among)

    def _reports(self, first_day: int, last_day: int) -> pd.DataFrame:
        """A window is dated by its end."""
        rows = self.frame[["person", "day"]].assign(reported=True)
        if not rows["day"].hasnans:
            return rows
        earliest, latest = (self.frame.get(c, np.nan) for c in ("earliest", "latest"))
        earliest = rows["day"].fillna(earliest).fillna(first_day).clip(lower=first_day)
        latest = rows["day"].fillna(latest).fillna(last_day)
        latest = latest.where(earliest > last_day, latest.clip(upper=last_day)).clip(
            lower=earliest.where(earliest > last_day)
        )
        return rows.assign(day=latest.astype(np.int64), earliest=earliest.astype(np.int64))

    def _waits(self, courses: Courses, values: Values) -> tuple[np.ndarray, bool]:
        """With its own parameters as they were given, as it is for finding the first day."""
        own = {key: given.value for key, given in self._own.items()}
        if self._incubation is not None:
            odds = np.append(0, self._incubation.table(own, courses.days)[:-1])
        else:
            odds = courses.onset_odds(
                values, [s for s in self._stages if s in courses.disease.stages]
            )
        return odds, bool(own["false_alarm"] == 0)

    def _observed(self, calendar: Calendar) -> Observed:
        return replace(super()._observed(calendar), waits=self._waits)

    def rows(self, people: pd.DataFrame, first_day: int, last_day: int) -> pd.DataFrame:
        """The reports, and a row dated `last_day` for each person who was silent until then."""
        everyone = as_text(people.index)
        reports = self._reports(first_day, last_day)
        silent = ~everyone.isin(as_text(reports["person"][reports["day"] <= last_day]))
        if isinstance(self._among, str):
            known = Table(people, "the people table", [self._among])
            known.frame[self._among] = (
                people[self._among].astype(object).mask(everyone.str.startswith("unlisted "), True)
            )
            silent &= known.flags(self._among)
        elif self._among is not None:
            silent &= everyone.isin(as_text(self._among))
        silence = pd.DataFrame({"person": people.index[silent], "day": last_day, "reported": False})
        silence.index = "(silence of " + everyone[silent] + ")"
        if "earliest" in reports:
            silence["earliest"] = last_day
        rows = pd.concat([part for part in (reports, silence) if len(part)] or [reports])
        rows.attrs["source"] = self._table.name
        return rows

    def log_likelihood(
        self, x: Trajectories, row: Row, false_alarm: Array, **values: Array
    ) -> Array:
        xp = namespace(false_alarm, *values.values())
        onset = self._after_incubation if self._incubation else self._on_entering_a_stage
        today, not_yet = onset(x, row.day, values)
        first_report = xp.where(
            row.reported, today + not_yet * false_alarm, not_yet * (1 - false_alarm)
        )
        chance = first_report * (1 - false_alarm) ** (row.day - x.first_day)
        if not self._table.frame["day"].hasnans:
            return safe_log(chance)
        before, after = (
            onset(x, day, values)[1] * (1 - false_alarm) ** (day + 1 - x.first_day)
            for day in (row.earliest - 1, row.day)
        )
        return safe_log(xp.where(row.earliest < row.day, before - after, chance))

    def draw(
        self,
        x: Trajectories,
        row: Row,
        rng: np.random.Generator,
        false_alarm: Array,
        **values: Array,
    ) -> dict[str, np.ndarray]:
        onset = self._after_incubation if self._incubation else self._on_entering_a_stage
        luck, day = rng.random(len(x)), np.full(len(x), x.first_day)
        for n, today in enumerate(range(x.first_day, x.last_day + 1), start=1):
            day += luck < onset(x, np.full(len(x), today), values)[1] * (1 - false_alarm) ** n
        return {"reported": day <= x.last_day, "day": np.minimum(day, x.last_day)}

    def _after_incubation(
        self, x: Trajectories, day: np.ndarray, values: Mapping[str, Array]
    ) -> tuple[Array, Array]:
        """P(a true report on that day), and P(none up to and including it)."""
        assert self._incubation is not None
        xp, reporting = namespace(*values.values()), values["reporting"]
        lengths = self._incubation.table(values, x.last_day - x.first_day + 1)
        exactly = xp.concatenate([xp.zeros(1), lengths])
        longer = xp.cumsum(lengths[::-1])[::-1]
        # Those who were infected before the first day are immune, and have nothing to report.
        age = np.maximum(x.days_since_infection(day), 0) * (x.infection_day >= x.first_day)
        return reporting * exactly[age], 1 - reporting + reporting * longer[age]

    def _on_entering_a_stage(
        self, x: Trajectories, day: np.ndarray, values: Mapping[str, Array]
    ) -> tuple[Array, Array]:
        xp = namespace(*values.values())
        before: Array = 1.0
        by_tonight: Array = 1.0
        for stage in self._stages:
            onset, unreported = x.onset_day(stage), 1 - values[f"reporting.{stage}"]
            before = before * xp.where(onset < day, unreported, 1.0)
            by_tonight = by_tonight * xp.where(onset <= day, unreported, 1.0)
        return before - by_tonight, by_tonight
