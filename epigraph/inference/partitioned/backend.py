"""BP over a graph that is cut into parts, one on each worker of a Dask cluster."""

from collections.abc import Callable
from typing import Any

from epigraph.errors import InputError
from epigraph.factors.compiled import CompiledGraph
from epigraph.inference.common.beliefs import Beliefs, Details, Marginals
from epigraph.inference.common.impossible import impossible_near
from epigraph.inference.partitioned.given import GivenPart, StuckError
from epigraph.inference.partitioned.splitting import partition, shares
from epigraph.inference.partitioned.stepping import settle_parts, traffic
from epigraph.inference.partitioned.workers import Workers, on_workers
from epigraph.inference.regions.caution import too_loud
from epigraph.inference.regions.echo import mean_infectiousness

_MEND_FOR_ECHO = (
    "run the default method without a scheduler, or infer_in_parts; they solve close-knit groups "
    "whole"
)


def propagate_in_parts(
    graph: CompiledGraph,
    scheduler: Any,
    tolerance: float,
    max_sweeps: int,
    damping: float | None,
    threads: int | None,
    report: Callable[[float], None],
) -> Beliefs:
    """If a worker is lost it starts again, on the workers that are there then."""
    if len(graph.structure.pools):
        raise InputError("BP on a cluster takes no pooled tests; run it without a scheduler")
    rows, people, days = graph.structure.meetings.rows(), len(graph.people), graph.structure.days
    infectiousness = mean_infectiousness(graph, graph.structure.courses.profiles(graph.values))

    def run(workers: Workers) -> Beliefs:
        part_of = partition(rows, people, days, min(len(workers), people))
        workers.build(GivenPart, shares(graph, rows, part_of), threads)
        settled = settle_parts(workers, tolerance, max_sweeps, damping, report)
        summary, marginals = settled.summary("BP", tolerance), Marginals.empty(people, days)
        summary["log_evidence"] = 0.0
        for positions, found, log_evidence in workers.call("finish"):
            summary["log_evidence"] += log_evidence
            marginals.fill(positions, found)
        summary["diagnostics"] |= traffic(workers)
        caution = too_loud(max(workers.call("echo", infectiousness)), _MEND_FOR_ECHO)
        # The messages stay on the workers, and go with the run.
        details = Details(mend="run it without a scheduler")
        return Beliefs(marginals, caution=caution, method="bp", details=details, **summary)

    try:
        beliefs, restarts = on_workers(scheduler, run)
    except StuckError as error:
        raise impossible_near(graph, error.args[0], search=False) from None
    beliefs.diagnostics = {**(beliefs.diagnostics or {}), "restarts": restarts}
    return beliefs
