"""Storing a message out: its scale, its damping, and how much it unsettles its recipient."""

import numpy as np

from epigraph.factors.mixing.network import Network
from epigraph.inference.bp.arrays import RESIDUAL_UNIT, State, Workspace, message_start, to_half
from epigraph.inference.bp.lanes import first, is_wide, like, reciprocal, tape
from epigraph.inference.common.threads import add_atomically
from epigraph.jit import step


@step
def _residual(fresh: np.ndarray, length: int, messages: np.ndarray, here: int, there: int) -> float:
    """The total variation by which the fresh message moves the belief about the pair.

    No marginal of the recipient moves by more. With primes for the message back, the pair's
    states weigh n n', a b' and a' (b - a).
    """
    old_n, back_n = messages[np.uintp(there)], messages[np.uintp(here)]
    old_weight, new_weight = old_n * back_n, fresh[0] * back_n
    for n in range(1, length, 2):
        a, b = messages[np.uintp(here + n)], messages[np.uintp(here + n + 1)]
        old_weight += (
            messages[np.uintp(there + n)] * (b - a) + a * messages[np.uintp(there + n + 1)]
        )
        new_weight += fresh[np.uintp(n)] * (b - a) + a * fresh[np.uintp(n + 1)]
    per_old, per_new = 1 / old_weight, 1 / new_weight
    moved = abs(fresh[0] * per_new - old_n * per_old) * back_n
    for n in range(1, length, 2):
        a, b = messages[np.uintp(here + n)], messages[np.uintp(here + n + 1)]
        by_a = fresh[np.uintp(n)] * per_new - messages[np.uintp(there + n)] * per_old
        by_b = fresh[np.uintp(n + 1)] * per_new - messages[np.uintp(there + n + 1)] * per_old
        moved += abs(by_a) * b + a * abs(by_b - by_a)
    return float(moved / 2 if moved < 2 else 1.0)  # NaN too: the old message was impossible


@step
def unsettle(
    person: int, fresh: np.ndarray, length: int, back: int, old: int, state: State
) -> None:
    """Note the residual of a message from another part, which is about to replace the `old`."""
    if len(state.residual):
        residual = _residual(fresh, length, state.messages, back, old)
        state.residual[person] += np.int64(residual * RESIDUAL_UNIT) * (
            residual > state.least_residual
        )


@step
def post(
    person: int, link: int, length: int, network: Network, state: State, work: Workspace
) -> None:
    """Scale the message in `work.totals` and store it. Damping never revives an exact zero."""
    if state.outbox[link] < 0:
        return
    totals, fresh = tape(work.totals, 0), work.fresh
    scale = like(totals, 1.0)
    if is_wide(work.totals):
        scale = totals[0]
        for n in range(2, length, 2):
            scale += totals[n]
        scale = reciprocal(scale)
    for n in range(length):
        fresh[np.uintp(n)] = first(totals[n] * scale)
    there, here, kept = state.outbox[link], message_start(network, link), state.damping
    if len(state.residual):
        kept = max(kept, state.own_damping[person])
        residual = _residual(fresh, length, state.messages, here, there)
        if residual > state.least_residual:
            # Whole numbers add up alike in any order, and so with any number of threads.
            sent, held = np.int64(residual * (1 - kept) * RESIDUAL_UNIT), residual * kept
            add_atomically(state.residual, network.neighbour[link], sent)
            state.residual[person] = max(state.residual[person], np.int64(held * RESIDUAL_UNIT))
    # The neighbour's factor is largest if it never makes an attempt, or is sure to in some slot.
    earlier = largest = 0.0
    for n in range(1, length, 2):
        largest = max(largest, earlier + fresh[np.uintp(n + 1)])
        earlier += fresh[np.uintp(n)]
    share = (1 - kept) / max(largest, earlier + fresh[0])
    for n in range(length):
        value, old = fresh[np.uintp(n)], state.messages[np.uintp(there + n)]
        new = value * share + (kept * old if value > 0 else 0.0)
        state.messages[np.uintp(there + n)] = new
        if len(state.steps):
            state.steps[np.uintp(here + n)] = to_half(new - old)
