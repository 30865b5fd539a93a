"""Who infected the members of a region: each other, their outside neighbours, or nobody known."""

import numpy as np

from epigraph.factors.attribution import source_shares
from epigraph.factors.dynamics import Dynamics
from epigraph.grouping import Lists, spans
from epigraph.inference.auto.engine import RegionEngine
from epigraph.inference.bp.sources import attempt_chances
from epigraph.inference.common.beliefs import Attribution
from epigraph.inference.regions.ties import Ties, exposure
from epigraph.jit import compiled


@compiled
def _outside_chances(
    dynamics: Dynamics, messages: np.ndarray, links: np.ndarray, slots: np.ndarray
) -> np.ndarray:
    """[slot, profile, r]: of an attempt from outside, on a member infected the day after."""
    profiles, days = dynamics.rates.shape
    chances = np.zeros((len(slots), profiles, days + 1))
    for n, slot in enumerate(slots):
        t = dynamics.network.day[slot] + 1
        for profile in range(profiles):
            lasting = profile * dynamics.starts[-1] + dynamics.starts[t + 1] - 1
            attempt_chances(dynamics, messages, links[n], slot, lasting, chances[n, profile])
    return chances


@compiled
def _attribute_draws(
    dynamics: Dynamics,
    ties: Ties,
    people: np.ndarray,
    cells: np.ndarray,
    weights: np.ndarray,
    by_day: Lists,
    slots: np.ndarray,
    outside: np.ndarray,
    out: Attribution,
) -> None:
    days, most = dynamics.rates.shape[1], len(people) + len(slots) + 1
    where, chances, shares = np.empty(most, np.int64), np.empty(most), np.empty(most)
    for draw in np.flatnonzero(weights):
        for member, cell in enumerate(cells[draw]):
            t, count = dynamics.t[cell], 0
            if t == days:
                continue
            for source, theirs in enumerate(cells[draw]):
                if dynamics.t[theirs] < t <= dynamics.r[theirs]:
                    rate = dynamics.rates[dynamics.profile[theirs], t - 1 - dynamics.t[theirs]]
                    for tie in range(
                        ties.start[source * days + t - 1], ties.start[source * days + t]
                    ):
                        if ties.target[tie] == member:
                            force = exposure(ties, tie, dynamics.weights, rate)
                            where[count], chances[count] = ties.slot[tie], -np.expm1(-force)
                            count += 1
            row = member * days + t
            for n in by_day.items[by_day.starts[row] : by_day.starts[row + 1]]:
                where[count] = slots[n]
                chances[count] = outside[n, dynamics.profile[cell], dynamics.r[cell]]
                count += 1
            chances[count] = dynamics.hazards[dynamics.entry_of[people[member]], t]
            source_shares(chances, count + 1, shares)
            for m in range(count):
                out.contacts[where[m]] += weights[draw] * shares[m]
            out.outside[people[member], t] += weights[draw] * shares[count]


def attribute_region(engine: RegionEngine, region: int, out: Attribution) -> None:
    """Given a draw, the attempts on a member are independent, and at least one succeeded."""
    draws, network, days = engine.draws[region], engine.network, engine.structure.days
    people, dynamics = draws.region.people, engine.dynamics
    links = spans(network.link_start, people)
    leads_out = engine.state.outbox[links.items] >= 0
    slots = spans(network.slot_start, links.items[leads_out])
    rows = links.owners[leads_out][slots.owners] * days + network.day[slots.items] + 1
    link_of = links.items[leads_out][slots.owners]
    _attribute_draws(
        dynamics,
        draws.region.ties,
        people,
        draws.cells,
        engine.weighed(region)[1].shares,
        Lists.positions(rows, len(people) * days),
        slots.items,
        _outside_chances(dynamics, engine.state.messages, link_of, slots.items),
        out,
    )
