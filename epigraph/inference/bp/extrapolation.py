"""Jumps towards the fixed point, from the steps of a few sweeps (reduced rank extrapolation).

On a dense network BP spirals in slowly along a few collective directions, such as the size of
the outbreak. The mix of recent iterates whose beliefs move least cancels those directions. A jump
changes only the path: convergence is judged on ordinary sweeps.
"""

import numpy as np

from epigraph.factors.mixing.network import Network
from epigraph.inference.bp.arrays import State, from_half, message_start
from epigraph.inference.bp.lanes import prefetch
from epigraph.inference.common.threads import in_threads
from epigraph.jit import compiled, kernel

_WINDOW = 4
FURTHEST = 4.0  # no entry grows or shrinks by more, so none reaches or leaves zero


@compiled
def _gram(moves: np.ndarray) -> np.ndarray:
    """moves @ moves.T, summed in an order that no BLAS thread count can change."""
    gram = np.zeros((len(moves), len(moves)))
    for i, j in np.ndindex(gram.shape):
        product = 0.0
        for n in range(moves.shape[1]):
            product += np.float64(moves[i, n]) * moves[j, n]
        gram[i, j] = product
    return gram


@kernel
def _take_back(
    network: Network, state: State, steps: np.ndarray, shares: np.ndarray, start: int, stop: int
) -> None:
    for link in range(start, stop):
        prefetch(state.messages, state.outbox[min(link + 16, stop - 1)])
        here, there = message_start(network, link), state.outbox[link]
        for n in range(message_start(network, link + 1) - here if there >= 0 else 0):
            old = new = state.messages[np.uintp(there + n)]
            for k in range(len(shares)):
                new -= shares[k] * from_half(steps[k, np.uintp(here + n)])
            state.messages[np.uintp(there + n)] = min(max(new, old / FURTHEST), old * FURTHEST)


def shares_to_take_back(gram: np.ndarray) -> np.ndarray:
    """Of each step after the first, for the mix of iterates whose beliefs move least."""
    if not gram.diagonal().all():
        return np.zeros(_WINDOW - 1)
    mix = np.linalg.solve(gram + 1e-7 * np.diag(gram.diagonal()), np.ones(_WINDOW))
    return np.cumsum(mix / mix.sum())[:-1]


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

    def gram(self) -> np.ndarray:
        return _gram(self._moves.reshape(_WINDOW, -1))

    def take_back(self, shares: np.ndarray, network: Network, state: State, threads: int) -> None:
        ends, self.recorded = np.linspace(0, len(state.outbox), threads + 1).astype(int), 0
        in_threads(
            lambda n: _take_back(network, state, self._steps, shares, ends[n], ends[n + 1]),
            threads,
            threads,
        )
