"""Neighbours who are met on several days, with message (n, a_s, b_s) spread over a calendar.

With untried(s) the product of `miss` over days t..s - 1, and tail(r) = n + sum of a_s for s >= r:

    G(t, r) = sum over t <= s < r of untried(s) * (miss_s * a_s + hit_s * b_s)
              + untried(r) * tail(r)
    A(t) = a_(t - 1)

A day without a meeting has a = b = hit = 0 and miss = 1, so the loops have no branches.
They start at the first meeting. For r up to that day G is one number, which joins the idle product.
So it is for a neighbour who is absent on all the days of a block, and those are taken in together.
"""

import numpy as np

from epigraph.factors.mixing.network import Network
from epigraph.inference.bp import product as p
from epigraph.inference.bp.arrays import REPEAT_FIELDS, Factors, State, Workspace, message_start
from epigraph.inference.bp.lanes import Lanes, Tape, accumulate, like, load, tape
from epigraph.inference.bp.product import Block, Counting, before_join, daily, join, joined
from epigraph.jit import step

# For each link, by day. The derivative by n is kept as that by an `a` after the last day.
# FROM_BAR is the part of A_BAR that is the same on that day and on all later ones.
QUIET_BEFORE, STRUCK_BEFORE, A_BAR, B_BAR, FROM_BAR = range(REPEAT_FIELDS)
_A, _B, _TAIL, _NEXT = range(4)


@step
def field(work: Workspace, repeat: int, which: int) -> Tape:
    return tape(work.repeats, (repeat * REPEAT_FIELDS + which) * work.table_row.shape[1])


@step
def fill_calendars(
    network: Network, person: int, state: State, factors: Factors, work: Workspace
) -> int:
    """Spread each repeated link's message over the days, and say how many links there are."""
    first_link, days, messages = network.repeated_start[person], factors.days, state.messages
    first_slot = network.slot_start[network.link_start[person]]
    own_table, row_length = len(factors.transmission) == 0, work.transmission.strides[0] // 8
    count: int = network.link_start[person + 1] - first_link
    for k in range(count):
        link, calendar, table_row = first_link + k, work.calendar[k], work.table_row[k]
        met_from = work.first_met[k] = network.day[network.slot_start[link]]
        work.silent[k] = state.outbox[link] < 0
        if work.silent[k]:
            calendar[met_from, _TAIL], work.met_until[k] = 1.0, met_from
            continue
        until = work.met_until[k] = network.day[network.slot_start[link + 1] - 1] + 1
        for day in range(met_from, until + 1):
            calendar[np.uintp(day), _A] = calendar[np.uintp(day), _B] = table_row[np.uintp(day)] = 0
            field(work, k, A_BAR)[day] = field(work, k, B_BAR)[day] = 0.0
            field(work, k, FROM_BAR)[day], calendar[np.uintp(day), _NEXT] = 0.0, days
        at = message_start(network, link)
        tail = messages[at]
        for slot in range(network.slot_start[link], network.slot_start[link + 1]):
            met = np.uintp(network.day[np.uintp(slot)])
            calendar[met, _A], calendar[met, _B] = (
                messages[np.uintp(at + 1)],
                messages[np.uintp(at + 2)],
            )
            row = slot - first_slot + 1 if own_table else network.weight_class[np.uintp(slot)]
            table_row[met], calendar[met, _NEXT] = row * row_length, met
            at += 2
        following = 1.0 * days
        for day in range(until, met_from - 1, -1):
            following = calendar[np.uintp(day), _NEXT] = min(
                following, calendar[np.uintp(day), _NEXT]
            )
            tail += calendar[np.uintp(day), _A]
            calendar[np.uintp(day), _TAIL] = tail
    return count


@step
def _on(work: Workspace, k: int, day: int) -> np.uintp:
    """All the days after the last meeting are alike, so only the first of them is filled in."""
    return np.uintp(min(day, work.met_until[np.uintp(k)]))


@step
def _odds(
    table: np.ndarray, block: Block, work: Workspace, k: int, day: int
) -> tuple[Lanes, Lanes, int]:
    """hit and miss on that day (both zero where t > day), and their place in the table."""
    at = work.table_row[np.uintp(k), _on(work, k, day)] + block.profile_at + block.age - day
    return load(table, at), load(table, at + block.miss_at), at


@step
def _entry(work: Workspace, k: int, day: int, which: int) -> float:
    value: float = work.calendar[np.uintp(k), _on(work, k, day), which]
    return value


