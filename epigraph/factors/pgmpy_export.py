"""A small factor graph as a pgmpy Markov network.

The transmission factors are built here from the model's definition, apart from the compiled code
that the other back ends share, so that pgmpy can referee them.
"""

from functools import reduce
from typing import Any

import numpy as np

from epigraph.errors import InputError, TooLargeError
from epigraph.factors.compiled import CompiledGraph
from epigraph.factors.mixing.network import link_owners, slot_links
from epigraph.parameters import along

LARGEST_TABLE = 3 * 10**7
MOST_PEOPLE = 50


def _scopes(graph: CompiledGraph) -> tuple[list[list[int]], list[list[int]]]:
    network, pools = graph.structure.network, graph.structure.pools
    families = [
        [person, *map(int, network.neighbour[slice(*network.link_start[person : person + 2])])]
        for person in range(len(graph.people))
    ]
    return families, [pools.members.at(n).tolist() for n in range(len(pools))]


def check_size(graph: CompiledGraph) -> None:
    """Refuse what variable elimination could not hold, before any table is made."""
    from networkx import Graph
    from networkx.algorithms.approximation import treewidth_min_fill_in

    people, values = len(graph.people), len(graph.structure.trajectories)
    problem = f"{people:,} people"
    if people <= MOST_PEOPLE:
        families, pools = _scopes(graph)
        together = Graph(
            [(a, b) for scope in families + pools for a in scope for b in scope if a < b]
        )
        widest = max(treewidth_min_fill_in(together)[0], 0) + 1
        if values**widest <= LARGEST_TABLE:
            return
        problem = f"a table over {widest} people with {values:,} trajectories each"
    raise TooLargeError(
        f"too large for pgmpy: {problem}. The limits are {MOST_PEOPLE} people and tables of "
        f"{LARGEST_TABLE:.0e} numbers; use exact, bp or gibbs, or fewer people or days"
    )


def _transmission_table(graph: CompiledGraph, family: list[int]) -> np.ndarray:
    """P(the first person's infection day | the others' trajectories)"""
    structure, tables, x = graph.structure, graph.tables, graph.structure.courses.trajectories
    network, link = structure.network, slot_links(structure.network)
    towards = np.flatnonzero(network.neighbour[link] == family[0])
    profile, t = structure.courses.profile_of[x.profile], along(0, x.t, len(family))
    table = np.ones((1,) * len(family))
    for day, hazard in enumerate(tables.hazards[structure.introductions.class_of[family[0]]]):
        with np.errstate(divide="ignore"):
            log_escapes = np.log1p(-hazard)
            for slot in towards[network.day[towards] == day - 1]:
                if (weight := tables.weights[network.weight_class[slot]]) > 0:
                    chance = (
                        tables.profiles[profile, np.maximum(day - 1 - x.t, 0)]
                        * (x.t < day)
                        * (day <= x.r)
                    )
                    source = family.index(link_owners(network)[link[slot]])
                    log_escapes = log_escapes + along(
                        source, weight * np.log1p(-chance), len(family)
                    )
        table = table * np.where(
            day < t, np.exp(log_escapes), np.where(day == t, -np.expm1(log_escapes), 1)
        )
    return np.broadcast_to(table, (len(x),) * len(family))


def markov_network(graph: CompiledGraph) -> tuple[Any, float]:
    """The network, and the log of the constant that its factors have been divided by."""
    if graph.structure.clues:
        raise InputError(
            f"pgmpy takes no evidence on sources ({graph.structure.clues[0].name!r}); use exact "
            f"or bp"
        )
    check_size(graph)
    from pgmpy.factors.discrete import DiscreteFactor
    from pgmpy.models import DiscreteMarkovNetwork

    structure, x, ids = graph.structure, graph.structure.trajectories, graph.people.tolist()
    network, evidence, log_scale = DiscreteMarkovNetwork(), structure.evidence, 0.0
    network.add_nodes_from(ids)

    def add(scope: list[int], table: np.ndarray) -> None:
        network.add_edges_from([(ids[a], ids[b]) for a in scope for b in scope if a < b])
        network.add_factors(DiscreteFactor([ids[n] for n in scope], table.shape, table))

    families, pools = _scopes(graph)
    for person, family in enumerate(families):
        ((_, own, scale),) = evidence.weights(
            graph.values, evidence.groups.take(evidence.group_of[[person]])
        )
        add(family, _transmission_table(graph, family) * along(0, own[0], len(family)))
        log_scale += scale[0]
    for pool, members in enumerate(pools):
        infected = x.infected(structure.pools.day[pool] + structure.first_day)
        add(
            members,
            graph.tables.pools[pool][1 * reduce(np.logical_or.outer, [infected] * len(members))],
        )
    return network, float(log_scale)
