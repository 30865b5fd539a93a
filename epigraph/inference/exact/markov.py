"""Exact inference for Markov SIR, by forward-backward over everyone's joint state.

A day's step goes through a middle state in which each person is one of: still S, newly infected,
I since before, or R. Infections depend only on who was I, which the middle state remembers, so
both halves of the step apply to one person at a time: O(n 4^n) a day, and not O(9^n).
"""

from collections.abc import Iterator
from functools import reduce
from itertools import chain
from typing import NamedTuple

import numpy as np

from epigraph.factors.attribution import source_shares
from epigraph.factors.compiled import CompiledGraph
from epigraph.factors.disease.cells import Cells
from epigraph.factors.disease.durations import GeometricDuration
from epigraph.factors.mixing.network import link_owners, slot_links
from epigraph.inference.common.beliefs import Attribution, Marginals, in_batches
from epigraph.inference.exact.parts import Part
from epigraph.jit import compiled
from epigraph.parameters import along, safe_log

S, I, R, NEW = range(4)  # noqa: E741


class Markov(NamedTuple):
    logs: np.ndarray  # [person, day, state]: the log-likelihood of the observations
    recovery: float


def _by_state(cells: Cells, table: np.ndarray) -> tuple[int, np.ndarray] | None:
    """The day on whose state alone a table by cell depends, if there is one, and its values."""
    # That is the last infection day that differs from "never", or the last removal day that
    # differs from "not removed".
    unlike_never = cells.t[table != table[-1]]
    unlike_lasting = cells.r[(cells.t == 0) & (table != table[cells.days - 1])]
    day = int(max(unlike_never.max(initial=0), unlike_lasting.max(initial=0)))
    states = 1 * (cells.t <= day) + (cells.r <= day)
    values = table[[(states == state).argmax() for state in (S, I, R)]]
    return (day, values) if np.array_equal(values[states], table) else None


def as_markov(graph: CompiledGraph, without: tuple[int, int] = (-1, -1)) -> Markov | None:
    """None unless the whole model is Markov. `without` is an observation and a row to leave out."""
    structure = graph.structure
    disease = structure.courses.disease
    durations = [duration for route in disease.routes for duration in route.durations]
    constant = disease.profile is None and graph.values["transmission"].ndim == 0
    constant &= structure.evidence.infected_through is None and not structure.past
    constant &= not structure.clues
    if not (constant and len(durations) == 1 and isinstance(durations[0], GeometricDuration)):
        return None
    logs = np.zeros((len(graph.people), structure.days, 3))
    for source, observation in enumerate(structure.evidence.observations, start=1):
        kept = (np.arange(len(observation.person)) != without[1]) | (source - 1 != without[0])
        for row in range(len(observation.distinct)):
            if (found := _by_state(graph.cells, graph.log_factor(source, row))) is None:
                return None
            day, by_state = found
            np.add.at(
                logs[:, day],
                observation.person[kept & (observation.distinct.of == row)],
                by_state,
            )
    removed_next_day = np.exp(graph.log_factor(0, 0)[0]) if structure.days > 1 else 0.0
    return Markov(logs, float(removed_next_day))


def _slice(table: np.ndarray, axis: int, state: int) -> np.ndarray:
    return table[(slice(None),) * axis + (slice(state, state + 1),)]


def _margins(joint: np.ndarray) -> np.ndarray:
    """[person, state]"""
    size, rows = joint.shape[0], []
    while joint.ndim:
        rows.append(joint.reshape(size, -1).sum(axis=1))
        joint = joint.sum(axis=0)
    return np.array(rows)


@compiled
def _share_out(chances: np.ndarray, weights: np.ndarray) -> np.ndarray:
    total, shares = np.zeros(chances.shape[1]), np.empty(chances.shape[1])
    for n in range(len(weights)):
        if weights[n] > 0:
            source_shares(chances[n], chances.shape[1], shares)
            for m in range(len(total)):
                total[m] += weights[n] * shares[m]
    return total


