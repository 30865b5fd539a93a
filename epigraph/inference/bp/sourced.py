"""The visit to a person who has evidence on their source.

With `L_k` the ratio for neighbour k, and G and A as in `product`, the weight of an infection by k
is `L_k A_k` times the mean of 1 / (the number of attempts). As 1 / n is the integral of x^(n - 1),

    struck = integral over [0, 1] of: sum over k of L_k A_k * product over j != k of (G_j + x A_j)

An import is one more attempt, with a ratio of 1. The messages out are derivatives, as ever.
"""

from typing import Any

import numpy as np

from epigraph.factors.attribution import RULES
from epigraph.factors.dynamics import Dynamics, force
from epigraph.inference.bp.arrays import (
    INFECTED,
    INFECTED_ON,
    REMOVED_ON,
    Factors,
    State,
    Tally,
    Workspace,
    message_start,
)
from epigraph.inference.bp.lanes import tape
from epigraph.inference.bp.posting import post
from epigraph.inference.bp.visit import store_marginals
from epigraph.inference.common.beliefs import Attribution
from epigraph.jit import compiled, step

_MOST_NODES = 12
_G, _A, _G_BAR, _A_BAR, _BEFORE, _CHOSEN_BEFORE, _SHARE, _SCALE = range(8)


@step
def _factors(dynamics: Dynamics, messages: np.ndarray, link: int, cell: int) -> tuple[float, float]:
    """G and A."""
    network, t = dynamics.network, dynamics.t[cell]
    at, untried, factor, attempt = message_start(network, link), 1.0, 0.0, 0.0
    for n, slot in enumerate(range(network.slot_start[link], network.slot_start[link + 1])):
        a, b = messages[at + 1 + 2 * n], messages[at + 2 + 2 * n]
        if network.day[slot] == t - 1:
            attempt = a
        elif network.day[slot] >= t:
            exposure = force(dynamics, slot, cell)
            hit, miss = (-np.expm1(-exposure), np.exp(-exposure)) if exposure else (0.0, 1.0)
            factor, untried = factor + untried * (miss * a + hit * b), untried * miss
    return factor + untried * messages[at], attempt


@step
def _reverse(
    dynamics: Dynamics,
    messages: np.ndarray,
    link: int,
    cell: int,
    bars: tuple[float, float, float],
    out: np.ndarray,
    attempts: np.ndarray,
) -> None:
    """Add the derivatives by the link's message to `out`, from (G, dZ/dG, dZ/dA)."""
    network, t, (left, by_factor, by_attempt) = dynamics.network, dynamics.t[cell], bars
    at, untried = message_start(network, link), 1.0
    for n, slot in enumerate(range(network.slot_start[link], network.slot_start[link + 1])):
        if network.day[slot] == t - 1:
            out[1 + 2 * n] += by_attempt
        elif network.day[slot] >= t:
            exposure = force(dynamics, slot, cell)
            hit, miss = (-np.expm1(-exposure), np.exp(-exposure)) if exposure else (0.0, 1.0)
            out[1 + 2 * n] += by_factor * untried * miss
            out[2 + 2 * n] += by_factor * untried * hit
            struck = untried * hit * messages[at + 2 + 2 * n]
            if exposure and len(attempts):
                age = dynamics.rates.shape[1] - 1 - (network.day[slot] - t)
                attempts[network.weight_class[slot], dynamics.profile[cell], 0, age] += (
                    by_factor * struck
                )
                attempts[network.weight_class[slot], dynamics.profile[cell], 1, age] += (
                    by_factor * max(left - struck, 0.0)
                )
            left -= struck + untried * miss * messages[at + 1 + 2 * n]
            untried *= miss
    out[0] += by_factor * untried


