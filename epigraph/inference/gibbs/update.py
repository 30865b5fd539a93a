"""Redrawing one person's whole trajectory, given everyone else's."""

from typing import NamedTuple

import numpy as np

from epigraph.factors.dynamics import Dynamics, force, log_infection, slot_on
from epigraph.grouping import Lists
from epigraph.jit import kernel, step


class Target(NamedTuple):
    """The distribution to sample. Its `dynamics` has spare rows for softened people."""

    dynamics: Dynamics
    group_of: np.ndarray  # [person]
    log_own: np.ndarray  # [group, cell]
    possible: np.ndarray  # [group, profile, t]: whether any r is
    pools_of: Lists  # [person]
    members: Lists  # [pool]
    pool_day: np.ndarray
    pool_odds: np.ndarray  # [pool, whether any member is I]
    soft_from: int  # people whose row of introductions is this or later are softened
    floor: float  # below every hazard that is not zero
    certain: bool  # whether any transmission probability is 1


class Chain(NamedTuple):
    cells: np.ndarray  # [person]
    last_force: np.ndarray  # [person]: the force on them on the day before their infection
    # Scratch:
    weights: np.ndarray  # [cell]
    daily: np.ndarray  # [one of the rows named below, day]
    special: np.ndarray  # [n, slot or neighbour]
    others: np.ndarray  # [n]
    remembered: np.ndarray  # [n, a force or what it adds]


_INCOMING, _TIMING, _OUTGOING, _POOLED, _ACTIVE, _IDLE, _IDLE_BEFORE, _IDLE_FROM = range(8)


def new_chain(target: Target, cells: np.ndarray) -> Chain:
    network, days = target.dynamics.network, target.dynamics.hazards.shape[1]
    slots = int(np.diff(network.slot_start[network.link_start]).max())
    chain = Chain(
        cells.astype(np.int32),
        np.zeros(len(cells)),
        np.zeros(len(target.dynamics.t)),
        np.zeros((8, days + 1)),
        np.zeros((slots, 2), np.int64),
        np.zeros(slots),
        np.zeros((slots, 2)),
    )
    return chain


@step
def _is_soft(target: Target, person: int) -> bool:
    return bool(target.dynamics.entry_of[person] >= target.soft_from)


@step
def _felt(target: Target, force: float, person: int, slack: float) -> float:
    """A softened person escapes a certain transmission with probability `slack`."""
    return -np.log(slack) if force == np.inf and slack > 0 and _is_soft(target, person) else force


@step
def force_before(target: Target, chain: Chain, person: int, slack: float, but: int) -> float:
    """The force on a person on the day before their infection, from everyone `but` one."""
    dynamics, network, total = target.dynamics, target.dynamics.network, 0.0
    day = dynamics.t[chain.cells[person]] - 1
    for link in range(network.link_start[person], network.link_start[person + 1]):
        cell = chain.cells[network.neighbour[link]]
        if dynamics.t[cell] <= day < dynamics.r[cell] and network.neighbour[link] != but:
            slot = slot_on(dynamics, network.opposite[link], day)
            if slot >= 0:
                total += _felt(target, force(dynamics, slot, cell), person, slack)
    return total


@kernel
def refresh_forces(target: Target, chain: Chain, slack: float) -> None:
    for person in range(len(chain.cells)):
        chain.last_force[person] = force_before(target, chain, person, slack, -1)


@kernel
def refresh_around(target: Target, chain: Chain, person: int) -> None:
    """Renew `last_force` wherever this person's cell has a part in it."""
    dynamics, network = target.dynamics, target.dynamics.network
    chain.last_force[person] = force_before(target, chain, person, 0.0, -1)
    for link in range(network.link_start[person], network.link_start[person + 1]):
        other = network.neighbour[link]
        if slot_on(dynamics, link, dynamics.t[chain.cells[other]] - 1) >= 0:
            chain.last_force[other] = force_before(target, chain, other, 0.0, -1)


