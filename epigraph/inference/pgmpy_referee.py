"""`method="pgmpy"`: exact inference by another library's variable elimination."""

import numpy as np

from epigraph.factors.graph import FactorGraph
from epigraph.factors.pgmpy_export import markov_network
from epigraph.inference.beliefs import Beliefs
from epigraph.inference.exact.backend import locate_contradiction


def pgmpy(graph: FactorGraph) -> Beliefs:
    network, log_scale = markov_network(graph)
    from pgmpy.inference import VariableElimination

    solver = VariableElimination(network)
    weights = np.array(
        [solver.query([person], show_progress=False).values for person in graph.people.tolist()]
    )
    evidence = weights[0].sum()
    if not evidence > 0:
        raise locate_contradiction(graph, np.arange(len(weights)))
    return Beliefs.from_trajectories(
        graph, weights / evidence, log_evidence=np.log(evidence) + log_scale
    )
