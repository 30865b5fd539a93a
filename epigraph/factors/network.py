"""The contacts as flat arrays, listed from both ends."""

from typing import NamedTuple

import numpy as np

from epigraph.factors.grouping import Lists, spans
from epigraph.factors.parameters import Array, namespace
from epigraph.jit import compiled


class Network(NamedTuple):
    """A link is a pair of people seen from one of them; a slot is one day on which they meet.

    A person's links come in this order: those that meet once, by day, then the repeated ones.
    A link's slots are in day order.
    """

    link_start: np.ndarray  # [person + 1] their first link
    repeated_start: np.ndarray  # [person] their first link with several slots
    neighbour: np.ndarray  # [link]
    opposite: np.ndarray  # [link] the same pair, seen from the neighbour
    slot_start: np.ndarray  # [link + 1] its first slot
    day: np.ndarray  # [slot]
    weight_class: np.ndarray  # [slot] of the weight towards the neighbour; class 0 weighs nothing


class WeightClasses(NamedTuple):
    """Slots that have the same weight under any parameters share a class."""

    rows: Lists  # [bundle] the rows that add up to it, each as 3 * kind + way
    bundle: np.ndarray  # [class]
    way: np.ndarray  # [class] 0: from the lower position to the higher; 1: back
    susceptibility: np.ndarray  # [class] which of the disease's susceptibilities scales it

    def weights(self, of_kinds: Array, susceptibilities: Array) -> Array:
        """[class], class 0 included."""
        xp = namespace(of_kinds, susceptibilities)
        rows = self.rows.take(self.bundle)
        kind, way = np.divmod(rows.items, 3)
        terms = of_kinds[kind] * ((way == _BOTH_WAYS) | (way == self.way[rows.owners]))
        count = len(self.bundle)
        summed = xp.bincount(rows.owners, terms, count, **({} if xp is np else {"length": count}))
        return xp.concatenate([xp.zeros(1), summed * susceptibilities[self.susceptibility]])


_BOTH_WAYS = 2


class ContactRows(NamedTuple):
    i: np.ndarray
    j: np.ndarray
    day: np.ndarray  # from 0
    directed: np.ndarray | None
    kind: np.ndarray


def build_network(
    rows: ContactRows, days: int, susceptibility_of: np.ndarray
) -> tuple[Network, WeightClasses]:
    """Merge the rows of each pair and day, and list the result from both ends."""
    people = len(susceptibility_of)
    low, high = np.minimum(rows.i, rows.j), np.maximum(rows.i, rows.j)
    way = _BOTH_WAYS if rows.directed is None else np.where(rows.directed, rows.i > rows.j, 2)
    items = (3 * rows.kind + way).astype(np.int32)
    key, items = _sort_rows(low, high, rows.day.astype(np.int16), items, people, days)
    del low, high
    meeting_start = _run_starts(key)
    bundles = Lists(meeting_start, items)
    bundle_of, example = bundles.distinct()
    pair, day = np.divmod(key[meeting_start[:-1]], days)
    del key
    pair_start = _run_starts(pair)
    low, high = (end.astype(np.int32) for end in np.divmod(pair[pair_start[:-1]], people))
    del pair

    # A slot's weight is fixed by its bundle, its way (if any row is directed) and its recipient.
    ways, levels = (1 if rows.directed is None else 2), int(susceptibility_of.max(initial=0)) + 1
    lengths = np.diff(pair_start)
    codes = np.empty((2, len(day)), np.int64)
    for back, recipient in enumerate((high, low)):
        codes[back] = (bundle_of.astype(np.int64) * ways + back % ways) * levels
        codes[back] += np.repeat(susceptibility_of[recipient], lengths)
    used = np.zeros(len(example) * ways * levels, bool)
    used[codes] = True
    class_of = np.cumsum(used, dtype=np.int32)[codes]
    del codes
    classes = np.unravel_index(np.flatnonzero(used), (len(example), ways, levels))

    day = day.astype(np.int16)
    order = np.argsort(np.where(lengths > 1, days, day[pair_start[:-1]]), kind="stable")
    arrays = _list_both_ends(low, high, pair_start, day, class_of, order, people)
    return Network(*arrays), WeightClasses(bundles.take(example), *classes)


