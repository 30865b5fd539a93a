"""Each person's own factors, multiplied into tables that people with the same evidence share."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from epigraph.factors.disease.cells import Cells
from epigraph.factors.disease.courses import Courses
from epigraph.factors.observations.bound import BoundObservation
from epigraph.grouping import Lists
from epigraph.jit import compiled
from epigraph.parameters import Array, Values, namespace, safe_log

_NUMBERS_AT_ONCE = 2**22


class OwnTables(NamedTuple):
    """`weights[g, cell] * exp(log_scale[g])`: prior of course and duration, times observations."""

    weights: np.ndarray
    log_scale: np.ndarray


@compiled
def _add_rows(total: np.ndarray, owners: np.ndarray, rows: np.ndarray, table: np.ndarray) -> None:
    for n in range(len(owners)):
        for c in range(table.shape[1]):
            total[owners[n], c] += table[rows[n], c]


def _exponentiate(logs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """In place: weights of at most 1 in each row, and the log of what they were divided by."""
    scale = np.nan_to_num(logs.max(axis=1), neginf=0.0)
    logs -= scale[:, None]
    return np.exp(logs, out=logs), scale


def _scaled(cells: np.ndarray, log_scale: np.ndarray) -> OwnTables:
    peak = np.maximum(cells.max(axis=1), 1.0)
    return OwnTables(cells / peak[:, None], log_scale + np.log(peak))


class Evidence:
    """A group is a class of people (for the prior on courses) and a list of distinct rows.

    Factors are numbered: first the classes, then the distinct rows of each observation in turn.
    """

    def __init__(self, observations: list[BoundObservation], courses: Courses) -> None:
        self.observations, self._x, self._courses = observations, courses.trajectories, courses
        self.cells = Cells(courses.days, courses.profile_count, courses.longest)
        self.offsets = np.cumsum([0, courses.classes, *(len(o.distinct) for o in observations)])
        people = np.arange(len(courses.class_of))
        owners = np.concatenate([people, *(o.person for o in observations)])
        numbered = zip(observations, self.offsets[1:], strict=False)
        factors = np.concatenate([courses.class_of, *(o.distinct.of + at for o, at in numbered)])
        by_person = Lists.gather(owners, factors, len(people))
        self.group_of, self.example = by_person.distinct()
        self.groups = by_person.take(self.example)
        everything = self._x
        profile = courses.profile_of[everything.profile]
        self.cell_of = self.cells.index(profile, everything.t, everything.r)  # [trajectory]
        # For a sliding window: day 0 means "removed long ago", and whoever was infected on a later
        # day is taken to be I up to and including this one.
        self.infected_through: int | None = None
        self.rows_at_once = max(1, _NUMBERS_AT_ONCE // len(self._x))

    def log_priors(self, values: Values) -> Array:
        """[class, trajectory]: the log probability of the course and the removal day, given t."""
        x, courses = self._x, self._courses
        course, ongoing = x.profile[:-1], 1 * (x.r[:-1] == x.days)
        lifetime = courses.lifetimes(values)[course, ongoing, (x.r - x.t)[:-1]]
        prior = safe_log(courses.probabilities(values))[:, course] + safe_log(lifetime)
        prior = namespace(prior).concatenate([prior, np.zeros((courses.classes, 1))], axis=1)
        if courses.past:
            immune = np.where(np.arange(len(x)) == 0, 0.0, -np.inf)
            prior = namespace(prior).where(x.t == 0, immune, prior)
        return prior if self.infected_through is None else self._given_the_past(prior)

    def _given_the_past(self, log_priors: np.ndarray) -> np.ndarray:
        x = self._x
        priors = np.exp(log_priors) * (x.r > self.infected_through)
        priors[:, x.t == 0] = np.flatnonzero(x.t == 0) == 0
        totals = np.array([np.bincount(x.t, row) for row in priors])[:, x.t]
        return np.asarray(safe_log(priors / np.where(totals > 0, totals, 1)))

    def log_weights(self, values: Values, factors: Lists, priors: np.ndarray) -> np.ndarray:
        """[list, trajectory]: the sum of each list of factors, given the `log_priors`."""
        total = np.zeros((len(factors.starts) - 1, len(self._x)))
        owners, items = factors.owners, factors.items
        is_prior = items < self.offsets[1]
        _add_rows(total, owners[is_prior], items[is_prior], priors)
        for n, observation in enumerate(self.observations, start=1):
            needed = np.unique(items[(items >= self.offsets[n]) & (items < self.offsets[n + 1])])
            for at in range(0, len(needed), self.rows_at_once):
                batch = needed[at : at + self.rows_at_once]
                table = observation.log_likelihoods(values, batch - self.offsets[n])
                inside = (items >= batch[0]) & (items <= batch[-1])
                rows = np.searchsorted(batch, items[inside])
                _add_rows(total, owners[inside], rows, np.array(table, order="C"))
        return total

    def weights(
        self, values: Values, factors: Lists
    ) -> Iterator[tuple[slice, np.ndarray, np.ndarray]]:
        """In batches: which lists, their weights by trajectory (at most 1), and the log scale."""
        priors, count = np.ascontiguousarray(self.log_priors(values)), len(factors.starts) - 1
        for at in range(0, count, self.rows_at_once):
            batch = slice(at, min(at + self.rows_at_once, count))
            logs = self.log_weights(values, factors.take(np.arange(at, batch.stop)), priors)
            yield batch, *_exponentiate(logs)

    def to_cells(self, weights: np.ndarray) -> np.ndarray:
        """Sum [..., trajectory] over the courses of each profile, into [..., cell]."""
        spans, summed = self.cells.spans, np.zeros((*weights.shape[:-1], len(self.cells)))
        for course, profile in enumerate(self._courses.profile_of):
            part = weights[..., course * spans : (course + 1) * spans]
            summed[..., profile * spans : (profile + 1) * spans] += part
        summed[..., -1] = weights[..., -1]
        return summed

    def tables(self, values: Values, factors: Lists) -> OwnTables:
        count = len(factors.starts) - 1
        tables = OwnTables(np.empty((count, len(self.cells))), np.empty(count))
        for batch, weights, scale in self.weights(values, factors):
            tables.weights[batch], tables.log_scale[batch] = _scaled(self.to_cells(weights), scale)
        return tables

    def from_log_weights(self, logs: np.ndarray) -> tuple[OwnTables, np.ndarray]:
        """From [group, trajectory]: the tables, and P(trajectory | its cell)."""
        weights, scale = _exponentiate(logs)
        cells = self.to_cells(weights)
        return _scaled(cells, scale), self._shares(weights, cells)

    def _shares(self, weights: np.ndarray, cells: np.ndarray) -> np.ndarray:
        whole = cells[:, self.cell_of]
        return np.asarray(np.divide(weights, whole, out=weights, where=whole > 0))

    def draw_trajectories(
        self, cells: np.ndarray, odds: np.ndarray, row_of: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        """A trajectory within each person's cell, by `odds[row_of[person], trajectory]`."""
        t, r = self.cells.t[cells, None], self.cells.r[cells, None]
        options = self._x.index(np.arange(len(self._courses)), t, r)
        chances = odds[row_of[:, None], options] * (self.cell_of[options] == cells[:, None])
        picked = (safe_log(chances) + rng.gumbel(size=chances.shape)).argmax(axis=1)
        return np.asarray(options[np.arange(len(cells)), picked])

    def within_cells(
        self, values: Values, groups: np.ndarray
    ) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """In batches: some of the groups, and [group, trajectory] = P(trajectory | its cell)."""
        for batch, weights, _ in self.weights(values, self.groups.take(groups)):
            yield groups[batch], self._shares(weights, self.to_cells(weights))
