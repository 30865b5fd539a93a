"""Draws of the observations, and each row's log-likelihood, for plots and for ArviZ."""

import warnings
from typing import Any

import numpy as np

from epigraph.errors import DataWarning
from epigraph.factors.compiled import CompiledGraph
from epigraph.factors.observations.bound import BoundObservation
from epigraph.factors.replicates import drawn_columns
from epigraph.inference.common.mcmc import for_arviz, history_variables, labelled
from epigraph.posterior.answer import LiveAnswer
from epigraph.posterior.draws import samples_of, with_courses

_MOST_NUMBERS = 3e7  # draws times rows


def replicates(
    graph: CompiledGraph, trajectories: np.ndarray, rng: np.random.Generator
) -> dict[str, dict[str, np.ndarray]]:
    """By observation and column, [draw, row]. Those that cannot be drawn are left out."""
    found = {}
    for bound in graph.structure.evidence.observations:
        if bound.observed.draw is not None and len(bound.table):
            draws = [drawn_columns(graph, bound, chosen, rng) for chosen in trajectories]
            found[bound.name] = {
                name: np.array([draw[name] for draw in draws]) for name in draws[0]
            }
    return found


def pointwise(
    graph: CompiledGraph, bound: BoundObservation, trajectories: np.ndarray
) -> np.ndarray:
    """[draw, row]"""
    logs, size = (
        np.empty((len(trajectories), len(bound.table))),
        graph.structure.evidence.rows_at_once,
    )
    for at in range(0, len(bound.distinct), size):
        table = bound.log_likelihoods(
            graph.values, np.arange(at, min(at + size, len(bound.distinct)))
        )
        rows = np.flatnonzero((bound.distinct.of >= at) & (bound.distinct.of < at + size))
        logs[:, rows] = table[bound.distinct.of[rows] - at, trajectories[:, bound.person[rows]]]
    return logs


def inference_data(answer: LiveAnswer, draws: int, seed: int) -> Any:
    import xarray as xr

    histories, rng = answer.beliefs.details.histories, np.random.default_rng(seed)
    if histories is None or len(answer.members) > 1:
        shape = (4, max(draws // 4, 1))
        samples = [
            (s.graph, s.epidemics.trajectory) for s in samples_of(answer, shape[0] * shape[1], seed)
        ]
    else:
        shape, samples = (
            histories.shape[:2],
            [(answer.graph, with_courses(answer.graph, np.concatenate(histories), rng))],
        )
    graph, groups = samples[0][0], dict[str, dict[str, Any]]()

    def add(group: str, name: str, axes: tuple[str, ...], parts: list[np.ndarray]) -> None:
        values = np.concatenate(parts)
        groups.setdefault(group, {})[name] = axes, values.reshape(*shape, *values.shape[1:])

    each = [
        history_variables(g, g.structure.evidence.cell_of[chosen][None]) for g, chosen in samples
    ]
    for name, (axes, _) in each[0].items():
        add("posterior", name, axes, [variables[name][1][0] for variables in each])
    observations, observed = graph.structure.evidence.observations, {}
    if sum(len(o.table) for o in observations) * shape[0] * shape[1] > _MOST_NUMBERS:
        message = (
            "the observations are too many for ArviZ to get each one's draws; ask for fewer draws"
        )
        warnings.warn(message, DataWarning, stacklevel=3)
        observations = []
    drawn = [replicates(g, chosen, rng) for g, chosen in samples] if observations else []
    for n, bound in enumerate(observations):
        axes = (f"{bound.name}_row",)
        add(
            "log_likelihood",
            bound.name,
            axes,
            [pointwise(g, g.structure.evidence.observations[n], x) for g, x in samples],
        )
        for k, column in enumerate(drawn[0].get(bound.name, ())):
            label = f"{bound.name}_{column}" if k else bound.name
            add(
                "posterior_predictive",
                label,
                axes,
                [_numeric(d[bound.name][column]) for d in drawn],
            )
            if column in bound.table.frame:
                observed[label] = axes, _numeric(bound.table.frame[column].to_numpy())
    made = {group: labelled(variables) for group, variables in groups.items()}
    made["posterior"] = made["posterior"].assign_coords(person=answer.people.ids.to_numpy())
    return for_arviz(made | ({"observed_data": xr.Dataset(observed)} if observed else {}))


def _numeric(values: np.ndarray) -> np.ndarray:
    return values.astype(np.int8) if values.dtype == bool else values
