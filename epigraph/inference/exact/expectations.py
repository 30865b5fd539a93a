"""Expected counts from the exact posterior."""

from collections.abc import Sequence

import numpy as np

from epigraph.factors.compiled import CompiledGraph
from epigraph.factors.disease.cells import Cells
from epigraph.factors.mixing.network import opposite_slots
from epigraph.inference.common.beliefs import Marginals
from epigraph.inference.common.counts import Counts, add_counts, no_counts
from epigraph.inference.exact.backend import Solver
from epigraph.inference.exact.enumeration import Enumeration
from epigraph.inference.exact.markov import ForwardBackward


def _from_enumeration(solver: Enumeration, counts: Counts) -> np.ndarray:
    dynamics, expect = solver.part.dynamics, np.full(len(solver.part.people), -1.0)
    for histories, weights in solver.histories():
        add_counts(dynamics, histories, weights, expect, counts)
        for pool, day, members in solver.part.pools:
            hit = ((dynamics.t <= day) & (day < dynamics.r))[histories[:, members]].any(axis=1)
            counts.pools[pool] += np.bincount(hit, weights, 2)
    return solver.cells


def chained(cells: Cells, marginals: Marginals) -> np.ndarray:
    """[person, cell] with the right marginals of t and of r, which is all a Markov model needs."""
    infection, infected, removal = marginals
    leaves = removal[:, 1:] / np.where(infected[:, :-1] > 0, infected[:, :-1], 1)
    table = np.zeros((len(infection), cells.days + 1, cells.days + 1))
    table[:, :, -1] = infection
    for r in range(1, cells.days):
        table[:, :r, r] = table[:, :r, -1] * leaves[:, r - 1, None].clip(max=1)
        table[:, :r, -1] -= table[:, :r, r]
    return np.asarray(table[:, cells.t, cells.r])


def _from_forward_backward(solver: ForwardBackward, cells: Cells, counts: Counts) -> np.ndarray:
    dynamics, marginals = solver.part.dynamics, solver.marginals()
    incoming_class = dynamics.network.weight_class[opposite_slots(dynamics.network)]
    for t in (0, -1):
        np.add.at(counts.introduced[:, t], dynamics.entry_of, marginals.infection[:, t])
    for t, target, slots, forces, (stayed, newly) in solver.exposures():
        entry = dynamics.entry_of[target]
        chances = np.hstack(
            [np.full((len(forces), 1), dynamics.hazards[entry, t]), -np.expm1(-forces)]
        )
        firsts = chances * np.cumprod(
            np.hstack([np.ones((len(forces), 1)), 1 - chances[:, :-1]]), axis=1
        )
        total = firsts.sum(axis=1, keepdims=True)
        firsts *= newly[:, None] / np.where(total > 0, total, 1)
        later = np.cumsum(firsts[:, ::-1], axis=1)[:, ::-1] - firsts
        # The rate is the same on every day since infection, so any one of them can hold the counts.
        np.add.at(counts.hits[:, 0, 0], incoming_class[slots], firsts[:, 1:].sum(axis=0))
        missed = (forces > 0) * (stayed[:, None] + later[:, 1:])
        np.add.at(counts.misses[:, 0, 0], incoming_class[slots], missed.sum(axis=0))
        counts.introduced[entry, t] += firsts[:, 0].sum()
        counts.caught[entry, t] += firsts[:, 1:].sum()
    for pool, chances in solver.pool_beliefs():
        counts.pools[pool] = chances
    return chained(cells, marginals)


def expectations(
    graph: CompiledGraph, solvers: Sequence[Solver]
) -> tuple[float, Counts, np.ndarray]:
    """The log evidence (-inf if impossible), the counts, and [group, cell] the expected people."""
    structure, log_evidence = graph.structure, 0.0
    counts, cells = no_counts(structure, graph.dynamics), np.zeros_like(graph.own.weights)
    for solver in solvers:
        log_evidence += solver.solve()
        if log_evidence == -np.inf:
            break
        if isinstance(solver, Enumeration):
            beliefs = _from_enumeration(solver, counts)
        else:
            beliefs = _from_forward_backward(solver, structure.cells, counts)
        np.add.at(cells, structure.evidence.group_of[solver.part.people], beliefs)
    return log_evidence, counts, cells
