"""BP's sweeps over everyone, and the two short cuts between them."""

import numpy as np

from epigraph.inference.bp.arrays import UNREST_UNIT
from epigraph.inference.bp.engine import Engine
from epigraph.inference.bp.extrapolation import Extrapolation

# Costs are in `Engine.cost`.
_ROUND_COST = 1_000  # of choosing whom to visit
_LEAST_BUDGET = 100 * _ROUND_COST
_BUDGET = 1.5  # of one calming, in sweeps
_DEPTH = 500  # a calming aims this far below the last sweep's largest move
_NEGLIGIBLE = 1 / 200  # of that aim, for the surprise of one message
# By how often a calming has visited the person: who keeps coming back is probably circling.
_RESTRAINT = np.repeat([0.0, 0.5, 0.75], [2, 13, 1])


class Sweeps:
    """A `Sweeper` for BP."""

    def __init__(self, engine: Engine, tolerance: float) -> None:
        self._engine, self._tolerance = engine, tolerance
        self._history, self._aim = Extrapolation(engine.state), self._aim_after(1.0)
        # A pool answers once a sweep, and a forest needs two sweeps.
        self._can_calm = engine.pools is None and not engine.is_forest
        self.calms_cheaply = self._can_calm and _BUDGET * engine.cost.sum() > _LEAST_BUDGET
        people = len(engine.everyone) if self._can_calm else 0
        self._watching = engine.state._replace(
            unrest=np.zeros(people, np.int64), restraint=np.zeros(people)
        )

    def _aim_after(self, moved: float) -> float:
        return max(self._tolerance / 5, moved / _DEPTH)

    def sweep(self, damping: float, record: bool, watch: bool) -> tuple[float, float]:
        self._watching = self._watching._replace(
            damping=damping, least_surprise=_NEGLIGIBLE * self._aim
        )
        state = self._watching if watch else self._engine.state._replace(damping=damping)
        if record and not self._history.ready:
            state = self._history.recording(state)
        moved, drift = self._engine.sweep(state)
        self._aim = self._aim_after(moved)
        return moved, drift

    def jump(self) -> bool:
        if not self._history.ready:
            return False
        self._history.jump(self._engine.network, self._engine.state, self._engine.threads)
        return True

    def forget(self) -> None:
        self._history.recorded = 0

    def calm(self) -> None:
        """Visit, round after round, those whose unrest is over half of the greatest."""
        if not self._can_calm:
            return
        engine = self._engine
        state = self._watching._replace(least_surprise=_NEGLIGIBLE * self._aim)
        visits = np.zeros_like(engine.everyone)
        budget = max(_BUDGET * engine.cost.sum(), _LEAST_BUDGET)
        while budget > 0:
            bar = max(int(self._aim * UNREST_UNIT), state.unrest.max() // 2)
            restless = np.flatnonzero(state.unrest > bar)
            if not len(restless):
                break
            state.restraint[restless] = _RESTRAINT.take(visits[restless], mode="clip")
            engine.sweep(state, restless)
            visits[restless] += 1
            budget -= engine.cost[restless].sum() + _ROUND_COST + len(visits) / 100
        state.restraint[:] = 0