@step
def _incoming(target: Target, chain: Chain, person: int, slack: float) -> None:
    """The force on the person by day, and from it log P(first infected on day t)."""
    dynamics, network = target.dynamics, target.dynamics.network
    incoming, never = chain.daily[_INCOMING], len(dynamics.t) - 1
    incoming[:] = 0.0  # by the day after the contact
    for link in range(network.link_start[person], network.link_start[person + 1]):
        cell, back = chain.cells[network.neighbour[link]], network.opposite[link]
        if cell != never:
            for slot in range(network.slot_start[back], network.slot_start[back + 1]):
                incoming[network.day[slot] + 1] += _felt(
                    target, force(dynamics, slot, cell), person, slack
                )
    escaped = 0.0
    for t in range(len(incoming)):
        chain.daily[_TIMING, t] = log_infection(dynamics, person, t, incoming[t]) - escaped
        escaped += incoming[t]


@step
def _outgoing(target: Target, chain: Chain, person: int, slack: float) -> int:
    """Sum by day the weight towards neighbours who stayed S. List the slots that need more care:
    those just before a neighbour's infection, with the force that others put on that neighbour."""
    dynamics, network, count = target.dynamics, target.dynamics.network, 0
    chain.daily[_OUTGOING, :] = 0.0
    for link in range(network.link_start[person], network.link_start[person + 1]):
        other = network.neighbour[link]
        last, apart = dynamics.t[chain.cells[other]] - 1, target.certain and _is_soft(target, other)
        for slot in range(network.slot_start[link], network.slot_start[link + 1]):
            day, weight = network.day[slot], dynamics.weights[network.weight_class[slot]]
            if day > last:
                break
            if day < last and not apart:
                chain.daily[_OUTGOING, day] += weight
            elif weight > 0:
                rest = -1.0  # marks a neighbour who stayed S
                if day == last:
                    mine = _felt(target, force(dynamics, slot, chain.cells[person]), other, slack)
                    rest = chain.last_force[other] - mine
                    if mine > 0 and not rest > 1e-4 * mine:  # subtraction cannot tell a zero
                        rest = force_before(target, chain, other, slack, person)
                chain.special[count, 0], chain.special[count, 1], chain.others[count] = (
                    slot,
                    other,
                    rest,
                )
                count += 1
    return count


@step
def log_pool(
    target: Target, chain: Chain, pool: int, slack: float, but: int, carrier: bool
) -> float:
    """The pool's log-likelihood, taking it that `but` is I or not as `carrier` says."""
    day, soft = target.pool_day[pool], False
    for member in target.members.items[
        target.members.starts[pool] : target.members.starts[pool + 1]
    ]:
        cell, soft = chain.cells[member], soft or _is_soft(target, member)
        carrier = carrier or (
            member != but and target.dynamics.t[cell] <= day < target.dynamics.r[cell]
        )
    return np.log(max(target.pool_odds[pool, int(carrier)], slack * soft))  # type: ignore[no-any-return]


@step
def _log_neighbour(target: Target, chain: Chain, n: int, push: float, slack: float) -> float:
    """log P(what became of the neighbour in special slot n), when the person adds this force."""
    other = chain.special[n, 1]
    push = _felt(target, push, other, slack)
    if chain.others[n] < 0:
        return -push
    t = target.dynamics.t[chain.cells[other]]
    return log_infection(target.dynamics, other, t, chain.others[n] + push)


@step
def _idle_days(target: Target, chain: Chain, person: int, specials: int, slack: float) -> None:
    """What pools and neighbours add to the log weight on the days when the person is not I.

    It is kept apart from what they add on the other days, as the difference could be inf - inf.
    """
    daily, days, pools = chain.daily, chain.daily.shape[1] - 1, target.pools_of
    daily[_POOLED, :] = daily[_IDLE, :] = 0.0
    for pool in pools.items[pools.starts[person] : pools.starts[person + 1]]:
        daily[_POOLED, target.pool_day[pool]] += log_pool(target, chain, pool, slack, person, True)
        daily[_IDLE, target.pool_day[pool]] += log_pool(target, chain, pool, slack, person, False)
    for n in range(specials):
        day = target.dynamics.network.day[chain.special[n, 0]]
        daily[_IDLE, day] += _log_neighbour(target, chain, n, 0.0, slack)
    for day in range(days):
        back = days - 1 - day
        daily[_IDLE_BEFORE, day + 1] = daily[_IDLE_BEFORE, day] + daily[_IDLE, day]
        daily[_IDLE_FROM, back] = daily[_IDLE_FROM, back + 1] + daily[_IDLE, back]


