"""Who infected whom, from BP's messages.

Given a person's trajectory, each neighbour met on day t - 1 made an attempt then with odds A : G,
independently, and at least one attempt or an import succeeded.
"""

import numpy as np

from epigraph.factors.attribution import source_shares
from epigraph.factors.dynamics import Dynamics, force, slot_on
from epigraph.inference.bp.arrays import message_start
from epigraph.inference.bp.engine import Engine
from epigraph.inference.common.beliefs import Attribution, in_batches, no_attribution
from epigraph.inference.common.threads import in_threads
from epigraph.jit import compiled, step


@step
def attempt_chances(
    dynamics: Dynamics, messages: np.ndarray, link: int, slot: int, cell: int, chances: np.ndarray
) -> None:
    """A / (A + G) by removal day, for the t and profile of `cell`, which is the last removed."""
    network, latest = dynamics.network, dynamics.r[cell]
    end, at = network.slot_start[link + 1], message_start(network, link)
    at += 1 - 2 * network.slot_start[link]  # so that slot s has its `a` at `at + 2 * s`
    tail, later = messages[message_start(network, link)], end - 1
    for r in range(latest, dynamics.t[cell], -1):
        while later > slot and network.day[later] >= r:
            tail += messages[at + 2 * later]
            later -= 1
        chances[r] = tail
    attempt, tried, untried, later = messages[at + 2 * slot], 0.0, 1.0, slot + 1
    for r in range(dynamics.t[cell] + 1, latest + 1):
        if later < end and network.day[later] < r:
            exposure = force(dynamics, later, cell)
            hit, miss = -np.expm1(-exposure), np.exp(-exposure)
            tried += untried * (
                miss * messages[at + 2 * later] + hit * messages[at + 2 * later + 1]
            )
            untried, later = untried * miss, later + 1
        chances[r] = attempt / (attempt + tried + untried * chances[r]) if attempt > 0 else 0.0


@compiled
def _attribute_people(
    dynamics: Dynamics,
    messages: np.ndarray,
    people: np.ndarray,
    beliefs: np.ndarray,
    out: Attribution,
) -> None:
    network, days = dynamics.network, dynamics.hazards.shape[1]
    for n, person in enumerate(people):
        links = network.link_start[person + 1] - network.link_start[person]
        slots, chances = np.empty(links, np.int64), np.empty((links + 1, days + 1))
        now, shares = np.empty(links + 1), np.empty(links + 1)
        for cell in range(len(dynamics.t) - 1):
            t = dynamics.t[cell]
            lengths = dynamics.starts[t + 1] - dynamics.starts[t]
            if dynamics.r[cell] != t + lengths:
                continue
            by_removal = beliefs[n, cell - lengths + 1 : cell + 1]
            if not by_removal.any():
                continue
            count = 0
            for link in range(network.link_start[person], network.link_start[person + 1]):
                slot = slot_on(dynamics, link, t - 1)
                if slot >= 0:
                    attempt_chances(dynamics, messages, link, slot, cell, chances[count])
                    slots[count], count = slot, count + 1
            now[count] = dynamics.hazards[dynamics.entry_of[person], t]
            for k, belief in enumerate(by_removal):
                if belief > 0:
                    for m in range(count):
                        now[m] = chances[m, t + 1 + k]
                    source_shares(now, count + 1, shares)
                    for m in range(count):
                        out.contacts[slots[m]] += belief * shares[m]
                    out.outside[person, t] += belief * shares[count]


def attribute_sources(engine: Engine, people: np.ndarray) -> Attribution:
    attribution, dynamics = no_attribution(engine.structure), engine.dynamics
    if (clues := engine.graph.clues) is not None:
        engine.attribute_sourced(people[clues.has_evidence[people]], attribution)
        people = people[~clues.has_evidence[people]]
    for batch in in_batches(people, engine.factors.own[0].size):
        parts = np.array_split(batch, engine.threads)
        beliefs = np.array_split(engine.cell_beliefs(batch), engine.threads)

        def attribute_part(
            n: int, parts: list[np.ndarray] = parts, beliefs: list[np.ndarray] = beliefs
        ) -> None:
            _attribute_people(dynamics, engine.state.messages, parts[n], beliefs[n], attribution)

        in_threads(attribute_part, engine.threads, engine.threads)
    return attribution
