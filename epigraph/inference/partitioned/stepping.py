"""The client's side of BP in parts: it keeps the parts in step, and sees a few numbers of each."""

from collections.abc import Callable
from typing import Any

import numpy as np

from epigraph.inference.bp.extrapolation import shares_to_take_back
from epigraph.inference.bp.settling import Settled, settle
from epigraph.inference.partitioned.part import Progress
from epigraph.inference.partitioned.workers import Workers

_TURNS, _FEW_TURNS = 4, 2  # in a sweep; in a small model an exchange costs more than the visits
_BUDGET, _MOST_TURNS = 4.0, 40  # of one run of scheduling: in sweeps, and in exchanges
_DEPTH = 500  # scheduling aims this far below the last sweep's largest move
_STRIDE = 3  # and goes this far down in one turn, as the other parts' messages then grow stale
_NEGLIGIBLE = 1 / 200  # of the aim, for the residual of one message


class SweepsInStep:
    """A `Sweeper` over all the parts."""

    def __init__(self, workers: Workers, tolerance: float) -> None:
        self._workers, self._tolerance = workers, tolerance
        self._progress, self._recording = Progress(1.0, 1.0, 1.0, 0.0), False
        self.is_large = any(workers.call("part.is_large"))

    @property
    def _aim(self) -> float:
        return max(self._tolerance / 5, self._progress.moved / _DEPTH)

    def sweep(self, damping: float, record: bool, watch: bool) -> tuple[float, float]:
        how, self._recording = (damping, record, watch, _NEGLIGIBLE * self._aim), record
        turns = _TURNS if self.is_large else _FEW_TURNS
        self._take("part.sweep", *((turn, turns, *how) for turn in range(turns)))
        return self._progress.moved, self._progress.drift

    def jump(self) -> bool:
        grams = self._workers.call("part.gram") if self._recording else []
        if not grams or grams[0] is None:
            return False
        self._workers.turns("part.take_back", (shares_to_take_back(np.sum(grams, axis=0)),))
        return True

    def schedule(self) -> None:
        aim = self._aim
        for _ in range(_MOST_TURNS):
            if self._progress.residual <= aim or self._progress.spent >= _BUDGET:
                break
            bar = max(aim, self._progress.residual / _STRIDE)
            self._take("part.visit_above", (bar, aim, _NEGLIGIBLE * aim))

    def forget(self) -> None:
        self._workers.call("part.forget")

    def _take(self, method: str, *turns: tuple[Any, ...]) -> None:
        self._progress = Progress(*np.max(self._workers.turns(method, *turns), axis=0).tolist())


def settle_parts(
    workers: Workers,
    tolerance: float,
    max_sweeps: int,
    damping: float | None,
    report: Callable[[float], None],
) -> Settled:
    sweeper = SweepsInStep(workers, tolerance)
    schedule = sweeper.is_large
    return settle(
        sweeper, tolerance, max_sweeps, damping=damping, schedule_first=schedule, report=report
    )


def traffic(workers: Workers) -> dict[str, Any]:
    """For the diagnostics."""
    held, sent, slots, crossing = np.transpose(workers.call("part.sizes")).tolist()
    return {
        "part_bytes": held,
        "exchanged_bytes": sum(sent),
        "exchanges": workers.exchanges,
        "boundary_share": sum(crossing) / max(sum(slots), 1),
    }
