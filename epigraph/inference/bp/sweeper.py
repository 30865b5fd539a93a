"""BP's sweeps over everyone, and over the few who will not settle."""

import itertools

import numpy as np

from epigraph.factors.network import Network
from epigraph.inference.bp.engine import Engine
from epigraph.inference.bp.extrapolation import Extrapolation
from epigraph.inference.bp.settling import settle
from epigraph.jit import compiled

_FAR_FROM_LINEAR = 0.03  # a move in a marginal, or a tenth of one in a log weight
_LARGEST_FOCUS = 0.25  # of all links
_FOCUS_SWEEPS = 30
_FOCUS_DAMPINGS = (0.5, 0.5, 0.75, 0.3, 0.85)  # in turn, as one may circle where another settles


@compiled
def _clusters_around(network: Network, restless: np.ndarray) -> np.ndarray:
    """[person]: the connected cluster of restless people that they are in or next to, or -1."""
    cluster_of, queue = np.full(len(restless), -1, np.int64), np.empty(len(restless), np.int64)
    count = head = tail = 0
    for root in np.flatnonzero(restless):
        if cluster_of[root] >= 0:
            continue
        cluster_of[root], queue[tail], tail = count, root, tail + 1
        while head < tail:
            person, head = queue[head], head + 1
            for link in range(network.link_start[person], network.link_start[person + 1]):
                other = network.neighbour[link]
                if cluster_of[other] < 0:
                    cluster_of[other] = count
                    if restless[other]:
                        queue[tail], tail = other, tail + 1
        count += 1
    return cluster_of


class _Sweeps:
    """Sweeps over some people, in clusters that each extrapolate by themselves."""

    def __init__(self, engine: Engine, history: Extrapolation, cluster_of: np.ndarray) -> None:
        self._engine, self._history = engine, history
        self._people = np.flatnonzero(cluster_of >= 0)
        self._cluster_of = cluster_of[self._people]

    def sweep(self, damping: float, record: bool) -> tuple[float, float]:
        state = self._engine.state._replace(damping=damping)
        record = record and not self._history.ready
        return self._engine.sweep(self._history.recording(state) if record else state, self._people)

    def jump(self) -> bool:
        if not self._history.ready:
            return False
        engine = self._engine
        self._history.jump(
            engine.network, engine.state, self._people, self._cluster_of, engine.threads
        )
        return True

    def forget(self) -> None:
        self._history.recorded = 0


class FocusingSweeps(_Sweeps):
    """Sweeps over everyone. Small outbreaks far apart each circle at a pace of their own while all
    others have settled; they then get cheap, damped sweeps to themselves, in place of a jump."""

    def __init__(self, engine: Engine, tolerance: float) -> None:
        super().__init__(engine, Extrapolation(engine.state), np.zeros_like(engine.everyone))
        self._tolerance, self._moves, self._damped = tolerance, [np.inf], False
        self._dampings = itertools.cycle(_FOCUS_DAMPINGS)

    def sweep(self, damping: float, record: bool) -> tuple[float, float]:
        moved, drift = super().sweep(damping, record)
        self._moves.append(
            max(moved, min(drift, 1) / 10) if drift > 10 * _FAR_FROM_LINEAR else moved
        )
        self._damped = damping > 0
        return moved, drift

    def jump(self) -> bool:
        engine, (before, moved) = self._engine, self._moves[-2:]
        troubled = moved > before / 3 and (moved > _FAR_FROM_LINEAR or self._damped)
        if troubled and engine.pools is None and not engine.is_forest:
            restless = (engine.state.change > moved / 50) | (engine.state.drift > 0.1)
            cluster_of = _clusters_around(engine.network, restless)
            links = np.diff(engine.network.link_start)
            if links[cluster_of >= 0].sum() < _LARGEST_FOCUS * links.sum():
                few = _Sweeps(engine, self._history, cluster_of)
                settle(
                    few,
                    max(self._tolerance / 3, moved / 1000),
                    _FOCUS_SWEEPS,
                    damping=next(self._dampings),
                )
                self.forget()
                return True
        return super().jump()