def _run_starts(ordered: np.ndarray) -> np.ndarray:
    """Where each run of equal values starts, and the end."""
    changes = np.ones(len(ordered) + 1, bool)
    np.not_equal(ordered[1:], ordered[:-1], out=changes[1:-1])
    return np.flatnonzero(changes)


def _sort_rows(
    low: np.ndarray, high: np.ndarray, day: np.ndarray, items: np.ndarray, people: int, days: int
) -> tuple[np.ndarray, np.ndarray]:
    """The rows' keys (low * people + high) * days + day in order, and their items."""
    key = (low.astype(np.int64) * people + high) * days + day
    kinds = int(items.max(initial=0)) + 1
    if people**2 * days * kinds >= 2**63:
        order = np.argsort(key, kind="stable")
        return key[order], items[order]
    # Sorting one array in place is several times faster than finding the order.
    key *= kinds
    key += items
    key.sort()
    items = (key % kinds).astype(np.int32)
    key //= kinds
    return key, items


@compiled
def _list_both_ends(
    low: np.ndarray,
    high: np.ndarray,
    pair_start: np.ndarray,
    meeting_day: np.ndarray,
    class_of: np.ndarray,
    order: np.ndarray,
    people: int,
) -> tuple[np.ndarray, ...]:
    link_start, first_slot = np.zeros(people + 1, np.int64), np.zeros(people + 1, np.int64)
    singles = np.zeros(people, np.int64)
    for pair in range(len(low)):
        length = pair_start[pair + 1] - pair_start[pair]
        for person in (low[pair], high[pair]):
            link_start[person + 1] += 1
            first_slot[person + 1] += length
            singles[person] += length == 1
    for person in range(people):
        link_start[person + 1] += link_start[person]
        first_slot[person + 1] += first_slot[person]
        singles[person] += link_start[person]

    links, slots = link_start[-1], first_slot[-1]
    neighbour, opposite = np.empty(links, np.int32), np.empty(links, np.int32)
    slot_start = np.empty(links + 1, np.int64)
    slot_start[links] = slots
    day, weight_class = np.empty(slots, np.int16), np.empty(slots, np.int32)
    next_link, next_slot = link_start.copy(), first_slot
    for pair in order:
        ends = (low[pair], high[pair])
        both = (next_link[ends[0]], next_link[ends[1]])
        for end in range(2):
            person, link = ends[end], both[end]
            neighbour[link], opposite[link] = ends[1 - end], both[1 - end]
            slot_start[link] = next_slot[person]
            for meeting in range(pair_start[pair], pair_start[pair + 1]):
                day[next_slot[person]] = meeting_day[meeting]
                weight_class[next_slot[person]] = class_of[end, meeting]
                next_slot[person] += 1
            next_link[person] += 1
    return link_start, singles, neighbour, opposite, slot_start, day, weight_class


def link_owners(network: Network) -> np.ndarray:
    """[link]: the person from whom it is seen."""
    return np.asarray(network.neighbour[network.opposite])


def slot_links(network: Network) -> np.ndarray:
    """[slot]: its link."""
    return np.repeat(np.arange(len(network.neighbour)), np.diff(network.slot_start))


def opposite_slots(network: Network) -> np.ndarray:
    """[slot]: the same meeting, seen from the neighbour."""
    shift = network.slot_start[network.opposite] - network.slot_start[:-1]
    return np.arange(len(network.day)) + np.repeat(shift, np.diff(network.slot_start))


def subnetwork(network: Network, people: np.ndarray) -> tuple[Network, np.ndarray]:
    """The network among sorted people who meet nobody else, and where its slots came from."""
    link_start, links = spans(network.link_start, people)
    slot_start, slots = spans(network.slot_start, links)
    singles = network.repeated_start[people] - network.link_start[people]
    part = Network(
        link_start,
        link_start[:-1] + singles,
        np.searchsorted(people, network.neighbour[links]).astype(np.int32),
        np.searchsorted(links, network.opposite[links]).astype(np.int32),
        slot_start,
        network.day[slots],
        network.weight_class[slots],
    )
    return part, slots
