"""`method="bp"`: belief propagation, which is exact where the factor graph is a tree."""

from collections.abc import Callable
from functools import partial
from typing import Any

from epigraph.errors import InputError
from epigraph.factors.compiled import CompiledGraph
from epigraph.inference.bp.engine import Engine
from epigraph.inference.bp.leave_out import read_without
from epigraph.inference.bp.response import count_variances
from epigraph.inference.bp.settling import Settled, settle
from epigraph.inference.bp.sources import attribute_sources
from epigraph.inference.bp.sweeper import Sweeps
from epigraph.inference.common.beliefs import Beliefs, Details
from epigraph.inference.common.threads import thread_count
from epigraph.inference.partitioned.backend import propagate_in_parts
from epigraph.inference.regions.caution import echo_caution
from epigraph.options import check_count, check_tolerance, sweep_progress

_ROUNDING = 1e-13
_LOCAL = 0.01  # a share of the people


def _sweeps(engine: Engine, tolerance: float) -> Sweeps:
    # A pool or a crowd answers once a sweep, and a forest needs only two sweeps.
    return Sweeps(engine, tolerance, by_residual=engine.has_only_links and not engine.is_forest)


def converge(
    engine: Engine,
    tolerance: float,
    max_sweeps: int,
    damping: float | None = None,
    report: Callable[[float], object] = lambda change: None,
) -> Settled:
    exact = engine.is_forest and engine.has_only_links and not damping
    sweeps = _sweeps(engine, tolerance)
    return settle(
        sweeps,
        min(tolerance, _ROUNDING) if exact else tolerance,
        max_sweeps,
        damping=damping,
        extrapolate=not engine.is_forest and engine.crowds is None,
        schedule_first=sweeps.scheduling_pays,
        report=report,
    )


def catch_up(engine: Engine, tolerance: float, max_sweeps: int) -> Settled:
    """Converge from the messages of a like model, and leave everyone read.

    The news is local, so one sweep and some scheduling mostly do. A few people who still oscillate
    are reported as they are, since more sweeps over everyone would cost much and not help them.
    """
    sweeps = _sweeps(engine, tolerance)
    quick = int(sweeps.scheduling_pays and max_sweeps > 1)
    if quick:
        sweeps.sweep(0.0, record=False, watch=True)
        left = sweeps.schedule_and_read()
        pending = int((left > tolerance).sum())
        if not pending or (sweeps.set_some_aside and pending <= _LOCAL * len(left)):
            return Settled(not pending, 1, float(left.max()), 0.0, pending)
    settled = converge(engine, tolerance, max_sweeps - quick)
    engine.refresh(engine.everyone)
    return settled._replace(sweeps=settled.sweeps + quick)


def check_options(tolerance: float, max_sweeps: int, damping: float | None) -> float | None:
    """Gives the damping as the kernel takes it."""
    check_tolerance(tolerance)
    check_count("max_sweeps", max_sweeps)
    if damping is not None and not 0 <= damping < 1:
        raise InputError(f"damping must be at least 0 and below 1, not {damping}")
    return None if damping is None else float(damping)


def propagate(
    graph: CompiledGraph,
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
    log_evidence, summary = engine.finish(), settled.summary("BP", tolerance)
    details = Details(
        engine.cell_beliefs,
        attribution=partial(attribute_sources, engine),
        infected_without=partial(read_without, engine),
        outside=engine.outside_weights,
        count_variances=None if graph.clues else partial(count_variances, engine, settled.damping),
        crowd_shares=engine.crowd_shares,
        explains_at_once=True,
    )
    return Beliefs(
        engine.marginals(), log_evidence=log_evidence, method="bp", details=details, **summary
    )


def look_for_contradiction(graph: CompiledGraph) -> None:
    """Raises if BP can prove the evidence impossible."""
    propagate(graph, 1e-6, 30)


def belief_propagation(
    graph: CompiledGraph,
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
        beliefs.caution = echo_caution(graph, beliefs.marginals)
    return beliefs
