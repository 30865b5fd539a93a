"""One person's update: from the messages in, their belief and the messages out."""

from typing import Any

import numpy as np

from epigraph.factors.mixing.network import Network
from epigraph.inference.bp import product as p
from epigraph.inference.bp import repeats, singles
from epigraph.inference.bp.arrays import (
    INFECTED,
    INFECTED_ON,
    REMOVED_ON,
    SINGLE_FIELDS,
    Factors,
    State,
    Tally,
    Workspace,
    block_rows,
    fill_transmission,
    row_zero,
)
from epigraph.inference.bp.lanes import (
    WIDTH,
    Lanes,
    Tape,
    accumulate,
    first,
    is_wide,
    like,
    load,
    log_first,
    prefetch,
    reciprocal,
    tape,
    total,
)
from epigraph.inference.bp.posting import post
from epigraph.inference.bp.product import Block, Counting, daily
from epigraph.inference.bp.singles import Singles
from epigraph.jit import step

# Plain lanes lose terms below 1e-308. Under this total weight that could matter.
SMALLEST_PLAIN_WEIGHT = 1e-200
_LARGEST_PLAIN_WEIGHT = 1e30  # above 1 only just after an extrapolation


@step
def _block(factors: Factors, group: int, profile: int, number: int) -> Block:
    t, ages = number * WIDTH, len(factors.begun)
    end: Any = np.int64(factors.last_row[group, profile, number])
    return Block(t, min(t, factors.days - 1), end, factors.days - 1 + t, 2 * profile * ages, ages)


