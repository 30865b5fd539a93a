"""Each person's own factors, multiplied into tables that people with the same evidence share."""

from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from epigraph.errors import InputError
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


@compiled
def _multiply(shared: np.ndarray, row_of: np.ndarray, logs: np.ndarray, out: OwnTables) -> None:
    """[row, cell] times exp([list, span]), scaled to a largest weight of 1."""
    spans, cells = logs.shape[1] - 1, shared.shape[1] - 1
    for n in range(len(logs)):
        base, weights = shared[row_of[n]], out.weights[n]
        top = logs[n, spans] if base[cells] > 0 else -np.inf
        for first in range(0, cells, spans):
            for span in range(spans):
                top = max(top, logs[n, span]) if base[first + span] > 0 else top
        top, known, factor = top if top > -np.inf else 0.0, 0.0, 1.0
        for span in range(spans + 1):  # neighbours are mostly alike
            if logs[n, span] - top != known:
                known = logs[n, span] - top
                factor = np.exp(min(known, 0.0))
            logs[n, span] = factor
        peak = weights[cells] = base[cells] * logs[n, spans]
        for first in range(0, cells, spans):
            for span in range(spans):
                weights[first + span] = base[first + span] * logs[n, span]
                peak = max(peak, weights[first + span])
        for cell in range(cells + 1 if peak > 0 else 0):
            weights[cell] /= peak
        out.log_scale[n] += top + np.log(peak) if peak > 0 else 0.0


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
        is_prior = factors.items < self.offsets[1]
        _add_rows(total, factors.owners[is_prior], factors.items[is_prior], priors)
        self._add_observations(values, factors, total, by_span=False)
        return total

    def _add_observations(
        self, values: Values, factors: Lists, total: np.ndarray, by_span: bool
    ) -> None:
        owners, items, size = (
            factors.owners,
            factors.items,
            max(1, _NUMBERS_AT_ONCE // total.shape[1]),
        )
        for n, observation in enumerate(self.observations, start=1):
            needed = np.unique(items[(items >= self.offsets[n]) & (items < self.offsets[n + 1])])
            for at in range(0, len(needed), size):
                batch = needed[at : at + size]
                table = observation.log_likelihoods(values, batch - self.offsets[n], by_span)
                inside = (items >= batch[0]) & (items <= batch[-1])
                rows = np.searchsorted(batch, items[inside])
                _add_rows(total, owners[inside], rows, np.array(table, order="C"))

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
        """What ignores the course, such as a test, is worked out for one course and not for
        each."""
        if len(self._courses) > 1:
            with suppress(InputError):  # perhaps only a later row asks for the course
                ignores = [o.ignores_the_course(values) for o in self.observations]
                return self._tables(values, factors, [False, *ignores])
        return self._tables(
            values, factors, [False, *[len(self._courses) == 1] * len(self.observations)]
        )

    def _tables(self, values: Values, factors: Lists, ignores: list[bool]) -> OwnTables:
        count = len(factors.starts) - 1
        is_plain = np.array(ignores)[np.searchsorted(self.offsets, factors.items, side="right") - 1]
        plain, rest = (
            Lists.gather(factors.owners[part], factors.items[part], count)
            for part in (is_plain, ~is_plain)
        )
        row_of, examples = rest.distinct()
        shared = OwnTables(np.empty((len(examples), len(self.cells))), np.empty(len(examples)))
        for batch, weights, scale in self.weights(values, rest.take(examples)):
            shared.weights[batch], shared.log_scale[batch] = self.to_cells(weights), scale
        logs = np.zeros((count, self.cells.spans + 1))
        self._add_observations(values, plain, logs, by_span=len(self._courses) > 1)
        tables = OwnTables(np.empty((count, len(self.cells))), shared.log_scale[row_of])
        _multiply(shared.weights, row_of, logs, tables)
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
