"""`method="monte_carlo"`: epidemics simulated forward, each weighted by the likelihood."""

from collections.abc import Iterator

import numpy as np

from epigraph.errors import InputError
from epigraph.factors.graph import FactorGraph
from epigraph.factors.parameters import safe_log
from epigraph.inference.beliefs import Beliefs, Credit, marginals_of_cells, no_credit
from epigraph.inference.options import check_count
from epigraph.inference.weighted import add_credit, add_weighted

_SMALLEST_SAMPLE = 400


def _simulations(
    graph: FactorGraph, draws: int, seed: int
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Batches of epidemics from the prior, with their log-likelihoods."""
    structure, own, rng = graph._structure, graph._own, np.random.default_rng(seed)
    group_of, class_of = structure.evidence.group_of, structure.courses.class_of
    size = max(1, 2**20 // len(graph.people))
    for start in range(0, draws, size):
        cells = graph._prior_histories(min(size, draws - start), rng)
        ratios = own.weights[group_of, cells] / graph._prior_cells[class_of, cells]
        yield (
            cells,
            (safe_log(ratios) + own.log_scale[group_of]).sum(axis=1) + graph._log_pools(cells),
        )


class _WeightedBeliefs(Beliefs):
    def __init__(self, graph: FactorGraph, draws: int, seed: int) -> None:
        self._graph, self._recipe = graph, (draws, seed)
        beliefs, peak = np.zeros((len(graph.people), len(graph._structure.cells))), -np.inf
        every_log = []
        for histories, logs in _simulations(graph, draws, seed):
            every_log.append(logs)
            peak = add_weighted(histories, logs, beliefs, peak)
        if peak == -np.inf:
            raise InputError(
                f"none of {draws:,} simulated epidemics fits the evidence, which is rare or "
                "impossible under this model; raise draws, or use bp or gibbs"
            )
        weights = np.exp(np.concatenate(every_log) - peak)
        size = float(weights.sum() ** 2 / (weights**2).sum())
        self._beliefs, self._log_total = beliefs / weights.sum(), peak + np.log(weights.sum())
        trouble = (
            f"monte_carlo's {draws:,} draws are worth only {size:.0f} (at least {_SMALLEST_SAMPLE} "
            "are wanted), as the evidence is rare under the prior; raise draws, or use bp or gibbs"
        )
        super().__init__(
            marginals_of_cells(graph._structure.cells, self._beliefs),
            log_evidence=self._log_total - np.log(draws),
            trouble=trouble if size < _SMALLEST_SAMPLE else None,
            diagnostics={"effective_sample_size": size, "monte_carlo_error": 0.5 / size**0.5},
        )

    def _cells(self, people: np.ndarray) -> np.ndarray:
        return np.asarray(self._beliefs[people])

    def _credit(self, people: np.ndarray) -> Credit:
        credit = no_credit(self._graph._structure)
        for histories, logs in _simulations(self._graph, *self._recipe):
            add_credit(self._graph._dynamics, histories, np.exp(logs - self._log_total), credit)
        return credit


def monte_carlo(graph: FactorGraph, *, draws: int | None = None, seed: int = 0) -> Beliefs:
    """By default 100,000 draws, and fewer for more than 200 people."""
    draws = int(np.clip(2e7 // len(graph.people), 1000, 100_000)) if draws is None else draws
    check_count("draws", draws)
    check_count("seed", seed, 0)
    return _WeightedBeliefs(graph, draws, seed)
