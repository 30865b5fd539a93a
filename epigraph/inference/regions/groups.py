"""Close-knit groups: people whose strong, repeated ties close triangles.

A tie's strength is the chance that it would pass an infection on. Its closure is the sum, over
the triangles that it is in, of the product of their three strengths: the chance that a rumour
comes back that way.
"""

from typing import NamedTuple

import numpy as np

from epigraph.factors.mixing.network import Network
from epigraph.grouping import Lists
from epigraph.inference.common.components import by_label, root_of, unite
from epigraph.jit import compiled

SMALL = 12  # people: a group of so many is cheap to solve, however it is tied
_LARGEST, _DENSE = 300, 0.3  # a larger group needs this share of all its pairs
_PIECE = 8  # people in each of the groups that a large, sparse one is cut into
_WEAKEST_TIE, _WEAKEST_CLOSURE = 0.01, 1e-4
_KIN = 0.25  # a tie joins people whose closest ties are not much closer
_MOST_STEPS = 3e8  # in the search for triangles


class CloseKnit(NamedTuple):
    people: Lists
    echo: np.ndarray  # [group]: the chance that a member's infection comes round to them again


@compiled
def _strong_ties(
    network: Network, weights: np.ndarray, peak: float, total: float, among: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each tie's two people, the lower first and in order, and its strength both ways."""
    low, high, strength = [np.int32(0)][:0], [np.int32(0)][:0], [0.0][:0]
    for person in np.flatnonzero(among):
        for link in range(network.repeated_start[person], network.link_start[person + 1]):
            if network.neighbour[link] < person:
                continue
            both = 1.0
            for way in (link, np.int64(network.opposite[link])):
                summed = heaviest = 0.0
                for slot in range(network.slot_start[way], network.slot_start[way + 1]):
                    weight = weights[network.weight_class[slot]]
                    summed, heaviest = summed + weight, max(heaviest, weight)
                both *= -np.expm1(-min(summed * peak, heaviest * total))
            if both > _WEAKEST_TIE**2:
                low.append(np.int32(person))
                high.append(network.neighbour[link])
                strength.append(np.sqrt(both))
    return np.array(low), np.array(high), np.array(strength)


@compiled
def _closures(low: np.ndarray, high: np.ndarray, strength: np.ndarray, people: int) -> np.ndarray:
    start = np.searchsorted(low, np.arange(people + 1))
    closure, tie_to = np.zeros(len(low)), np.full(people, -1)
    for person in range(people):
        for tie in range(start[person], start[person + 1]):
            tie_to[high[tie]] = tie
        for first in range(start[person], start[person + 1]):
            for second in range(start[high[first]], start[high[first] + 1]):
                third = tie_to[high[second]]
                if third >= start[person]:
                    product = strength[first] * strength[second] * strength[third]
                    closure[first] += product
                    closure[second] += product
                    closure[third] += product
    return closure


@compiled
def _join(low: np.ndarray, high: np.ndarray, most: np.ndarray) -> np.ndarray:
    """[person]: their group, if the ties join in turn and none passes `most[person]` people."""
    parent, size = np.arange(len(most)), np.ones(len(most), np.int64)
    for tie in range(len(low)):
        one, other = root_of(parent, low[tie]), root_of(parent, high[tie])
        if one != other and size[one] + size[other] <= most[one]:
            unite(parent, one, other)
            size[min(one, other)] = size[one] + size[other]
    return np.array([root_of(parent, person) for person in range(len(parent))])


def _time_to_return(infectiousness: np.ndarray) -> float:
    """The chance that three generations fit in the days left after an infection on any day."""
    days, interval = len(infectiousness), np.append(0, infectiousness) / infectiousness.sum()
    three = np.convolve(np.convolve(interval, interval)[:days], interval)[:days]
    return float(np.cumsum(three).mean())


def close_knit_groups(
    network: Network, weights: np.ndarray, infectiousness: np.ndarray, among: np.ndarray
) -> CloseKnit:
    """`infectiousness` is a case's mean rate by days since infection; `among` flags whole parts."""
    people, given = len(among), (infectiousness.max(), infectiousness.sum())
    low, high, strength = _strong_ties(network, weights, *given, among)
    while (np.bincount(low, minlength=1).astype(float) ** 2).sum() > _MOST_STEPS:
        low, high, strength = (a[strength > np.median(strength)] for a in (low, high, strength))
    closure, closest = _closures(low, high, strength, people), np.zeros(people)
    for end in (low, high):
        np.maximum.at(closest, end, closure)
    bar = np.maximum(_KIN * np.maximum(closest[low], closest[high]), _WEAKEST_CLOSURE)
    kept = np.flatnonzero(closure >= bar)
    low, high, closure = (
        a[kept[np.argsort(-closure[kept], kind="stable")]] for a in (low, high, closure)
    )
    if not len(low):
        return CloseKnit(Lists(np.zeros(1, np.int64), np.zeros(0, np.int64)), np.zeros(0))

    group = _join(low, high, np.full(people, people))
    size, ties = (np.bincount(of, minlength=people)[group] for of in (group, group[low]))
    dense = (size <= _LARGEST) & (ties >= _DENSE * size * (size - 1) / 2)
    group = _join(low, high, np.where((size <= SMALL) | dense, people, _PIECE))
    inside, found = group[low] == group[high], by_label(group)
    sizes, roots = np.diff(found.starts), found.items[found.starts[:-1]]
    closed = np.bincount(group[low[inside]], closure[inside], people)[roots]
    looped = np.flatnonzero(np.bincount(group[low[inside]], minlength=people)[roots] >= sizes)
    echo = 2 * closed / sizes * _time_to_return(infectiousness)
    return CloseKnit(found.take(looped), echo[looped])
