"""One person's risk with one of their neighbours or observations left out, from BP's messages."""

from collections.abc import Callable
from functools import partial

import numpy as np

from epigraph.grouping import Lists
from epigraph.inference.bp.arrays import INFECTED, Factors, own_lanes
from epigraph.inference.bp.engine import Engine
from epigraph.inference.common.influences import influences


def read_without(engine: Engine, person: int, day: int) -> np.ndarray:
    """P(I) without each of `influences`, or NaN where the rest of the evidence is impossible."""
    state = engine.scratch_state

    def infected(factors: Factors) -> float:
        engine.read(np.array([person]), factors=factors, state=state)
        possible = state.log_weight[person] > -np.inf
        return float(state.marginals[person, INFECTED, day]) if possible else np.nan

    return infected_without(engine, person, infected)


def with_own_table(engine: Engine, person: int, own: np.ndarray, seats: np.ndarray) -> Factors:
    """Factors in which to read this person alone, with a [1, cell] table and those pools' news."""
    gains = 1.0 if engine.crowds is None else engine.crowds.gains_of(person)
    table, last_row = own_lanes(engine.structure.cells, own * gains)
    if engine.pools is not None:
        table *= engine.pools.field(seats)
    group_of = np.zeros_like(engine.factors.group_of)
    return engine.factors._replace(own=table, last_row=last_row, group_of=group_of)


def infected_without(
    engine: Engine,
    person: int,
    infected: Callable[[Factors], float],
    wanted: np.ndarray | None = None,
) -> np.ndarray:
    """What `infected` says while each of the `wanted` influences is left out."""
    network, messages = engine.network, engine.state.messages
    evidence, pools = engine.structure.evidence, engine.structure.pools
    mine = evidence.groups.at(evidence.group_of[person])
    seats = np.flatnonzero(pools.members.items == person)

    def with_own(rows: np.ndarray, seats: np.ndarray) -> float:
        own = evidence.tables(engine.graph.values, Lists(np.array([0, len(rows)]), rows))
        return infected(with_own_table(engine, person, own.weights, seats))

    def without_link(link: int) -> float:
        start, stop = (k + 2 * network.slot_start[k] for k in (link, link + 1))
        message = messages[start:stop].copy()
        messages[start:stop] = np.arange(stop - start) % 2 == 0  # n = b = 1 and a = 0: no news
        try:
            return infected(engine.factors)
        finally:
            messages[start:stop] = message

    found = influences(engine.structure, person)
    jobs = [partial(without_link, link) for link in found.links]
    for n, row in found.rows:
        factor = evidence.offsets[n + 1] + evidence.observations[n].distinct.of[row]
        jobs.append(partial(with_own, np.delete(mine, np.flatnonzero(mine == factor)[0]), seats))
    jobs += [
        partial(with_own, mine, seats[pools.members.owners[seats] != pool]) for pool in found.pools
    ]
    return np.array(
        [job() if wanted is None or wanted[n] else np.nan for n, job in enumerate(jobs)]
    )
