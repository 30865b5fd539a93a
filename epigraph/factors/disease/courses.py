"""A disease turned into courses over a horizon, and the tables that follow from its parameters."""

from collections.abc import Mapping
from functools import cached_property
from itertools import product
from math import prod
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from epigraph.errors import InputError, TooLargeError
from epigraph.factors.disease.cells import Cells
from epigraph.factors.disease.durations import Duration, ListedDuration
from epigraph.factors.disease.stages import NaturalHistory
from epigraph.grouping import Groups, distinct_rows
from epigraph.jit import compiled
from epigraph.limits import MOST_DAYS
from epigraph.parameters import Array, Values, namespace
from epigraph.tables.people import People

MOST_COURSES = 2_000


@compiled
def _add_stages(
    beliefs: np.ndarray,
    course: np.ndarray,
    t: np.ndarray,
    r: np.ndarray,
    stage_at: np.ndarray,
    sums: np.ndarray,
) -> None:
    days = sums.shape[1]
    for person in range(len(beliefs)):
        infected_on, removed_on, lasting = np.zeros(days + 1), np.zeros(days + 1), 0.0
        for n in range(len(t) - 1, -1, -1):  # within a course and t, from the latest removal
            same = n + 1 < len(t) and t[n + 1] == t[n] and r[n + 1] == r[n] + 1
            lasting = beliefs[person, n] + (lasting if same else 0.0)
            infected_on[t[n]] += beliefs[person, n]
            removed_on[r[n]] += beliefs[person, n]
            if t[n] < days:
                sums[person, r[n] - 1, stage_at[course[n], r[n] - 1 - t[n]] + 1] += lasting
        sums[person, :, 0] = np.cumsum(infected_on[::-1])[::-1][1:]
        sums[person, :, -1] = np.cumsum(removed_on)[:-1]


class _Course(NamedTuple):
    route: int
    choices: tuple[int, ...]  # for each stage but the last, which of its lengths it takes
    starts: tuple[int, ...]  # the day since infection on which each stage begins


Supports = list[list[list[int]]]  # [route, stage but the last]: the lengths that it may have


def supports_of(disease: NaturalHistory, values: Values, room: Mapping[str, float]) -> Supports:
    """`room` widens the support of the durations whose parameters it names, by that factor."""

    def support(duration: Duration) -> list[int]:
        lengths = duration.lengths(values)
        factor = max([room.get(name, 0) for name in duration.parameters], default=0)
        if factor and isinstance(duration, ListedDuration):
            return list(range(1, len(values[next(iter(duration.parameters))]) + 1))
        longest = np.ceil(min(factor * lengths[-1], MOST_DAYS + 1))
        return list(range(1, int(longest) + 1)) if longest > lengths[-1] else lengths

    return [[support(stage) for stage in route.durations[:-1]] for route in disease.routes]