@step
def _weigh(
    dynamics: Dynamics, person: int, t: int, links: np.ndarray, scale: float
) -> tuple[float, float, float]:
    """The weights of a cell if introduced and if not, and of the import being the source.

    With a `scale` it also adds the derivatives of their sum, times that, to the links' rows.
    """
    row, first = dynamics.entry_of[person], dynamics.network.link_start[person]
    arrives, spared, attempting = dynamics.arrives[row, t], dynamics.spared[row, t], 0
    for k in range(links.shape[1]):
        attempting += links[_A, k] > 0
    nodes, introduced, caught, imported = min((attempting + 3) // 2, _MOST_NODES), 0.0, 0.0, 0.0
    for node in range(nodes):
        x, weight = RULES[nodes, 0, node], RULES[nodes, 1, node]
        product, chosen = 1.0, 0.0
        for k in range(links.shape[1]):
            links[_BEFORE, k], links[_CHOSEN_BEFORE, k] = product, chosen
            either = links[_G, k] + x * links[_A, k]
            product, chosen = (
                product * either,
                chosen * either + product * dynamics.ratios[first + k] * links[_A, k],
            )
        imported += weight * arrives * product
        introduced += weight * arrives * (product + x * chosen)
        caught += weight * spared * chosen
        product_bar, chosen_bar = scale * weight * arrives, scale * weight * (x * arrives + spared)
        for k in range(links.shape[1] - 1 if scale else -1, -1, -1):
            either = links[_G, k] + x * links[_A, k]
            either_bar = product_bar * links[_BEFORE, k] + chosen_bar * links[_CHOSEN_BEFORE, k]
            as_source = chosen_bar * links[_BEFORE, k] * dynamics.ratios[first + k]
            links[_G_BAR, k] += either_bar
            links[_A_BAR, k] += x * either_bar + as_source
            links[_SHARE, k] += as_source * links[_A, k]
            product_bar = (
                product_bar * either + chosen_bar * dynamics.ratios[first + k] * links[_A, k]
            )
            chosen_bar *= either
    return introduced, caught, imported


@step
def _hear(
    dynamics: Dynamics, messages: np.ndarray, person: int, cell: int, links: np.ndarray
) -> None:
    for k in range(links.shape[1]):
        factor, attempt = _factors(
            dynamics, messages, dynamics.network.link_start[person] + k, cell
        )
        links[_G, k], links[_A, k] = factor / links[_SCALE, k], attempt / links[_SCALE, k]
        links[_G_BAR, k] = links[_A_BAR, k] = links[_SHARE, k] = 0.0


@compiled
def visit_sourced(
    people: np.ndarray,
    send: bool,
    row_of: np.ndarray,
    dynamics: Dynamics,
    places: np.ndarray,
    factors: Factors,
    state: State,
    work: Workspace,
    tally: Tally,
    found: Attribution,
) -> None:
    """Like `visit`, for each in turn. `places` are the cells' in `factors.own`. It fills in their
    part of `found`, if that has rows."""
    network, days, width = dynamics.network, factors.days, len(work.fresh) // 3
    for person in people:
        first, count = (
            network.link_start[person],
            network.link_start[person + 1] - network.link_start[person],
        )
        own = factors.own[factors.group_of[person]].ravel()[places]
        cells: Any = np.flatnonzero(own)
        links, weights = np.zeros((8, count)), np.zeros(len(own))
        # Each link is scaled to the cells that are left, so that no product underflows.
        for cell in cells:
            for k in range(count):
                factor, attempt = _factors(dynamics, state.messages, first + k, cell)
                links[_SCALE, k] = max(links[_SCALE, k], factor + attempt, 1e-300)
        for cell in cells:
            _hear(dynamics, state.messages, person, cell, links)
            introduced, caught, _ = _weigh(dynamics, person, dynamics.t[cell], links, 0.0)
            weights[cell] = introduced + caught
        total = (weights * own).sum()
        log_weight = np.log(total) + np.log(links[_SCALE]).sum()
        state.drift[person], state.log_weight[person] = (
            abs(log_weight - state.log_weight[person]),
            log_weight,
        )
        if not total > 0:
            continue
        start = message_start(network, first)
        derivatives = np.zeros(message_start(network, first + count) - start)
        work.fresh[:] = 0.0
        for cell in cells:
            t, r, belief = dynamics.t[cell], dynamics.r[cell], own[cell] * weights[cell] / total
            work.fresh[INFECTED_ON * width + t] += belief
            for day in range(t, r):
                work.fresh[INFECTED * width + day] += belief
            work.fresh[REMOVED_ON * width + r] += belief * (r < days)
            if len(tally.cavity):
                tally.cavity[row_of[person]].ravel()[places[cell]] += weights[cell] / total
            if not (send or len(tally.attempts) or len(found.outside)):
                continue
            _hear(dynamics, state.messages, person, cell, links)
            introduced, caught, imported = _weigh(dynamics, person, t, links, own[cell] / total)
            if len(tally.introductions):
                tally.introductions[dynamics.entry_of[person], 0, t] += (
                    introduced * own[cell] / total
                )
                tally.introductions[dynamics.entry_of[person], 1, t] += caught * own[cell] / total
            if len(found.outside) and t < days:
                found.outside[person, t] += imported * own[cell] / total
            for k in range(count):
                scale, link = links[_SCALE, k], first + k
                bars = links[_G, k] * scale, links[_G_BAR, k] / scale, links[_A_BAR, k] / scale
                mine = derivatives[message_start(network, link) - start :]
                _reverse(dynamics, state.messages, link, cell, bars, mine, tally.attempts)
                for slot in range(
                    network.slot_start[link],
                    network.slot_start[link + 1] if len(found.outside) else 0,
                ):
                    found.contacts[slot] += links[_SHARE, k] * (network.day[slot] == t - 1)
        store_marginals(person, days, state, work)
        for link in range(first, first + count * send):
            at, length = (
                message_start(network, link) - start,
                message_start(network, link + 1) - message_start(network, link),
            )
            totals = tape(work.totals, 0)
            totals[0] = derivatives[at]
            for n in range(1, length, 2):
                totals[n] = derivatives[at + n + 1]
                totals[n + 1] = derivatives[at + n] + derivatives[at + n + 1]
            post(person, link, length, network, state, work)
