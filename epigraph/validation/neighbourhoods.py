"""Small pieces cut out of a large model, on which the exact answer can be had."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from epigraph.errors import TooLargeError
from epigraph.factors.compiled import CompiledGraph
from epigraph.factors.introductions import Chance
from epigraph.factors.model import Model, model_of
from epigraph.inference.exact.backend import plan
from epigraph.inference.exact.enumeration import Enumeration

_MOST_PEOPLE = 7
_MOST_EPIDEMICS = 2 * 10**7


def _closest(graph: CompiledGraph, centre: int) -> list[int]:
    """The centre, then again and again whoever has the most contact with those before."""
    network, weights = graph.structure.network, graph.tables.weights
    chosen, ties = [centre], dict[int, float]()
    while len(chosen) < _MOST_PEOPLE:
        for link in range(*network.link_start[chosen[-1] : chosen[-1] + 2]):
            if (other := int(network.neighbour[link])) not in chosen:
                slots = slice(*network.slot_start[link : link + 2])
                ties[other] = ties.get(other, 0.0) + weights[network.weight_class[slots]].sum()
        if not ties:
            break
        chosen.append(max(ties, key=ties.__getitem__))
        del ties[chosen[-1]]
    return chosen


def _cut(graph: CompiledGraph, chosen: list[int], ends: list[np.ndarray]) -> CompiledGraph:
    """These people, the contacts among them, and the observations of nobody else."""
    structure, spec, table = graph.structure, graph.spec, graph.spec.contacts.table
    inside, people = np.isin(np.arange(len(graph.people)), chosen), structure.people
    ids, day = graph.people[inside], table.days()
    kept = (
        inside[ends[0]] & inside[ends[1]] & (day >= spec.horizon.first) & (day < spec.horizon.last)
    )
    rows = {o.name: o.table.frame[inside[o.person]] for o in structure.evidence.observations}
    for name in spec.observations.keys() - rows.keys():
        pooled = spec.observations[name].table
        tests = pooled.frame.assign(inside=inside[people.of_rows(pooled)])
        rows[name] = tests[tests.groupby(["pool", "day"], observed=True)["inside"].transform("all")]
    hazards = graph.tables.hazards[structure.introductions.class_of[inside]]
    daily = pd.DataFrame(hazards, ids, structure.day_labels(np.arange(graph.days)))
    seeds = Chance("seed_probability", daily.iloc[:, 0], daily=False)
    piece = replace(
        spec,
        contacts=replace(spec.contacts, mentioned=[ids]).with_rows(table.frame[kept]),
        observations={
            name: replace(o.with_rows(rows[name]), mentioned=ids)
            for name, o in spec.observations.items()
        },
        attributes=spec.attributes
        and spec.attributes.subset(inside[people.of_rows(spec.attributes)]),
        chances=(seeds, Chance("import_probability", daily, daily=True)),
    )
    return CompiledGraph(piece)


def neighbourhoods(graph: CompiledGraph, count: int, seed: int) -> Iterator[Model]:
    """Around people picked at random, those who seem to have been infected first."""
    structure, suspect = graph.structure, graph.suspects
    if graph.spec.ways or structure.past or graph.spec.scale_imports:
        return  # a piece would not be of the same model
    order = np.random.default_rng(seed).permutation(len(suspect))
    order = order[np.diff(structure.network.link_start)[order] > 0]
    ends = [structure.people.of_rows(graph.spec.contacts.table, end) for end in "ij"]
    for centre in order[np.argsort(~suspect[order], kind="stable")][:count]:
        chosen = _closest(graph, int(centre))
        for size in range(len(chosen), 1, -1):
            piece = _cut(graph, chosen[:size], ends)
            try:
                solvers = plan(piece)
            except TooLargeError:
                continue
            if sum(s.size for s in solvers if isinstance(s, Enumeration)) <= _MOST_EPIDEMICS:
                yield model_of(piece)
                break
