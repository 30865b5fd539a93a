"""A joint move for a few neighbours: a tempered transition (Neal 1996).

Redrawing one person at a time cannot pass through states of zero weight, so with no imports and
perfect tests a seed could never change hands. This move softens a small group of people, level by
level: they may be infected from outside, escape a certain transmission, and contradict a perfect
pooled test. It redraws them at each level on the way up, and in reverse on the way down, and
accepts the end state with the probability that keeps the true posterior invariant.
"""

import numpy as np

from epigraph.inference.gibbs.update import (
    Chain,
    Target,
    log_own_infection,
    log_pool,
    redraw,
    refresh_around,
)
from epigraph.jit import compiled, step

LARGEST_GROUP = 10
# At each level, what was impossible has probability exp(-depth).
_DEPTHS = np.array([16.0, 12.0, 9.0, 7.0, 5.5, 4.3, 3.3, 2.5])


@step
def soften(target: Target, original: int, row: int, depth: float) -> None:
    """Write a row of introductions with raised hazards. Rare ways keep their order of rarity."""
    dynamics, spared = target.dynamics, 1.0
    days = dynamics.hazards.shape[1]
    for t in range(days):
        hazard = dynamics.hazards[original, t]
        raised = np.exp(-depth * np.log(max(hazard, target.floor)) / np.log(target.floor))
        hazard = min(max(hazard, min(raised, 0.3 if t == 0 else 0.5 / days)), 1 - np.exp(-depth))
        dynamics.arrives[row, t], spared = spared * hazard, spared * (1 - hazard)
        dynamics.spared[row, t] = spared
    dynamics.arrives[row, days], dynamics.spared[row, days] = spared, 0.0


@compiled
def _gather(target: Target, centre: int, size: int, rng: np.random.Generator) -> np.ndarray:
    """People near the centre, through contacts and pools. It does not depend on the state."""
    network, pools, members = target.dynamics.network, target.pools_of, target.members
    group, count = np.full(size, centre), 1
    for _ in range(4 * size):
        person = group[int(rng.random() * count)]
        first, links = (
            network.link_start[person],
            network.link_start[person + 1] - network.link_start[person],
        )
        seats = pools.starts[person + 1] - pools.starts[person]
        if count == size or links + seats == 0:
            break
        if rng.random() * (min(links, 2) + seats) < seats:
            pool = pools.items[pools.starts[person] + int(rng.random() * seats)]
            other = members.items[
                members.starts[pool]
                + int(rng.random() * (members.starts[pool + 1] - members.starts[pool]))
            ]
        else:  # by slot, so that those who meet often are picked often
            slots = network.slot_start[first : first + links + 1]
            slot = slots[0] + int(rng.random() * (slots[-1] - slots[0]))
            other = network.neighbour[first + np.searchsorted(slots, slot, side="right") - 1]
        if not (group[:count] == other).any():
            group[count], count = other, count + 1
    return group[:count]


@step
def _enter_level(
    target: Target, chain: Chain, group: np.ndarray, rows: np.ndarray, pools: np.ndarray, level: int
) -> tuple[float, float]:
    """Soften the group to a level, or not at all for -1. Gives the slack, and the log of the
    factors that softening touches."""
    slack = np.exp(-_DEPTHS[level]) if level >= 0 else 0.0
    for n, person in enumerate(group):
        target.dynamics.entry_of[person] = target.soft_from + n if level >= 0 else rows[n]
        if level >= 0 and (n == 0 or rows[n] != rows[n - 1]):
            soften(target, rows[n], target.soft_from + n, _DEPTHS[level])
        elif level >= 0:
            target.dynamics.entry_of[person] = target.dynamics.entry_of[group[n - 1]]
    return slack, _log_touched(target, chain, group, pools, slack)


@step
def _log_touched(
    target: Target, chain: Chain, group: np.ndarray, pools: np.ndarray, slack: float
) -> float:
    total = 0.0
    for person in group:
        total += log_own_infection(target, chain, person, slack)
    for pool in pools:
        total += log_pool(target, chain, pool, slack, -1, False)
    return total


@compiled
def tempered_move(target: Target, chain: Chain, centre: int, rng: np.random.Generator) -> bool:
    """Try the move around one person, and say whether it was accepted."""
    group = _gather(target, centre, 2 + int(rng.random() * (LARGEST_GROUP - 1)), rng)
    mine = target.pools_of
    seats = [
        mine.items[seat]
        for person in group
        for seat in range(mine.starts[person], mine.starts[person + 1])
    ]
    pools = np.array([pool for n, pool in enumerate(seats) if pool not in seats[:n]], np.int64)
    before, rows = chain.cells[group], target.dynamics.entry_of[group]
    top = 2 + int(rng.random() * (len(_DEPTHS) - 2))
    passes = 4 if rng.random() < 0.15 else 1  # now and then slowly, for changes of many people

    log_ratio, current = 0.0, _log_touched(target, chain, group, pools, 0.0)
    for turn in range(2 * top + 3):  # levels 0, ..., top, top, ..., 0, and the true posterior
        level = turn if turn <= top else 2 * top + 1 - turn
        slack, entered = _enter_level(target, chain, group, rows, pools, level)
        log_ratio += entered - current
        if level >= 0:
            for n in range(passes * len(group)):
                person = group[(n if turn <= top else -1 - n) % len(group)]
                redraw(target, chain, person, slack, rng.random())
            current = _log_touched(target, chain, group, pools, slack)
    if np.log(rng.random()) < log_ratio:
        return True
    for n, person in enumerate(group):
        chain.cells[person] = before[n]
    for person in group:
        refresh_around(target, chain, person)
    return False
