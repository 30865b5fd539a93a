"""The contacts as flat arrays, listed from both ends."""

from typing import Any, NamedTuple

import numpy as np

from epigraph.grouping import Lists, spans
from epigraph.jit import compiled
from epigraph.parameters import Array, namespace


class Network(NamedTuple):
    """A link is a pair of people seen from one of them; a slot is one day on which they meet.

    A person's links come in this order: those that meet once, by day, then the repeated ones,
    by their first day. A link's slots are in day order.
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
    """Merge the rows of each pair and day, and list the result from both ends.

    It is written to keep few arrays as long as the contacts alive at once.
    """
    people, two_ways = len(susceptibility_of), rows.directed is not None
    ordered = _sorted_rows(rows, people, days)
    del rows
    low, high, pair_start, day, bundles = _merge(*ordered, people, days)
    del ordered
    bundle_of, example = Lists(*bundles).distinct()
    bundles = Lists(*bundles).take(example)

    # A slot's weight is fixed by its bundle, its way (if any row is directed) and its recipient.
    shape = (len(example), 1 + two_ways, int(susceptibility_of.max(initial=0)) + 1)
    used = np.zeros(shape, bool)
    _mark_classes(low, high, pair_start, bundle_of, susceptibility_of, used)
    class_at = np.cumsum(used, dtype=np.int32).reshape(shape)
    order = np.argsort(
        day[pair_start[:-1]] + np.int16(days) * (np.diff(pair_start) > 1), kind="stable"
    )
    links, slots = 2 * len(low), 2 * len(day)
    network = Network(
        np.zeros(people + 1, np.int64),
        np.zeros(people, np.int64),
        np.empty(links, np.int32),
        np.empty(links, np.int32),
        np.empty(links + 1, np.int64),
        np.empty(slots, np.int16),
        np.empty(slots, np.int32),
    )
    _list_both_ends(
        low, high, pair_start, day, bundle_of, susceptibility_of, class_at, order, network
    )
    return network, WeightClasses(bundles, *np.nonzero(used))


@compiled
def _keys(
    i: np.ndarray,
    j: np.ndarray,
    day: np.ndarray,
    directed: np.ndarray,
    kind: np.ndarray,
    people: int,
    days: int,
) -> tuple[np.ndarray, np.ndarray]:
    key, items = np.empty(len(i), np.int64), np.empty(len(i), np.int32)
    for n in range(len(i)):
        key[n] = (np.int64(min(i[n], j[n])) * people + max(i[n], j[n])) * days + day[n]
        items[n] = 3 * kind[n] + (int(i[n] > j[n]) if len(directed) and directed[n] else _BOTH_WAYS)
    return key, items


def _sorted_rows(rows: ContactRows, people: int, days: int) -> tuple[np.ndarray, np.ndarray]:
    """The rows' keys (low * people + high) * days + day in order, and each one's 3 * kind + way."""
    directed = np.zeros(0, bool) if rows.directed is None else np.array(rows.directed)
    key, items = _keys(rows.i, rows.j, rows.day, directed, rows.kind, people, days)
    bits = int(items.max(initial=0)).bit_length()
    if people**2 * days << bits >= 2**63:
        order = np.argsort(key, kind="stable")
        return key[order], items[order]
    # Sorting one array in place is several times faster than finding the order.
    key <<= bits
    key |= items
    key.sort()
    np.bitwise_and(key, (1 << bits) - 1, out=items, casting="unsafe")
    key >>= bits
    return key, items


@compiled
def _merge(key: np.ndarray, items: np.ndarray, people: int, days: int) -> tuple[Any, ...]:
    """Each pair's two people and first meeting, and each meeting's day and rows."""
    # Pages that are never written take up no memory.
    low, high = np.empty(len(key), np.int32), np.empty(len(key), np.int32)
    pair_start, row_start = np.empty(len(key) + 1, np.int64), np.empty(len(key) + 1, np.int64)
    day = np.empty(len(key), np.int16)
    pairs, meetings, day_zero = 0, 0, -days
    for n in range(len(key)):
        if key[n] >= day_zero + days:
            pair = key[n] // days
            low[pairs], high[pairs], pair_start[pairs] = pair // people, pair % people, meetings
            pairs, day_zero = pairs + 1, pair * days
        if n == 0 or key[n] != key[n - 1]:
            day[meetings], row_start[meetings] = key[n] - day_zero, n
            meetings += 1
    pair_start[pairs], row_start[meetings] = meetings, len(key)
    return (
        low[:pairs],
        high[:pairs],
        pair_start[: pairs + 1],
        day[:meetings],
        (row_start[: meetings + 1], items),
    )


@compiled
def _mark_classes(
    low: np.ndarray,
    high: np.ndarray,
    pair_start: np.ndarray,
    bundle_of: np.ndarray,
    susceptibility_of: np.ndarray,
    used: np.ndarray,
) -> None:
    for pair in range(len(low)):
        for meeting in range(pair_start[pair], pair_start[pair + 1]):
            used[bundle_of[meeting], 0, susceptibility_of[high[pair]]] = True
            used[bundle_of[meeting], -1, susceptibility_of[low[pair]]] = True


@compiled
def _list_both_ends(
    low: np.ndarray,
    high: np.ndarray,
    pair_start: np.ndarray,
    meeting_day: np.ndarray,
    bundle_of: np.ndarray,
    susceptibility_of: np.ndarray,
    class_at: np.ndarray,
    order: np.ndarray,
    network: Network,
) -> None:
    link_start, singles, neighbour, opposite, slot_start, day, weight_class = network
    people, first_slot = len(singles), np.zeros(len(link_start), np.int64)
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

    slot_start[-1] = len(day)
    next_link, next_slot = link_start.copy(), first_slot
    for pair in order:
        ends = (low[pair], high[pair])
        both = (next_link[ends[0]], next_link[ends[1]])
        for end in range(2):
            person, link = ends[end], both[end]
            neighbour[link], opposite[link] = ends[1 - end], both[1 - end]
            slot_start[link], level = next_slot[person], susceptibility_of[ends[1 - end]]
            for meeting in range(pair_start[pair], pair_start[pair + 1]):
                day[next_slot[person]] = meeting_day[meeting]
                weight_class[next_slot[person]] = class_at[bundle_of[meeting], -end, level]
                next_slot[person] += 1
            next_link[person] += 1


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
    """The network among sorted people, and where its slots came from."""
    links = spans(network.link_start, people).items
    links = links[np.isin(network.neighbour[links], people)]
    slot_start, slots = spans(network.slot_start, links)
    part = Network(
        np.append(np.searchsorted(links, network.link_start[people]), len(links)),
        np.searchsorted(links, network.repeated_start[people]),
        np.searchsorted(people, network.neighbour[links]).astype(np.int32),
        np.searchsorted(links, network.opposite[links]).astype(np.int32),
        slot_start,
        network.day[slots],
        network.weight_class[slots],
    )
    return part, slots
