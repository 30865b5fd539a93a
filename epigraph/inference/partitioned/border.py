"""The messages that cross between parts.

A part's network has every contact of its own people. Anyone else is a *ghost*, who is never
visited: a message to a ghost is copied to the ghost's own part, and one from a ghost is copied from
there. People have the same positions in all parts, and so a person's links to one part come in the
same order on both sides. A parcel therefore needs to name its senders only.
"""

from typing import NamedTuple

import numpy as np

from epigraph.factors.mixing.network import Network
from epigraph.inference.bp.arrays import State, message_start
from epigraph.inference.bp.posting import unsettle
from epigraph.jit import compiled, kernel


class Parcel(NamedTuple):
    senders: np.ndarray
    messages: np.ndarray  # all of theirs to one part, end to end


@compiled
def _sizes(network: Network, senders: np.ndarray, part_of: np.ndarray, parts: int) -> np.ndarray:
    sizes = np.zeros(parts, np.int64)
    for person in senders:
        for link in range(network.link_start[person], network.link_start[person + 1]):
            length = message_start(network, link + 1) - message_start(network, link)
            if part_of[network.neighbour[link]] != part_of[person]:
                sizes[part_of[network.neighbour[link]]] += length
    return sizes


@kernel
def _pack(
    network: Network,
    state: State,
    senders: np.ndarray,
    part_of: np.ndarray,
    filled: np.ndarray,
    packed: np.ndarray,
) -> None:
    for person in senders:
        for link in range(network.link_start[person], network.link_start[person + 1]):
            to, there = part_of[network.neighbour[link]], state.outbox[link]
            if to != part_of[person]:
                length = message_start(network, link + 1) - message_start(network, link)
                for n in range(length):
                    packed[filled[to] + n] = state.messages[there + n]
                filled[to] += length


@kernel
def _unpack(network: Network, state: State, senders: np.ndarray, heard: np.ndarray) -> bool:
    at = 0
    for ghost in senders:
        for link in range(network.link_start[ghost], network.link_start[ghost + 1]):
            back, there = message_start(network, link), state.outbox[link]
            length = message_start(network, link + 1) - back
            if at + length > len(heard):
                return False
            unsettle(network.neighbour[link], heard[at:], length, back, there, state)
            for n in range(length):
                state.messages[there + n] = heard[at + n]
            at += length
    return at == len(heard)


def pack(
    network: Network, state: State, senders: np.ndarray, part_of: np.ndarray, parts: int
) -> list[Parcel | None]:
    """[part]: the senders' messages to its people, if there are any."""
    sizes = _sizes(network, senders, part_of, parts)
    ends, packed = np.cumsum(sizes), np.empty(sizes.sum())
    _pack(network, state, senders, part_of, ends - sizes, packed)
    return [Parcel(senders, one) if len(one) else None for one in np.split(packed, ends[:-1])]


def unpack(network: Network, state: State, parcel: Parcel) -> bool:
    """Store its messages, and say whether they fitted the senders' links."""
    return _unpack(network, state, *(np.require(array, None, "W") for array in parcel))


def crossing(network: Network, own: np.ndarray, part_of: np.ndarray) -> int:
    """The numbers in all the messages from these people to other parts."""
    return int(_sizes(network, own, part_of, int(part_of.max()) + 1).sum())
