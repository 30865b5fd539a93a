"""The observations that an epidemic would give."""

from typing import Any

import numpy as np
import pandas as pd

from epigraph.errors import InputError
from epigraph.factors.compiled import CompiledGraph
from epigraph.factors.disease.trajectories import Trajectories
from epigraph.factors.observations.bound import BoundObservation
from epigraph.factors.observations.protocol import Observable
from epigraph.tables.calendar import Calendar


def drawn_columns(
    graph: CompiledGraph, bound: BoundObservation, trajectory: np.ndarray, rng: np.random.Generator
) -> dict[str, np.ndarray]:
    """New columns for all its rows, from each person's trajectory."""
    if (draw := bound.observed.draw) is None:
        raise InputError(
            f"the observation model {bound.name!r} does not say how to draw; give it "
            "draw(x, row, rng, ...), which returns its columns as a dict"
        )
    horizon = (graph.spec.forecast_of or graph.spec).horizon
    x = Trajectories(graph.structure.courses, horizon, chosen=trajectory[bound.person])
    columns = draw._replace(name=bound.name)(graph.values, x, bound.every_row(), rng)
    try:
        return {name: np.broadcast_to(np.asarray(cells), len(x)) for name, cells in columns.items()}
    except (AttributeError, ValueError):
        raise InputError(
            f"the draw of {bound.name!r} must return a dict of columns, each with a value for "
            f"every row"
        ) from None


def pooled_results(
    graph: CompiledGraph, trajectory: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """[pool]"""
    pools, cells = graph.structure.pools, graph.structure.evidence.cell_of[trajectory]
    if not len(pools):
        return np.zeros(0, bool)
    as_seen = graph.tables.pools[np.arange(len(pools)), 1 * graph.pools_hit(cells[None])[0]]
    return np.asarray((rng.random(len(pools)) < as_seen) == pools.positive)


def _with_dates(frame: pd.DataFrame, calendar: Calendar) -> pd.DataFrame:
    dated = {"day", *frame.attrs.get("steps", {})} & set(frame) if calendar.seconds else set()
    frame = frame.assign(
        **{c: pd.to_datetime(frame[c] * calendar.seconds, unit="s") for c in dated}
    )
    frame.attrs = {}
    return frame


def observations_of(
    graph: CompiledGraph, trajectory: np.ndarray, rng: np.random.Generator
) -> dict[str, Observable]:
    spec, structure, frames = graph.spec, graph.structure, dict[str, Any]()
    for clue in structure.clues:
        raise InputError(
            f"evidence on sources cannot be drawn; simulate from a model without {clue.name!r}"
        )
    for bound in structure.evidence.observations:
        frame = bound.table.frame.assign(**drawn_columns(graph, bound, trajectory, rng))
        if bound.observed.waits:  # silence has no rows
            frame = frame.loc[frame["reported"].to_numpy(), ["person", "day"]].reset_index(
                drop=True
            )
        frames[bound.name] = frame
    results, pools = pooled_results(graph, trajectory, rng), structure.pools
    for name, (table, pool) in pools.rows.items():
        frames[name] = table.frame.assign(result=results[pool])
    calendar, made = spec.horizon.calendar, {}
    for name, observation in spec.observations.items():
        assert observation.with_frame is not None
        made[name] = observation.with_frame(_with_dates(frames[name], calendar))
    return made
