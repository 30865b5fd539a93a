"""Who gets the attribution when several attempts on one person succeed on the same day.

One of the successful attempts, an import among them, is picked with equal chances.
"""

import numpy as np

from epigraph.jit import step

_MOST_NODES = 32


def _gauss_legendre() -> np.ndarray:
    """[n, nodes or weights, k]: the rule with n nodes on [0, 1]."""
    rules = np.zeros((_MOST_NODES + 1, 2, _MOST_NODES))
    for n in range(1, _MOST_NODES + 1):
        nodes, weights = np.polynomial.legendre.leggauss(n)
        rules[n, :, :n] = (nodes + 1) / 2, weights / 2
    return rules


RULES = _gauss_legendre()


@step
def source_shares(chances: np.ndarray, count: int, shares: np.ndarray) -> None:
    """From independent attempts' chances, each one's chance to be the source, given there is one.

    share_m is proportional to p_m * integral over [0, 1] of product over j != m of (1 - p_j u) du.
    The rule is exact for a few attempts, and good to 1e-10 for any number.
    """
    expected = 0.0
    for m in range(count):
        expected += chances[m]
        shares[m] = 0.0
    nodes = min((count + 1) // 2, 2 if expected < 0.01 else 5 + int(expected), _MOST_NODES)
    reach = min(1.0, 40 / expected)  # the product is below exp(-expected * u)
    for k in range(nodes):
        u, product = RULES[nodes, 0, k] * reach, RULES[nodes, 1, k]
        for m in range(count):
            product *= 1 - chances[m] * u
        for m in range(count):
            shares[m] += product * chances[m] / (1 - chances[m] * u)
    total = 0.0
    for m in range(count):
        total += shares[m]
    for m in range(count if total > 0 else 0):
        shares[m] /= total
