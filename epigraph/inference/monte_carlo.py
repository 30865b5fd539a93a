"""`method="monte_carlo"`: epidemics simulated forward, each weighted by the likelihood."""

from collections.abc import Iterator

import numpy as np

from epigraph.errors import InputError
from epigraph.factors.compiled import CompiledGraph
from epigraph.factors.dynamics import log_spread
from epigraph.inference.common.beliefs import (
    Attribution,
    Beliefs,
    Details,
    marginals_of_cells,
    no_attribution,
)
from epigraph.inference.common.epidemics import add_attribution, add_weighted
from epigraph.options import check_count
from epigraph.parameters import safe_log

_SMALLEST_SAMPLE = 400


def _simulations(
    graph: CompiledGraph, draws: int, seed: int
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Batches of epidemics from the prior, with their log-likelihoods."""
    structure, own, rng = graph.structure, graph.own, np.random.default_rng(seed)
    group_of, class_of = structure.evidence.group_of, structure.courses.class_of
    size = max(1, 2**20 // len(graph.people))
    for start in range(0, draws, size):
        cells = graph.prior_histories(min(size, draws - start), rng)
        ratios = own.weights[group_of, cells] / graph.prior_cells[class_of, cells]
        logs = (safe_log(ratios) + own.log_scale[group_of]).sum(axis=1) + graph.log_pools(cells)
        if graph.clues:
            plain = graph.dynamics._replace(ratios=np.zeros(0))
            logs += log_spread(graph.dynamics, cells) - log_spread(plain, cells)
        yield cells, logs


def monte_carlo(graph: CompiledGraph, *, draws: int | None = None, seed: int = 0) -> Beliefs:
    """By default 100,000 draws, and fewer for more than 200 people."""
    draws = int(np.clip(2e7 // len(graph.people), 1000, 100_000)) if draws is None else draws
    check_count("draws", draws)
    check_count("seed", seed, 0)
    beliefs, peak = np.zeros((len(graph.people), len(graph.structure.cells))), -np.inf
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
    beliefs, log_total = beliefs / weights.sum(), peak + np.log(weights.sum())
    trouble = (
        f"monte_carlo's {draws:,} draws are worth only {size:.0f} (at least {_SMALLEST_SAMPLE} "
        "are wanted), as the evidence is rare under the prior; raise draws, or use bp or gibbs"
    )

    def attribution(people: np.ndarray) -> Attribution:
        everyone = no_attribution(graph.structure)
        for histories, logs in _simulations(graph, draws, seed):
            add_attribution(graph.dynamics, histories, np.exp(logs - log_total), everyone)
        return everyone

    def draw(count: int, rng: np.random.Generator) -> np.ndarray:
        times, at, kept = rng.multinomial(count, weights / weights.sum()), 0, []
        for histories, _ in _simulations(graph, draws, seed):
            kept.append(histories.repeat(times[at : at + len(histories)], axis=0))
            at += len(histories)
        return rng.permutation(np.concatenate(kept))

    return Beliefs(
        marginals_of_cells(graph.cells, beliefs),
        log_evidence=log_total - np.log(draws),
        trouble=trouble if size < _SMALLEST_SAMPLE else None,
        diagnostics={"effective_sample_size": size, "monte_carlo_error": 0.5 / size**0.5},
        details=Details(beliefs.__getitem__, attribution=attribution, draw=draw),
    )
