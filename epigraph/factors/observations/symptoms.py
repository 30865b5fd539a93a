"""Reports of symptom onset, and the silence of everyone who made none."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from epigraph.errors import InputError
from epigraph.factors.disease.durations import DurationLike, as_duration
from epigraph.factors.disease.trajectories import Trajectories
from epigraph.factors.observations.protocol import Observation
from epigraph.parameters import Array, Domain, namespace, parameter, safe_log
from epigraph.tables.rows import Row
from epigraph.tables.table import Id, Table, as_text


class Symptoms(Observation):
    """Each person's reported day of onset, in columns `person` and `day`.

    Onset comes in one of two ways. With `incubation` (whole days, a list or a `Gamma`) it is that
    long after infection, whatever the stage, and is reported with probability `reporting`. With
    `reporting` as a dict, such as `{"mild": 0.5, "severe": 1}`, it is the first day in one of
    those stages of the disease. Anyone may also report by mistake, with probability `false_alarm`
    a day. Only a person's first report counts.

    Everyone who could have reported and did not is evidence too. `among` says who could: everyone
    (the default), a list of ids, or a true/false column of the people table.

    >>> Symptoms(pd.DataFrame({"person": ["ann"], "day": [5]}), 0.6, incubation=[0.2, 0.5, 0.3])
    <Symptoms 'symptoms': 1 rows>
    """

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
        table = Table(frame, name, required=("person", "day"))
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

    def rows(self, people: pd.DataFrame, first_day: int, last_day: int) -> pd.DataFrame:
        """The reports, and a row dated `last_day` for each person who was silent until then."""
        everyone = as_text(people.index)
        silent = ~everyone.isin(as_text(self.frame["person"][self.frame["day"] <= last_day]))
        if isinstance(self._among, str):
            silent &= Table(people, "the people table", [self._among]).flags(self._among)
        elif self._among is not None:
            silent &= everyone.isin(as_text(self._among))
        silence = pd.DataFrame({"person": people.index[silent], "day": last_day, "reported": False})
        silence.index = "(silence of " + everyone[silent] + ")"
        reports = self.frame[["person", "day"]].assign(reported=True)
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
        return safe_log(first_report * (1 - false_alarm) ** (row.day - x.first_day))

    def _after_incubation(
        self, x: Trajectories, day: np.ndarray, values: Mapping[str, Array]
    ) -> tuple[Array, Array]:
        """P(a true report on that day), and P(none up to and including it)."""
        assert self._incubation is not None
        xp, reporting = namespace(*values.values()), values["reporting"]
        lengths = self._incubation.table(values, x.last_day - x.first_day + 1)
        exactly = xp.concatenate([xp.zeros(1), lengths])
        longer = xp.cumsum(lengths[::-1])[::-1]
        age = np.maximum(x.days_since_infection(day), 0)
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
