"""What follows from whole epidemics with weights, be they enumerated or sampled."""

import numpy as np

from epigraph.factors.dynamics import Dynamics, last_shares
from epigraph.inference.common.beliefs import Attribution
from epigraph.jit import compiled


@compiled
def add_attribution(
    dynamics: Dynamics, histories: np.ndarray, weights: np.ndarray, out: Attribution
) -> None:
    most = len(dynamics.entry_of) + 1
    slots, chances, shares = np.empty(most, np.int64), np.empty(most), np.empty(most)
    for n, cells in enumerate(histories):
        for person, cell in enumerate(cells):
            if weights[n] > 0 and cell != len(dynamics.t) - 1:
                t = dynamics.t[cell]
                count = last_shares(dynamics, cells, person, slots, chances, shares)[0]
                for m in range(count):
                    out.contacts[slots[m]] += weights[n] * shares[m]
                out.outside[person, t] += weights[n] * shares[count]


@compiled
def add_weighted(
    histories: np.ndarray, logs: np.ndarray, beliefs: np.ndarray, peak: float
) -> float:
    """Add exp(log - peak) to each person's cell of `beliefs`. Returns the new peak."""
    if logs.max() > peak:
        beliefs *= np.exp(peak - logs.max())
        peak = logs.max()
    for n in range(len(histories)):
        if logs[n] > -np.inf:
            weight = np.exp(logs[n] - peak)
            for person in range(histories.shape[1]):
                beliefs[person, histories[n, person]] += weight
    return peak
