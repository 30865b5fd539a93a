"""`method="bp"`: belief propagation, which is exact where the factor graph is a tree."""

from collections.abc import Callable
from typing import Any

import numpy as np

from epigraph.errors import InputError
from epigraph.factors.graph import FactorGraph
from epigraph.inference.beliefs import Beliefs, Credit
from epigraph.inference.bp.engine import Engine
from epigraph.inference.bp.leave_out import read_without
from epigraph.inference.bp.settling import Settled, settle
from epigraph.inference.bp.sources import credit_sources
from epigraph.inference.bp.sweeper import Sweeps
from epigraph.inference.options import check_count, check_tolerance, sweep_progress
from epigraph.inference.partitioned.backend import propagate_in_parts
from epigraph.inference.regions.caution import echo_caution
from epigraph.inference.threads import thread_count

_ROUNDING = 1e-13
_LOCAL = 0.01  # a share of the people


def _sweeps(engine: Engine, tolerance: float) -> Sweeps:
    # A pool answers once a sweep, and a forest needs only two sweeps.
    return Sweeps(engine, tolerance, can_calm=engine.pools is None and not engine.is_forest)


def converge(
    engine: Engine,
    tolerance: float,
    max_sweeps: int,
    damping: float | None = None,
    report: Callable[[float], object] = lambda change: None,
) -> Settled:
    exact = engine.is_forest and engine.pools is None and not damping
    sweeps = _sweeps(engine, tolerance)
    return settle(
        sweeps,
        min(tolerance, _ROUNDING) if exact else tolerance,
        max_sweeps,
        damping=damping,
        extrapolate=not engine.is_forest,
        calm_first=sweeps.calms_cheaply,
        report=report,
    )


def catch_up(engine: Engine, tolerance: float, max_sweeps: int) -> Settled:
    """Converge from the messages of a like model, and leave everyone read.

    The news is local, so one sweep and some calming mostly do. A few people who circle even then
    are reported as they are, since more sweeps over everyone would cost much and not help them.
    """
    sweeps = _sweeps(engine, tolerance)
    quick = int(sweeps.calms_cheaply and max_sweeps > 1)
    if quick:
        sweeps.sweep(0.0, record=False, watch=True)
        left = sweeps.calm_and_read()
        restless = int((left > tolerance).sum())
        if not restless or (sweeps.set_some_aside and restless <= _LOCAL * len(left)):
            return Settled(not restless, 1, float(left.max()), 0.0, restless)
    settled = converge(engine, tolerance, max_sweeps - quick)
    engine.refresh(engine.everyone)
    return settled._replace(sweeps=settled.sweeps + quick)


class PropagatedBeliefs(Beliefs):
    _explains_at_once = True

    def __init__(self, engine: Engine, settled: Settled, tolerance: float) -> None:
        log_evidence = engine.finish()
        super().__init__(
            engine.marginals(), log_evidence=log_evidence, **settled.summary("BP", tolerance)
        )
        self.engine = engine

    def _cells(self, people: np.ndarray) -> np.ndarray:
        return self.engine.cell_beliefs(people)

    def _credit(self, people: np.ndarray) -> Credit:
        return credit_sources(self.engine, people)

    def _infected_without(self, person: int, day: int) -> np.ndarray:
        return read_without(self.engine, person, day)


def check_options(tolerance: float, max_sweeps: int, damping: float | None) -> float | None:
    """Gives the damping as the kernel takes it."""
    check_tolerance(tolerance)
    check_count("max_sweeps", max_sweeps)
    if damping is not None and not 0 <= damping < 1:
        raise InputError(f"damping must be at least 0 and below 1, not {damping}")
    return None if damping is None else float(damping)


def propagate(
    graph: FactorGraph,
    tolerance: float,
    max_sweeps: int,
    damping: float | None = None,
    threads: int | None = None,
    progress: bool | None = False,
    scheduler: Any = None,
) -> Beliefs:
    with sweep_progress(progress, "BP", tolerance) as report:
        if scheduler is not None:
            each = None if threads is None else thread_count(threads)
            return propagate_in_parts(
                graph, scheduler, tolerance, max_sweeps, damping, each, report
            )
        engine = Engine(graph, thread_count(threads))
        settled = converge(engine, tolerance, max_sweeps, damping, report)
    return PropagatedBeliefs(engine, settled, tolerance)


def look_for_contradiction(graph: FactorGraph) -> None:
    """Raises if BP can prove the evidence impossible."""
    propagate(graph, 1e-6, 30)


def belief_propagation(
    graph: FactorGraph,
    *,
    tolerance: float = 1e-6,
    max_sweeps: int = 1000,
    damping: float | None = None,
    threads: int | None = None,
    progress: bool | None = None,
    scheduler: Any = None,
) -> Beliefs:
    """Sweep until no P(S), P(I) or P(R) of anyone on any day moves by more than `tolerance`.

    With the `scheduler` of a Dask cluster, each of its workers takes one part of the graph.
    """
    damping = check_options(tolerance, max_sweeps, damping)
    beliefs = propagate(graph, tolerance, max_sweeps, damping, threads, progress, scheduler)
    if scheduler is None:
        beliefs._caution = echo_caution(graph, beliefs._marginals)
    return beliefs