@step
def gather_idle(count: int, days: int, work: Workspace) -> None:
    """Complete the idle product, from that of the neighbours who are met once."""
    links, k = tape(work.idle, 0), count - 1
    product = like(links, 1.0)
    for r in range(days, 0, -1):
        while k >= 0 and work.first_met[k] >= r:
            links[2 * k] = product
            product, k = product * _entry(work, k, work.first_met[k], _TAIL), k - 1
        daily(work, p.REPEATS_IDLE)[r] = product
        daily(work, p.IDLE)[r] = product * daily(work, p.LATER_IDLE)[r]
        daily(work, p.IDLE_BAR)[r] = 0.0


@step
def reverse_idle(count: int, days: int, work: Workspace) -> None:
    """The reverse of `gather_idle`. It leaves what `idle_bar` reads."""
    links, k = tape(work.idle, 0), 0
    product_bar = like(links, 0.0)
    for r in range(days + 1):
        if r > 0:
            by_idle = daily(work, p.IDLE_BAR)[r]
            daily(work, p.LATER_IDLE_BAR)[r] = by_idle * daily(work, p.REPEATS_IDLE)[r]
            product_bar += by_idle * daily(work, p.LATER_IDLE)[r]
        while k < count and work.first_met[k] == r:
            links[2 * k + 1] = product_bar * links[2 * k] if r > 0 else product_bar
            product_bar, k = product_bar * _entry(work, k, r, _TAIL), k + 1


@step
def idle_bar(work: Workspace, k: int) -> Lanes:
    """The part of the derivatives by n and by each a that comes from the idle product."""
    return tape(work.idle, 0)[2 * k + 1]


@step
def complete_a_bar(work: Workspace, k: int, days: int) -> Tape:
    a_bar = field(work, k, A_BAR)
    so_far = like(a_bar, 0.0)
    for day in range(work.first_met[k], work.met_until[k] + 1):
        so_far += field(work, k, FROM_BAR)[day]
        a_bar[day] += so_far
    a_bar[days] = so_far
    return a_bar


@step
def is_absent(k: int, block: Block, work: Workspace) -> bool:
    if work.silent[k] or work.first_met[k] >= block.first - 1:
        return False
    return _entry(work, k, block.first - 1, _NEXT) >= block.end


@step
def is_present(k: int, block: Block, work: Workspace) -> bool:
    """Unless absent. One who is first met after the block is in the idle product alone."""
    return not work.silent[k] and work.first_met[k] < block.end


@step
def take_absent(k: int, block: Block, product: Lanes, work: Workspace) -> Lanes:
    field(work, k, QUIET_BEFORE)[0] = product
    return product * _entry(work, k, block.end, _TAIL)


@step
def multiply_absent(product: Lanes, block: Block, work: Workspace) -> None:
    for r in range(block.first + 1, block.end + 1):
        quiet, struck = daily(work, p.QUIET)[r], daily(work, p.STRUCK)[r]
        daily(work, p.PRESENT_QUIET)[r], daily(work, p.PRESENT_STRUCK)[r] = quiet, struck
        daily(work, p.QUIET)[r], daily(work, p.STRUCK)[r] = quiet * product, struck * product


@step
def reverse_absent(product: Lanes, block: Block, work: Workspace) -> Lanes:
    """The reverse of `multiply_absent`. Gives the derivative by the product."""
    quiet_bar, struck_bar = daily(work, p.QUIET_BAR), daily(work, p.STRUCK_BAR)
    product_bar = like(quiet_bar, 0.0)
    for r in range(block.first + 1, block.end + 1):
        product_bar += quiet_bar[r] * daily(work, p.PRESENT_QUIET)[r]
        product_bar += struck_bar[r] * daily(work, p.PRESENT_STRUCK)[r]
        quiet_bar[r], struck_bar[r] = quiet_bar[r] * product, struck_bar[r] * product
    return product_bar


@step
def reverse_one_absent(k: int, block: Block, product_bar: Lanes, work: Workspace) -> Lanes:
    """The reverse of `take_absent`."""
    field(work, k, FROM_BAR)[min(block.end, work.met_until[k])] += (
        product_bar * field(work, k, QUIET_BEFORE)[0]
    )
    return product_bar * _entry(work, k, block.end, _TAIL)


@step
def _attempt(block: Block, factors: Factors, work: Workspace, k: int) -> Lanes:
    """A(t), which does not depend on r."""
    attempt = load(factors.next_day, 0) * 0.0
    for day in range(max(block.first - 1, work.first_met[k]), min(block.t + 7, factors.days)):
        attempt += load(factors.next_day, block.age - day) * _entry(work, k, day, _A)
    return attempt


