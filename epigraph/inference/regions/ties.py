"""The meetings within groups, listed by source and day."""

from typing import NamedTuple

import numpy as np

from epigraph.factors.mixing.network import Network
from epigraph.grouping import Lists
from epigraph.jit import compiled, step


class Ties(NamedTuple):
    """Members are numbered through the groups, and a target from the start of its own group."""

    start: np.ndarray  # [member * days + day]: their first tie of that day
    target: np.ndarray  # [tie]
    weight_class: np.ndarray  # [tie]
    slot: np.ndarray  # [tie]: the meeting in the model, seen from the target


@compiled
def _list_ties(
    network: Network, groups: Lists, days: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    start = np.zeros(len(groups.items) * days + 2, np.int64)
    target, weight_class, back = np.zeros(0, np.int32), np.zeros(0, np.int32), np.zeros(0, np.int64)
    for filling in range(2):
        for group in range(len(groups.starts) - 1):
            people = groups.items[groups.starts[group] : groups.starts[group + 1]]
            for n, person in enumerate(people):
                row = (groups.starts[group] + n) * days
                for link in range(network.link_start[person], network.link_start[person + 1]):
                    other = np.searchsorted(people, network.neighbour[link])
                    if other == len(people) or people[other] != network.neighbour[link]:
                        continue
                    shift = network.slot_start[network.opposite[link]] - network.slot_start[link]
                    for slot in range(network.slot_start[link], network.slot_start[link + 1]):
                        at = row + network.day[slot] + 2 - filling
                        if filling:
                            target[start[at]], back[start[at]] = other, slot + shift
                            weight_class[start[at]] = network.weight_class[slot]
                        start[at] += 1
        if not filling:
            start = np.cumsum(start)
            target, weight_class = np.empty(start[-1], np.int32), np.empty(start[-1], np.int32)
            back = np.empty(start[-1], np.int64)
    return start[:-1].copy(), target, weight_class, back


def ties_within(network: Network, groups: Lists, days: int) -> Ties:
    """Each group's people must be sorted."""
    return Ties(*_list_ties(network, groups, days))


@step
def exposure(ties: Ties, tie: int, weights: np.ndarray, rate: float) -> float:
    """-log P(no attempt), from a source of that rate."""
    weight: float = weights[np.uintp(ties.weight_class[np.uintp(tie)])]
    return weight * rate if weight > 0 else 0.0
