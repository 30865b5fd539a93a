"""Whole epidemics, one cell for each person: their probability, and how to draw them."""

from typing import NamedTuple

import numpy as np

from epigraph.factors.attribution import source_shares
from epigraph.factors.disease.cells import Cells
from epigraph.factors.introductions import arrival_tables
from epigraph.factors.mixing.network import Network
from epigraph.jit import compiled, step


class Dynamics(NamedTuple):
    """What the spread of infection depends on, as flat arrays."""

    network: Network
    weights: np.ndarray  # [weight class]
    rates: np.ndarray  # [profile, day since infection]: -log(1 - transmission probability)
    entry_of: np.ndarray  # [person] their row in the next three
    hazards: np.ndarray  # [row, day]: P(introduced on that day, if still S)
    arrives: np.ndarray  # [row, t]: P(first introduced on day t)
    spared: np.ndarray  # [row, t]: P(not introduced up to and including day t)
    t: np.ndarray  # [cell]
    r: np.ndarray  # [cell]
    profile: np.ndarray  # [cell]
    ratios: np.ndarray  # [link]: for the neighbour as the owner's source; empty if all are 1
    starts: np.ndarray  # [t]: its first cell within a profile; the last is a profile's cells


def dynamics_of(
    network: Network,
    weights: np.ndarray,
    profiles: np.ndarray,
    entry_of: np.ndarray,
    hazards: np.ndarray,
    cells: Cells,
    ratios: np.ndarray | None = None,
) -> Dynamics:
    with np.errstate(divide="ignore"):
        rates = np.ascontiguousarray(-np.log1p(-profiles))
    hazards = np.ascontiguousarray(hazards)
    arrives, spared = arrival_tables(hazards)
    return Dynamics(
        network,
        weights,
        rates,
        entry_of,
        hazards,
        arrives,
        spared,
        cells.t,
        cells.r,
        cells.profile,
        np.zeros(0) if ratios is None else ratios,
        cells.starts,
    )


@step
def force(dynamics: Dynamics, slot: int, cell: int) -> float:
    """-log P(no attempt in this slot), when the slot's owner is in this cell."""
    day = dynamics.network.day[slot]
    weight = dynamics.weights[dynamics.network.weight_class[slot]]
    if weight == 0 or not dynamics.t[cell] <= day < dynamics.r[cell]:
        return 0.0
    result: float = weight * dynamics.rates[dynamics.profile[cell], day - dynamics.t[cell]]
    return result


@step
def slot_on(dynamics: Dynamics, link: int, day: int) -> int:
    """The link's slot on that day, or -1."""
    network = dynamics.network
    low, high = network.slot_start[link], network.slot_start[link + 1] - 1
    while low < high:
        middle = (low + high) // 2
        if network.day[middle] < day:
            low = middle + 1
        else:
            high = middle
    return low if network.day[low] == day else -1  # type: ignore[no-any-return]


@step
def log_infection(dynamics: Dynamics, person: int, t: int, last_force: float) -> float:
    """log P(infected on day t, and not introduced before), under the force of the day before."""
    row = dynamics.entry_of[person]
    return np.log(dynamics.arrives[row, t] - dynamics.spared[row, t] * np.expm1(-last_force))  # type: ignore[no-any-return]


@step
def last_attempts(
    dynamics: Dynamics, cells: np.ndarray, person: int, slots: np.ndarray, chances: np.ndarray
) -> int:
    """List the person's slots of the day before their infection, with each attempt's chance."""
    network, count, t = dynamics.network, 0, dynamics.t[cells[person]]
    for link in range(network.link_start[person], network.link_start[person + 1]):
        shift = network.slot_start[network.opposite[link]] - network.slot_start[link]
        for slot in range(network.slot_start[link], network.slot_start[link + 1]):
            if network.day[slot] == t - 1:
                exposure = force(dynamics, slot + shift, cells[network.neighbour[link]])
                if exposure > 0:
                    slots[count], chances[count] = slot, -np.expm1(-exposure)
                    count += 1
    return count


