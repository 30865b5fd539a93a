"""Contacts that nobody recorded, as imports that follow the epidemic.

Somebody with the app misses the share of their contacts who have none, and somebody without it
misses them all. Whoever has no contact in the window is taken to be without it.
"""

import numpy as np

from epigraph.factors.compiled import CompiledGraph
from epigraph.inference.common.beliefs import Marginals


def _has_app(graph: CompiledGraph) -> np.ndarray:
    return np.diff(graph.structure.network.link_start) > 0


def incidence(graph: CompiledGraph, believed: Marginals) -> np.ndarray:
    """[day]: the hazard of infection among those with the app."""
    new = _has_app(graph) @ believed.infection
    return np.asarray(new[:-1] / np.maximum(np.cumsum(new[::-1])[:0:-1], 1e-300))


def add_imports(graph: CompiledGraph, adoption: float, hazards: np.ndarray, opening: int) -> None:
    """To a graph `with_past`, on the days after `opening`. The last of the `hazards` goes on."""
    days = np.arange(opening + 1, graph.days)
    known = hazards[opening + 1 :]  # the day that opens the window holds the seeds too
    if len(known):
        missed = np.where(_has_app(graph), 1 - adoption, 1.0)
        unseen = np.outer(missed, known[np.minimum(days - opening - 1, len(known) - 1)])
        graph.tables.hazards[:, days] += (1 - graph.tables.hazards[:, days]) * unseen
