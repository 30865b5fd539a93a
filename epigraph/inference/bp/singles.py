"""Neighbours who are met once, on day s, with message (n, a, b).

    G = miss * (a + n) + hit * b   if t <= s < r        (active)
        a + n                      if r <= s            (idle)
        n, with A = a at t = s + 1, if t > s

Only the first line needs lanes, and all such neighbours of one day act as a single one.
"""

from typing import NamedTuple

import numpy as np

from epigraph.factors.mixing.network import Network
from epigraph.inference.bp import product as p
from epigraph.inference.bp.arrays import SINGLE_FIELDS, Factors, Workspace, message_start
from epigraph.inference.bp.lanes import accumulate, like, load, tape
from epigraph.inference.bp.product import Block, Counting, before_join, daily, join, joined
from epigraph.jit import step

# For each link: the day's products before it. The last two become the derivatives by n and a.
ACTIVE_BEFORE, UNHIT_BAR, HIT_BAR, QUIET_BEFORE, STRUCK_BEFORE = range(SINGLE_FIELDS)
N_BAR, A_BAR = QUIET_BEFORE, STRUCK_BEFORE


class Singles(NamedTuple):
    """One person's links that meet once. Link m has the message at `3 * m`, and slot m."""

    messages: np.ndarray
    weight_class: np.ndarray
    table: np.ndarray
    own_table: bool  # its rows go by slot, not by class


