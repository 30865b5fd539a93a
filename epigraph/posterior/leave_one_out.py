"""Each observation's probability given all the others.

A person's belief is their own table times what everyone else says, so that with one row left out of
the table it is the prediction for that row.
"""

import warnings
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from epigraph.errors import DataWarning
from epigraph.grouping import Lists
from epigraph.inference.common.beliefs import Marginals, in_batches
from epigraph.inference.exact.expectations import chained
from epigraph.inference.exact.markov import as_markov
from epigraph.parameters import safe_log
from epigraph.posterior.answer import LiveAnswer

MOST_RERUNS = 60


class LeftOut(NamedTuple):
    logs: np.ndarray  # [row]; NaN where it is not known
    predicted: np.ndarray  # [trajectory]: summed over the rows that are known


def _from_others(answer: LiveAnswer, people: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """[person, cell]: what all else says; and [person] whether that covers what they rule out."""
    graph = answer.graph
    with answer.details() as details:
        weights = (
            np.full((len(people), len(graph.cells)), np.nan)
            if details.outside is None
            else details.outside(people)
        )
        whole = ~np.isnan(weights[:, 0])
        rest, own = people[~whole], graph.own.weights[graph.group_of[people[~whole]]]
        if len(rest) and details.cells is not None:
            beliefs = details.cells(rest)
        elif len(rest) and details.trajectories is not None:
            beliefs = graph.structure.evidence.to_cells(details.trajectories(rest))
        elif len(rest) and as_markov(graph) is not None:
            beliefs = chained(graph.cells, Marginals(*(t[rest] for t in answer.beliefs.marginals)))
        else:
            return weights, whole
    weights[~whole] = np.divide(beliefs, own, out=np.zeros_like(beliefs), where=own > 0)
    return weights, whole


def leave_one_out(answer: LiveAnswer) -> list[LeftOut]:
    """For each observation of one person."""
    graph, evidence = answer.graph, answer.graph.structure.evidence
    priors, keys = np.ascontiguousarray(evidence.log_priors(graph.values)), []
    found = [
        LeftOut(np.full(len(o.table), np.nan), np.zeros(priors.shape[1]))
        for o in evidence.observations
    ]
    for n, bound in enumerate(evidence.observations):
        keys.append(
            (
                Lists.positions(bound.person, len(graph.people)),
                evidence.offsets[n + 1] + bound.distinct.of,
            )
        )
    observed = np.flatnonzero(np.diff(evidence.groups.starts)[graph.group_of] > 1)
    for people in in_batches(
        observed[np.argsort(graph.group_of[observed], kind="stable")], 2 * len(graph.cells)
    ):
        others, whole = _from_others(answer, people)
        groups, firsts = np.unique(graph.group_of[people], return_index=True)
        for group, mine in zip(groups, np.split(np.arange(len(people)), firsts[1:]), strict=True):
            factors, own = evidence.groups.at(group), graph.own.weights[group]
            logs = safe_log(others[mine] @ own) + graph.own.log_scale[group]
            places = 1 + np.unique(factors[1:], return_index=True)[1]
            lists = Lists.of([np.delete(factors, place) for place in places])
            for place, table in zip(
                places, evidence.log_weights(graph.values, lists, priors), strict=True
            ):
                weights = np.exp(table - table.max())
                cells = evidence.to_cells(weights)
                totals = others[mine] @ cells
                known = (whole[mine] | (not cells[own == 0].any())) & (totals > 0)
                n = int(np.searchsorted(evidence.offsets, factors[place], side="right")) - 2
                rows = keys[n][0].take(people[mine])
                same = keys[n][1][rows.items] == factors[place]
                ratios = np.where(
                    known, logs - safe_log(np.where(known, totals, 1)) - table.max(), np.nan
                )
                found[n].logs[rows.items[same]] = ratios[rows.owners[same]]
                cavity = (others[mine][known] / totals[known, None]).sum(axis=0)
                found[n].predicted[:] += cavity[evidence.cell_of] * weights
    return found


def by_rerunning(answer: LiveAnswer, tables: list[tuple[str, pd.DataFrame]]) -> np.ndarray:
    """For observations that are each left with these rows, if they are few."""
    spec, whole, logs = answer.graph.spec, answer.beliefs.log_evidence, np.full(len(tables), np.nan)
    for n, (name, rows) in enumerate(
        tables if whole is not None and len(tables) <= MOST_RERUNS else ()
    ):
        changed = spec.observations | {name: spec.observations[name].with_rows(rows)}
        with warnings.catch_warnings(action="ignore", category=DataWarning):
            rest = answer.rerun(replace(spec, observations=changed)).beliefs.log_evidence
        logs[n] = np.nan if whole is None or rest is None else whole - rest
    return logs
