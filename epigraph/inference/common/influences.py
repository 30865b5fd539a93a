"""What can be left out of a model, to explain one person's risk."""

from typing import NamedTuple

import numpy as np

from epigraph.factors.structure import Structure


class Influences(NamedTuple):
    """The factors that touch one person."""

    links: range
    rows: list[tuple[int, int]]  # which observation, and which of its rows
    pools: np.ndarray


def influences(structure: Structure, person: int) -> Influences:
    members = structure.pools.members
    rows = [
        (n, int(row))
        for n, observation in enumerate(structure.evidence.observations)
        for row in np.flatnonzero(observation.person == person)
    ]
    links = range(*structure.network.link_start[person : person + 2])
    return Influences(links, rows, members.owners[members.items == person])
