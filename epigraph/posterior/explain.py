"""What drives one person's risk: how it changes when each influence is left out."""

import warnings
from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import islice

import numpy as np
import pandas as pd

from epigraph.errors import DataWarning, ImpossibleEvidenceError
from epigraph.factors.compiled import CompiledGraph
from epigraph.factors.specification import Specification
from epigraph.factors.structure import Structure
from epigraph.inference.common.beliefs import Attribution
from epigraph.inference.common.influences import influences


def row_text(structure: Structure, n: int, row: int, dated: bool = True) -> str:
    observation = structure.evidence.observations[n]
    cells = {name: column.iloc[row] for name, column in observation.table.frame.items()}
    words = {("result", True): "positive", ("result", False): "negative"}
    words |= {("reported", True): "onset", ("reported", False): "no report"}
    parts = [
        words.get((name, cells[name]), f"{name} {cells[name]}")
        for name in observation.distinct.columns
        if name in cells and name not in ("person", "day", "earliest")
    ]
    when = (
        "by"
        if "no report" in parts or cells.get("earliest", np.inf) < cells.get("day", 0)
        else "on"
    )
    return " ".join(
        [
            ", ".join(parts),
            *(
                [f"{when} day {structure.calendar.text(cells['day'])}"]
                if dated and "day" in cells
                else []
            ),
        ]
    )


def _pool_text(structure: Structure, pool: int) -> str:
    pools = structure.pools
    result = "positive" if pools.positive[pool] else "negative"
    return f"pool {pools.labels[pool][1]} {result} on day {structure.day_text(pools.day[pool])}"


def own_evidence(structure: Structure, person: int) -> list[tuple[str, str]]:
    """The name of each of a person's observations, and what it says."""
    found, observations = influences(structure, person), structure.evidence.observations
    rows = [(observations[n].name, row_text(structure, n, row)) for n, row in found.rows]
    return rows + [(structure.pools.labels[n][0], _pool_text(structure, n)) for n in found.pools]


def clue_texts(graph: CompiledGraph, person: int) -> dict[int, list[str]]:
    """By source, what the evidence on sources says of their having infected this person."""
    found: dict[int, list[str]] = {}
    for clue in graph.structure.clues:
        logs = clue.logs(graph.values)
        for row in np.flatnonzero(clue.person == person):
            text = clue.model.describe(clue.table.frame.iloc[row].to_dict())
            ratio = np.exp(logs[clue.distinct.of[row]])
            found.setdefault(clue.source[row], []).append(
                f"{clue.name}: {text} (ratio {ratio:.2g})"
            )
    return found


def _days_text(days: list[str]) -> str:
    if len(days) <= 3:
        return f"met on day{'s' * (len(days) > 1)} {', '.join(days)}"
    return f"met on {len(days)} days from {days[0]} to {days[-1]}"


def explanation(
    graph: CompiledGraph,
    person: int,
    risk: float,
    without: np.ndarray,
    attribution: Attribution | None,
) -> pd.DataFrame:
    structure, rows = graph.structure, []
    network, clues = structure.network, clue_texts(graph, person)
    for link in influences(structure, person).links:
        slots, other = slice(*network.slot_start[link : link + 2]), network.neighbour[link]
        theirs = [
            f"{n}: {text}" for n, text in own_evidence(structure, other) if "no report" not in text
        ]
        met = _days_text([structure.day_text(day) for day in network.day[slots]])
        source = np.nan if attribution is None else attribution.contacts[slots].sum()
        rows.append(
            (
                "contact",
                structure.people.ids[other],
                "; ".join([met, *clues.get(other, ()), *theirs]),
                source,
            )
        )
    rows += [(name, None, text, np.nan) for name, text in own_evidence(structure, person)]
    frame = pd.DataFrame(rows, columns=["kind", "other", "detail", "p_source"], dtype=object)
    frame = frame.astype({"p_source": float}).assign(p_I_without=without, effect=risk - without)
    order = np.argsort(-np.nan_to_num(frame["effect"].abs(), nan=np.inf), kind="stable")
    return frame.iloc[order].reset_index(drop=True)


def _variants(graph: CompiledGraph, person: int) -> Iterator[Specification]:
    """The model without each of a person's influences in turn."""
    structure, spec = graph.structure, graph.spec
    found = influences(structure, person)
    for other in structure.network.neighbour[found.links]:
        yield replace(spec, apart=(person, int(other)))

    def with_rows(name: str, rows: pd.DataFrame) -> Specification:
        changed = {name: spec.observations[name].with_rows(rows)}
        return replace(spec, observations=spec.observations | changed)

    for n, row in found.rows:
        bound = structure.evidence.observations[n]
        yield with_rows(bound.name, bound.table.frame[np.arange(len(bound.table)) != row])
    for pool in found.pools:
        name, label = structure.pools.labels[pool]
        rows, day = spec.observations[name].table.frame, structure.pools.day[pool]
        yield with_rows(
            name, rows[(rows["pool"] != label) | (rows["day"] != day + structure.first_day)]
        )


def infected_without_by_rerun(
    graph: CompiledGraph, person: int, risk: Callable[[Specification], float], first: int
) -> np.ndarray:
    result = []
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DataWarning)  # the first run has reported them
        for variant in islice(_variants(graph, person), first, None):
            try:
                result.append(risk(variant))
            except ImpossibleEvidenceError:
                result.append(np.nan)
    return np.array(result)
