"""A group of people who are solved whole, and the epidemics that stand for theirs."""

from typing import NamedTuple

import numpy as np

from epigraph.factors.compiled import CompiledGraph
from epigraph.factors.dynamics import Dynamics
from epigraph.grouping import Lists
from epigraph.inference.regions import importance
from epigraph.inference.regions.ties import Ties, ties_within
from epigraph.parameters import safe_log

LISTED, GUIDED, CHAINED = "exact", "sampling", "gibbs"
_NO_GAINS = np.zeros((0, 0, 0))


class Region(NamedTuple):
    """Who and what is in it, under one set of parameters."""

    people: np.ndarray  # sorted
    ties: Ties
    pools: np.ndarray  # the pooled tests whose members are all here
    pool_members: Lists  # [pool], by position in `people`
    pool_day: np.ndarray
    pool_odds: np.ndarray  # [pool, whether any member is I]
    dynamics: Dynamics  # the whole model's

    def under(self, graph: CompiledGraph) -> "Region":
        return self._replace(dynamics=graph.dynamics, pool_odds=graph.tables.pools[self.pools])

    def carriers(self, cells: np.ndarray) -> np.ndarray:
        """[draw, pool]: whether any member is I."""
        t, r = self.dynamics.t, self.dynamics.r
        found = np.empty((len(cells), len(self.pools)), bool)
        for n, day in enumerate(self.pool_day):
            found[:, n] = ((t <= day) & (day < r))[cells[:, self.pool_members.at(n)]].any(axis=1)
        return found


def pools_within(graph: CompiledGraph, groups: Lists) -> Lists:
    """[group]: the pooled tests whose members are all in it."""
    members, group_of = graph.structure.pools.members, np.full(len(graph.people), -1)
    group_of[groups.items] = groups.owners
    home = group_of[members.items[members.starts[:-1]]]
    home[members.owners[group_of[members.items] != home[members.owners]]] = -1
    return Lists.gather(home[home >= 0], np.flatnonzero(home >= 0), len(groups.starts) - 1)


def regions_of(graph: CompiledGraph, groups: Lists) -> list[Region]:
    structure, inside, regions = graph.structure, pools_within(graph, groups), []
    for n in range(len(groups.starts) - 1):
        people, pools = groups.at(n), inside.at(n)
        ties = ties_within(structure.network, Lists.of([people]), structure.days)
        starts, members = structure.pools.members.take(pools)
        pooled = Lists(starts, np.searchsorted(people, members)), structure.pools.day[pools]
        odds = graph.tables.pools[pools]
        regions.append(Region(people, ties, pools, *pooled, odds, graph.dynamics))
    return regions


def left_alone(graph: CompiledGraph, people: np.ndarray) -> np.ndarray:
    """The `outside` tables of people who meet nobody outside their region."""
    dynamics, own = graph.dynamics, graph.own.weights[graph.structure.evidence.group_of[people]]
    ways = np.stack(
        [table[dynamics.entry_of[people]] for table in (dynamics.arrives, dynamics.spared)], 1
    )
    return np.ascontiguousarray(own[:, None] * ways[:, :, dynamics.t])


class Weighed(NamedTuple):
    log_total: float
    shares: np.ndarray  # [draw]


class Draws:
    """Epidemics of a region, which are held while the messages and the parameters change.

    `log_base` is 0 where all epidemics are listed, and else minus the log of how often a draw was
    expected to come up. `dependence` is what correlation between the draws multiplies errors by.
    """

    def __init__(
        self,
        region: Region,
        cells: np.ndarray,
        log_base: np.ndarray,
        solver: str,
        *,
        dependence: float = 1.0,
        log_total_error: float = 0.0,
    ) -> None:
        self.cells, self.log_base, self.solver = cells, log_base, solver
        self.dependence, self._log_total_error = dependence, log_total_error
        self.struck = np.empty(cells.shape)
        self.use(region)

    def __len__(self) -> int:
        return len(self.cells)

    def use(self, region: Region) -> None:
        """Weigh them under other parameters, or with a tie or a pool taken out."""
        self.region, self.carriers = region, region.carriers(self.cells)
        self._log_inside = importance.score(region.ties, region.dynamics, self.cells, self.struck)
        self._log_inside += self.log_base
        if len(region.pools):
            missed, found = safe_log(region.pool_odds).T
            self._log_inside += np.where(self.carriers, found, missed).sum(axis=1)

    def log_weights(self, outside: np.ndarray) -> np.ndarray:
        logs, zeros = importance.log_weights(self.cells, self.struck, self._log_inside, outside)
        return np.where(zeros > 0, -np.inf, logs)

    def weigh(self, outside: np.ndarray, gains: np.ndarray = _NO_GAINS) -> Weighed:
        return Weighed(*importance.weigh(self.cells, self.struck, self._log_inside, outside, gains))

    def states(self, shares: np.ndarray) -> np.ndarray:
        """[member, no longer S / I / R, day]"""
        return importance.state_sums(self.region.dynamics, self.cells, shares)

    def _squares(self, shares: np.ndarray) -> np.ndarray:
        """Of the shares that are random. Guided draws start with "nobody", whose is not."""
        squares = shares**2 * (self.solver != LISTED)
        squares[:1] *= self.solver != GUIDED
        return squares

    def error(self, shares: np.ndarray) -> float:
        """The largest standard error of a P(S), P(I) or P(R)."""
        if self.solver == LISTED or not shares.any():
            return 0.0 if self.solver == LISTED else np.inf
        squares = self._squares(shares)
        mean, inside, total = self.states(shares), self.states(squares), squares.sum()
        variance = float((inside * (1 - mean) ** 2 + (total - inside) * mean**2).max())
        # A few heavy draws agree with themselves, and would look precise.
        unseen = float(np.sqrt(squares.max()))
        return max(self.dependence * max(variance, 0.0) ** 0.5, unseen / 2)

    def worth(self, shares: np.ndarray) -> float:
        """The effective number of random draws."""
        squares = self._squares(shares)
        total = float(squares.sum())
        return float(np.sqrt(squares).sum() ** 2 / total) if total > 0 else np.inf

    def log_total_error(self, shares: np.ndarray) -> float:
        squares = self._squares(shares)
        variance = max(squares.sum() - np.sqrt(squares).sum() ** 2 / len(self), 0.0)
        return float(np.hypot(self._log_total_error, self.dependence * variance**0.5))
