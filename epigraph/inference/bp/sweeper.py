"""BP's sweeps over everyone, and the two short cuts between them."""

import numpy as np

from epigraph.inference.bp.arrays import UNREST_UNIT
from epigraph.inference.bp.circling import Clusters
from epigraph.inference.bp.extrapolation import Extrapolation, shares_to_take_back
from epigraph.inference.bp.visitor import Visitor

# Costs are in `Visitor.cost`.
_ROUND_COST = 1_000  # of choosing whom to visit
_LEAST_BUDGET = 100 * _ROUND_COST
_BUDGET = 1.5  # of one calming, in sweeps
_DEPTH = 500  # a calming aims this far below the last sweep's largest move
_NEGLIGIBLE = 1 / 200  # of that aim, for the surprise of one message
# By how often a calming has visited the person: who keeps coming back is probably circling.
_RESTRAINT = np.repeat([0.0, 0.5, 0.75], [2, 13, 1])
_MOST_VISITS = 200  # to one person in one calming
_CALMINGS = 3


class Sweeps:
    """A `Sweeper` for BP. `state` is the one that its last sweep wrote to."""

    def __init__(self, visitor: Visitor, tolerance: float, can_calm: bool) -> None:
        self._visitor, self._tolerance, self._can_calm = visitor, tolerance, can_calm
        self._history, self._moved, self.state = Extrapolation(visitor.state), 1.0, visitor.state
        self.calms_cheaply = can_calm and _BUDGET * visitor.cost.sum() > _LEAST_BUDGET
        self._clusters, self.set_some_aside = Clusters(visitor), False
        people = len(visitor.everyone) if can_calm else 0
        self._watching = visitor.state._replace(
            unrest=np.zeros(people, np.int64), restraint=np.zeros(people)
        )

    @property
    def _aim(self) -> float:
        return max(self._tolerance / 5, self._moved / _DEPTH)

    def sweep(self, damping: float, record: bool, watch: bool) -> tuple[float, float]:
        state = self._watching if watch else self._visitor.state
        state = self.state = state._replace(damping=damping, least_surprise=_NEGLIGIBLE * self._aim)
        if record and not self._history.ready:
            state = self._history.recording(state)
        self._moved, drift = self._visitor.sweep(state)
        return self._moved, drift

    def gram(self) -> np.ndarray | None:
        """Of the recorded moves, once there are enough."""
        return self._history.gram() if self._history.ready else None

    def take_back(self, shares: np.ndarray) -> None:
        self._history.take_back(shares, self._visitor.network, self.state, self._visitor.threads)

    def jump(self) -> bool:
        if (gram := self.gram()) is not None:
            self.take_back(shares_to_take_back(gram))
        return gram is not None

    def forget(self) -> None:
        self._history.recorded = 0

    def calm(self, moved: float | None = None) -> None:
        """`moved` is the last sweep's largest move, if other parts were swept too."""
        self._moved = moved or self._moved
        if self._can_calm:
            self._visit_the_restless()

    def calm_and_read(self) -> np.ndarray:
        """[person]: how far from settled they are after calming. It leaves everyone read.

        Unrest is only an estimate, so it is checked against the move of each marginal since the
        person's last visit. Whoever has moved too far makes a new calming.
        """
        visitor, unrest = self._visitor, self.state.unrest
        unsent = np.zeros(len(unrest))
        for attempt in range(_CALMINGS):
            visited = self._visit_the_restless()
            stale = visitor.with_neighbours(visited) if attempt else visitor.everyone
            unsent[visited] = 0
            unsent[stale] += visitor.refresh(stale)
            # A damped visit moves little, and leaves the rest as the person's own unrest.
            np.maximum(unrest, (unsent * UNREST_UNIT).astype(np.int64), out=unrest)
            self._moved = unrest.max() / UNREST_UNIT
            if self._moved <= self._tolerance:
                break
        return np.minimum(unrest / UNREST_UNIT, 1)

    def _visit_the_restless(self) -> np.ndarray:
        """Round after round, those whose unrest is over half of the greatest. Says who it was.

        Whoever circles is solved with their cluster, or failing that set aside.
        """
        visitor, state = self._visitor, self.state._replace(least_surprise=_NEGLIGIBLE * self._aim)
        visits, set_aside = np.zeros((2, len(visitor.everyone)), np.int64)
        budget = max(_BUDGET * visitor.cost.sum(), _LEAST_BUDGET)
        while budget > 0:
            bar = max(int(self._aim * UNREST_UNIT), state.unrest.max() // 2)
            restless = np.flatnonzero(state.unrest > bar)
            if not len(restless):
                break
            # A cluster that circles would otherwise keep the bar above everyone else.
            circling = restless[visits[restless] >= _MOST_VISITS]
            set_aside[circling] += state.unrest[circling]
            state.unrest[circling] = 0
            restless = restless[visits[restless] < _MOST_VISITS]
            restless = self._clusters.attend(state, restless, visits, self._aim)
            if len(restless):
                state.restraint[restless] = _RESTRAINT.take(visits[restless], mode="clip")
                visitor.sweep(state, restless)
                visits[restless] += 1
            budget -= visitor.cost[restless].sum() + _ROUND_COST + len(visits) / 100
        state.restraint[:] = 0
        state.unrest[:] += set_aside
        self.set_some_aside = bool(set_aside.any())
        return np.flatnonzero(visits)
