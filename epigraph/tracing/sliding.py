"""Yesterday's network and messages, moved on by a day in place of being built again."""

import numpy as np

from epigraph.factors.compiled import CompiledGraph
from epigraph.factors.mixing.network import Network
from epigraph.inference.bp.arrays import message_start
from epigraph.jit import compiled, step


@step
def _first_kept(old: Network, link: int, opens: int) -> int:
    slot: int = old.slot_start[link]
    return slot + (old.day[slot] < opens)


@compiled
def _count(old: Network, opens: int, new: Network) -> tuple[int, int, np.ndarray]:
    """The links and the slots to come, and [new link] the old one of the same pair, or -1."""
    link_to, same = np.full(len(new.repeated_start), -1), np.full(len(new.neighbour), -1)
    links, slots = len(new.neighbour), len(new.day)
    for person in range(len(old.repeated_start)):
        for link in range(old.link_start[person], old.link_start[person + 1]):
            kept = old.slot_start[link + 1] - _first_kept(old, link, opens)
            link_to[old.neighbour[link]] = link if kept else -1
            links, slots = links + (kept > 0), slots + kept
        for link in range(new.link_start[person], new.link_start[person + 1]):
            if link_to[new.neighbour[link]] >= old.link_start[person]:
                same[link], links = link_to[new.neighbour[link]], links - 1
    return links, slots, same


@compiled
def _join(
    old: Network, opens: int, shift: int, new: Network, same: np.ndarray, days: int, out: Network
) -> None:
    """Each of `new`'s links has one slot. Its classes are numbered after `old`'s."""
    olds, people = len(old.neighbour), len(new.repeated_start)
    place, most = np.full(olds + len(new.neighbour), -1, np.int32), 0
    for person in range(people):
        known = min(person + 1, len(old.repeated_start)), min(person, len(old.repeated_start))
        mine = old.link_start[known[0]] - old.link_start[known[1]]
        most = max(most, mine + new.link_start[person + 1] - new.link_start[person])
    today, key, order = np.empty(most, np.int64), np.empty(most, np.int64), np.empty(most, np.int64)
    starts, link, slot = np.empty(2 * days + 1, np.int64), 0, 0
    for person in range(people):
        first = old.link_start[min(person, len(old.repeated_start))]
        count = kept = old.link_start[min(person + 1, len(old.repeated_start))] - first
        for n in range(kept):
            today[n] = -1
        for fresh in range(new.link_start[person], new.link_start[person + 1]):
            today[same[fresh] - first if same[fresh] >= 0 else count] = fresh
            count += same[fresh] < 0
        # A counting sort into the order that `Network` describes.
        for n in range(len(starts)):
            starts[n] = 0
        for n in range(count):
            at = _first_kept(old, first + n, opens) if n < kept else 0
            earlier = old.slot_start[first + n + 1] - at if n < kept else 0
            key[n] = -1
            if earlier or today[n] >= 0:
                day = old.day[at] - shift if earlier else new.day[today[n]]
                key[n] = day + days * (earlier + (today[n] >= 0) > 1)
                starts[key[n] + 1] += 1
        for n in range(2 * days):
            starts[n + 1] += starts[n]
        out.link_start[person], out.repeated_start[person] = link, link + starts[days]
        for n in range(count):
            if key[n] >= 0:
                order[starts[key[n]]] = n
                starts[key[n]] += 1
        for n in order[: starts[-1]]:
            out.slot_start[link] = slot
            if n < kept:
                place[first + n], out.neighbour[link] = link, old.neighbour[first + n]
                out.opposite[link] = old.opposite[first + n]
                for at in range(_first_kept(old, first + n, opens), old.slot_start[first + n + 1]):
                    out.day[slot], out.weight_class[slot] = (
                        old.day[at] - shift,
                        old.weight_class[at],
                    )
                    slot += 1
            else:
                place[olds + today[n]], out.neighbour[link] = link, new.neighbour[today[n]]
                out.opposite[link] = olds + new.opposite[today[n]]
            if today[n] >= 0:
                out.day[slot], out.weight_class[slot] = (
                    new.day[today[n]],
                    new.weight_class[today[n]],
                )
                slot += 1
            link += 1
    out.link_start[people], out.slot_start[link] = link, slot
    for link in range(len(out.opposite)):
        out.opposite[link] = place[out.opposite[link]]


@compiled
def _renumber(classes: np.ndarray, same_as: np.ndarray) -> np.ndarray:
    """In place, as the classes first appear. Gives which of `same_as` each now is."""
    number, example, count = np.full(len(same_as), -1), np.zeros(len(same_as), np.int64), 1
    number[0] = 0
    for slot in range(len(classes)):
        kind = same_as[classes[slot]]
        if number[kind] < 0:
            number[kind], example[count], count = count, kind, count + 1
        classes[slot] = number[kind]
    return example[:count]


def add_yesterdays(
    graph: CompiledGraph, old: Network, weights: np.ndarray, opens: int, shift: int
) -> None:
    """To a fresh graph of one day's contacts, add those of `old` from its day `opens` on."""
    (new, classes), tables = graph.structure.meetings.linked, graph.tables
    new = new._replace(weight_class=new.weight_class + np.int32(len(weights)))
    links, slots, same = _count(old, opens, new)
    lengths = len(new.link_start), len(new.repeated_start), links, links, links + 1, slots, slots
    network = Network(*(np.empty(n, like.dtype) for n, like in zip(lengths, new, strict=True)))
    _join(old, opens, shift, new, same, graph.days, network)
    distinct, same_as = np.unique(np.append(weights, tables.weights), return_inverse=True)
    graph.tables = tables._replace(weights=distinct[_renumber(network.weight_class, same_as)])
    graph.structure.meetings.linked = network, classes


@compiled
def carry_messages(
    old: Network, before: np.ndarray, shift: int, new: Network, messages: np.ndarray
) -> None:
    """Start from yesterday's messages wherever a pair's meeting was there yesterday too."""
    link_to = np.full(len(new.repeated_start), -1, np.int64)
    for person in range(len(old.repeated_start)):
        for link in range(old.link_start[person], old.link_start[person + 1]):
            link_to[old.neighbour[link]] = link
        for link in range(new.link_start[person], new.link_start[person + 1]):
            was = link_to[new.neighbour[link]]
            if was < old.link_start[person]:
                continue
            here, there, slot = (
                message_start(new, link),
                message_start(old, was),
                old.slot_start[was],
            )
            # Yesterday's zeros need not hold under today's prior, and a sweep never lifts one.
            quiet = messages[here] = max(before[there], 1e-30)
            for m in range(new.slot_start[link + 1] - new.slot_start[link]):
                day = new.day[new.slot_start[link] + m] + shift
                while slot + 1 < old.slot_start[was + 1] and old.day[slot] < day:
                    slot += 1
                at, met = there + 1 + 2 * (slot - old.slot_start[was]), old.day[slot] == day
                attempt = before[at] if met else min(before[at], 0.05 * quiet)
                messages[here + 1 + 2 * m] = max(attempt, 1e-30)
                messages[here + 2 + 2 * m] = max(before[at + 1] if met else quiet + attempt, 1e-30)
