"""BP's sweeps over everyone, and the two short cuts between them."""

import numpy as np

from epigraph.inference.bp.arrays import RESIDUAL_UNIT
from epigraph.inference.bp.extrapolation import Extrapolation, shares_to_take_back
from epigraph.inference.bp.oscillation import Oscillations
from epigraph.inference.bp.passing import MessagePassing

# Costs are in `MessagePassing.cost`.
_ROUND_COST = 1_000  # of choosing whom to visit
_LEAST_BUDGET = 100 * _ROUND_COST
_BUDGET = 1.5  # of one run of scheduling, in sweeps
_BUDGET_BETWEEN_SWEEPS = 0.5  # where a sweep costs no more than its visits
_DEPTH = 500  # scheduling aims this far below the last sweep's largest move
_NEGLIGIBLE = 1 / 200  # of that aim, for the residual of one message
# By how often one run has visited the person: who keeps coming back is probably oscillating.
_OWN_DAMPING = np.repeat([0.0, 0.5, 0.75], [2, 13, 1])
_MOST_VISITS = 200  # to one person in one run of scheduling
_MOST_RUNS = 3


class Sweeps:
    """A `Sweeper` for BP. `state` is the one that its last sweep wrote to."""

    def __init__(self, passing: MessagePassing, tolerance: float, by_residual: bool) -> None:
        self._passing, self._tolerance, self._by_residual = passing, tolerance, by_residual
        self._history, self._moved, self.state = Extrapolation(passing.state), 1.0, passing.state
        self.scheduling_pays = by_residual and _BUDGET * passing.cost.sum() > _LEAST_BUDGET
        self._oscillations, self.set_some_aside = Oscillations(passing), False
        people = len(passing.everyone) if by_residual else 0
        self._watching = passing.state._replace(
            residual=np.zeros(people, np.int64), own_damping=np.zeros(people)
        )

    @property
    def _aim(self) -> float:
        return max(self._tolerance / 5, self._moved / _DEPTH)

    def sweep(self, damping: float, record: bool, watch: bool) -> tuple[float, float]:
        state = self._watching if watch else self._passing.state
        state = self.state = state._replace(damping=damping, least_residual=_NEGLIGIBLE * self._aim)
        if record and not self._history.ready:
            state = self._history.recording(state)
        self._moved, drift = self._passing.sweep(state)
        return self._moved, drift

    def gram(self) -> np.ndarray | None:
        """Of the recorded moves, once there are enough."""
        return self._history.gram() if self._history.ready else None

    def take_back(self, shares: np.ndarray) -> None:
        self._history.take_back(shares, self._passing.network, self.state, self._passing.threads)

    def jump(self) -> bool:
        if (gram := self.gram()) is not None:
            self.take_back(shares_to_take_back(gram))
        return gram is not None

    def forget(self) -> None:
        self._history.recorded = 0

    def schedule(self) -> None:
        if self._by_residual:
            self._visit_by_residual(_BUDGET_BETWEEN_SWEEPS)

    def schedule_and_read(self) -> np.ndarray:
        """[person]: how far from settled they are after scheduling. It leaves everyone read.

        A residual is only an estimate, so it is checked against the move of each marginal since the
        person's last visit. Whoever has moved too far starts another run.
        """
        passing, residual = self._passing, self.state.residual
        unsent = np.zeros(len(residual))
        for attempt in range(_MOST_RUNS):
            visited = self._visit_by_residual(_BUDGET)
            stale = passing.with_neighbours(visited) if attempt else passing.everyone
            unsent[visited] = 0
            unsent[stale] += passing.refresh(stale)
            # A damped visit moves little, and leaves the rest as the person's own residual.
            np.maximum(residual, (unsent * RESIDUAL_UNIT).astype(np.int64), out=residual)
            self._moved = residual.max() / RESIDUAL_UNIT
            if self._moved <= self._tolerance:
                break
        return np.minimum(residual / RESIDUAL_UNIT, 1)

    def _visit_by_residual(self, sweeps: float) -> np.ndarray:
        """Round after round, those whose residual is over half of the greatest. Says who it was.

        Whoever oscillates is solved with their group, or failing that set aside.
        """
        passing, state = self._passing, self.state._replace(least_residual=_NEGLIGIBLE * self._aim)
        visits, set_aside = np.zeros((2, len(passing.everyone)), np.int64)
        budget = max(sweeps * passing.cost.sum(), _LEAST_BUDGET)
        while budget > 0:
            bar = max(int(self._aim * RESIDUAL_UNIT), state.residual.max() // 2)
            pending = np.flatnonzero(state.residual > bar)
            if not len(pending):
                break
            # A group that oscillates would otherwise keep the bar above everyone else.
            oscillating = pending[visits[pending] >= _MOST_VISITS]
            set_aside[oscillating] += state.residual[oscillating]
            state.residual[oscillating] = 0
            pending = pending[visits[pending] < _MOST_VISITS]
            pending = self._oscillations.attend(state, pending, visits, self._aim)
            if len(pending):
                state.own_damping[pending] = _OWN_DAMPING.take(visits[pending], mode="clip")
                passing.sweep(state, pending)
                visits[pending] += 1
            budget -= passing.cost[pending].sum() + _ROUND_COST + len(visits) / 100
        state.own_damping[:] = 0
        state.residual[:] += set_aside
        self.set_some_aside = bool(set_aside.any())
        return np.flatnonzero(visits)
