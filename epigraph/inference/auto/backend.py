"""The back end."""

from dataclasses import replace
from typing import Any

from epigraph.errors import ImpossibleEvidenceError
from epigraph.factors.compiled import CompiledGraph
from epigraph.inference.auto.beliefs import beliefs_of
from epigraph.inference.auto.drawing import NoEpidemicError
from epigraph.inference.auto.solver import Solver
from epigraph.inference.bp.backend import check_options, propagate
from epigraph.inference.common.beliefs import Beliefs
from epigraph.inference.common.components import components, has_loops
from epigraph.inference.common.threads import thread_count
from epigraph.inference.exact.backend import exact, is_cheap
from epigraph.inference.regions.caution import echo_caution
from epigraph.inference.regions.choice import choose_regions
from epigraph.options import check_count, sweep_progress


def auto(
    graph: CompiledGraph,
    *,
    tolerance: float = 1e-6,
    max_sweeps: int = 1000,
    damping: float | None = None,
    threads: int | None = None,
    progress: bool | None = None,
    scheduler: Any = None,
    draws: int | None = None,
    seed: int = 0,
) -> Beliefs:
    """BP, with close-knit groups solved whole. `draws` is the least for each sampled region."""
    damping = check_options(tolerance, max_sweeps, damping)
    check_count("draws", 8 if draws is None else draws, 8)
    check_count("seed", seed, 0)
    options = tolerance, max_sweeps, damping, threads, progress
    if scheduler is not None:
        return propagate(graph, *options, scheduler)
    if graph.clues and has_loops(graph, components(graph)).any() and is_cheap(graph):
        return replace(exact(graph), method="exact")
    regions = choose_regions(graph)
    if not len(regions.items):
        beliefs = propagate(graph, *options)
        beliefs.caution = echo_caution(graph, None, regions)
        return beliefs
    solver = Solver(graph, regions, thread_count(threads), seed=seed, draws=draws)
    try:
        with sweep_progress(progress, "BP", tolerance) as report:
            sweeps = solver.draw(max_sweeps, report)
            settled = solver.converge(tolerance, max_sweeps - sweeps, damping, report)
        beliefs = beliefs_of(solver, settled._replace(sweeps=settled.sweeps + sweeps), tolerance)
    except (NoEpidemicError, ImpossibleEvidenceError) as error:
        beliefs = propagate(graph, *options)  # which raises if it too sees a contradiction
        if isinstance(error, ImpossibleEvidenceError) and not solver.has_sampled_messages:
            raise
        beliefs.trouble = (
            "sampling found no epidemic of some close-knit group that fits the evidence, which may "
            "be impossible, so these are plain BP's numbers; allow for imports or for test "
            "errors, or raise draws"
        )
        return beliefs
    beliefs.caution = echo_caution(graph, None, regions)
    return beliefs
