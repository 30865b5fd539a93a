"""Block moves: a region's whole epidemic is proposed at once, by guided sampling.

In a household the likely states are "nobody" and "nearly everybody", and redrawing one person at a
time seldom crosses between them. The proposal does not depend on the state, and a Metropolis test
keeps the posterior exact.
"""

from typing import NamedTuple

import numpy as np

from epigraph.factors.compiled import CompiledGraph
from epigraph.factors.dynamics import force, log_infection
from epigraph.grouping import Lists, spans
from epigraph.inference.gibbs.update import Chain, Target, log_pool, refresh_around
from epigraph.inference.regions import guided
from epigraph.inference.regions.choice import choose_regions
from epigraph.inference.regions.groups import SMALL
from epigraph.inference.regions.guided import Guide
from epigraph.inference.regions.proposal import Proposal
from epigraph.inference.regions.region import left_alone, regions_of
from epigraph.inference.regions.ties import Ties, ties_within
from epigraph.jit import compiled, kernel, step

_NOBODY = 0.2  # of the proposals
_PILOT = 600  # draws
_OUTSIDE_HAZARD = 2e-3  # a day, that the proposal allows for in a member with ties outside
# A small block that is a whole part is tried for about as long as the rest of a sweep takes.
_CELLS_A_TRY, _TRIES_ALONE = 10, (3, 12)  # the first for each day


class Blocks(NamedTuple):
    members: Lists  # [block]
    neighbours: Lists  # [block]: the others whom they meet
    pools: Lists  # [block]: those that any member is in
    tries: np.ndarray  # [block]: in each sweep
    guide: Guide  # over all members, end to end


@step
def _log_fate(target: Target, chain: Chain, person: int) -> float:
    """log P(the person's infection day, given the others)."""
    dynamics, network = target.dynamics, target.dynamics.network
    t, escaped, last = dynamics.t[chain.cells[person]], 0.0, 0.0
    for link in range(network.link_start[person], network.link_start[person + 1]):
        cell, back = chain.cells[network.neighbour[link]], network.opposite[link]
        if dynamics.t[cell] < t:
            for slot in range(network.slot_start[back], network.slot_start[back + 1]):
                if network.day[slot] >= min(t, dynamics.r[cell]):
                    break
                if network.day[slot] == t - 1:
                    last += force(dynamics, slot, cell)
                else:
                    escaped += force(dynamics, slot, cell)
    return log_infection(dynamics, person, t, last) - escaped


@step
def _force_on_the_spared(target: Target, chain: Chain, person: int, people: np.ndarray) -> float:
    """From this person, on those outside `people` who are never infected."""
    dynamics, network, total = target.dynamics, target.dynamics.network, 0.0
    for link in range(network.link_start[person], network.link_start[person + 1]):
        other = network.neighbour[link]
        outside = chain.cells[other] == len(dynamics.t) - 1
        for member in people:
            outside &= member != other
        for slot in range(network.slot_start[link], network.slot_start[link + 1] * outside):
            total += force(dynamics, slot, chain.cells[person])
    return total


@kernel
def log_factors(
    target: Target, chain: Chain, people: np.ndarray, neighbours: np.ndarray, pools: np.ndarray
) -> float:
    """The log of every factor that these people's cells have a part in, up to a constant."""
    total, never = 0.0, len(chain.weights) - 1
    for person in people:
        total += target.log_own[target.group_of[person], chain.cells[person]]
        total += _log_fate(target, chain, person)
        if len(neighbours) and chain.cells[person] != never:
            total -= _force_on_the_spared(target, chain, person, people)
    for person in neighbours:
        if chain.cells[person] != never:
            total += _log_fate(target, chain, person)
    for pool in pools:
        total += log_pool(target, chain, pool, 0.0, -1, False)
    return total


