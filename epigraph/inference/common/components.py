"""The connected parts of a model: people who have nothing to do with anyone else."""

import numpy as np

from epigraph.factors.compiled import CompiledGraph
from epigraph.factors.mixing.network import Network
from epigraph.grouping import Lists
from epigraph.jit import compiled, step


@step
def root_of(parent: np.ndarray, person: int) -> int:
    """In a union-find forest."""
    while parent[person] != person:
        parent[person] = parent[parent[person]]
        person = parent[person]
    return person


@step
def unite(parent: np.ndarray, one: int, other: int) -> None:
    """The first person of a set is its root."""
    one, other = root_of(parent, one), root_of(parent, other)
    parent[max(one, other)] = min(one, other)


@compiled
def _roots(network: Network, pools: Lists) -> np.ndarray:
    parent = np.arange(len(network.repeated_start))
    for person in range(len(parent)):
        for link in range(network.link_start[person], network.link_start[person + 1]):
            if parent[network.neighbour[link]] != parent[person]:
                unite(parent, person, network.neighbour[link])
    for pool in range(len(pools.starts) - 1):
        for seat in range(pools.starts[pool] + 1, pools.starts[pool + 1]):
            unite(parent, pools.items[seat - 1], pools.items[seat])
    for person in range(len(parent)):
        parent[person] = root_of(parent, person)
    return parent


def by_label(labels: np.ndarray) -> Lists:
    """The people of each label, in order."""
    found, number = np.unique(labels, return_inverse=True)
    return Lists.positions(number, len(found))


def components(graph: CompiledGraph) -> Lists:
    """The people of each part. Contacts, pooled tests and crowds all connect."""
    pools = graph.structure.pools.members
    crowds = Lists.of([crowd.people for crowd in graph.crowds])
    starts = np.append(pools.starts, crowds.starts[1:] + len(pools.items))
    groups = Lists(starts, np.append(pools.items, crowds.items))
    return by_label(_roots(graph.structure.network, groups))


def has_loops(graph: CompiledGraph, parts: Lists) -> np.ndarray:
    """[part]: whether its factor graph is not a tree."""
    members, links = graph.structure.pools.members, np.diff(graph.structure.network.link_start)
    later_seats = np.delete(members.items, members.starts[:-1])
    edges = links / 2 + np.bincount(later_seats, minlength=len(links))
    for crowd in graph.crowds:
        edges[crowd.people] += 1
    return np.asarray(
        np.add.reduceat(edges[parts.items], parts.starts[:-1]) >= np.diff(parts.starts)
    )