@step
def _active_days(
    target: Target, chain: Chain, profile: int, t: int, specials: int, slack: float
) -> None:
    """What pools and neighbours add on each day that the person is I, if infected on day t."""
    dynamics, network, daily = target.dynamics, target.dynamics.network, chain.daily
    end = t + dynamics.starts[t + 1] - dynamics.starts[t]
    for day in range(t, end):
        weight = daily[_OUTGOING, day]
        escapes = weight * dynamics.rates[profile, day - t] if weight > 0 else 0.0
        daily[_ACTIVE, day] = daily[_POOLED, day] - escapes
    for n in range(specials):
        slot = chain.special[n, 0]
        day = network.day[slot]
        if t <= day < end:
            push = dynamics.weights[network.weight_class[slot]] * dynamics.rates[profile, day - t]
            if push != chain.remembered[n, 0]:  # a constant rate gives the same for every t
                chain.remembered[n, 0] = push
                chain.remembered[n, 1] = _log_neighbour(target, chain, n, push, slack)
            daily[_ACTIVE, day] += chain.remembered[n, 1]


@kernel
def redraw(target: Target, chain: Chain, person: int, slack: float, uniform: float) -> float:
    """Draw the person's cell. Its distribution is `chain.weights` times the result."""
    daily, days = chain.daily, chain.daily.shape[1] - 1
    _incoming(target, chain, person, slack)
    specials = _outgoing(target, chain, person, slack)
    _idle_days(target, chain, person, specials, slack)
    chain.remembered[:specials, 0] = -1.0

    own, logs = target.log_own[target.group_of[person]], chain.weights
    logs[:] = -np.inf
    cell = 0
    peak = logs[-1] = own[-1] + daily[_TIMING, days] + daily[_IDLE_BEFORE, days]
    for profile in range(len(target.dynamics.rates)):
        for t in range(days):
            lengths = target.dynamics.starts[t + 1] - target.dynamics.starts[t]
            so_far = daily[_TIMING, t] + daily[_IDLE_BEFORE, t]
            if so_far > -np.inf and target.possible[target.group_of[person], profile, t]:
                _active_days(target, chain, profile, t, specials, slack)
                for day in range(t, t + lengths):
                    so_far += daily[_ACTIVE, day]
                    at = np.uintp(cell + day - t)
                    logs[at] = own[at] + so_far + daily[_IDLE_FROM, day + 1]
                    peak = max(peak, logs[at])
            cell += lengths
    return _settle_on_a_cell(target, chain, person, specials, peak, slack, uniform)


@step
def _settle_on_a_cell(
    target: Target,
    chain: Chain,
    person: int,
    specials: int,
    peak: float,
    slack: float,
    uniform: float,
) -> float:
    weights, total = chain.weights, 0.0
    for cell in range(len(weights)):
        weights[cell] = np.exp(weights[cell] - peak) if weights[cell] > peak - 45 else 0.0
        total += weights[cell]
    left = uniform * total
    for cell in range(len(weights) - 1, -1, -1):
        if weights[cell] > 0:
            chain.cells[person], left = cell, left - weights[cell]
            if left < 0:
                break
    cell = chain.cells[person]
    chain.last_force[person] = chain.daily[_INCOMING, target.dynamics.t[cell]]
    for n in range(specials):
        if chain.others[n] >= 0:
            other, mine = chain.special[n, 1], force(target.dynamics, chain.special[n, 0], cell)
            chain.last_force[other] = chain.others[n] + _felt(target, mine, other, slack)
    return 1 / total


@kernel
def log_own_infection(target: Target, chain: Chain, person: int, slack: float) -> float:
    """log P(the person's infection day, given the others). Also renews their `last_force`."""
    _incoming(target, chain, person, slack)
    t = target.dynamics.t[chain.cells[person]]
    chain.last_force[person] = chain.daily[_INCOMING, t]
    return chain.daily[_TIMING, t]  # type: ignore[no-any-return]
