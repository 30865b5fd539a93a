"""Compiled passes over many people, and over all messages."""

import numpy as np

from epigraph.factors.mixing.network import Network
from epigraph.inference.bp.arrays import Factors, State, Tally, Workspace, message_start
from epigraph.inference.bp.visit import prefetch_person, visit
from epigraph.inference.common.threads import Schedule, finish_batch, next_batch
from epigraph.jit import kernel


@kernel
def visit_batches(
    plan: Schedule,
    progress: np.ndarray,
    send: bool,
    row_of: np.ndarray,
    network: Network,
    factors: Factors,
    state: State,
    work: Workspace,
    tally: Tally,
) -> None:
    """Work through a schedule, beside any other threads that share `progress`."""
    while True:
        batch = next_batch(plan, progress)
        if batch < 0:
            return
        stop = plan.batches.starts[batch + 1]
        for n in range(plan.batches.starts[batch], stop):
            person = plan.batches.items[n]
            prefetch_person(plan.batches.items[min(n + 1, stop - 1)], network, state)
            visit(person, send, row_of[person], network, factors, state, work, tally)
        finish_batch(progress)


def first_messages(network: Network, hazard: float) -> np.ndarray:
    """Messages that tell nothing but a small hazard on each day.

    No entry is zero: a zero says "impossible", and the sweeps would never take that back.
    """
    # numpy asks for huge pages, and numba does not. Scattered writes are far faster with them.
    messages = np.empty(len(network.neighbour) + 2 * len(network.day))
    _fill_first(network, hazard, messages)
    return messages


@kernel
def _fill_first(network: Network, hazard: float, messages: np.ndarray) -> None:
    for link in range(len(network.neighbour)):
        at, left = message_start(network, link), 1.0
        for m in range(network.slot_start[link + 1] - network.slot_start[link]):
            attempt = left * hazard
            messages[at + 1 + 2 * m], messages[at + 2 + 2 * m] = attempt, left
            left -= attempt
        messages[at] = left


@kernel
def log_pair_weights(network: Network, state: State, start: int, stop: int) -> float:
    """Over pairs, by their first link: sum of log(n n' + sum over m of a b' + a' (b - a))."""
    messages, result = state.messages, 0.0
    for link in range(start, stop):
        here, there = message_start(network, link), state.outbox[link]
        if here < there:
            weight = messages[here] * messages[there]
            for n in range(1, message_start(network, link + 1) - here, 2):
                a, b = messages[here + n], messages[here + n + 1]
                weight += a * messages[there + n + 1] + messages[there + n] * (b - a)
            result += np.log(weight)
    return result
