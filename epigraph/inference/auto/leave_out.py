"""A member's risk with one neighbour or observation left out; outside messages are held."""

import numpy as np

from epigraph.inference.auto import drawing
from epigraph.inference.auto.solver import Solver
from epigraph.inference.bp import leave_out
from epigraph.inference.bp.arrays import Factors
from epigraph.inference.common.influences import influences
from epigraph.inference.regions.region import LISTED, Draws, Region

_FURTHEST = 0.1  # held draws are not trusted with a larger change of the risk


def infected_without(solver: Solver, person: int, day: int) -> np.ndarray:
    """P(I) without each of `influences`, or NaN where the rest of the evidence is impossible."""
    engine = solver.engine
    assert engine is not None
    number = int(engine.region_of[person])
    held, (outside, (_, shares)) = engine.draws[number], engine.weighed(number)
    region, member = held.region, int(np.searchsorted(held.region.people, person))
    risk, allowed = (
        held.states(shares)[member, 1, day],
        2 * max(held.error(shares), solver.effort.error),
    )

    def infected(region: Region, outside: np.ndarray, draws: Draws | None) -> float:
        """By the held draws if they will do, as their noise then cancels from the effect."""
        if draws is not None and draws.solver != LISTED:
            shares = draws.weigh(outside).shares
            found = draws.states(shares)[member, 1, day]
            if draws.error(shares) <= allowed and abs(found - risk) <= _FURTHEST:
                return float(found)
        try:
            draws = drawing.draw(
                region, outside, solver.effort, solver.rng(number, 0), engine.region_threads
            )
        except drawing.NoEpidemicError:
            return np.nan
        shares = draws.weigh(outside).shares
        return float(draws.states(shares)[member, 1, day]) if shares.any() else np.nan

    def without_inner(other: Region) -> float:
        draws = Draws(other, held.cells, held.log_base, held.solver, dependence=held.dependence)
        # What was certain or impossible has left no draws of the alternative.
        lenient = np.isfinite(region.dynamics.rates).all() and region.pool_odds.all()
        return infected(other, outside, draws if lenient else None)

    def without_outer(factors: Factors) -> float:
        changed = outside.copy()
        changed[member] = engine.outside_of(np.array([person]), factors)[0]
        covered = not ((changed[member] > 0) & (outside[member] == 0)).any()
        return infected(region, changed, held if covered else None)

    found, network = influences(engine.structure, person), engine.network
    inner_links = engine.state.outbox[found.links] < 0
    inner = np.concatenate(
        [inner_links, np.zeros(len(found.rows), bool), np.isin(found.pools, region.pools)]
    )
    result = leave_out.infected_without(engine, person, without_outer, ~inner)
    for n in np.flatnonzero(inner_links):
        ends = (found.links[n], network.opposite[found.links[n]])
        between = np.isin(np.searchsorted(network.slot_start, region.ties.slot, "right") - 1, ends)
        ties = region.ties._replace(weight_class=region.ties.weight_class * ~between)
        result[n] = without_inner(region._replace(ties=ties))
    for row, pool in enumerate(found.pools, start=len(result) - len(found.pools)):
        if inner[row]:
            odds = np.where((region.pools == pool)[:, None], 1.0, region.pool_odds)
            result[row] = without_inner(region._replace(pool_odds=odds))
    return result