@step
def multiply_repeat(
    table: np.ndarray, k: int, block: Block, factors: Factors, work: Workspace
) -> None:
    """Take one repeated neighbour into the products, for each removal day."""
    quiet, struck = daily(work, p.QUIET), daily(work, p.STRUCK)
    quiet_before, struck_before = field(work, k, QUIET_BEFORE), field(work, k, STRUCK_BEFORE)
    attempt = _attempt(block, factors, work, k)
    tried, untried = like(quiet, 0.0), like(quiet, 1.0)
    for day in range(max(block.first, work.first_met[k]), block.end):
        r = day + 1
        hit, miss, _ = _odds(table, block, work, k, day)
        tried += untried * (miss * _entry(work, k, day, _A) + hit * _entry(work, k, day, _B))
        untried *= miss + load(factors.not_begun, block.age - day)
        factor = tried + untried * _entry(work, k, r, _TAIL)
        before = quiet[r], struck[r]
        quiet_before[r], struck_before[r] = before
        quiet[r], struck[r] = join(before[0], before[1], factor, attempt)


@step
def reverse_repeat(
    table: np.ndarray, k: int, block: Block, factors: Factors, work: Workspace
) -> None:
    """The reverse of `multiply_repeat`: adds to this link's A_BAR and B_BAR."""
    quiet_bar, struck_bar = daily(work, p.QUIET_BAR), daily(work, p.STRUCK_BAR)
    quiet_before, struck_before = field(work, k, QUIET_BEFORE), field(work, k, STRUCK_BEFORE)
    a_bar, b_bar = field(work, k, A_BAR), field(work, k, B_BAR)
    attempt = _attempt(block, factors, work, k)
    tried, untried = like(a_bar, 0.0), like(a_bar, 1.0)
    attempt_bar, tail_bar = like(a_bar, 0.0), like(a_bar, 0.0)
    # G is worked out again on the way: that is cheaper than fetching it from memory.
    for day in range(max(block.first, work.first_met[k]), block.end):
        r = day + 1
        daily(work, p.UNTRIED)[day], daily(work, p.TAIL_BAR)[day] = untried, tail_bar
        hit, miss, _ = _odds(table, block, work, k, day)
        tried += untried * (miss * _entry(work, k, day, _A) + hit * _entry(work, k, day, _B))
        untried *= miss + load(factors.not_begun, block.age - day)
        factor = tried + untried * _entry(work, k, r, _TAIL)
        after = quiet_bar[r], struck_bar[r]
        factor_bar, by_attempt = joined(quiet_before[r], struck_before[r], after[0], after[1])
        quiet_bar[r], struck_bar[r] = before_join(after[0], after[1], factor, attempt)
        daily(work, p.FACTOR_BAR)[r] = factor_bar
        attempt_bar += by_attempt
        tail_bar += factor_bar * untried

    field(work, k, FROM_BAR)[min(max(block.end, work.first_met[k]), work.met_until[k])] += tail_bar
    tried_bar = like(a_bar, 0.0)
    for day in range(block.end - 1, max(block.first, work.first_met[k]) - 1, -1):
        tried_bar += daily(work, p.FACTOR_BAR)[day + 1]
        if day >= work.met_until[k]:
            continue
        hit, miss, _ = _odds(table, block, work, k, day)
        reached = tried_bar * daily(work, p.UNTRIED)[day]
        as_attempt = attempt_bar * load(factors.next_day, block.age - day)
        a_bar[day] += daily(work, p.TAIL_BAR)[day] + as_attempt + reached * miss
        b_bar[day] += reached * hit
    if work.met_until[k] >= block.first > work.first_met[k]:
        day = block.first - 1
        a_bar[day] += attempt_bar * load(factors.next_day, block.age - day)


@step
def count_repeat(
    table: np.ndarray, k: int, block: Block, factors: Factors, work: Workspace, counting: Counting
) -> None:
    """Add hit * dlogZ/dhit and miss * dlogZ/dmiss, straight after `reverse_repeat`."""
    factor_bar = daily(work, p.FACTOR_BAR)
    tried_bar, untried_bar = like(factor_bar, 0.0), like(factor_bar, 0.0)
    for day in range(block.end - 1, max(block.first, work.first_met[k]) - 1, -1):
        hit, miss, at = _odds(table, block, work, k, day)
        tried_bar += factor_bar[day + 1]
        untried_bar += factor_bar[day + 1] * _entry(work, k, day + 1, _TAIL)
        by_hit = tried_bar * hit * _entry(work, k, day, _B)
        by_miss = miss * (tried_bar * _entry(work, k, day, _A) + untried_bar)
        if work.table_row[k, _on(work, k, day)]:
            share = daily(work, p.UNTRIED)[day] * counting.per_weight
            accumulate(counting.attempts, at, share * by_hit)
            accumulate(counting.attempts, at + block.miss_at, share * by_miss)
        untried_bar = by_hit + by_miss + untried_bar * load(factors.not_begun, block.age - day)
