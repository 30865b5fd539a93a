"""What drives one person's risk: how it changes when each influence is left out."""

import copy
import warnings
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from epigraph.errors import DataWarning, ImpossibleEvidenceError
from epigraph.factors.columns import Table
from epigraph.factors.model import Model
from epigraph.factors.observation import with_rows
from epigraph.factors.structure import Structure
from epigraph.inference.beliefs import Credit


class Influences(NamedTuple):
    """The factors that touch one person."""

    links: range
    rows: list[tuple[int, int]]  # which observation, and which of its rows
    pools: np.ndarray


def influences(structure: Structure, person: int) -> Influences:
    members = structure.pools.members
    rows = [
        (n, int(row))
        for n, observation in enumerate(structure.evidence.observations)
        for row in np.flatnonzero(observation.person == person)
    ]
    links = range(*structure.network.link_start[person : person + 2])
    return Influences(links, rows, members.owners[members.items == person])


def _row_text(structure: Structure, n: int, row: int) -> str:
    observation = structure.evidence.observations[n]
    cells = {name: column.iloc[row] for name, column in observation.table.frame.items()}
    words = {("result", True): "positive", ("result", False): "negative"}
    words |= {("reported", True): "onset", ("reported", False): "no report"}
    parts = [
        words.get((name, cells[name]), f"{name} {cells[name]}")
        for name in observation.distinct.columns
        if name in cells and name not in ("person", "day")
    ]
    when = "by" if "no report" in parts else "on"
    return " ".join(
        [
            ", ".join(parts),
            *([f"{when} day {structure.calendar.text(cells['day'])}"] if "day" in cells else []),
        ]
    )


def _pool_text(structure: Structure, pool: int) -> str:
    pools = structure.pools
    result = "positive" if pools.positive[pool] else "negative"
    return f"pool {pools.labels[pool][1]} {result} on day {structure.day_text(pools.day[pool])}"


def own_evidence(structure: Structure, person: int) -> list[tuple[str, str]]:
    """The name of each of a person's observations, and what it says."""
    found, observations = influences(structure, person), structure.evidence.observations
    rows = [(observations[n].name, _row_text(structure, n, row)) for n, row in found.rows]
    return rows + [(structure.pools.labels[n][0], _pool_text(structure, n)) for n in found.pools]


def _days_text(days: list[str]) -> str:
    if len(days) <= 3:
        return f"met on day{'s' * (len(days) > 1)} {', '.join(days)}"
    return f"met on {len(days)} days from {days[0]} to {days[-1]}"


def explanation(
    structure: Structure, person: int, risk: float, without: np.ndarray, credit: Credit | None
) -> pd.DataFrame:
    network, rows = structure.network, []
    for link in influences(structure, person).links:
        slots, other = slice(*network.slot_start[link : link + 2]), network.neighbour[link]
        theirs = [
            f"{n}: {text}" for n, text in own_evidence(structure, other) if "no report" not in text
        ]
        met = _days_text([structure.day_text(day) for day in network.day[slots]])
        source = np.nan if credit is None else credit.contacts[slots].sum()
        rows.append(("contact", structure.people.ids[other], "; ".join([met, *theirs]), source))
    rows += [(name, None, text, np.nan) for name, text in own_evidence(structure, person)]
    frame = pd.DataFrame(rows, columns=["kind", "other", "detail", "p_source"], dtype=object)
    frame = frame.astype({"p_source": float}).assign(p_I_without=without, effect=risk - without)
    order = np.argsort(-np.nan_to_num(frame["effect"].abs(), nan=np.inf), kind="stable")
    return frame.iloc[order].reset_index(drop=True)


def _variants(model: Model, person: int) -> Iterator[Model]:
    """The model without each of a person's influences in turn."""
    structure, people = model._structure, model._people
    found, table = influences(structure, person), model.contacts._table
    i, j = people.of_rows(table, "i"), people.of_rows(table, "j")
    for other in structure.network.neighbour[found.links]:
        between = ((i == person) & (j == other)) | ((i == other) & (j == person))
        yield model._replace(contacts=model.contacts._with_rows(table.frame[~between]))

    def with_observation(name: str, observation: Any) -> Model:
        return model._replace(_named_observations=model._named_observations | {name: observation})

    for n, row in found.rows:
        bound = structure.evidence.observations[n]
        kept = bound.table.frame[np.arange(len(bound.table)) != row]
        yield with_observation(bound.name, with_rows(bound._observation, kept))
    for pool in found.pools:
        name, label = structure.pools.labels[pool]
        tests = copy.copy(model._named_observations[name])
        day = structure.pools.day[pool] + structure.first_day
        tests._table = Table(
            tests.frame[(tests.frame["pool"] != label) | (tests.frame["day"] != day)], name
        )
        yield with_observation(name, tests)


def infected_without_by_rerun(
    model: Model, person: int, risk: Callable[[Model], float]
) -> np.ndarray:
    result = []
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DataWarning)  # the first run has reported them
        for variant in _variants(model, person):
            try:
                result.append(risk(variant))
            except ImpossibleEvidenceError:
                result.append(np.nan)
    return np.array(result)
