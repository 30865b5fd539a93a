"""Whether the parts cut through close-knit groups.

A part has no contacts between ghosts, so it cannot see a loop that runs through two of them.
"""

import numpy as np

from epigraph.inference.regions.echo import Spread
from epigraph.jit import compiled


@compiled
def _closures(spread: Spread, is_own: np.ndarray, peak: float, total: float) -> float:
    network, closed = spread.network, 0.0
    for person in np.flatnonzero(is_own):
        plain = squares = cubes = 0.0
        for link in range(network.repeated_start[person], network.link_start[person + 1]):
            if not is_own[network.neighbour[link]]:
                summed = heaviest = 0.0
                for slot in range(network.slot_start[link], network.slot_start[link + 1]):
                    weight = spread.weights[network.weight_class[slot]]
                    summed, heaviest = summed + weight, max(heaviest, weight)
                tie = -np.expm1(-min(summed * peak, heaviest * total))
                plain, squares, cubes = plain + tie, squares + tie**2, cubes + tie**3
        closed += plain * squares - cubes
    return closed


def hidden_echo(spread: Spread, is_own: np.ndarray) -> float:
    """The mean chance that an infection comes back by way of two ghosts, if all those whom a person
    meets repeatedly are tied as closely to each other."""
    rates = spread.infectiousness
    return _closures(spread, is_own, float(rates.max()), float(rates.sum())) / int(is_own.sum())
