"""What has left the sliding window, kept as a prior.

A window's model begins with one day that stands for "removed before the window", then some days
with no data that hold the ages of old infections, and then the window itself. The past is, for each
person, a weight for each of those days up to the window's first, and one for "not yet infected".

When a day leaves, the weights are set so that everyone's belief stays what it was without that
day's contacts and observations. Evidence thus moves into the prior, and is never counted twice.
"""

import numpy as np

from epigraph.factors.compiled import CompiledGraph
from epigraph.factors.introductions import arrival_tables
from epigraph.factors.mixing.network import Network
from epigraph.grouping import Lists, spans
from epigraph.inference.bp.arrays import INFECTED_ON, lay_out, message_start
from epigraph.inference.bp.engine import Engine
from epigraph.inference.regions.echo import mean_infectiousness
from epigraph.inference.regions.ties import ties_within
from epigraph.jit import compiled

_SURE = 1 - 1e-15  # a belief is never quite proof against later evidence


def hazards_from(weights: np.ndarray) -> np.ndarray:
    """[person, day] from [person, day or "not yet"]."""
    remaining = np.cumsum(weights[:, ::-1], axis=1)[:, :0:-1]
    return np.asarray(np.minimum(weights[:, :-1] / np.where(remaining > 0, remaining, 1), _SURE))


def with_past(graph: CompiledGraph, weights: np.ndarray) -> None:
    """Make a freshly built graph start from these weights."""
    structure, opening = graph.structure, weights.shape[1] - 2
    hazards = graph.tables.hazards[structure.introductions.class_of]
    hazards[:, : opening + 1] = hazards_from(weights)
    structure.introductions.class_of = np.arange(len(hazards), dtype=np.int32)
    structure.evidence.infected_through = opening
    graph.tables = graph.tables._replace(hazards=hazards)


def _beliefs_to_keep(engine: Engine, opening: int) -> np.ndarray:
    """[person, removed / infected on each day and still I / not yet], the day after `opening`."""
    (infection, _, removal), cells = engine.marginals(), engine.structure.cells
    own, leaving = engine.graph.own.weights, np.zeros((len(infection), opening))
    # The total who leave is known. Their own factors say how it splits by infection day.
    for t in range(1, opening + 1):
        whole = own[:, cells.t == t].sum(axis=1)
        share = own[:, (cells.t == t) & (cells.r == opening + 1)].sum(axis=1) / np.where(
            whole > 0, whole, 1
        )
        leaving[:, t - 1] = infection[:, t] * share[engine.structure.evidence.group_of]
    guessed = leaving.sum(axis=1, keepdims=True)
    leaving *= removal[:, [opening + 1]] / np.where(guessed > 0, guessed, 1)
    kept = np.column_stack([infection[:, : opening + 2], infection[:, opening + 2 :].sum(axis=1)])
    leaving = np.minimum(leaving, kept[:, 1 : opening + 1])
    kept[:, 1 : opening + 1] -= leaving
    kept[:, 0] += leaving.sum(axis=1)
    return kept


@compiled
def _silence_day(network: Network, messages: np.ndarray, day: int) -> None:
    for link in range(len(network.neighbour)):
        if network.day[network.slot_start[link]] == day:
            at = message_start(network, link)
            network.weight_class[network.slot_start[link]] = 0
            messages[at + 1] = 0.0
            if messages[at] == 0 and not messages[at + 1 : message_start(network, link + 1)].any():
                messages[at] = 1.0


def after_dropping(engine: Engine, opening: int, remaining: CompiledGraph) -> np.ndarray:
    """The weights once day `opening` has left. It uses the engine up.

    `remaining` has the same people and days, and the observations that stay.
    """
    wanted, days = _beliefs_to_keep(engine, opening), engine.structure.days
    remaining.structure.evidence.infected_through = opening + 1
    hazards = engine.graph.tables.hazards.copy()
    hazards[:, : opening + 2] = hazards_from(np.ones_like(wanted))
    arrives, spared = arrival_tables(hazards)
    dynamics = engine.graph.dynamics._replace(arrives=arrives, spared=spared)
    factors = lay_out(
        dynamics, engine.structure.cells, remaining.own, remaining.structure.evidence.group_of
    )
    _silence_day(engine.network, engine.state.messages, opening)
    engine.read(engine.everyone, factors=factors)
    even = engine.state.marginals[:, INFECTED_ON, : days + 1]
    even = np.column_stack([even[:, : opening + 2], even[:, opening + 2 :].sum(axis=1)])
    weights = np.divide(wanted, even, out=np.zeros_like(wanted), where=even > 1e-290)
    weights[~weights.any(axis=1)] = 1.0
    return np.asarray(weights / weights.sum(axis=1, keepdims=True))


def after_dropping_in_groups(
    engine: Engine, weights: np.ndarray, remaining: CompiledGraph, regions: Lists
) -> np.ndarray:
    """`after_dropping`, with a small risk in a close-knit group kept from growing by itself.

    The weights take the members to be independent, so each case within a group would start an
    outbreak of its own. Such a case stays I only as far as the group is believed to have an
    outbreak; the rest of it counts as removed.
    """
    graph, opening, members = engine.graph, weights.shape[1] - 2, regions.items
    if not len(members):
        return after_dropping(engine, opening, remaining)
    days = graph.structure.days
    ties = ties_within(graph.structure.network, regions, days)
    leaving = spans(ties.start, np.arange(len(members)) * days + opening)
    source, tie = members[leaving.owners], leaving.items
    target = regions.starts[regions.owners[leaving.owners]] + ties.target[tie]
    rates = mean_infectiousness(graph, graph.tables.profiles)[opening - 1 :: -1]
    passes = -np.expm1(-np.outer(graph.dynamics.weights[ties.weight_class[tie]], rates))
    hazard = np.bincount(target, (passes * weights[source, 1:-1]).sum(axis=1), len(members))
    healthy = 1 - engine.marginals().infected[members, opening]
    doubt = np.multiply.reduceat(healthy, regions.starts[:-1])[regions.owners]

    tomorrow = after_dropping(engine, opening, remaining)
    doubted = doubt * np.minimum(tomorrow[members, -2], hazard * tomorrow[members, -1])
    tomorrow[members, -2] -= doubted
    tomorrow[members, 0] += doubted
    return tomorrow


def without_oldest(weights: np.ndarray, remaining: CompiledGraph) -> np.ndarray:
    """Make room for a day. The oldest infections become a day younger, as far as that keeps their
    infectiousness to come, and the rest of them count as removed."""
    cells, opening = remaining.structure.cells, weights.shape[1] - 2
    odds, profiles = remaining.prior_cells.mean(axis=0), remaining.tables.profiles
    total = np.concatenate([np.zeros((len(profiles), 1)), np.cumsum(profiles, axis=1)], axis=1)
    older, younger = (
        (
            odds
            * (total[cells.profile, np.maximum(cells.r - t, 0)] - total[cells.profile, opening - t])
        )[cells.t == t].sum()
        for t in (1, 2)
    )
    share = min(older / younger, 1.0) if younger > 0 else 0.0
    shorter = np.delete(weights, 1, axis=1)
    shorter[:, 0] += (1 - share) * weights[:, 1]
    shorter[:, 1] += share * weights[:, 1]
    return shorter
