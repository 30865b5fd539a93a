"""Each observation's probability given all the others.

A person's belief is their own table times what everyone else says, so that with one row left out of
the table it is the prediction for that row.
"""

import warnings
from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from epigraph.errors import DataWarning
from epigraph.grouping import Lists
from epigraph.inference.common.beliefs import Marginals, in_batches
from epigraph.inference.common.components import components
from epigraph.inference.exact.backend import is_cheap
from epigraph.inference.exact.expectations import chained
from epigraph.inference.exact.markov import as_markov
from epigraph.parameters import safe_log
from epigraph.posterior.answer import LiveAnswer

# In cells swept, of which some 50 million take a second.
_ALL_RERUNS, _ANY_RUN, _A_DRAWN_PERSON, _AN_EXACT_DAY = 1e9, 1e7, 50, 1e4


class LeftOut(NamedTuple):
    logs: np.ndarray  # [row]; NaN where it is not known
    predicted: np.ndarray  # [trajectory]: summed over the rows that are known
    # The same over the rows that are `fair`: of people of whom any row at all would be known.
    fairly_predicted: np.ndarray
    fair: np.ndarray  # [row]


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
        LeftOut(
            np.full(len(o.table), np.nan),
            np.zeros(priors.shape[1]),
            np.zeros(priors.shape[1]),
            np.zeros(len(o.table), bool),
        )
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
                fair = known & whole[mine]
                found[n].fair[rows.items[same]] = fair[rows.owners[same]]
                for total, among in (found[n].predicted, known), (found[n].fairly_predicted, fair):
                    cavity = (others[mine][among] / totals[among, None]).sum(axis=0)
                    total += cavity[evidence.cell_of] * weights
    return found


def affordable_reruns(answer: LiveAnswer) -> int:
    """By the work done and not by the clock, so that every machine gives the same answer."""
    graph, diagnostics = answer.graph, answer.beliefs.diagnostics or {}
    if answer.method == "exact" and not is_cheap(graph):
        return 0
    sweep = len(graph.people) * len(graph.cells) + len(graph.structure.network.day)
    work = _ANY_RUN + sweep * (answer.beliefs.sweeps or 0) * (4 if answer.method == "gibbs" else 1)
    work += _AN_EXACT_DAY * len(graph.people) * graph.days * (answer.beliefs.sweeps is None)
    for region in diagnostics.get("regions", ()):
        work += _A_DRAWN_PERSON * region["draws"] * len(region["people"])
    return int(_ALL_RERUNS // work)


def _rerun(answer: LiveAnswer, tables: dict[str, pd.DataFrame]) -> LiveAnswer:
    """With those observations left with these rows."""
    spec = answer.graph.spec
    changed = {name: spec.observations[name].with_rows(rows) for name, rows in tables.items()}
    with warnings.catch_warnings(action="ignore", category=DataWarning):
        return answer.rerun(replace(spec, observations=spec.observations | changed))


def _trajectories(answer: LiveAnswer, people: np.ndarray) -> np.ndarray | None:
    if (beliefs := answer.trajectories(people)) is None and as_markov(answer.graph) is not None:
        theirs = Marginals(*(table[people] for table in answer.beliefs.marginals))
        return chained(answer.graph.cells, theirs)
    return beliefs


def fill_in_by_rerunning(answer: LiveAnswer, found: list[LeftOut]) -> None:
    """The rows that could not be divided out, as far as that is affordable.

    Parts that are not connected say nothing of each other, so one run leaves a row out of each.
    """
    graph, observations = answer.graph, answer.graph.structure.evidence.observations
    unknown = [np.flatnonzero(np.isnan(one.logs)) for one in found]
    if not sum(map(len, unknown)):
        return
    parts, part_of = components(graph), np.empty(len(graph.people), np.int64)
    part_of[parts.items] = parts.owners
    rows = pd.concat(
        pd.DataFrame({"n": n, "row": at, "person": observations[n].person[at]})
        for n, at in enumerate(unknown)
    )
    by_part = rows.groupby(part_of[rows["person"]])
    rows = rows.assign(turn=by_part.cumcount().to_numpy())
    rows = rows[by_part["row"].transform("size").to_numpy() <= affordable_reruns(answer)]
    for _, turn in rows.groupby("turn"):
        each = {n: turn[turn["n"] == n] for n in turn["n"].unique()}
        tables = {}
        for n, own in each.items():
            frame = observations[n].table.frame
            tables[observations[n].name] = frame.iloc[np.delete(np.arange(len(frame)), own["row"])]
        rest = _rerun(answer, tables)
        for n, own in each.items():
            if (beliefs := _trajectories(rest, own["person"].to_numpy())) is None:
                return
            bound, at = observations[n], own["row"].to_numpy()
            logs = bound.log_likelihoods(graph.values, bound.distinct.of[at])
            if logs.shape != beliefs.shape:  # without the row, the model keeps other trajectories
                continue
            peaks = logs.max(axis=1)
            chances = (beliefs * np.exp(logs - peaks[:, None])).sum(axis=1)
            # What was observed is possible, so a zero means only that no draw had it.
            found[n].logs[at] = np.where(chances > 0, safe_log(chances) + peaks, np.nan)
            found[n].predicted[:] += beliefs[chances > 0].sum(axis=0)


def by_rerunning(answer: LiveAnswer, name: str, tables: Iterable[pd.DataFrame]) -> list[float]:
    """What the log evidence gains from the rows that each table of the observation lacks."""
    whole = answer.beliefs.log_evidence
    rests = (_rerun(answer, {name: rows}).beliefs.log_evidence for rows in tables)
    return [np.nan if whole is None or rest is None else whole - rest for rest in rests]
