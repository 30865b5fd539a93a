"""Exact inference for any model, by listing every epidemic."""

from collections.abc import Iterator
from math import prod

import numpy as np

from epigraph.factors.compiled import CompiledGraph
from epigraph.factors.dynamics import log_spread
from epigraph.grouping import Groups, distinct_rows
from epigraph.inference.common.beliefs import Attribution, Marginals, marginals_of_cells
from epigraph.inference.common.epidemics import add_attribution, add_weighted
from epigraph.inference.exact.parts import Part
from epigraph.parameters import safe_log

_BATCH = 2**17


def alike_to_others(graph: CompiledGraph, part: Part, person: int) -> tuple[np.ndarray, Groups]:
    """A person's possible cells, grouped where no other person or pool can tell them apart."""
    structure, dynamics, network = graph.structure, part.dynamics, part.dynamics.network
    slots = slice(*network.slot_start[network.link_start[person : person + 2]])
    met, row = network.day[slots], dynamics.entry_of[person]
    reachable = dynamics.arrives[row] > 0
    reachable[met + 1] |= dynamics.spared[row, met + 1] > 0
    own = graph.own.weights[structure.evidence.group_of[part.people[person]]]
    cells = np.flatnonzero((own > 0) & reachable[dynamics.t])
    t, r, kinds = dynamics.t[cells], dynamics.r[cells], structure.courses.transmission_kinds()

    def seen() -> Iterator[np.ndarray]:
        yield t
        for day in np.unique(met[network.weight_class[slots] > 0]):
            yield ((t <= day) & (day < r)) * kinds[dynamics.profile[cells], np.maximum(day - t, 0)]
        yield from ((t <= day) & (day < r) for _, day, members in part.pools if person in members)

    return cells, distinct_rows(seen(), len(cells))


class Enumeration:
    """The sum over one part's epidemics. Cells that others cannot tell apart are listed once."""

    name = "enumeration"

    def __init__(self, graph: CompiledGraph, part: Part) -> None:
        self._graph, self.part = graph, part
        groups = graph.structure.evidence.group_of[part.people]
        self._own = graph.own.weights[groups]
        self._log_scale = float(graph.own.log_scale[groups].sum())
        self._options = [alike_to_others(graph, part, n) for n in range(len(part.people))]
        self._shape = tuple(len(alike.example) for _, alike in self._options)
        self.size = prod(self._shape)

    def solve(self) -> float:
        """The log evidence; -inf if it is impossible."""
        self._listed = np.zeros_like(
            self._own
        )  # each group's weight, at the cell that stands for it
        for person, (cells, alike) in enumerate(self._options):
            summed = np.bincount(alike.of, self._own[person, cells])
            self._listed[person, cells[alike.example]] = summed
        beliefs, peak = np.zeros_like(self._own), -np.inf
        for histories, logs in self._log_weights():
            peak = add_weighted(histories, logs, beliefs, peak)
        if peak == -np.inf:
            return -np.inf
        self._log_total = float(peak + np.log(beliefs[0].sum()))
        self.cells = np.zeros_like(beliefs)
        for person, (cells, alike) in enumerate(self._options):
            stand_in = cells[alike.example][alike.of]
            share = self._own[person, cells] / self._listed[person, stand_in]
            self.cells[person, cells] = beliefs[person, stand_in] / beliefs[person].sum() * share
        return self._log_total + self._log_scale

    def marginals(self) -> Marginals:
        return marginals_of_cells(self._graph.structure.cells, self.cells)

    def histories(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Batches of epidemics with their posterior probabilities."""
        return ((cells, np.exp(logs - self._log_total)) for cells, logs in self._log_weights())

    def draw(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """[draw, person]: cells."""
        left, rest, kept = count, 1.0, []
        for histories, weights in self.histories():
            if (mass := weights.sum()) > 0:
                last, taken = (
                    (histories, weights / mass),
                    rng.binomial(left, min(mass / max(rest, 1e-300), 1)),
                )
                kept.append(rng.choice(histories, taken, p=last[1]))
                left, rest = left - taken, rest - mass
        drawn = rng.permutation(np.concatenate([*kept, rng.choice(last[0], left, p=last[1])]))
        for person, (cells, alike) in enumerate(self._options):
            for stand_in in np.unique(drawn[:, person]):
                same = cells[cells[alike.example][alike.of] == stand_in]
                rows, odds = np.flatnonzero(drawn[:, person] == stand_in), self._own[person, same]
                drawn[rows, person] = -1 - rng.choice(same, len(rows), p=odds / odds.sum())
        return np.asarray(-1 - drawn)

    def add_attribution(self, attribution: Attribution) -> None:
        for histories, weights in self.histories():
            add_attribution(self.part.dynamics, histories, weights, attribution)

    def _log_weights(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        dynamics, log_own = self.part.dynamics, safe_log(self._listed)
        log_pools = safe_log(self._graph.tables.pools)
        stand_ins = [cells[alike.example].astype(np.int32) for cells, alike in self._options]
        for start in range(0, self.size, _BATCH):
            number = np.arange(start, min(start + _BATCH, self.size), dtype=np.uint32)
            histories, logs = (
                np.empty((len(number), len(stand_ins)), np.int32),
                np.zeros(len(number)),
            )
            for person, cells in enumerate(stand_ins):
                number, digit = np.divmod(number, np.uint32(len(cells)))
                histories[:, person] = cells[digit]
                logs += log_own[person, cells][digit]
            for pool, day, members in self.part.pools:
                infected = (dynamics.t <= day) & (day < dynamics.r)
                logs += log_pools[pool, 1 * infected[histories[:, members]].any(axis=1)]
            yield histories, logs + log_spread(dynamics, histories)
