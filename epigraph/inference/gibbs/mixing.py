"""How well chains of epidemics have mixed."""

from typing import Any

import numpy as np

from epigraph.factors.compiled import CompiledGraph
from epigraph.factors.dynamics import Dynamics
from epigraph.inference.common.mcmc import mixing
from epigraph.inference.regions.importance import state_sums
from epigraph.tables.table import shown

_WATCHED = 60  # of each kind of quantity, those on which the chains disagree most
_BATCHES = 24  # over all chains


def _watched(graph: CompiledGraph, histories: np.ndarray) -> tuple[list[str], np.ndarray]:
    """The names and [chain, draw, quantity] of what to diagnose."""
    cells = graph.structure.cells
    kinds = {
        "being I on the last day": (cells.t < cells.days) & (cells.r == cells.days),
        "being a seed": cells.t == 0,
        "the infection day": cells.t.astype(np.int16),
    }
    names, columns = [], []
    for kind, of_cell in kinds.items():
        halves = [
            of_cell[half].mean(axis=0) for chain in histories for half in np.array_split(chain, 2)
        ]
        chosen = np.argsort(-np.var(halves, axis=0), kind="stable")[:_WATCHED]
        names += [f"{kind} of person {shown(graph.people[n])}" for n in chosen]
        columns.append(of_cell[histories[:, :, chosen]])
    ever = (histories != len(cells) - 1).sum(axis=2, keepdims=True)
    return [*names, "the number ever infected"], np.concatenate([*columns, ever], axis=2)


def batch_errors(dynamics: Dynamics, histories: np.ndarray) -> tuple[float, float]:
    """The largest standard error of a P(S), P(I) or P(R) by batch means, and its ratio to that of
    independent draws. From [chain, draw, person]."""
    chains, draws, _ = histories.shape
    each, total, squares = min(-(-_BATCHES // chains), draws), np.zeros(()), np.zeros(())
    for batch in (part for chain in histories for part in np.array_split(chain, each)):
        means = state_sums(
            dynamics, np.ascontiguousarray(batch), np.full(len(batch), 1 / len(batch))
        )
        total, squares = total + means, squares + means**2
    mean, count = total / (chains * each), chains * draws
    variance = float((squares / (chains * each) - mean**2).max()) / (chains * each - 1)
    independent = max(float((mean * (1 - mean)).max()) / count, count**-2.0)
    return max(variance, independent) ** 0.5, max(variance / independent, 1) ** 0.5


def diagnose(graph: CompiledGraph, histories: np.ndarray) -> dict[str, Any]:
    """`trouble` and `diagnostics`, from [chain, draw, person]."""
    names, draws = _watched(graph, histories)
    verdict = mixing(draws)
    diagnostics = {
        "r_hat": float(min(verdict.r_hat.max(), 1e6)),
        "effective_sample_size": float(verdict.sample_size.min()),
        "monte_carlo_error": batch_errors(graph.dynamics, histories)[0],
    }
    return {"trouble": verdict.trouble(names, "raise draws or thin"), "diagnostics": diagnostics}
