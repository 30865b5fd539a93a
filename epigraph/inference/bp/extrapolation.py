"""Jumps towards the fixed point, from the steps of a few sweeps (reduced rank extrapolation).

On a dense network BP spirals in slowly along a few collective directions, such as the size of
the outbreak. The mix of recent iterates whose beliefs move least cancels those directions. A jump
changes only the path: convergence is judged on ordinary sweeps.
"""

import numpy as np

from epigraph.factors.network import Network
from epigraph.inference.bp.arrays import State, from_half, message_start
from epigraph.inference.bp.lanes import prefetch
from epigraph.inference.threads import in_threads
from epigraph.jit import compiled, kernel

_WINDOW = 4
_FURTHEST = 4.0  # no entry grows or shrinks by more, so none reaches or leaves zero


@compiled
def _grams(moves: np.ndarray, people: np.ndarray, cluster_of: np.ndarray) -> np.ndarray:
    """[cluster]: moves @ moves.T, summed in an order that no BLAS thread count can change."""
    grams = np.zeros((cluster_of.max() + 1, len(moves), len(moves)))
    for n, person in enumerate(people):
        for i in range(len(moves)):
            for j in range(len(moves)):
                product = 0.0
                for t in range(moves.shape[2]):
                    product += np.float64(moves[i, person, t]) * moves[j, person, t]
                grams[cluster_of[n], i, j] += product
    return grams


@kernel
def _take_back(
    network: Network,
    state: State,
    steps: np.ndarray,
    shares: np.ndarray,
    people: np.ndarray,
    cluster_of: np.ndarray,
) -> None:
    for place in range(len(people)):
        start, stop = network.link_start[people[place]], network.link_start[people[place] + 1]
        own = shares[cluster_of[place]]
        for link in range(start, stop):
            prefetch(state.messages, state.outbox[min(link + 16, len(state.outbox) - 1)])
            here, there = message_start(network, link), state.outbox[link]
            for n in range(message_start(network, link + 1) - here):
                old = new = state.messages[np.uintp(there + n)]
                for k in range(len(own)):
                    new -= own[k] * from_half(steps[k, np.uintp(here + n)])
                state.messages[np.uintp(there + n)] = min(
                    max(new, old / _FURTHEST), old * _FURTHEST
                )


class Extrapolation:
    """Records a few sweeps in a row, and then jumps."""

    def __init__(self, state: State) -> None:
        people, _, width = state.marginals.shape
        self._moves = np.zeros((_WINDOW, people, width), np.float32)
        self._steps = np.zeros((_WINDOW - 1, len(state.messages)), np.uint16)
        self.recorded = 0

    @property
    def ready(self) -> bool:
        return self.recorded == _WINDOW

    def recording(self, state: State) -> State:
        """The state for the next sweep to write to."""
        n, self.recorded = self.recorded, self.recorded + 1
        return state._replace(moves=self._moves[n], steps=self._steps[n - 1] if n else state.steps)

    def jump(
        self,
        network: Network,
        state: State,
        people: np.ndarray,
        cluster_of: np.ndarray,
        threads: int,
    ) -> None:
        """Each cluster of the people who were swept jumps by its own mix."""
        grams, self.recorded = _grams(self._moves, people, cluster_of), 0
        sizes = np.diagonal(grams, axis1=1, axis2=2)
        moving, unit = sizes.min(axis=1) > 0, np.eye(_WINDOW)
        steadied = np.where(moving[:, None, None], grams + 1e-7 * sizes[:, None] * unit, unit)
        mix = np.linalg.solve(steadied, np.ones((len(grams), _WINDOW, 1)))[:, :, 0]
        # How much of each step after the first to take back.
        shares = np.cumsum(mix / mix.sum(axis=1, keepdims=True), axis=1)[:, :-1] * moving[:, None]
        parts = np.array_split(people, threads), np.array_split(cluster_of, threads)
        in_threads(
            lambda n: _take_back(network, state, self._steps, shares, parts[0][n], parts[1][n]),
            threads,
            threads,
        )
