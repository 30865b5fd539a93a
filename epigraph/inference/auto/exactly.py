"""The small Markov parts of a model, which forward-backward solves exactly."""

import numpy as np

from epigraph.factors.compiled import CompiledGraph
from epigraph.factors.mixing.network import link_owners, slot_links
from epigraph.grouping import Lists
from epigraph.inference.common.influences import influences
from epigraph.inference.exact.backend import MOST_MARKOV_PEOPLE, forward_backward_cost
from epigraph.inference.exact.markov import ForwardBackward, Markov, as_markov
from epigraph.inference.exact.parts import Part, part_of


def cheap_parts(graph: CompiledGraph, sizes: np.ndarray, budget: float) -> np.ndarray:
    """[part]: the smallest, as far as the budget goes. Parts of one size are treated alike."""
    days, spent, largest = graph.structure.days, 0.0, 0
    for size, count in zip(
        *np.unique(sizes[sizes <= MOST_MARKOV_PEOPLE], return_counts=True), strict=True
    ):
        spent += count * forward_backward_cost(size, days)
        largest = size if spent <= budget else largest
    return np.asarray(sizes <= (largest if largest and as_markov(graph) else 0))


def solvers_for(graph: CompiledGraph, parts: Lists, markov: Markov) -> list[ForwardBackward]:
    return [
        ForwardBackward(graph, part_of(graph, parts.at(n)), markov)
        for n in range(len(parts.starts) - 1)
    ]


def infected_without(graph: CompiledGraph, part: Part, person: int, day: int) -> np.ndarray:
    """P(I) without each of the person's `influences`, or NaN where the rest is impossible."""
    member, network = int(np.searchsorted(part.people, person)), part.dynamics.network
    found, markov = influences(graph.structure, person), as_markov(graph)

    def infected(part: Part, markov: Markov | None) -> float:
        assert markov is not None
        solver = ForwardBackward(graph, part, markov)
        return solver.marginals().infected[member, day] if solver.solve() > -np.inf else np.nan

    ends = np.sort([link_owners(network), network.neighbour], axis=0)[:, slot_links(network)]
    result = []
    for other in network.neighbour[slice(*network.link_start[member : member + 2])]:
        between = (np.sort([member, other]) == ends.T).all(axis=1)
        apart = network._replace(weight_class=network.weight_class * ~between)
        result.append(
            infected(part._replace(dynamics=part.dynamics._replace(network=apart)), markov)
        )
    result += [infected(part, as_markov(graph, without=row)) for row in found.rows]
    for pool in found.pools:
        result.append(
            infected(part._replace(pools=[p for p in part.pools if p[0] != pool]), markov)
        )
    return np.array(result)
