"""BP over a graph that is cut into parts, one on each worker of a Dask cluster."""

from collections.abc import Callable
from typing import Any

import numpy as np

from epigraph.errors import ClusterError, InputError
from epigraph.factors.compiled import CompiledGraph
from epigraph.factors.mixing.network import ContactRows
from epigraph.inference.bp.extrapolation import shares_to_take_back
from epigraph.inference.bp.settling import Settled, Sweeper, settle
from epigraph.inference.common.beliefs import Beliefs, Details, Marginals
from epigraph.inference.common.impossible import impossible_near
from epigraph.inference.partitioned.cluster import connected
from epigraph.inference.partitioned.part import StuckError
from epigraph.inference.partitioned.splitting import partition, shares
from epigraph.inference.partitioned.workers import WorkerLostError, Workers
from epigraph.inference.regions.caution import too_loud
from epigraph.inference.regions.echo import mean_infectiousness

_MEND_FOR_ECHO = "run the default method without a scheduler, which solves close-knit groups whole"
_MOST_RESTARTS = 2
_UNDERSTATED = 3  # from stale messages a sweep moves less, for the same distance left to go


class _SweepsInStep:
    """A `Sweeper`. Each part works alone, from the messages that the others last sent it."""

    def __init__(self, workers: Workers) -> None:
        self._workers, self._moved, self._recording = workers, 1.0, False

    def sweep(self, damping: float, record: bool, watch: bool) -> tuple[float, float]:
        moves = self._workers.call("sweeps.sweep", damping, record, watch)
        self._workers.exchange()
        self._moved, drift = np.max(moves, axis=0).tolist()
        self._recording = record
        return _UNDERSTATED * self._moved, _UNDERSTATED**0.5 * drift

    def jump(self) -> bool:
        grams = self._workers.call("sweeps.gram") if self._recording else []
        if not grams or grams[0] is None:
            return False
        self._workers.call("sweeps.take_back", shares_to_take_back(np.sum(grams, axis=0)))
        self._workers.exchange()
        return True

    def schedule(self) -> None:
        self._workers.call("sweeps.schedule", self._moved)
        self._workers.exchange()

    def forget(self) -> None:
        self._workers.call("sweeps.forget")


def _run(
    workers: Workers,
    graph: CompiledGraph,
    rows: ContactRows,
    tolerance: float,
    threads: int | None,
    sweep: Callable[[Sweeper], Settled],
) -> tuple[Marginals, dict[str, Any], float]:
    people, days = len(graph.people), graph.structure.days
    part_of = partition(rows, people, days, min(len(workers), people))
    parts, least_move = int(part_of.max()) + 1, tolerance / _UNDERSTATED
    workers.build(shares(graph, rows, part_of), parts, least_move, threads)
    summary = sweep(_SweepsInStep(workers)).summary("BP", tolerance)
    marginals = Marginals.empty(people, days)
    summary["log_evidence"] = 0.0
    for positions, found, log_evidence in workers.call("finish"):
        summary["log_evidence"] += log_evidence
        marginals.fill(positions, found)
    held, sent, slots, crossing = np.transpose(workers.call("sizes")).tolist()
    summary["diagnostics"] |= {
        "part_bytes": held,
        "exchanged_bytes": sum(sent),
        "boundary_share": sum(crossing) / max(sum(slots), 1),
    }
    infectiousness = mean_infectiousness(graph, graph.structure.courses.profiles(graph.values))
    return marginals, summary, max(workers.call("echo", infectiousness))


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

    def sweep(sweeper: Sweeper) -> Settled:
        # It extrapolates first: a part that schedules alone works hard from stale messages.
        return settle(sweeper, tolerance, max_sweeps, damping=damping, report=report)

    rows, lost = graph.structure.meetings.rows(), list[str]()
    while len(lost) <= _MOST_RESTARTS:
        try:
            with connected(scheduler) as client, Workers(client) as workers:
                marginals, summary, echo = _run(workers, graph, rows, tolerance, threads, sweep)
        except WorkerLostError as error:
            lost.append(str(error))
        except StuckError as error:
            raise impossible_near(graph, error.args[0], search=False) from None
        except ClusterError as error:
            raise ClusterError("; then ".join([*lost[-1:], str(error)])) from None
        else:
            summary["diagnostics"]["restarts"] = len(lost)
            # The messages stay on the workers, and go with the run.
            details, caution = (
                Details(mend="run it without a scheduler"),
                too_loud(echo, _MEND_FOR_ECHO),
            )
            return Beliefs(marginals, caution=caution, method="bp", details=details, **summary)
    raise ClusterError(
        f"BP was started {len(lost)} times, and each time lost a worker (last: {lost[-1]}). See "
        "the workers' logs; if they ran out of memory, add more"
    )
