"""The values that one person's variable can take."""

from functools import cached_property
from typing import Any, NoReturn

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from epigraph.errors import InputError
from epigraph.factors.disease.courses import Courses
from epigraph.parameters import namespace
from epigraph.tables.horizon import Horizon
from epigraph.tables.steps import as_days, in_steps, read_only
from epigraph.tables.table import suggestion

_LONG_AGO = 10_000  # days since the infection of those who are immune at the start


class Trajectories:
    """Every trajectory that a person could have, as arrays with one entry for each.

    Days are the user's own numbers, or for dates the steps since 1970, as in `row.day`. What
    does not happen by the last day is dated `last_day + 1`, so guard arithmetic on such days with
    `ever_infected` or `ever_removed`, or ask `infected_between`. The methods take a day, a date,
    or a column such as `row.day`, and broadcast against it. The arrays cannot be written to.

    >>> x = model.graph.trajectories
    >>> x.infection_day[:3], x.removal_day[:3], x.infected(1)[:3]
    (array([0, 0, 0]), array([1, 2, 3]), array([False,  True,  True]))
    """

    def __init__(
        self,
        courses: Courses,
        horizon: Horizon,
        never_after: int = 1,
        asked: list[float] | None = None,
        chosen: np.ndarray | None = None,
    ) -> None:
        # In a forecast the courses run past the horizon, and that part stays hidden.
        self._courses, self._horizon, self._all = courses, horizon, courses.trajectories
        if chosen is not None:
            self._all = self._all.only(chosen)
        self._calendar, self._never = horizon.calendar, horizon.last + never_after
        self._zero = horizon.first - courses.past
        self._asked = asked  # where to note the latest day of each question

    def __len__(self) -> int:
        return len(self._all)

    @property
    def first_day(self) -> int:
        return self._horizon.first

    @property
    def last_day(self) -> int:
        return self._horizon.last

    @property
    def infection_day(self) -> np.ndarray:
        """The first infected day."""
        return as_days(self._t, self._calendar)

    @property
    def removal_day(self) -> np.ndarray:
        """The first removed day."""
        return as_days(self._r, self._calendar)

    @property
    def ever_infected(self) -> np.ndarray:
        """By the last day."""
        return self._t <= self.last_day

    @property
    def ever_removed(self) -> np.ndarray:
        """By the last day."""
        return self._r <= self.last_day

    @property
    def course(self) -> np.ndarray:
        """The name of the course, and "" for the person who is never infected."""
        return np.where(self.ever_infected, np.array(self._courses.names)[self._all.profile], "")

    @cached_property
    def _t(self) -> np.ndarray:
        days = self._all.t + self._zero
        return self._dated(np.where(days < self.first_day, days - _LONG_AGO, days))

    @cached_property
    def _r(self) -> np.ndarray:
        return self._dated(self._all.r + self._zero)

    def _dated(self, days: np.ndarray) -> np.ndarray:
        return read_only(np.where(days <= self.last_day, days, self._never))

    def _known(self, day: ArrayLike) -> Any:
        """In steps, and no later than the last day."""
        day = in_steps(day, self._calendar)
        if namespace(day) is not np:
            return day
        if self._asked is not None and np.size(day):
            self._asked.append(np.nan_to_num(1.0 * np.asarray(day), nan=-np.inf).max())
        return np.minimum(day, self.last_day)

    def susceptible(self, day: ArrayLike) -> np.ndarray:
        """Whether the person is S on that day."""
        return np.asarray(self._known(day) < self._t)

    def infected(self, day: ArrayLike) -> np.ndarray:
        """Whether the person is I on that day, in any stage."""
        known = self._known(day)
        return np.asarray((self._t <= known) & (known < self._r))

    def removed(self, day: ArrayLike) -> np.ndarray:
        """Whether the person is R on that day."""
        return np.asarray(self._r <= self._known(day))

    def infected_between(self, first: ArrayLike, last: ArrayLike) -> np.ndarray:
        """Whether the first infected day is one of these or between them. Never true of "never"."""
        since, until = (in_steps(day, self._calendar) for day in (first, last))
        return np.asarray((since <= self._t) & (self._t <= until) & self.ever_infected)

    def state(self, day: ArrayLike) -> np.ndarray:
        """The state on that day: "S", "I" or "R"; "" where the day is missing."""
        codes = self.susceptible(day) + 2 * self.infected(day) + 3 * self.removed(day)
        return np.asarray(np.array(["", "S", "I", "R"])[codes])

    def days_since_infection(self, day: ArrayLike) -> np.ndarray:
        """0 on the first infected day, and negative before it or if there is none."""
        age = in_steps(day, self._calendar) - self._t
        if np.any(self._known(day) < in_steps(day, self._calendar)):
            return np.where(self.ever_infected, age, np.minimum(age, -1))
        return np.asarray(age)

    def stage(self, day: ArrayLike) -> np.ndarray:
        """The name of the stage on that day, or "S" or "R"; "" where the day is missing."""
        known = self._known(day)
        codes = self._courses.stage_codes(np.nan_to_num(known - self._zero), self._all)
        names = np.array(["S", *self._courses.disease.stages, "R", ""])
        return np.asarray(names[np.where(np.isnan(known), -1, codes)])

    def onset_day(self, stage: str) -> np.ndarray:
        """The first day in that stage."""
        names = self._courses.disease.stages
        if stage not in names:
            raise InputError(f"the disease has no stage {stage!r}; {suggestion(stage, names)}")
        inside = self._courses.stage_at == names.index(stage)
        age = np.where(inside.any(axis=1), inside.argmax(axis=1), self._courses.days)
        onset = self._t + age[self._all.profile]
        return as_days(
            self._dated(
                np.where((onset < self._r) & (self._t >= self.first_day), onset, self._never)
            ),
            self._calendar,
        )

    def to_frame(self) -> pd.DataFrame:
        """One row for each trajectory. What does not happen by the last day is missing."""

        def dated(days: np.ndarray) -> pd.Series:
            labels = pd.Series(self._calendar.labels(days))
            return labels.convert_dtypes().mask(days > self.last_day)

        return pd.DataFrame(
            {
                "infection_day": dated(np.maximum(self._t, self._zero)),
                "removal_day": dated(self._r),
                "course": pd.Series(self.course).where(self.ever_infected),
            }
        )


class Spans(Trajectories):
    """One course's trajectories, and "never", for observations that never ask for the course."""

    def __init__(self, courses: Courses, horizon: Horizon) -> None:
        every = courses.trajectories
        super().__init__(courses, horizon, chosen=np.append(np.arange(every.spans), len(every) - 1))

    def _refuse(self, *_: object) -> NoReturn:
        raise InputError("the observation depends on the course")

    course = property(_refuse)  # type: ignore[assignment]
    stage = onset_day = _refuse  # type: ignore[assignment]
