"""Small pieces cut out of a large model, on which the exact answer can be had."""

import copy
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from epigraph.errors import TooLargeError
from epigraph.factors.columns import Table
from epigraph.factors.introductions import Chance
from epigraph.factors.model import Model
from epigraph.factors.observation import with_rows
from epigraph.inference.exact.backend import plan
from epigraph.inference.exact.enumeration import Enumeration

_MOST_PEOPLE = 7
_MOST_EPIDEMICS = 2 * 10**7


def _closest(model: Model, centre: int) -> list[int]:
    """The centre, then again and again whoever has the most contact with those before."""
    network, weights = model._structure.network, model.graph._tables.weights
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


def _cut(model: Model, chosen: list[int], ends: tuple[np.ndarray, np.ndarray]) -> Model:
    """These people, the contacts among them, and the observations of nobody else."""
    structure, horizon, table = model._structure, model._horizon, model.contacts._table
    inside = np.isin(np.arange(len(structure.people)), chosen)
    ids, day = structure.people.ids[inside], table.days()
    contacts = model.contacts._with_rows(
        table.frame[
            inside[ends[0]] & inside[ends[1]] & (day >= horizon.first) & (day < horizon.last)
        ]
    )
    contacts._mentioned = [ids]
    observations: dict[str, Any] = {}
    for name, observation in model._named_observations.items():
        bound = [o for o in structure.evidence.observations if o.name == name]
        if bound:
            observations[name] = with_rows(
                bound[0]._observation, bound[0].table.frame[inside[bound[0].person]]
            )
        else:
            observations[name] = copy.copy(observation)
            frame = observation.frame.assign(
                inside=inside[structure.people.of_rows(observation._table)]
            )
            whole = frame.groupby(["pool", "day"], observed=True)["inside"].transform("all")
            observations[name]._table = Table(frame[whole], name)
        observations[name]._mentioned = ids
    hazards = model.graph._tables.hazards[structure.introductions.class_of[inside]]
    hazards = pd.DataFrame(hazards, ids, structure.day_labels(np.arange(horizon.days)))
    attributes = model._attributes
    return model._replace(
        contacts=contacts,
        _named_observations=observations,
        _attributes=attributes and attributes.subset(inside[structure.people.of_rows(attributes)]),
        _chances=(
            Chance("seed_probability", hazards.iloc[:, 0], daily=False),
            Chance("import_probability", hazards, daily=True),
        ),
        _watched=None,
    )


def neighbourhoods(model: Model, count: int, seed: int) -> Iterator[Model]:
    """Around people picked at random, those who seem to have been infected first."""
    structure, suspect = model._structure, model.graph._suspects
    order = np.random.default_rng(seed).permutation(len(suspect))
    order = order[np.diff(structure.network.link_start)[order] > 0]
    table = model.contacts._table
    ends = structure.people.of_rows(table, "i"), structure.people.of_rows(table, "j")
    for centre in order[np.argsort(~suspect[order], kind="stable")][:count]:
        chosen = _closest(model, int(centre))
        for size in range(len(chosen), 1, -1):
            piece = _cut(model, chosen[:size], ends)
            try:
                solvers = plan(piece.graph)
            except TooLargeError:
                continue
            if sum(s.size for s in solvers if isinstance(s, Enumeration)) <= _MOST_EPIDEMICS:
                yield piece
                break
