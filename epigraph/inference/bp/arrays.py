"""The arrays that the BP kernel reads and writes.

The message into a link with M slots is `[n, a_1, b_1, ..., a_M, b_M]`: the weight of the
neighbour's side of the graph

- `n`: if neither ever makes an attempt on the other;
- `a_m`: if the first attempt is the neighbour's, in slot m;
- `b_m`: if this person makes an attempt in slot m, and neither made one before.

Messages are scaled so that no neighbour's factor exceeds 1. A person's total weight then cannot
overflow, and has lost nothing that matters to underflow unless it is itself tiny.
"""

from typing import NamedTuple

import numpy as np

from epigraph.factors.compiled import CompiledGraph
from epigraph.factors.disease.cells import Cells
from epigraph.factors.dynamics import Dynamics
from epigraph.factors.mixing.network import Network
from epigraph.factors.observations.evidence import OwnTables
from epigraph.inference.bp.lanes import WIDTH, empty_tape
from epigraph.inference.bp.pooling import PoolMessages
from epigraph.jit import kernel, step

# Above this size the table of all weight classes gives way to one worked out person by person.
LARGEST_TRANSMISSION_TABLE = 2**23
FIRST_HAZARD = 1e-3  # of each contact, in the messages that BP starts from


def padded(days: int) -> int:
    """The lanes that the infection days and "never" take up."""
    return (days // WIDTH + 1) * WIDTH


class Factors(NamedTuple):
    """A model's tables, laid out so that eight infection days in a row are side by side.

    Tables by age (days since infection) run backwards: on contact day s, infection day t is at
    `days - 1 - s + t`. Tables by cell have two axes for a profile: rows, and the eight lanes. Each
    block of t has as many rows, for the removal days from its first day on.
    """

    days: int
    group_of: np.ndarray  # [person]
    own: np.ndarray  # [group, profile, row, lane]: course, duration and observations, at most 1
    last_row: np.ndarray  # [group, profile, block of t]: the last r with any weight, or 0
    entry_of: np.ndarray  # [person]
    arrives: np.ndarray  # [entry, t]
    spared: np.ndarray  # [entry, t]
    transmission: np.ndarray  # [weight class, profile, hit or miss, age]; may have no classes
    weights: np.ndarray  # [weight class]
    rates: np.ndarray  # [profile, age], forwards
    begun: np.ndarray  # [age]: 1 where t <= s
    not_begun: np.ndarray  # [age]: 1 where t > s
    next_day: np.ndarray  # [age]: 1 where t == s + 1
    # A region is one more neighbour to each of its members, with a G and an A for each trajectory.
    seat_of: np.ndarray  # [person]: their row of `inside`, or -1; empty if there are no regions
    inside: np.ndarray  # [seat, G + A or A, profile, row, lane]


class State(NamedTuple):
    """What a sweep changes."""

    messages: np.ndarray
    outbox: np.ndarray  # [link]: where the message to the neighbour starts; -1 within a region
    marginals: np.ndarray  # [person, INFECTED_ON / INFECTED / REMOVED_ON, day]
    log_weight: np.ndarray  # [person]: log Z_i; NaN if plain lanes were too narrow for it
    change: np.ndarray  # [person]: the largest move of a state's probability at the last visit
    drift: np.ndarray  # [person]: the move of log Z_i at the last visit
    damping: float  # the share of the old message that is kept
    # For residual scheduling, where the arrays are not empty:
    residual: np.ndarray  # [person]: of the messages in since their last visit, times RESIDUAL_UNIT
    own_damping: np.ndarray  # [person]: a damping of their own
    least_residual: float  # smaller ones are not counted
    # For extrapolation, where they are not empty:
    moves: np.ndarray  # [person, t]: how the belief in each infection day moved
    steps: np.ndarray  # how each message out moved, in 16 bits, laid out by the sender's link


INFECTED_ON, INFECTED, REMOVED_ON = range(3)
RESIDUAL_UNIT = 2.0**40


class Tally(NamedTuple):
    """What a visit adds up, where the array has any rows."""

    cavity: np.ndarray  # like Factors.own: a cell's probability divided by its own factor
    attempts: np.ndarray  # like Factors.transmission: the expected hits and misses
    introductions: np.ndarray  # [entry, introduced or infected by a contact, t]
    # Like Factors.inside: a member's weight without their region, if infected from outside it
    # (or never), and if only the region can have infected them.
    outside: np.ndarray


def no_tally() -> Tally:
    return Tally(*(np.zeros((0,) * axes) for axes in (4, 4, 3, 5)))


class Workspace(NamedTuple):
    """One thread's scratch memory. The first seven are tapes of lanes."""

    singles: np.ndarray  # [link that meets once, SINGLE_FIELDS]
    repeats: np.ndarray  # [repeated link, REPEAT_FIELDS, day]
    idle: np.ndarray  # [repeated link, the product before it / the derivative by its factor]
    daily: np.ndarray  # [DAILY_FIELDS, day]
    cavity: np.ndarray  # [profile, block of t, r]
    outside: np.ndarray  # [profile, block of t, r, the two weights of Tally.outside]
    totals: np.ndarray  # [entry of one message]
    calendar: np.ndarray  # [repeated link, day, a / b / n + later a / the next meeting]
    silent: np.ndarray  # [repeated link]: it lies within a region, and its factor is 1
    first_met: np.ndarray  # [repeated link]: its calendar is filled in from that day
    met_until: np.ndarray  # [repeated link]: and up to this one, the day after the last meeting
    table_row: np.ndarray  # [repeated link, day]: where its row of `transmission` starts
    day_start: np.ndarray  # [day + 1]: the first single link of that day
    transmission: np.ndarray  # this person's own table, if the model has too many classes
    fresh: np.ndarray  # one message, or one person's marginals, before they are stored


SINGLE_FIELDS, REPEAT_FIELDS, DAILY_FIELDS = 5, 5, 26


def bytes_needed(graph: CompiledGraph) -> float:
    """Roughly: the network, the messages with their recorded steps, and the tables."""
    structure = graph.structure
    links, slots = len(structure.network.neighbour), len(structure.network.day)
    tables = len(structure.evidence.example) + len(structure.pools.members.items)
    cells = np.prod(lane_shape(structure.cells))
    return float(
        38 * links + 34 * slots + 100 * len(graph.people) * structure.days + 12 * tables * cells
    )


def workspace(network: Network, factors: Factors, dtype: np.dtype) -> Workspace:
    rows, width, table = factors.days + 1, padded(factors.days), factors.own[0].size // WIDTH
    singles = int((network.repeated_start - network.link_start[:-1]).max())
    repeats = int((network.link_start[1:] - network.repeated_start).max())
    slots = (
        0 if len(factors.transmission) else np.diff(network.slot_start[network.link_start]).max()
    )
    own_table = np.zeros((slots + 1, *factors.transmission.shape[1:]))
    own_table[0, :, 1] = factors.begun
    return Workspace(
        empty_tape(singles * SINGLE_FIELDS, dtype),
        empty_tape(repeats * REPEAT_FIELDS * rows, dtype),
        empty_tape(2 * repeats, dtype),
        empty_tape(DAILY_FIELDS * rows, dtype),
        empty_tape(table, dtype),
        empty_tape(2 * table, dtype),
        empty_tape(2 * rows, dtype),
        np.empty((repeats, rows, 4)),
        np.empty(repeats, np.bool_),
        np.empty(repeats, np.int64),
        np.empty(repeats, np.int64),
        np.empty((repeats, rows), np.int64),
        np.empty(rows + 1, np.int64),
        own_table,
        np.empty(3 * width),
    )


@step
def message_start(network: Network, link: int) -> int:
    start: int = link + 2 * network.slot_start[link]
    return start


@step
def to_half(value: float) -> np.uint16:
    """The top half of a float32: three digits, over its whole range."""
    return np.uint16((np.float32(value).view(np.uint32) + 0x8000) >> 16)


@step
def from_half(half: np.uint16) -> np.float32:
    return np.uint32(np.uint32(half) << 16).view(np.float32)


@step
def fill_transmission(
    table: np.ndarray, row: int, weight: float, rates: np.ndarray, oldest: int
) -> None:
    """hit = 1 - miss = 1 - exp(-weight * rate) up to an age, each to full relative precision."""
    days = rates.shape[1]
    for profile in range(len(rates)):
        last, hit, miss = 0.0, 0.0, 1.0
        for age in range(oldest + 1):
            exposure = weight * rates[profile, age] if weight > 0 else 0.0
            if exposure != last:
                last, hit = exposure, -np.expm1(-exposure)
                miss = 1 - hit if hit < 0.5 else np.exp(-exposure)
            table[row, profile, 0, days - 1 - age] = hit
            table[row, profile, 1, days - 1 - age] = miss


@kernel
def _fill_every_class(table: np.ndarray, weights: np.ndarray, rates: np.ndarray) -> None:
    for row in range(len(table)):
        fill_transmission(table, row, weights[row], rates, rates.shape[1] - 1)


def lane_shape(cells: Cells) -> tuple[int, int, int]:
    rows = min(cells.longest + WIDTH + 1, cells.days + 1)
    return cells.profiles, padded(cells.days) // WIDTH * rows, WIDTH


def lane_places(cells: Cells) -> np.ndarray:
    (block, lane), rows = np.divmod(cells.t, WIDTH), lane_shape(cells)[1]
    row = (
        block * (rows // (padded(cells.days) // WIDTH))
        + cells.r
        - np.minimum(block * WIDTH, cells.days - 1)
    )
    return np.asarray((cells.profile * rows + row) * WIDTH + lane)


def lane_days(cells: Cells) -> np.ndarray:
    """[t or r, row, lane]; both are 0 where there is no cell."""
    table = np.zeros((2, *lane_shape(cells)))
    put_in_lanes(cells, np.array([cells.t, cells.r], float), table)
    return table[:, 0].astype(np.int64)


@step
def block_rows(factors: Factors) -> int:
    rows: int = factors.own.shape[2] // factors.last_row.shape[2]
    return rows


@step
def row_zero(factors: Factors, number: int) -> int:
    """The row that r = 0 would have in that block of t."""
    return number * block_rows(factors) - min(number * WIDTH, factors.days - 1)


@kernel
def _scatter(weights: np.ndarray, places: np.ndarray, table: np.ndarray) -> None:
    for row in range(len(weights)):
        for cell, place in enumerate(places):
            table[row, place] = weights[row, cell]


def put_in_lanes(cells: Cells, weights: np.ndarray, table: np.ndarray) -> None:
    """[row, cell] into a table like `Factors.own`."""
    _scatter(np.ascontiguousarray(weights), lane_places(cells), table.reshape(len(table), -1))


def own_lanes(cells: Cells, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """`Factors.own` and `Factors.last_row`."""
    table = np.zeros((len(weights), *lane_shape(cells)))
    put_in_lanes(cells, weights, table)
    last_row = np.zeros((*table.shape[:2], padded(cells.days) // WIDTH), np.int16)
    _find_last_rows(np.ascontiguousarray(weights), cells.profile, cells.t, cells.r, last_row)
    return table, last_row


@kernel
def _find_last_rows(
    weights: np.ndarray, profile: np.ndarray, t: np.ndarray, r: np.ndarray, last_row: np.ndarray
) -> None:
    for row in range(len(weights)):
        for cell in range(len(t)):
            if weights[row, cell] != 0:
                at = (row, profile[cell], t[cell] // WIDTH)
                last_row[at] = max(last_row[at], r[cell])


def to_cells(cells: Cells, table: np.ndarray) -> np.ndarray:
    return table.reshape(len(table), -1).take(lane_places(cells), axis=1)


def lay_out(
    dynamics: Dynamics, cells: Cells, own: OwnTables, group_of: np.ndarray, *, whole: bool = False
) -> Factors:
    """`whole` insists on the transmission table of all classes, however large."""
    days, ages = cells.days, np.arange(cells.days + 2 * WIDTH)
    table, last_row = own_lanes(cells, own.weights)
    shape = (cells.profiles, 2, len(ages))
    fits = whole or len(dynamics.weights) * np.prod(shape) <= LARGEST_TRANSMISSION_TABLE
    transmission = np.zeros((len(dynamics.weights) if fits else 0, *shape))
    _fill_every_class(transmission, dynamics.weights, dynamics.rates)
    spare = ((0, 0), (0, padded(days) - days - 1))
    return Factors(
        days,
        group_of,
        table,
        last_row,
        dynamics.entry_of,
        np.pad(dynamics.arrives, spare),
        np.pad(dynamics.spared, spare),
        transmission,
        dynamics.weights,
        dynamics.rates,
        1.0 * (ages < days),
        1.0 * (ages >= days),
        1.0 * (ages == days),
        np.zeros(0, np.int64),
        np.zeros((0,) * 5),
    )


def factors_of(graph: CompiledGraph, pools: PoolMessages | None, *, whole: bool = False) -> Factors:
    own, group_of = graph.own, graph.structure.evidence.group_of
    if pools is not None:
        own, group_of = pools.attach(own, group_of)
    factors = lay_out(graph.dynamics, graph.structure.cells, own, group_of, whole=whole)
    if pools is not None:
        pools.take_over(factors.own, lane_days(graph.cells))
    return factors