class Courses:
    """A course is a pathway with a length for each stage but the last, whose end is the removal.

    Lengths that reach past the horizon cannot be told apart, and make one course. Courses that
    transmit alike share a profile, and it is the number of profiles that inference pays for.
    """

    def __init__(
        self,
        disease: NaturalHistory,
        days: int,
        people: People,
        supports: Supports,
        past: int = 0,
        longest: int | None = None,
    ) -> None:
        self.disease, self.days, self.supports, self.past = disease, days, supports, past
        self.longest = longest or days
        routes = self._routes = disease.routes
        self._lengths = [
            [sorted({min(n, days) for n in stage}) for stage in route] for route in supports
        ]
        count = sum(prod(map(len, lengths)) for lengths in self._lengths)
        if count > MOST_COURSES:
            raise TooLargeError(
                f"the disease has {count:,} combinations of stage lengths, and the limit is "
                f"{MOST_COURSES:,}; give some stages a fixed length or a shorter list"
            )
        self._courses = [
            _Course(r, choices, tuple(np.cumsum([0, *map(list.__getitem__, lengths, choices)])))
            for r, lengths in enumerate(self._lengths)
            for choices in product(*(range(len(options)) for options in lengths))
        ]
        self.names = [self._name(course) for course in self._courses]
        self._find_stages_and_profiles()

        self._shares = [route.share.of_people(people) for route in routes if route.share]
        codes = [share.codes for share in self._shares]
        self.class_of, examples = distinct_rows(codes, len(people))
        self.classes = len(examples)
        self._examples = examples

    @property
    def prior_parameters(self) -> set[str]:
        """The parameters that the odds of courses and durations depend on."""
        parts = [part for route in self._routes for part in (route.share, *route.durations) if part]
        return {name for part in parts for name in part.parameters}

    @cached_property
    def trajectories(self) -> Cells:
        """Every trajectory. Its `profile` is the course."""
        return Cells(self.days, len(self), self.longest)

    def stage_codes(self, day: ArrayLike, x: Cells) -> np.ndarray:
        """By trajectory, on days counted from 0: 0 for S, then the stages in order, then R."""
        day = np.asarray(day)
        inside = self.stage_at[x.profile, np.clip(day - x.t, 0, self.days - 1).astype(int)] + 1
        return np.where(day < x.t, 0, np.where(x.r <= day, len(self.disease.stages) + 1, inside))

    def stage_sums(self, beliefs: np.ndarray) -> np.ndarray:
        """[person, day, stage code], from [person, trajectory]."""
        x, sums = (
            self.trajectories,
            np.zeros((len(beliefs), self.days, len(self.disease.stages) + 2)),
        )
        _add_stages(np.ascontiguousarray(beliefs), x.profile, x.t, x.r, self.stage_at, sums)
        return sums

    def __len__(self) -> int:
        return len(self._courses)

    def _name(self, course: _Course) -> str:
        route = self._routes[course.route]
        lengths = zip(route.stages, np.diff(course.starts), strict=False)
        parts = [f"{stage}={n}{'+' if n == self.days else ''}" for stage, n in lengths]
        return " ".join(filter(None, [route.name, *parts])) or route.stages[0]

    def _find_stages_and_profiles(self) -> None:
        names, ages = self.disease.stages, np.arange(self.days)
        self._factors = list(dict.fromkeys(f for route in self._routes for f in route.factors))
        stages, scales = [], []
        for course in self._courses:
            route = self._routes[course.route]
            position = np.searchsorted(course.starts, ages, side="right") - 1
            stages.append(np.array([names.index(name) for name in route.stages])[position])
            scales.append(np.array([self._factors.index(f) for f in route.factors])[position])
        self.stage_at = np.array(stages)  # [course, day since infection]
        self._scales, profile_of = np.unique(scales, axis=0, return_inverse=True)
        self.profile_of = profile_of.ravel()
        self.profile_count = len(self._scales)

    def transmission_kinds(self) -> np.ndarray:
        """[profile, day since infection]: equal where transmission is, and 0 where it is none."""
        return np.array([f is not None for f in self._factors])[self._scales] * (self._scales + 1)

    def alike_in_chance(self, values: Values) -> Groups:
        """Over [profile, day since infection], flattened: equal under any parameters."""
        kinds, shaped = (
            self.transmission_kinds(),
            self.disease.profile or values["transmission"].ndim,
        )
        ages = (kinds > 0) * np.arange(self.days) * bool(shaped)
        return distinct_rows([kinds.ravel(), ages.ravel()], kinds.size)

    def longest_spell(self, values: Values) -> tuple[float, int]:
        """The mean days from infection to removal, and those within which 99% are removed."""
        odds = self.probabilities(values).mean(axis=0)
        lasting = (odds @ self.lifetimes(values)[:, 1])[1:]
        return float(lasting.sum()), int((lasting > 0.01).sum())

    def onset_odds(self, values: Values, stages: list[str]) -> np.ndarray:
        """[day since infection]: of first being in any of these stages then, up to a constant."""
        inside = np.isin(self.stage_at, [self.disease.stages.index(name) for name in stages])
        odds = self.probabilities(values).mean(axis=0) * inside.any(axis=1)
        return np.bincount(inside.argmax(axis=1), odds, self.days)

    def profiles(self, values: Values) -> Array:
        """[profile, day since infection]: the chance that a contact of weight 1 transmits."""
        xp = namespace(*values.values())
        scales = [0.0 if f is None else prod(values[name] for name in f) for f in self._factors]
        table = xp.asarray(scales)[self._scales] * self.disease.transmission(values, self.days)
        if xp is np and table.max() > 1:
            raise InputError(
                f"transmission times the profile and infectiousness reaches {table.max():.3g}, "
                "which is no probability; lower one of them"
            )
        return table

    def probabilities(self, values: Values) -> Array:
        """[class of people, course]: the chance that an infection takes each course."""
        xp = namespace(*values.values())
        shares = (share.options(values)[share.codes[self._examples]] for share in self._shares)
        given = [next(shares) if route.share else None for route in self._routes]
        rest = xp.ones(self.classes) - sum(share for share in given if share is not None)
        if xp is np and rest.min() < -1e-9:
            raise InputError(
                f"the pathways' probabilities sum to {1 - rest.min():.6g}; lower them to 1 at most"
            )
        # Near zero it is rounding, not a share. Below zero jax cannot raise, but NaN is refused.
        rest = xp.where(rest > 1e-12, rest, xp.where(rest < -1e-9, np.nan, 0.0))
        by_route = [
            (rest if share is None else share)[:, None] * self._length_odds(values, route)
            for route, share in enumerate(given)
        ]
        return xp.concatenate(by_route, axis=1)

    def _length_odds(self, values: Values, route: int) -> Array:
        """The chance of each combination of a route's stage lengths."""
        odds: Array = np.ones(1)
        stages = self._routes[route].durations, self.supports[route], self._lengths[route]
        for duration, support, options in zip(*stages, strict=False):
            listed = np.array(support)
            # A support that no horizon could outlast is not cut: its last entry is the whole tail.
            chances = duration.table(values, listed.max() - (listed.max() > MOST_DAYS))[listed - 1]
            merged = chances @ (1.0 * (np.minimum(listed, self.days)[:, None] == options))
            odds = (odds[:, None] * merged / merged.sum()).ravel()
        return odds

    def lifetimes(self, values: Values) -> Array:
        """[course, 2, d]: P(removed exactly d days after infection), and P(d days or later)."""
        xp = namespace(*values.values())
        last = [route.durations[-1].table(values, self.days) for route in self._routes]
        exactly = xp.concatenate([xp.zeros((len(last), 1)), xp.stack(last)], axis=1)
        or_later = xp.cumsum(exactly[:, ::-1], axis=1)[:, ::-1]
        route = np.array([course.route for course in self._courses])[:, None]
        start = np.array([course.starts[-1] for course in self._courses])[:, None]
        in_last_stage = np.maximum(np.arange(self.days + 1) - start, 0)
        return xp.stack([exactly[route, in_last_stage], or_later[route, in_last_stage]], axis=1)
