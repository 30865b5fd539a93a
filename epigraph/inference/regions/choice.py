"""Which people to solve whole. It goes by the contacts and the disease, and in a ward by the
cases."""

import numpy as np

from epigraph.factors.compiled import CompiledGraph
from epigraph.grouping import Lists
from epigraph.inference.common.components import components, has_loops
from epigraph.inference.regions.echo import Spread, echo_share, mean_infectiousness, spread_of
from epigraph.inference.regions.groups import SMALL, close_knit_groups
from epigraph.limits import machine_memory

_BARS = (0.3, 0.1, 0.03, 0.005)  # on a group's own echo
_FEW_MEMBERS = 3_000  # take only seconds
_FAINT = 0.05  # a share of echo among everyone
# A part is one region if so large a share is echo even with its groups solved, by its size.
_WHOLE_PARTS = ((100, 0.02), (600, 0.1))
_WARD = 0.25  # a share of all pairs
_LARGEST_SWEEP = 2e6  # cells and slots of a region, which Gibbs may have to sweep many times
_BYTES_A_CELL, _BYTES_OF_DRAWS, _SHARE_OF_MEMORY = 40, 30_000, 0.3  # the first two for each member


def _affordable(graph: CompiledGraph, people: np.ndarray) -> bool:
    network = graph.structure.network
    first, end = (network.slot_start[network.link_start[people + n]] for n in (0, 1))
    return bool(len(people) * len(graph.structure.cells) + (end - first).sum() <= _LARGEST_SWEEP)


def _cases_in_a_ward(graph: CompiledGraph, people: np.ndarray) -> bool:
    """BP counts the many short paths between two cases badly, however faint the echo is."""
    links = np.diff(graph.structure.network.link_start)[people].sum()
    dense = len(people) <= _WHOLE_PARTS[0][0] and links >= _WARD * len(people) ** 2
    return bool(dense and graph.suspects[people].sum() >= 2)


def _dated_cases(graph: CompiledGraph) -> np.ndarray:
    """[person]: whether their own evidence makes them a case, and fixes when they transmit.

    Among such people nothing can echo.
    """
    own, cells = graph.own.weights, graph.cells
    dated = np.zeros(len(own), bool)
    if not len(cases := np.flatnonzero(own[:, -1] == 0)):
        return dated[graph.group_of]
    transmits = graph.structure.courses.transmission_kinds() > 0
    begins = np.minimum(cells.t + transmits.argmax(axis=1)[cells.profile], cells.days)
    for group in cases:
        dated[group] = np.ptp(begins[own[group] > 0]) == 0 if own[group].any() else False
    return dated[graph.group_of]


def _worth_solving(
    groups: Lists, echo: np.ndarray, spread: Spread, people: np.ndarray
) -> list[np.ndarray]:
    """Loudest first: all of them if they are few, and else enough to leave a faint echo."""
    order = np.argsort(-echo, kind="stable")
    few = np.diff(groups.starts)[echo >= _BARS[-1]].sum() <= _FEW_MEMBERS
    for bar in _BARS[-1:] if few else _BARS:
        chosen = order[echo[order] >= bar]
        if bar == _BARS[-1] or echo_share(spread, people, groups.take(chosen)) <= _FAINT:
            break
    return [groups.at(n) for n in chosen]


def choose_regions(graph: CompiledGraph) -> Lists:
    """Small parts with a loop, dense parts that echo, and the close-knit groups of the others."""
    if graph.structure.clues:  # regions know nothing of sources
        return Lists.of([])
    structure, parts = graph.structure, components(graph)
    sizes, looped = np.diff(parts.starts), has_loops(graph, parts)
    whole, larger = looped & (sizes <= SMALL), looped & (sizes > SMALL)
    part_of, chosen = np.empty(len(graph.people), np.int64), list[np.ndarray]()
    part_of[parts.items] = parts.owners
    if larger.any():
        dynamics, infectiousness = (
            graph.dynamics,
            mean_infectiousness(graph, graph.tables.profiles),
        )
        groups, echo = close_knit_groups(
            structure.network, dynamics.weights, infectiousness, larger[part_of]
        )
        spread = spread_of(dynamics, infectiousness, structure.evidence.group_of, None)
        unsure = np.bincount(groups.owners, ~_dated_cases(graph)[groups.items], len(echo)) > 0
        groups, echo = groups.take(np.flatnonzero(unsure)), echo[unsure]
        chosen = _worth_solving(groups, echo, spread, np.flatnonzero(larger[part_of]))
        chosen = [group for group in chosen if len(group) <= SMALL or _affordable(graph, group)]
        solved = Lists.of(chosen)
        larger[[part_of[crowd.people[0]] for crowd in graph.crowds]] = False  # those stay pooled
        for n in np.flatnonzero(larger & (sizes <= _WHOLE_PARTS[-1][0])):
            bar = next(bar for most, bar in _WHOLE_PARTS if sizes[n] <= most)
            people = parts.at(n)
            whole[n] = _affordable(graph, people) and (
                _cases_in_a_ward(graph, people) or echo_share(spread, people, solved) > bar
            )
    inner = [group for group in chosen if not whole[part_of[group[0]]]]
    regions = [*map(parts.at, np.flatnonzero(whole)), *inner]
    each = _BYTES_A_CELL * len(structure.cells) + _BYTES_OF_DRAWS
    fits = each * np.cumsum(list(map(len, regions))) <= _SHARE_OF_MEMORY * machine_memory()
    return Lists.of(sorted(regions[: fits.sum()], key=lambda group: group[0]))


def is_isolated(graph: CompiledGraph, regions: Lists) -> np.ndarray:
    """[region]: whether it is a whole connected part."""
    parts, size_of = components(graph), np.empty(len(graph.people), np.int64)
    size_of[parts.items] = np.diff(parts.starts)[parts.owners]
    return np.asarray(size_of[regions.items[regions.starts[:-1]]] == np.diff(regions.starts))
