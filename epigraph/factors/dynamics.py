"""Whole epidemics, one cell for each person: their probability, and how to draw them."""

from typing import NamedTuple

import numpy as np

from epigraph.factors.disease.courses import Cells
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


def dynamics_of(
    network: Network,
    weights: np.ndarray,
    profiles: np.ndarray,
    entry_of: np.ndarray,
    hazards: np.ndarray,
    cells: Cells,
) -> Dynamics:
    with np.errstate(divide="ignore"):
        rates = np.ascontiguousarray(-np.log1p(-profiles))
    hazards = np.ascontiguousarray(hazards)
    arrives, spared = arrival_tables(hazards)
    return Dynamics(
        network, weights, rates, entry_of, hazards, arrives, spared, cells.t, cells.r, cells.profile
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
def log_infection(dynamics: Dynamics, person: int, t: int, last_force: float) -> float:
    """log P(infected on day t, and not introduced before), under the force of the day before."""
    row = dynamics.entry_of[person]
    return np.log(dynamics.arrives[row, t] - dynamics.spared[row, t] * np.expm1(-last_force))  # type: ignore[no-any-return]


@compiled
def log_spread(dynamics: Dynamics, histories: np.ndarray) -> np.ndarray:
    """[history]: the log probability of everyone's infection day, given the others' cells."""
    network, never = dynamics.network, len(dynamics.t) - 1
    result, last_force = np.zeros(len(histories)), np.empty(histories.shape[1])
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
    spans = days * (days + 1) // 2
    histories = np.full((count, people), never, np.int32)
    exposure = np.empty((days, people))
    for cells in histories:
        exposure[:] = 0
        for t in range(days):
            first = t * days - t * (t - 1) // 2
            for person in range(people):
                if cells[person] != never:
                    continue
                hazard = dynamics.hazards[dynamics.entry_of[person], t]
                if rng.random() >= hazard - (1 - hazard) * np.expm1(-exposure[t, person]):
                    continue
                left = rng.random()
                for start in range(first, never, spans):
                    for cell in range(start, start + days - t):
                        if left >= 0 and odds[class_of[person], cell] > 0:
                            left -= odds[class_of[person], cell]
                            cells[person] = cell
                for link in range(network.link_start[person], network.link_start[person + 1]):
                    for slot in range(network.slot_start[link], network.slot_start[link + 1]):
                        felt = force(dynamics, slot, cells[person])
                        exposure[network.day[slot] + 1, network.neighbour[link]] += felt
    return histories
