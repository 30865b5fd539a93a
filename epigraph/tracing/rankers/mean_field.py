"""The mean-field heuristic of Baker et al., their equations 7 to 9."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from epigraph.options import check_count
from epigraph.parameters import parameter
from epigraph.tracing.window import Window


@dataclass(frozen=True)
class MeanField:
    """Runs linearised SIR from an all-susceptible start `days` (their t_MF) ago.

    A positive test or a symptom report makes a person I for the `tau` days up to it, and a
    negative test makes them S until then. The score is P(I) today.

    >>> tracker = eg.Tracker(eg.rankers.MeanField(0.05, 0.1))
    """

    transmission: float
    recovery: float
    tau: int = 5
    days: int = 10

    def __post_init__(self) -> None:
        parameter("transmission", self.transmission, "probability")
        parameter("recovery", self.recovery, "probability")
        check_count("tau", self.tau, 0)
        check_count("days", self.days)

    def rank(self, window: Window) -> np.ndarray:
        count, start = len(window.people), max(window.day - self.days, window.first_day)
        found = pd.concat([window.tests, window.onsets.assign(result=True)]).sort_values(
            "day", kind="stable"
        )
        person, when, positive = (
            found[c].to_numpy(t) for c, t in (("person", int), ("day", int), ("result", bool))
        )
        susceptible, infected = np.ones(count), np.zeros(count)
        for day in range(start, window.day + 1):
            # Where two results speak of one day, the later one is assigned last, and stands.
            holds = (day <= when) & (~positive | (when - self.tau <= day))
            infected[person[holds]], susceptible[person[holds]] = positive[holds], ~positive[holds]
            if day < window.day:
                source, target, _, weight = window.ways(day, day + 1)
                force = np.bincount(target, self.transmission * weight * infected[source], count)
                caught = susceptible * np.minimum(force, 1)
                susceptible, infected = (
                    susceptible - caught,
                    infected * (1 - self.recovery) + caught,
                )
        return infected
