"""Trajectories by their infection and removal days, and the band to which those are kept."""

import copy
from collections.abc import Mapping

import numpy as np

from epigraph.factors.disease.durations import GeometricDuration, ListedDuration
from epigraph.factors.disease.stages import NaturalHistory
from epigraph.parameters import Values

NEGLECTED_MASS = 1e-10  # of the infections that last longer than the band
_LONGEST_UNBANDED = 41  # days; up to here a band would save little


class Cells:
    """Trajectories as other people feel them: (profile, infection day t, removal day r).

    Days count from 0 to `days - 1`. `r == days` is "not removed by the last day", and the last
    cell, "never infected", has `t == r == days`. No r is more than `longest` after its t.
    """

    def __init__(self, days: int, profiles: int, longest: int) -> None:
        self.days, self.profiles, self.longest = days, profiles, longest
        counts = np.minimum(longest, days - np.arange(days))
        self.starts = np.append(0, np.cumsum(counts))  # [t]: its first cell within a profile
        t = np.repeat(np.arange(days), counts)
        r, self.spans = t + 1 + np.arange(len(t)) - self.starts[t], len(t)
        self.t = np.append(np.tile(t, profiles), days)
        self.r = np.append(np.tile(r, profiles), days)
        self.profile = np.append(np.repeat(np.arange(profiles), len(t)), 0)

    def __len__(self) -> int:
        return len(self.t)

    def only(self, chosen: np.ndarray) -> "Cells":
        """For reading `t`, `r` and `profile`."""
        other = copy.copy(self)
        other.t, other.r, other.profile = self.t[chosen], self.r[chosen], self.profile[chosen]
        return other

    def index(self, profile: np.ndarray, t: np.ndarray, r: np.ndarray) -> np.ndarray:
        span = self.starts[t] + r - t - 1
        return np.where(t == self.days, len(self) - 1, profile * self.spans + span)


def band_of(
    disease: NaturalHistory,
    supports: list[list[list[int]]],
    values: Values,
    room: Mapping[str, float],
    days: int,
) -> int:
    """The days within which all but `NEGLECTED_MASS` of infections end, on every route."""
    durations = [duration for route in disease.routes for duration in route.durations]
    # Forward-backward solves a Markov disease with no cut, and its tail is too long to gain by one.
    is_markov = len(durations) == 1 and isinstance(durations[0], GeometricDuration)
    if days <= _LONGEST_UNBANDED or is_markov:
        return days
    longest = 1.0
    for route, earlier in zip(disease.routes, supports, strict=True):
        last = route.durations[-1]
        lasts = (np.cumsum(last.table(values, days)[::-1]) > NEGLECTED_MASS).sum()
        factor = max([room.get(name, 0) for name in last.parameters], default=0)
        if factor and isinstance(last, ListedDuration):
            lasts, factor = len(values[next(iter(last.parameters))]), 1
        longest = max(longest, sum(stage[-1] for stage in earlier) + lasts * max(factor, 1))
    return int(np.ceil(min(longest, days)))


def has_endless_tail(disease: NaturalHistory) -> bool:
    ends = (route.durations[-1] for route in disease.routes)
    return any(end.parameters and not isinstance(end, ListedDuration) for end in ends)