@compiled
def block_move(
    target: Target, chain: Chain, blocks: Blocks, block: int, rng: np.random.Generator
) -> None:
    low, high = blocks.members.starts[block], blocks.members.starts[block + 1]
    people, guide = blocks.members.items[low:high], guided.within(blocks.guide, low, high)
    around = blocks.neighbours.items[
        blocks.neighbours.starts[block] : blocks.neighbours.starts[block + 1]
    ]
    pools = blocks.pools.items[blocks.pools.starts[block] : blocks.pools.starts[block + 1]]
    days, never = guide.outside.shape[1], len(chain.weights) - 1
    work, shares = guided.new_scratch(len(people), days), np.cumsum(guide.first)
    kept, cells, moved = chain.cells[people], chain.cells[people], False
    log_chance = guided.log_chance_of(guide, work, kept) + np.log1p(-_NOBODY)
    current = log_factors(target, chain, people, around, pools)
    current -= np.log(_NOBODY) if np.isnan(log_chance) else log_chance
    for _ in range(blocks.tries[block]):
        cells[:], log_chance = never, np.log(_NOBODY)
        if rng.random() >= _NOBODY:
            first = np.searchsorted(shares, rng.random(), side="right")
            if first == len(shares):
                continue
            guided.cast_lots(work, rng)
            log_chance = guided.follow(guide, work, first // days, first % days, cells, False)
            log_chance += np.log1p(-_NOBODY)
        if log_chance > -np.inf:
            for n, person in enumerate(people):
                chain.cells[person] = cells[n]
            proposed = log_factors(target, chain, people, around, pools) - log_chance
            if np.log(rng.random()) < proposed - current:
                kept, cells, current, moved = cells, kept, proposed, True
    for n, person in enumerate(people):
        chain.cells[person] = kept[n]
    for person in people[: len(people) * moved]:
        refresh_around(target, chain, person)


def whole_block(guide: Guide, pools: int, tries: int) -> Blocks:
    """One block, of all the people and pools that there are."""
    people, nobody, tested = (Lists.of([np.arange(n)]) for n in (len(guide.onset), 0, pools))
    return Blocks(people, nobody, tested, np.array([tries]), guide)


def _end_to_end(ties: Ties, graph: CompiledGraph, guides: list[Guide]) -> Guide:
    dynamics, days = graph.dynamics, graph.structure.days
    axes: list[tuple[int, ...]] = [(days + 1,), (days,), (days,), (days + 1,), (days + 1,)]
    axes += [(days + 1, len(dynamics.rates)), (len(dynamics.t),), (days,)]
    tables = [
        np.concatenate([np.zeros((0, *shape)), *(guide[n] for guide in guides)])
        for n, shape in enumerate(axes, start=3)
    ]
    return Guide._make(
        [ties, dynamics.weights, dynamics.rates, *tables, dynamics.t, dynamics.starts]
    )


def blocks_of(graph: CompiledGraph, rng: np.random.Generator) -> Blocks:
    """A block for each region."""
    structure, groups = graph.structure, choose_regions(graph)
    network, members = structure.network, structure.pools.members
    guides, neighbours, pools, tries = [], [], [], []
    alone = np.clip(len(structure.cells) // (_CELLS_A_TRY * structure.days), *_TRIES_ALONE)
    for region in regions_of(graph, groups):
        people, outside = region.people, left_alone(graph, region.people)
        met = network.neighbour[spans(network.link_start, people).items]
        neighbours.append(np.setdiff1d(met, people))
        pools.append(np.unique(members.owners[np.isin(members.items, people)]))
        if len(neighbours[-1]):
            outside[:, 0] += _OUTSIDE_HAZARD * outside[:, 1] * (structure.cells.t > 0)
        proposal = Proposal(region, outside)
        sample = proposal.draw(_PILOT, rng)
        proposal.learn(sample, sample.draws.weigh(outside).shares)
        guides.append(proposal.guide)
        tries.append(1 if len(neighbours[-1]) or len(people) > SMALL else alone)
    guide = _end_to_end(ties_within(network, groups, structure.days), graph, guides)
    return Blocks(groups, Lists.of(neighbours), Lists.of(pools), np.array(tries, np.int64), guide)