@step
def _table_row(singles: Singles, m: int) -> int:
    row: int = m + 1 if singles.own_table else singles.weight_class[m]
    return row * (singles.table.strides[0] // 8)


@step
def find_singles(
    network: Network, person: int, messages: np.ndarray, factors: Factors, work: Workspace
) -> Singles:
    link, count = network.link_start[person], network.repeated_start[person]
    slot, count = network.slot_start[link], count - link
    for day in range(factors.days + 1):
        work.day_start[day] = 0
    for m in range(count):
        work.day_start[network.day[slot + m] + 1] += 1
    for day in range(factors.days):
        work.day_start[day + 1] += work.day_start[day]
    own_table = len(factors.transmission) == 0
    return Singles(
        messages[message_start(network, link) :],
        network.weight_class[slot : slot + count],
        work.transmission if own_table else factors.transmission,
        own_table,
    )


@step
def gather_days(singles: Singles, days: int, work: Workspace) -> None:
    """Each day's products for a person who is not infectious then."""
    links, later_idle = tape(work.singles, 0), daily(work, p.LATER_IDLE)
    later_idle[days] = 1.0
    for day in range(days - 1, -1, -1):
        quiet, struck = like(links, 1.0), like(links, 0.0)
        for m in range(work.day_start[day], work.day_start[day + 1]):
            at = m * SINGLE_FIELDS
            links[at + QUIET_BEFORE], links[at + STRUCK_BEFORE] = quiet, struck
            links[at + UNHIT_BAR] = links[at + HIT_BAR] = 0.0
            quiet, struck = join(
                quiet, struck, singles.messages[3 * m], singles.messages[3 * m + 1]
            )
        daily(work, p.DAY_QUIET)[day], daily(work, p.DAY_STRUCK)[day] = quiet, struck
        later_idle[day] = later_idle[day + 1] * (quiet + struck)
        for row in (p.DAY_QUIET_BAR, p.DAY_STRUCK_BAR, p.EARLIER_QUIET_BAR):
            daily(work, row)[day] = 0.0
    earlier = like(links, 1.0)
    for day in range(days):
        daily(work, p.EARLIER_QUIET)[day] = earlier
        earlier *= daily(work, p.DAY_QUIET)[day]


@step
def multiply_singles(singles: Singles, block: Block, factors: Factors, work: Workspace) -> None:
    """Start the products, for each removal day, with the neighbours who are met once."""
    links, message = tape(work.singles, 0), singles.messages
    start = max(block.first - 1, 0)
    quiet, struck = daily(work, p.EARLIER_QUIET)[start], like(links, 0.0)
    for day in range(start, block.end):
        age = block.age - day
        active = like(links, load(factors.begun, age))
        for m in range(work.day_start[day], work.day_start[day + 1]):
            links[m * SINGLE_FIELDS + ACTIVE_BEFORE] = active
            at = _table_row(singles, m) + block.profile_at + age
            hit, miss = load(singles.table, at), load(singles.table, at + block.miss_at)
            active *= miss * (message[3 * m] + message[3 * m + 1]) + hit * message[3 * m + 2]
        factor = active + daily(work, p.DAY_QUIET)[day] * load(factors.not_begun, age)
        attempt = daily(work, p.DAY_STRUCK)[day] * load(factors.next_day, age)
        daily(work, p.DAY_ACTIVE)[day] = factor
        daily(work, p.RUN_QUIET)[day], daily(work, p.RUN_STRUCK)[day] = quiet, struck
        quiet, struck = join(quiet, struck, factor, attempt)
        idle = daily(work, p.IDLE)[day + 1]
        daily(work, p.QUIET)[day + 1], daily(work, p.STRUCK)[day + 1] = quiet * idle, struck * idle
    daily(work, p.RUN_QUIET)[block.end], daily(work, p.RUN_STRUCK)[block.end] = quiet, struck


@step
def reverse_singles(
    singles: Singles, block: Block, factors: Factors, work: Workspace, counting: Counting
) -> None:
    """The reverse of `multiply_singles`."""
    links = tape(work.singles, 0)
    run_quiet, run_struck = daily(work, p.RUN_QUIET), daily(work, p.RUN_STRUCK)
    quiet_bar, struck_bar = like(links, 0.0), like(links, 0.0)
    start = max(block.first - 1, 0)
    for day in range(block.end - 1, start - 1, -1):
        r, age = day + 1, block.age - day
        if day >= block.first:
            by_quiet, by_struck = daily(work, p.QUIET_BAR)[r], daily(work, p.STRUCK_BAR)[r]
            daily(work, p.IDLE_BAR)[r] += by_quiet * run_quiet[r] + by_struck * run_struck[r]
            quiet_bar += by_quiet * daily(work, p.IDLE)[r]
            struck_bar += by_struck * daily(work, p.IDLE)[r]
        factor_bar, attempt_bar = joined(run_quiet[day], run_struck[day], quiet_bar, struck_bar)
        attempt = daily(work, p.DAY_STRUCK)[day] * load(factors.next_day, age)
        daily(work, p.DAY_STRUCK_BAR)[day] += attempt_bar * load(factors.next_day, age)
        _reverse_active(singles, block, day, factor_bar, work, counting)
        daily(work, p.DAY_QUIET_BAR)[day] += factor_bar * load(factors.not_begun, age)
        factor = daily(work, p.DAY_ACTIVE)[day]
        quiet_bar, struck_bar = before_join(quiet_bar, struck_bar, factor, attempt)
    daily(work, p.EARLIER_QUIET_BAR)[start] += quiet_bar


@step
def _reverse_active(
    singles: Singles, block: Block, day: int, after: p.Lanes, work: Workspace, counting: Counting
) -> None:
    links, message = tape(work.singles, 0), singles.messages
    for m in range(work.day_start[day + 1] - 1, work.day_start[day] - 1, -1):
        at, fields = _table_row(singles, m) + block.profile_at + block.age - day, m * SINGLE_FIELDS
        hit, miss = load(singles.table, at), load(singles.table, at + block.miss_at)
        unhit, answer = message[3 * m] + message[3 * m + 1], message[3 * m + 2]
        others = after * links[fields + ACTIVE_BEFORE]
        links[fields + UNHIT_BAR] += others * miss
        links[fields + HIT_BAR] += others * hit
        after *= miss * unhit + hit * answer
        if counting.wanted:
            share = others * counting.per_weight
            accumulate(counting.attempts, at, share * hit * answer)
            accumulate(counting.attempts, at + block.miss_at, share * miss * unhit)


@step
def reverse_days(singles: Singles, days: int, work: Workspace) -> None:
    """The reverse of `gather_days`. It leaves N_BAR, A_BAR and HIT_BAR complete."""
    links, message = tape(work.singles, 0), singles.messages
    later_idle_bar, earlier_bar = like(links, 0.0), like(links, 0.0)
    for day in range(days - 1, -1, -1):
        daily(work, p.DAY_QUIET_BAR)[day] += earlier_bar * daily(work, p.EARLIER_QUIET)[day]
        earlier_bar *= daily(work, p.DAY_QUIET)[day]
        earlier_bar += daily(work, p.EARLIER_QUIET_BAR)[day]
    for day in range(days):
        idle_bar = later_idle_bar * daily(work, p.LATER_IDLE)[day + 1]
        later_idle_bar *= daily(work, p.DAY_QUIET)[day] + daily(work, p.DAY_STRUCK)[day]
        later_idle_bar += daily(work, p.LATER_IDLE_BAR)[day + 1]
        quiet_bar = daily(work, p.DAY_QUIET_BAR)[day] + idle_bar
        struck_bar = daily(work, p.DAY_STRUCK_BAR)[day] + idle_bar
        for m in range(work.day_start[day + 1] - 1, work.day_start[day] - 1, -1):
            at = m * SINGLE_FIELDS
            before = links[at + QUIET_BEFORE], links[at + STRUCK_BEFORE]
            n_bar, a_bar = joined(before[0], before[1], quiet_bar, struck_bar)
            links[at + N_BAR] = n_bar + links[at + UNHIT_BAR]
            links[at + A_BAR] = a_bar + links[at + UNHIT_BAR]
            quiet_bar, struck_bar = before_join(
                quiet_bar, struck_bar, message[3 * m], message[3 * m + 1]
            )
