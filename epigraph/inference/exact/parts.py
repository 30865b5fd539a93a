"""A model split into groups of people who have nothing to do with each other."""

from typing import NamedTuple

import numpy as np

from epigraph.factors.compiled import CompiledGraph
from epigraph.factors.dynamics import Dynamics
from epigraph.factors.mixing.network import subnetwork
from epigraph.grouping import spans


class Part(NamedTuple):
    """One connected group, with its people numbered from 0."""

    people: np.ndarray  # their positions in the model
    slots: np.ndarray  # the model's slot for each of the part's
    dynamics: Dynamics
    pools: list[tuple[int, int, np.ndarray]]  # the pool's number, its day and its members


def part_of(graph: CompiledGraph, people: np.ndarray) -> Part:
    structure, pools = graph.structure, graph.structure.pools
    network, slots = subnetwork(structure.network, people)
    dynamics = graph.dynamics._replace(network=network, entry_of=graph.dynamics.entry_of[people])
    if len(dynamics.ratios):
        links = spans(structure.network.link_start, people).items
        dynamics = dynamics._replace(ratios=dynamics.ratios[links])
    inside = np.flatnonzero(np.isin(pools.members.items[pools.members.starts[:-1]], people))
    own = [
        (int(n), int(pools.day[n]), np.searchsorted(people, pools.members.at(n))) for n in inside
    ]
    return Part(people, slots, dynamics, own)
