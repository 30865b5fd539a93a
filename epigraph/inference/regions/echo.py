"""How much of what BP believes is its own rumour, heard again.

While infection is rare, BP counts every chain of transmission that never turns straight back.
A chain that comes to somebody a second time is echo, as nobody is infected twice. Chains are
drawn at random, forward in time, so the cost does not grow with the network.
"""

from typing import NamedTuple

import numpy as np

from epigraph.factors.compiled import CompiledGraph
from epigraph.factors.dynamics import Dynamics
from epigraph.factors.mixing.network import Network
from epigraph.grouping import Lists
from epigraph.jit import compiled, step

_LONGEST = 40  # generations in a chain
_CHAINS_A_PERSON, _FEWEST_CHAINS, _MOST_CHAINS = 10, 1_000, 20_000


class Spread(NamedTuple):
    """What the chains follow."""

    network: Network
    weights: np.ndarray  # [weight class]
    infectiousness: np.ndarray  # [day since infection]: a case's mean rate
    entry_of: np.ndarray  # [person]
    arrives: np.ndarray  # [entry, t]
    group_of: np.ndarray  # [person]
    likelihood: np.ndarray  # [group, t]: of their own evidence; the last t is "never"


def mean_infectiousness(graph: CompiledGraph, profiles: np.ndarray) -> np.ndarray:
    """[day since infection]: the rate of a contact of weight 1, averaged over the courses."""
    cells, odds = graph.structure.cells, graph.prior_cells.mean(axis=0)
    # In a sliding window the first days stand for the past, and say little about durations.
    t = min(
        (graph.structure.evidence.infected_through or graph.structure.past - 1) + 1, cells.days - 1
    )
    ended = np.zeros((cells.profiles, cells.days + 1))
    chosen = np.flatnonzero(cells.t[:-1] == t)
    ended[cells.profile[chosen], cells.r[chosen] - t] = odds[chosen]
    lasting = np.cumsum(ended[:, :0:-1], axis=1)[:, ::-1]
    chance = (lasting * profiles).sum(axis=0)
    return np.asarray(-np.log1p(-np.minimum(chance, 0.999)))


def spread_of(
    dynamics: Dynamics, infectiousness: np.ndarray, group_of: np.ndarray, own: np.ndarray | None
) -> Spread:
    """`own` is [group, cell]; without it the evidence is left out."""
    days = len(infectiousness)
    likelihood, rows = np.ones((1, days + 1)), np.zeros_like(group_of)
    if own is not None:
        starts = np.flatnonzero(dynamics.r[:-1] == dynamics.t[:-1] + 1)
        by_day = np.add.reduceat(own[:, :-1], starts, axis=1).reshape(len(own), -1, days)
        likelihood, rows = np.hstack([by_day.sum(axis=1), own[:, -1:]]), group_of
    given = dynamics.network, dynamics.weights, infectiousness, dynamics.entry_of, dynamics.arrives
    return Spread(*given, rows, likelihood)


@step
def _next_case(
    spread: Spread,
    person: int,
    t: int,
    before: int,
    barred: int,
    region_of: np.ndarray,
    rng: np.random.Generator,
) -> tuple[float, int, int]:
    """A case's expected offspring, outside the region `barred`, and one of them with their day."""
    network, total, chosen, when = spread.network, 0.0, -1, 0
    level = 0.0
    for link in range(network.link_start[person], network.link_start[person + 1]):
        other, untried = np.int64(network.neighbour[link]), 1.0
        if other == before or (barred >= 0 and region_of[other] == barred):
            continue
        likelihood = spread.likelihood[spread.group_of[other]]
        for slot in range(network.slot_start[link], network.slot_start[link + 1]):
            day = network.day[slot]
            if day < t:
                continue
            force = spread.weights[network.weight_class[slot]] * spread.infectiousness[day - t]
            chance = untried * min(force / (1 + force / 2), 1.0)
            untried -= chance
            # Evidence against an infection stops a chain. Strong evidence for one does too, as
            # the person is then a case whatever the chain says.
            if likelihood[day + 1] < likelihood[-1]:
                chance *= likelihood[day + 1] / likelihood[-1]
            elif likelihood[-1] < 1e-3 * likelihood[day + 1] or likelihood[-1] == 0:
                chance = 0.0
            total += chance
            if total > level:  # a reservoir of one, which jumps to its next change
                chosen, when, level = int(other), day + 1, total / (1 - rng.random())
    return total, chosen, when


@compiled
def _follow_chains(
    spread: Spread, people: np.ndarray, region_of: np.ndarray, chains: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """[day]: the cases in all chains, and those of them that are echo."""
    days = len(spread.infectiousness)
    cases, echoes, path = np.zeros(days), np.zeros(days), np.empty(_LONGEST, np.int64)
    for chain in range(chains):
        person = people[int((chain + rng.random()) * len(people) / chains)]
        arrives, likelihood = (
            spread.arrives[spread.entry_of[person]],
            spread.likelihood[spread.group_of[person]],
        )
        ever = 0.0
        for day in range(days):
            ever += arrives[day] * likelihood[day]
        if not ever > 0:
            continue
        t, left = -1, rng.random() * ever
        while left >= 0 and t < days - 1:
            t += 1
            left -= arrives[t] * likelihood[t]
        weight, before, heard = ever / (ever + arrives[days] * likelihood[days]) / chains, -1, False
        for length in range(_LONGEST):
            home = region_of[person]
            # Within a region nothing echoes: a chain takes one step there, and must then leave.
            stayed = before >= 0 and home >= 0 and region_of[before] == home
            path[length] = person
            for earlier in range(0 if stayed else length):
                heard |= path[earlier] == person
            cases[t] += weight
            echoes[t] += weight * heard
            offspring, other, t = _next_case(
                spread, person, t, before, home if stayed else -1, region_of, rng
            )
            if other < 0:
                break
            weight, before, person = weight * offspring, person, other
    return cases, echoes


def echo_share(spread: Spread, people: np.ndarray, regions: Lists | None = None) -> float:
    """Of the infections that BP expects among these people, with those regions solved whole."""
    region_of = np.full(len(spread.entry_of), -1)
    if regions is not None:
        region_of[regions.items] = regions.owners
    chains = int(np.clip(_CHAINS_A_PERSON * len(people), _FEWEST_CHAINS, _MOST_CHAINS))
    cases, echoes = _follow_chains(spread, people, region_of, chains, np.random.default_rng(0))
    # Once chains have reached everyone, more of them change nothing.
    new = np.exp(cases - np.cumsum(cases)) * -np.expm1(-cases)
    return float((new * echoes / np.maximum(cases, 1e-300)).sum() / max(new.sum(), 1e-300))