class ForwardBackward:
    name = "forward-backward"
    cells = None

    def __init__(self, graph: CompiledGraph, part: Part, markov: Markov) -> None:
        logs, recovery = markov
        self._graph, self.part, self._logs = graph, part, logs[part.people]
        dynamics, network = part.dynamics, part.dynamics.network
        self._count, self._days = len(part.people), graph.structure.days
        self._recovery = recovery
        self._hazards = dynamics.hazards[dynamics.entry_of]
        link, weights = slot_links(network), dynamics.weights[network.weight_class]
        self._owner, self._other = link_owners(network)[link], network.neighbour[link]
        self._forces = np.zeros((self._days, self._count, self._count))  # [day, source, target]
        rates = np.where(weights > 0, dynamics.rates[0, 0], 0.0)
        self._forces[network.day, self._owner, self._other] = weights * rates
        self.size = self._count * 4**self._count * self._days

    def solve(self) -> float:
        """The log evidence; -inf if it is impossible."""
        seeds = [np.array([1 - seed, seed, 0.0]) for seed in self._hazards[:, 0]]
        joint, log_evidence = reduce(np.multiply.outer, seeds), 0.0
        self._filtered: list[np.ndarray] = []
        for day in range(self._days):
            if day:
                joint = self._recover(self._infect(joint, day))
            likelihood, log_scale = self._likelihood(day)
            joint = joint * likelihood
            if not joint.sum() > 0:
                return -np.inf
            log_evidence += np.log(joint.sum()) + log_scale
            self._filtered.append(joint := joint / joint.sum())
        return float(log_evidence)

    def marginals(self) -> Marginals:
        infection = np.zeros((self._count, self._days + 1))
        infected, removal = np.zeros((2, self._count, self._days))
        infection[:, -1], infected[:, -1], _ = _margins(self._filtered[-1]).T
        for day, middle, ahead in self._backward():
            margins = _margins(middle)
            infection[:, day], infected[:, day - 1] = margins[:, NEW], margins[:, I]
            removal[:, day] = self._removed(day, ahead)
        infection[:, 0] = infected[:, 0]
        return Marginals(infection, infected, removal)

    def draw(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """[draw, person]: cells, drawn backwards in time."""
        shape, (t, r) = (3,) * self._count, np.full((2, count, self._count), self._days)
        joint = rng.choice(3**self._count, count, p=self._filtered[-1].ravel())
        for day in range(self._days - 1, -1, -1):
            states = np.transpose(np.unravel_index(joint, shape))
            t[states != S], r[states == R] = day, day
            if day:
                joint = self._draw_earlier(joint, day, rng)
        return self._graph.cells.index(np.zeros_like(t), t, r)

    def _draw_earlier(self, joint: np.ndarray, day: int, rng: np.random.Generator) -> np.ndarray:
        """[draw]: the joint state of the day before, given this day's."""
        shape, ways = (3,) * self._count, []
        for n in range(self._count):
            s, i, r = (along(n, np.arange(3) == before, self._count) for before in (S, I, R))
            stays, falls = self._odds(n, day, shape)
            to = s * stays, s * falls + i * (1 - self._recovery), i * self._recovery + r
            ways.append(np.stack(np.broadcast_arrays(*to)))
        earlier, before = np.empty_like(joint), self._filtered[day - 1]
        for batch in in_batches(np.unique(joint), before.size):
            weights = before
            for way, states in zip(ways, np.unravel_index(batch, shape), strict=True):
                weights = weights * way[states]
            for today, totals in zip(batch, weights.reshape(len(batch), -1).cumsum(1), strict=True):
                rows = np.flatnonzero(joint == today)
                earlier[rows] = totals.searchsorted(rng.random(len(rows)) * totals[-1], "right")
        return earlier

    def exposures(self) -> Iterator[tuple[int, int, np.ndarray, np.ndarray, np.ndarray]]:
        """For each day t and target: its slots of the day before, and for each set of their
        sources that is I, the force in each slot and P(the set, and still S / newly infected)."""
        was_infected = np.array([[1, 0], [0, 1], [1, 0], [1, 0]], float)
        for day, middle, _ in self._backward():
            for target in range(self._count):
                slots = np.flatnonzero(
                    (self._owner == target) & (self.part.dynamics.network.day == day - 1)
                )
                slots = slots[np.argsort(self._other[slots])]
                table = np.moveaxis(middle.take([S, NEW], axis=target), target, -1)
                for other in np.delete(np.arange(self._count), target):
                    kept = was_infected if other in self._other[slots] else np.ones((4, 1))
                    table = np.tensordot(table, kept, (0, 0))
                sets = np.indices((2,) * len(slots)).reshape(len(slots), 2 ** len(slots)).T
                forces = np.where(sets, self._forces[day - 1, self._other[slots], target], 0.0)
                yield day, target, slots, forces, table.reshape(2, -1)

    def pool_beliefs(self) -> Iterator[tuple[int, np.ndarray]]:
        """Each pool, with the posterior that no member is I and that some member is."""
        if self.part.pools:
            earlier = ((day - 1, middle) for day, middle, _ in self._backward())
            for day, joint in chain([(self._days - 1, self._filtered[-1])], earlier):
                for pool, on, members in self.part.pools:
                    if on == day:
                        hit = self._carriers(members, len(joint))
                        yield pool, np.array([(joint * ~hit).sum(), (joint * hit).sum()])

    def _carriers(self, members: np.ndarray, states: int) -> np.ndarray:
        """Whether any of these people is I, by joint state."""
        return reduce(
            np.logical_or, [along(n, np.arange(states) == I, self._count) for n in members]
        )

    def add_attribution(self, attribution: Attribution) -> None:
        attribution.outside[:, 0] = self.marginals().infection[:, 0]
        for day, target, slots, forces, (_, newly) in self.exposures():
            outside = np.full((len(forces), 1), self._hazards[target, day])
            shares = _share_out(np.hstack([-np.expm1(-forces), outside]), newly)
            attribution.contacts[slots], attribution.outside[target, day] = shares[:-1], shares[-1]

    def _backward(self) -> Iterator[tuple[int, np.ndarray, np.ndarray]]:
        """For each day from the last to 1: the posterior of the middle state before it, and the
        likelihood of that day's state for the evidence from then on."""
        ahead = np.ones((3,) * self._count)
        for day in range(self._days - 1, 0, -1):
            ahead = ahead * self._likelihood(day)[0]
            ahead /= ahead.max()
            later = self._before_recovery(ahead)
            middle = self._infect(self._filtered[day - 1], day) * later
            yield day, middle / middle.sum(), ahead
            ahead = self._before_infection(later, day)

    def _removed(self, day: int, ahead: np.ndarray) -> np.ndarray:
        """[person]: P(I the day before, and R on this day)."""
        prior = self._infect(self._filtered[day - 1], day)
        weight, removed = (self._recover(prior) * ahead).sum(), []
        for person in range(self._count):
            only = self._recover(_slice(prior, person, I), skip=person)
            removed.append(self._recovery * (only * _slice(ahead, person, R)).sum() / weight)
        return np.array(removed)

    def _likelihood(self, day: int) -> tuple[np.ndarray, float]:
        logs = reduce(np.add.outer, self._logs[:, day])
        for pool, on, members in self.part.pools:
            if on == day:
                logs = (
                    logs + safe_log(self._graph.tables.pools[pool])[1 * self._carriers(members, 3)]
                )
        scale = float(logs.max()) if logs.max() > -np.inf else 0.0
        return np.exp(logs - scale), scale

    def _odds(self, target: int, day: int, shape: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray]:
        """P(the target stays S), and P(they are newly infected), by the others' states."""
        force, hazard = np.zeros((1,) * self._count), self._hazards[target, day]
        for source in np.flatnonzero(self._forces[day - 1, :, target]):
            own = np.where(np.arange(shape[source]) == I, self._forces[day - 1, source, target], 0)
            force = force + along(source, own, self._count)
        return (1 - hazard) * np.exp(-force), hazard - (1 - hazard) * np.expm1(-force)

    def _infect(self, joint: np.ndarray, day: int) -> np.ndarray:
        for n in range(self._count):
            stays, falls = self._odds(n, day, joint.shape)
            s, i, r = (_slice(joint, n, state) for state in (S, I, R))
            joint = np.concatenate([s * stays, i, r, s * falls], axis=n)
        return joint

    def _before_infection(self, later: np.ndarray, day: int) -> np.ndarray:
        for n in reversed(range(self._count)):
            stays, falls = self._odds(n, day, later.shape)
            s, i, r, new = (_slice(later, n, state) for state in (S, I, R, NEW))
            later = np.concatenate([s * stays + new * falls, i, r], axis=n)
        return later

    def _recover(self, middle: np.ndarray, skip: int = -1) -> np.ndarray:
        for n in range(self._count):
            if n != skip:
                s, i, r, new = (_slice(middle, n, state) for state in (S, I, R, NEW))
                parts = [s, new + i * (1 - self._recovery), r + i * self._recovery]
                middle = np.concatenate(parts, axis=n)
        return middle

    def _before_recovery(self, ahead: np.ndarray) -> np.ndarray:
        for n in reversed(range(self._count)):
            s, i, r = (_slice(ahead, n, state) for state in (S, I, R))
            ahead = np.concatenate([s, i * (1 - self._recovery) + r * self._recovery, r, i], axis=n)
        return ahead
