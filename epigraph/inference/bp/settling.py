"""Sweeping until the beliefs stand still."""

from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

import numpy as np

_DAMPINGS = (0.0, 0.3, 0.5, 0.7, 0.8, 0.9)
_PATIENCE = 18  # sweeps without progress before the strategy changes
_FIRST_RECORDED = 3  # the first sweeps are too far from linear to extrapolate from


class Sweeper(Protocol):
    """What `settle` drives: BP, or mean field."""

    def sweep(self, damping: float, record: bool, watch: bool) -> tuple[float, float]:
        """Update every message. Returns the largest moves of a marginal and of a log weight."""

    def jump(self) -> bool:
        """Extrapolate, if enough sweeps have been recorded, and say whether it did."""

    def schedule(self) -> None:
        """Visit those to whom the sweep just watched has left a large residual."""

    def forget(self) -> None:
        """Drop the recorded sweeps."""


class Settled(NamedTuple):
    converged: bool
    sweeps: int
    change: float
    damping: float
    oscillating: int = 0  # people, where all the others are known to have settled

    def summary(self, method: str, tolerance: float) -> dict[str, Any]:
        """What `Beliefs` should say of it."""
        trouble = (
            f"{method} did not converge in {self.sweeps} sweeps: a marginal still moves by "
            f"{self.change:.2g} (tolerance {tolerance:g}). Raise max_sweeps, or use gibbs"
        )
        if self.oscillating:
            trouble = (
                f"{method} did not converge for {self.oscillating:,} of the people, whose "
                f"marginals may still move by {self.change:.2g} (tolerance {tolerance:g}). It can "
                "oscillate in close-knit groups; the others have settled"
            )
        return {
            "sweeps": self.sweeps,
            "trouble": None if self.converged else trouble,
            "diagnostics": {"largest_move": self.change, "damping": self.damping},
        }


def settle(
    sweeper: Sweeper,
    tolerance: float,
    max_sweeps: int,
    *,
    damping: float | None = None,
    extrapolate: bool = True,
    schedule_first: bool = False,
    report: Callable[[float], object] = lambda change: None,
) -> Settled:
    """Sweep until no marginal moves by more than `tolerance`.

    Between sweeps it takes one short cut: it extrapolates, or schedules by residual. Whenever
    progress stalls it tries the other, as one may oscillate where the other settles, and every
    second time the damping goes up a notch (unless the caller fixed it).
    """
    stalls, best, best_at, record_from = 0, np.inf, 0, _FIRST_RECORDED
    sweeper.forget()
    for sweep in range(1, max_sweeps + 1):
        kept = _DAMPINGS[min((stalls + 1) // 2, len(_DAMPINGS) - 1)] if damping is None else damping
        jumping = extrapolate and (stalls % 2 == 1 if stalls else not schedule_first)
        scheduling = not jumping and 1 < sweep < max_sweeps  # a warm start may need one sweep only
        moved, drift = sweeper.sweep(kept, jumping and sweep >= record_from, scheduling)
        # Damping shrinks the moves without bringing the fixed point any closer.
        change, drift = moved / (1 - kept), drift / (1 - kept)
        report(change)
        # Evidence can travel through people whose marginals are too small to be seen moving.
        if change <= tolerance and drift <= np.sqrt(tolerance):
            return Settled(True, sweep, change, kept)
        distance = max(change, min(drift, 1.0) ** 2 / 100)
        if distance < 0.7 * best:
            best, best_at = distance, sweep
        if sweep - best_at >= _PATIENCE / (1 - kept):
            stalls, best, best_at, record_from = stalls + 1, np.inf, sweep, sweep + 2
            sweeper.forget()
        elif scheduling:
            sweeper.schedule()
        elif sweep < max_sweeps - 1 and sweeper.jump():
            record_from = sweep + 2
    return Settled(False, max_sweeps, change, kept)
