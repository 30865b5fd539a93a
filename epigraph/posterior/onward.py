"""Draws of a forecast, as draws of the present that are carried forward.

Nothing is observed on the new days, so this is exact. Gibbs over all the days mixes far worse, as
each case is held in place by those whom they go on to infect.
"""

from collections.abc import Callable

import numpy as np

from epigraph.factors.compiled import CompiledGraph
from epigraph.factors.mixing.network import link_owners, slot_links
from epigraph.grouping import Lists

_SURE = 50.0  # a rate of transmission


def _pick_by_kind(
    kinds: np.ndarray, odds_of: Callable[..., np.ndarray], rng: np.random.Generator
) -> np.ndarray:
    """For each column of `kinds`, a cell by `odds_of(*column)`, which is called once a kind."""
    picked = np.empty(kinds.shape[1], np.int32)
    distinct, kind_of = np.unique(kinds, axis=1, return_inverse=True)
    places = Lists.positions(kind_of.ravel(), distinct.shape[1])
    for n, kind in enumerate(distinct.T):
        so_far, at = np.cumsum(odds_of(*kind)), places.at(n)
        picked[at] = np.searchsorted(so_far, (1 - rng.random(len(at))) * so_far[-1])
    return picked


def _lengthened(
    present: CompiledGraph, graph: CompiledGraph, drawn: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Each case's cell among the longer days: one that others have felt just the same so far."""
    old, new, days = present.cells, graph.cells, present.days
    rates = present.dynamics.rates[:, None, :days], graph.dynamics.rates[None, :, :days]
    # [old profile, new profile]: for how many days they transmit alike
    alike = np.cumprod(np.isclose(*rates, rtol=1e-9, atol=0), axis=2).sum(axis=2)
    ends = np.minimum(new.r, days)

    def odds(group: int, cell: int) -> np.ndarray:
        t, r = old.t[cell], old.r[cell]
        felt = alike[old.profile[cell], new.profile] >= min(r, days - 1) - t
        return np.asarray(graph.own.weights[group] * ((new.t == t) & (ends == r) & felt))

    cells = np.full(drawn.shape, len(new) - 1, np.int32)
    at = np.nonzero(old.t[drawn] < days)
    cells[at] = _pick_by_kind(np.array([graph.group_of[at[1]], drawn[at]]), odds, rng)
    return cells


def carried_forward(
    present: CompiledGraph, graph: CompiledGraph, drawn: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """[draw, person]: cells of the forecast's `graph`, from those `drawn` of the `present`."""
    from scipy.sparse import csr_array

    cells, dynamics = _lengthened(present, graph, drawn, rng), graph.dynamics
    network, people = dynamics.network, len(graph.people)
    links, rates = slot_links(network), np.minimum(dynamics.rates, _SURE)
    source, target = link_owners(network)[links], network.neighbour[links]

    def odds(group: int, t: int) -> np.ndarray:
        return np.asarray(graph.own.weights[group] * (dynamics.t == t))

    for day in range(present.days - 1, graph.days - 1):
        slots = np.flatnonzero(network.day == day)
        weights = dynamics.weights[network.weight_class[slots]]
        met = csr_array((weights, (source[slots], target[slots])), (people, people))
        infected = (dynamics.t <= day) & (day < dynamics.r)
        pressure = infected * rates[dynamics.profile, (day - dynamics.t) * infected]
        escape = np.exp(-pressure[cells] @ met) * (1 - dynamics.hazards[dynamics.entry_of, day + 1])
        at = np.nonzero((cells == len(dynamics.t) - 1) & (rng.random(cells.shape) >= escape))
        kinds = np.array([graph.group_of[at[1]], np.full(len(at[1]), day + 1)])
        cells[at] = _pick_by_kind(kinds, odds, rng)
    return cells