@step
def _own_at(factors: Factors, row: int, profile: int, block: Block) -> int:
    """Where a block's lanes for r = 0 would be, in a table laid out like `Factors.own`."""
    _, profiles, rows, _ = factors.own.shape
    at: int = ((row * profiles + profile) * rows + row_zero(factors, block.t // WIDTH)) * WIDTH
    return at


@step
def _cavity(factors: Factors, work: Workspace, profile: int, number: int) -> Tape:
    return tape(work.cavity, profile * factors.own.shape[2] + row_zero(factors, number))


@step
def _outside(factors: Factors, work: Workspace, profile: int, number: int) -> Tape:
    return tape(work.outside, 2 * (profile * factors.own.shape[2] + row_zero(factors, number)))


@step
def _prefetch_outboxes(network: Network, state: State, start: int, stop: int) -> int:
    for link in range(start, stop):
        at = np.uintp(link)
        last = 2 * (network.slot_start[at + np.uintp(1)] - network.slot_start[at])
        for n in range(0, last, 8):
            prefetch(state.messages, state.outbox[at] + n)
        prefetch(state.messages, state.outbox[at] + last)
    return stop


@step
def prefetch_person(person: int, network: Network, state: State) -> None:
    """Ask for the start of everything that a visit reads in order."""
    link = network.link_start[person]
    slot = network.slot_start[link]
    for line in range(4):
        prefetch(state.messages, link + 2 * slot + 8 * line)
        prefetch(state.outbox, link + 8 * line)
        prefetch(network.slot_start, link + 8 * line)
        prefetch(network.day, slot + 32 * line)
        prefetch(network.weight_class, slot + 16 * line)
    for n in range(0, state.marginals[0].size, 8):
        prefetch(state.marginals, person * state.marginals[0].size + n)


@step
def _weigh(
    person: int,
    met_once: Singles,
    repeated: int,
    network: Network,
    state: State,
    factors: Factors,
    work: Workspace,
    tally: Tally,
    counting: Counting,
    reverse: bool,
    weighed: bool,
) -> Lanes:
    """Z, the sum over profiles, t and r of

    own(t, r) * (arrives(t) * (quiet + struck) + spared(t) * struck)

    A person's region, if they have one, joins the two products last.
    """
    seat = factors.seat_of[person] if len(factors.seat_of) else -1
    group, entry, width = (
        factors.group_of[person],
        factors.entry_of[person],
        factors.arrives.shape[1],
    )
    weight = like(daily(work, 0), 0.0)
    # The messages out are scattered. Asked for a few at a time, they arrive behind the arithmetic.
    asked, stop = network.link_start[person], network.link_start[person + int(reverse)]
    few = (stop - asked) // (2 * repeated + 1) + 1
    for profile in range(factors.own.shape[1]):
        for number in range(width // WIDTH):
            block = _block(factors, group, profile, number)
            if block.end == 0:
                continue
            singles.multiply_singles(met_once, block, factors, work)
            absent, some_absent = like(daily(work, 0), 1.0), False
            for k in range(repeated):
                asked = _prefetch_outboxes(network, state, asked, min(asked + few, stop))
                if repeats.is_absent(k, block, work):
                    absent, some_absent = repeats.take_absent(k, block, absent, work), True
                elif repeats.is_present(k, block, work):
                    repeats.multiply_repeat(met_once.table, k, block, factors, work)
            if some_absent:
                repeats.multiply_absent(absent, block, work)

            arrives = load(factors.arrives, entry * width + block.t)
            spared = load(factors.spared, entry * width + block.t)
            cavity, at = (
                _cavity(factors, work, profile, number),
                _own_at(factors, group, profile, block),
            )
            for r in range(block.first + 1, block.end + 1):
                own = like(cavity, load(factors.own, at + r * WIDTH))
                quiet, struck = daily(work, p.QUIET)[r], daily(work, p.STRUCK)[r]
                introduced, caught = (quiet + struck) * arrives, struck * spared
                quiet_bar, struck_bar = own * arrives, own * (arrives + spared)
                if seat >= 0:
                    outside = _outside(factors, work, profile, number)
                    outside[2 * r], outside[2 * r + 1] = introduced + caught, quiet * spared
                    there = _own_at(factors, 2 * seat, profile, block) + r * WIDTH
                    either = load(factors.inside, there)
                    attempt = load(factors.inside, there + factors.own.strides[0] // 8)
                    introduced *= either
                    caught = caught * either + quiet * spared * attempt
                    quiet_bar = quiet_bar * either + own * spared * attempt
                    struck_bar *= either
                cavity[r] = introduced + caught
                weight += own * cavity[r]
                daily(work, p.QUIET_BAR)[r], daily(work, p.STRUCK_BAR)[r] = quiet_bar, struck_bar
                if weighed:
                    share, row = own * counting.per_weight, 2 * entry * width + block.t
                    accumulate(tally.introductions, row, share * introduced)
                    accumulate(tally.introductions, row + width, share * caught)

            if reverse:
                if some_absent:
                    absent = repeats.reverse_absent(absent, block, work)
                for k in range(repeated - 1, -1, -1):
                    asked = _prefetch_outboxes(network, state, asked, min(asked + few, stop))
                    if repeats.is_absent(k, block, work):
                        absent = repeats.reverse_one_absent(k, block, absent, work)
                    elif repeats.is_present(k, block, work):
                        repeats.reverse_repeat(met_once.table, k, block, factors, work)
                        if counting.wanted:
                            repeats.count_repeat(met_once.table, k, block, factors, work, counting)
                asked = _prefetch_outboxes(network, state, asked, stop)
                singles.reverse_singles(met_once, block, factors, work, counting)
    return total(weight)


@step
def _marginals(
    person: int, per_weight: Lanes, factors: Factors, work: Workspace, tally: Tally, row: int
) -> None:
    """Leave the person's marginals in `work.fresh`, and add their cavity to the tally's row."""
    group, width = factors.group_of[person], factors.arrives.shape[1]
    infected, removed = daily(work, p.INFECTED_SUM), daily(work, p.REMOVED_SUM)
    for n in range(3 * width):
        work.fresh[n] = 0.0
    for day in range(factors.days + 1):
        infected[day] = removed[day] = 0.0
    for profile in range(factors.own.shape[1]):
        for number in range(width // WIDTH):
            block = _block(factors, group, profile, number)
            cavity, at = (
                _cavity(factors, work, profile, number),
                _own_at(factors, group, profile, block),
            )
            lasting = like(cavity, 0.0)
            for r in range(block.end, block.first, -1):
                share = cavity[r] * per_weight
                belief = share * load(factors.own, at + r * WIDTH)
                lasting += belief
                removed[r] += belief
                infected[r - 1] += lasting * load(factors.begun, block.age - (r - 1))
                if len(tally.cavity):
                    accumulate(
                        tally.cavity, _own_at(factors, row, profile, block) + r * WIDTH, share
                    )
            accumulate(work.fresh, INFECTED_ON * width + block.t, lasting)
    for day in range(factors.days):
        work.fresh[INFECTED * width + day] = first(total(infected[day]))
        work.fresh[REMOVED_ON * width + day] = first(total(removed[day]))


@step
def _tell_region(
    person: int, per_weight: Lanes, factors: Factors, work: Workspace, tally: Tally, row: int
) -> None:
    """Add a member's two weights without their region to that row of `tally.outside`."""
    group, width = factors.group_of[person], factors.arrives.shape[1]
    for profile in range(factors.own.shape[1]):
        for number in range(width // WIDTH):
            block = _block(factors, group, profile, number)
            outside = _outside(factors, work, profile, number)
            for r in range(block.first + 1, block.end + 1):
                own = load(factors.own, _own_at(factors, group, profile, block) + r * WIDTH)
                for n in range(2):
                    at = _own_at(factors, 2 * row + n, profile, block) + r * WIDTH
                    accumulate(tally.outside, at, outside[2 * r + n] * own * per_weight)


@step
def store_marginals(person: int, days: int, state: State, work: Workspace) -> None:
    """Replace the person's marginals, noting how far P(S), P(I) or P(R) moved on any day."""
    old, width = state.marginals[person], len(work.fresh) // 3
    ever = removed = largest = 0.0
    for day in range(days):
        ever += work.fresh[INFECTED_ON * width + day] - old[INFECTED_ON, day]
        removed += work.fresh[REMOVED_ON * width + day] - old[REMOVED_ON, day]
        largest = max(largest, abs(ever), abs(removed), abs(ever - removed))
    if len(state.moves):
        for day in range(days + 1):
            new, before = work.fresh[INFECTED_ON * width + day], old[INFECTED_ON, day]
            state.moves[person, day] = np.float32(new - before) / np.sqrt(
                np.float32(new + before + 1e-12)
            )
    for row in range(3):
        for day in range(days + 1):
            old[row, day] = work.fresh[row * width + day]
    state.change[person] = largest


@step
def _send(person: int, met_once: Singles, network: Network, state: State, work: Workspace) -> None:
    """The message out is n' = dZ/dn, a' = dZ/db and b' = dZ/da + dZ/db."""
    days, totals = work.table_row.shape[1] - 1, tape(work.totals, 0)
    if len(state.residual):
        state.residual[person] = 0
    first_link, first_repeat = network.link_start[person], network.repeated_start[person]
    repeats.reverse_idle(network.link_start[person + 1] - first_repeat, days, work)
    singles.reverse_days(met_once, days, work)
    for link in range(first_link, first_repeat):
        fields = tape(work.singles, (link - first_link) * SINGLE_FIELDS)
        totals[0], totals[1] = total(fields[singles.N_BAR]), total(fields[singles.HIT_BAR])
        totals[2] = total(fields[singles.A_BAR]) + totals[1]
        post(person, link, 3, network, state, work)
    for link in range(first_repeat, network.link_start[person + 1]):
        if work.silent[link - first_repeat]:
            continue
        a_bar = repeats.complete_a_bar(work, link - first_repeat, days)
        b_bar = repeats.field(work, link - first_repeat, repeats.B_BAR)
        idle_bar = repeats.idle_bar(work, link - first_repeat)
        totals[0], length = total(a_bar[days] + idle_bar), 1
        for slot in range(network.slot_start[link], network.slot_start[link + 1]):
            day = network.day[np.uintp(slot)]
            totals[length] = total(b_bar[day])
            totals[length + 1] = total(a_bar[day] + idle_bar) + totals[length]
            length += 2
        post(person, link, length, network, state, work)


@step
def _fill_own_table(person: int, network: Network, factors: Factors, work: Workspace) -> None:
    start = network.slot_start[network.link_start[person]]
    for slot in range(start, network.slot_start[network.link_start[person + 1]]):
        weight, row = factors.weights[network.weight_class[slot]], slot - start + 1
        fill_transmission(
            work.transmission,
            row,
            weight,
            factors.rates,
            min(network.day[slot], block_rows(factors)),
        )


@step
def visit(
    person: int,
    send: bool,
    row: int,
    network: Network,
    factors: Factors,
    state: State,
    work: Workspace,
    tally: Tally,
) -> None:
    """Update the person's marginals and log weight, the tally, and if `send` their messages."""
    met_once = singles.find_singles(network, person, state.messages, factors, work)
    if met_once.own_table:
        _fill_own_table(person, network, factors, work)
    singles.gather_days(met_once, factors.days, work)
    repeated = repeats.fill_calendars(network, person, state, factors, work)
    repeats.gather_idle(repeated, factors.days, work)

    # Counting needs 1 / Z, so it takes a second pass.
    weight = per_weight = like(daily(work, 0), 0.0)
    for second in range(2 if len(tally.introductions) else 1):
        counting = Counting(second == 1 and len(tally.attempts) > 0, tally.attempts, per_weight)
        reverse = send or counting.wanted
        weight = _weigh(
            person,
            met_once,
            repeated,
            network,
            state,
            factors,
            work,
            tally,
            counting,
            reverse,
            second == 1,
        )
        if (
            not is_wide(work.daily)
            and not SMALLEST_PLAIN_WEIGHT < first(weight) < _LARGEST_PLAIN_WEIGHT
        ):
            state.log_weight[person] = np.nan
            return
        if log_first(weight) == -np.inf:
            state.log_weight[person] = -np.inf
            return
        per_weight = reciprocal(weight)

    state.drift[person] = abs(log_first(weight) - state.log_weight[person])
    state.log_weight[person] = log_first(weight)
    if len(tally.outside):
        _tell_region(person, per_weight, factors, work, tally, row)
        return
    _marginals(person, per_weight, factors, work, tally, row)
    store_marginals(person, factors.days, state, work)
    if send:
        _send(person, met_once, network, state, work)
