"""`method="pgmpy"`: exact inference by another library's variable elimination."""

import numpy as np

from epigraph.factors.compiled import CompiledGraph
from epigraph.factors.graph import FactorGraph
from epigraph.factors.pgmpy_export import markov_network
from epigraph.inference.bp.backend import look_for_contradiction
from epigraph.inference.common.beliefs import Beliefs
from epigraph.inference.common.impossible import impossible_near


def pgmpy(graph: CompiledGraph) -> Beliefs:
    network, log_scale = markov_network(graph)
    from pgmpy.inference import VariableElimination

    solver = VariableElimination(network)
    weights = np.array(
        [solver.query([person], show_progress=False).values for person in graph.people.tolist()]
    )
    evidence = weights[0].sum()
    if not evidence > 0:
        look_for_contradiction(graph)
        raise impossible_near(graph, np.arange(len(weights)))
    return Beliefs.from_trajectories(
        FactorGraph(graph), weights / evidence, log_evidence=np.log(evidence) + log_scale
    )
