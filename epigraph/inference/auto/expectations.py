"""Expected counts, where regions are solved whole."""

import numpy as np

from epigraph.inference.auto.solver import Solver
from epigraph.inference.bp import expectations as by_bp
from epigraph.inference.common.counts import Counts
from epigraph.inference.exact import expectations as exactly
from epigraph.inference.regions.importance import count_attempts


def expectations(solver: Solver) -> tuple[float, Counts, np.ndarray]:
    """The log evidence (-inf if impossible), the counts, and [group, cell] the expected people."""
    graph, engine = solver.graph, solver.engine
    log_evidence, counts, cells = exactly.expectations(graph, solver.exact_solvers())
    if engine is None:
        return log_evidence, counts, cells
    found: dict[int, tuple[np.ndarray, np.ndarray]] = {}

    def count(n: int, outside: np.ndarray) -> None:
        draws, region = engine.draws[n], engine.regions[n]
        shares = draws.weigh(outside).shares
        # Each has tables of its own, over its own weights, so that no sum depends on the threads.
        kinds, numbers = np.unique(region.ties.weight_class, return_inverse=True)
        ties = region.ties._replace(weight_class=numbers.astype(np.int32))
        dynamics = region.dynamics._replace(weights=region.dynamics.weights[kinds])
        attempts = np.zeros((2, len(kinds), *dynamics.rates.shape))
        count_attempts(ties, dynamics, draws.cells, draws.struck, shares, outside, attempts)
        found[n] = kinds, attempts
        for pool, carried in zip(region.pools, draws.carriers.T, strict=True):
            counts.pools[pool] = np.bincount(carried, shares, 2)

    engine.attend(count)
    for _, (kinds, (hits, misses)) in sorted(found.items()):
        counts.hits[kinds] += hits
        counts.misses[kinds] += misses
    engine.read(solver.apart.items)
    rest = by_bp.expectations(engine, np.setdiff1d(engine.everyone, solver.apart.items))
    rest[1].pools[engine.inner_pools] = 0.0
    return log_evidence + rest[0], Counts(*map(np.add, counts, rest[1])), cells + rest[2]
