"""How often each elementary event happened: all that learning needs to know of the epidemic.

The log probability of a whole epidemic is the sum, over kinds of event, of count times log chance.
Its gradient at the expected counts is the gradient of the log evidence.
"""

from typing import NamedTuple

import numpy as np

from epigraph.factors.dynamics import Dynamics, force
from epigraph.factors.structure import Structure
from epigraph.jit import compiled, step


class Counts(NamedTuple):
    hits: np.ndarray  # [weight class, profile, day since infection]
    misses: np.ndarray
    introduced: np.ndarray  # [class of introduction, t]: from outside; the last t is "never"
    caught: np.ndarray  # the same, infected by a contact
    pools: np.ndarray  # [pool, whether any member is I]
    sources: np.ndarray  # [link]: the neighbour infected its owner; empty with no evidence on that


def no_counts(structure: Structure, dynamics: Dynamics) -> Counts:
    attempts = np.zeros((2, len(dynamics.weights), *dynamics.rates.shape))
    introductions = np.zeros((2, *dynamics.arrives.shape))
    return Counts(*attempts, *introductions, np.zeros((len(structure.pools), 2)), np.zeros(0))  # type: ignore[call-arg]


@step
def first_success(chances: np.ndarray, count: int, uniform: float) -> None:
    """Turn attempts' chances into each one's chance of being the first to succeed, given that one
    does. With `uniform` in [0, 1), into one such outcome drawn at random."""
    failed, total = 1.0, 0.0
    for m in range(count):
        chances[m], failed = failed * chances[m], failed * (1 - chances[m])
        total += chances[m]
    left, drawn = uniform * total, 0
    for m in range(count):
        if chances[m] > 0 and left >= 0:
            left, drawn = left - chances[m], m
        chances[m] = chances[m] / total if total > 0 else 0.0
    for m in range(count if uniform >= 0 else 0):
        chances[m] = m == drawn


@compiled
def add_counts(
    dynamics: Dynamics,
    histories: np.ndarray,
    weights: np.ndarray,
    uniforms: np.ndarray,
    out: Counts,
) -> None:
    """Attempts are made in a fixed order, an import first, and are counted up to the first success.

    `uniforms[person]` draws which that was; where it is negative, the expectation is added.
    """
    network, most = dynamics.network, len(dynamics.entry_of) + 1
    places, chances = np.empty((most, 3), np.int64), np.empty(most)
    for n, cells in enumerate(histories):
        for person in range(len(cells) if weights[n] > 0 else 0):
            t, entry, count = dynamics.t[cells[person]], dynamics.entry_of[person], 1
            for link in range(network.link_start[person], network.link_start[person + 1]):
                cell, back = cells[network.neighbour[link]], network.opposite[link]
                for slot in range(network.slot_start[back], network.slot_start[back + 1]):
                    day = network.day[slot]
                    if dynamics.t[cell] <= day < min(t, dynamics.r[cell]):
                        place = (
                            np.int64(network.weight_class[slot]),
                            dynamics.profile[cell],
                            day - dynamics.t[cell],
                        )
                        if day < t - 1:
                            out.misses[place] += weights[n]
                        else:
                            places[count, 0], places[count, 1], places[count, 2] = place
                            chances[count], count = (
                                -np.expm1(-force(dynamics, slot, cell)),
                                count + 1,
                            )
            chances[0] = dynamics.hazards[entry, t] if t < dynamics.hazards.shape[1] else 1.0
            first_success(chances, count, uniforms[person])
            later = 0.0
            for m in range(count - 1, 0, -1):
                place = (places[m, 0], places[m, 1], places[m, 2])
                out.hits[place] += weights[n] * chances[m]
                out.misses[place] += weights[n] * later
                later += chances[m]
            out.introduced[entry, t] += weights[n] * chances[0]
            out.caught[entry, t] += weights[n] * later