@step
def last_shares(
    dynamics: Dynamics,
    cells: np.ndarray,
    person: int,
    slots: np.ndarray,
    chances: np.ndarray,
    shares: np.ndarray,
) -> tuple[int, float]:
    """Each attempt's share of being the source, and after them the import's.

    Gives the number of attempts, and the likelihood ratio of the evidence on the source.
    """
    count, ratio = last_attempts(dynamics, cells, person, slots, chances), 1.0
    chances[count] = dynamics.hazards[dynamics.entry_of[person], dynamics.t[cells[person]]]
    source_shares(chances, count + 1, shares)
    if len(dynamics.ratios) and count:
        link, ratio = dynamics.network.link_start[person], shares[count]
        for m in range(count):
            while dynamics.network.slot_start[link + 1] <= slots[m]:
                link += 1
            shares[m] *= dynamics.ratios[link]
            ratio += shares[m]
        for m in range(count + 1 if ratio > 0 else 0):
            shares[m] /= ratio
    return count, ratio


@compiled
def draw_sources(dynamics: Dynamics, histories: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """[history, person]: the slot in which they were infected, or -1."""
    most, found = np.diff(dynamics.network.link_start).max() + 1, np.full(histories.shape, -1)
    slots, chances, shares = np.empty(most, np.int64), np.empty(most), np.empty(most)
    for n, cells in enumerate(histories):
        for person, cell in enumerate(cells):
            if cell != len(dynamics.t) - 1:
                left = rng.random()
                for m in range(last_shares(dynamics, cells, person, slots, chances, shares)[0]):
                    found[n, person] = slots[m] if 0 <= left < shares[m] else found[n, person]
                    left -= shares[m]
    return found


@compiled
def log_spread(dynamics: Dynamics, histories: np.ndarray) -> np.ndarray:
    """[history]: the log probability of everyone's infection day, given the others' cells."""
    network, never = dynamics.network, len(dynamics.t) - 1
    result, last_force = np.zeros(len(histories)), np.empty(histories.shape[1])
    slots, chances = np.empty(len(last_force) + 1, np.int64), np.empty((2, len(last_force) + 1))
    for n, cells in enumerate(histories):
        last_force[:] = 0
        for source, cell in enumerate(cells):
            if cell == never:
                continue
            for link in range(network.link_start[source], network.link_start[source + 1]):
                target = network.neighbour[link]
                t = dynamics.t[cells[target]]
                for slot in range(network.slot_start[link], network.slot_start[link + 1]):
                    if network.day[slot] < t - 1:
                        result[n] -= force(dynamics, slot, cell)
                    elif network.day[slot] == t - 1:
                        last_force[target] += force(dynamics, slot, cell)
        for person, cell in enumerate(cells):
            result[n] += log_infection(dynamics, person, dynamics.t[cell], last_force[person])
            if len(dynamics.ratios) and last_force[person] > 0 and cell != never:
                result[n] += np.log(
                    last_shares(dynamics, cells, person, slots, chances[0], chances[1])[1]
                )
    return result


@compiled
def spread(
    dynamics: Dynamics, class_of: np.ndarray, odds: np.ndarray, count: int, rng: np.random.Generator
) -> np.ndarray:
    """[history, person]: cells drawn forward in time.

    `odds[class, cell]` is the probability of a cell's profile and removal day, given its t.
    """
    network, days = dynamics.network, dynamics.hazards.shape[1]
    people, never = len(class_of), len(dynamics.t) - 1
    histories = np.full((count, people), never, np.int32)
    exposure = np.empty((days, people))
    for cells in histories:
        exposure[:] = 0
        for t in range(days):
            first = dynamics.starts[t]
            for person in range(people):
                if cells[person] != never:
                    continue
                hazard = dynamics.hazards[dynamics.entry_of[person], t]
                if rng.random() >= hazard - (1 - hazard) * np.expm1(-exposure[t, person]):
                    continue
                left = rng.random()
                for start in range(first, never, dynamics.starts[-1]):
                    for cell in range(start, start + dynamics.starts[t + 1] - first):
                        if left >= 0 and odds[class_of[person], cell] > 0:
                            left -= odds[class_of[person], cell]
                            cells[person] = cell
                for link in range(network.link_start[person], network.link_start[person + 1]):
                    for slot in range(network.slot_start[link], network.slot_start[link + 1]):
                        felt = force(dynamics, slot, cells[person])
                        exposure[network.day[slot] + 1, network.neighbour[link]] += felt
    return histories
