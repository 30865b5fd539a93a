"""The values that one person's variable can take."""

from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from epigraph.errors import InputError
from epigraph.factors.disease.courses import Courses
from epigraph.tables.horizon import Horizon
from epigraph.tables.table import suggestion


class Trajectories:
    """Every trajectory that a person could have, as arrays with one entry for each.

    Days are the user's own numbers, or for dates the steps since 1970, as in `row.day`. What
    does not happen by the last day is dated `last_day + 1`. The
    methods take a day, or a column of days such as `row.day`, and broadcast against it.

    >>> x = model.graph.trajectories
    >>> x.infection_day[:3], x.removal_day[:3], x.infected(1)[:3]
    (array([0, 0, 0]), array([1, 2, 3]), array([False,  True,  True]))
    """

    def __init__(self, courses: Courses, horizon: Horizon) -> None:
        first_day, self._courses, self._calendar = horizon.first, courses, horizon.calendar
        self._all = courses.trajectories
        self.first_day: int = first_day
        self.last_day: int = first_day + courses.days - 1
        self.infection_day: np.ndarray = self._all.t + first_day
        self.removal_day: np.ndarray = self._all.r + first_day
        self.ever_infected: np.ndarray = self._all.t < courses.days

    def __len__(self) -> int:
        return len(self._all)

    @cached_property
    def course(self) -> np.ndarray:
        """The name of the course, and "" for the person who is never infected."""
        return np.where(self.ever_infected, np.array(self._courses.names)[self._all.profile], "")

    def susceptible(self, day: ArrayLike) -> np.ndarray:
        """Whether the person is S on that day."""
        return np.asarray(day < self.infection_day)

    def infected(self, day: ArrayLike) -> np.ndarray:
        """Whether the person is I on that day, in any stage."""
        return np.asarray((self.infection_day <= day) & (day < self.removal_day))

    def removed(self, day: ArrayLike) -> np.ndarray:
        """Whether the person is R on that day."""
        return np.asarray(self.removal_day <= day)

    def state(self, day: ArrayLike) -> np.ndarray:
        """The state on that day: "S", "I" or "R"."""
        return np.array(["S", "I", "R"])[1 * ~self.susceptible(day) + self.removed(day)]

    def days_since_infection(self, day: ArrayLike) -> np.ndarray:
        """0 on the first infected day, and negative before it."""
        return np.asarray(day - self.infection_day)

    def stage(self, day: ArrayLike) -> np.ndarray:
        """The name of the stage on that day, or "S" or "R"."""
        return np.array(["S", *self._courses.disease.stages, "R"])[
            self._courses.stage_codes(np.asarray(day) - self.first_day)
        ]

    def onset_day(self, stage: str) -> np.ndarray:
        """The first day in that stage."""
        names = self._courses.disease.stages
        if stage not in names:
            raise InputError(f"the disease has no stage {stage!r}; {suggestion(stage, names)}")
        inside = self._courses.stage_at == names.index(stage)
        age = np.where(inside.any(axis=1), inside.argmax(axis=1), self._courses.days)
        onset = self.infection_day + age[self._all.profile]
        return np.where(onset < self.removal_day, onset, self.last_day + 1)

    def to_frame(self) -> pd.DataFrame:
        """One row for each trajectory. What does not happen by the last day is missing."""

        def dated(days: np.ndarray) -> pd.Series:
            labels = pd.Series(self._calendar.labels(days))
            return labels.convert_dtypes().mask(days > self.last_day)

        return pd.DataFrame(
            {
                "infection_day": dated(self.infection_day),
                "removal_day": dated(self.removal_day),
                "course": pd.Series(self.course).where(self.ever_infected),
            }
        )
