"""Who infected whom, as a table and as a graph."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from epigraph.factors.compiled import CompiledGraph
from epigraph.factors.epidemics import OUTSIDE, SOMEBODY
from epigraph.grouping import spans
from epigraph.inference.common.beliefs import Attribution

if TYPE_CHECKING:
    import networkx as nx


class SourceRows(NamedTuple):
    """Ways to have been infected. The rows of one person and source are next to each other."""

    person: np.ndarray
    source: np.ndarray  # OUTSIDE, or SOMEBODY in a pooled group
    t: np.ndarray
    probability: np.ndarray
    setting: np.ndarray  # -1 where there is none, or it is not told

    def where(self, keep: np.ndarray) -> "SourceRows":
        return SourceRows(*(column[keep] for column in self))


def _rows(
    person: np.ndarray,
    source: ArrayLike,
    t: np.ndarray,
    probability: np.ndarray,
    setting: ArrayLike,
) -> SourceRows:
    source, setting = (np.broadcast_to(x, len(t)).astype(np.int32) for x in (source, setting))
    return SourceRows(person.astype(np.int32), source, t.astype(np.int16), probability, setting)


def source_rows(
    graph: CompiledGraph,
    attribution: Attribution,
    crowd_shares: Sequence[np.ndarray],
    people: np.ndarray,
    threshold: float,
    by_setting: bool,
) -> SourceRows:
    """`t` counts from the model's first day. A meeting in several settings is shared by weight."""
    network, past = graph.structure.network, graph.structure.past
    slots = spans(network.slot_start[network.link_start], people).items
    slots = slots[attribution.contacts[slots] > threshold]
    links = np.searchsorted(network.slot_start, slots, side="right") - 1
    chances, setting = attribution.contacts[slots], np.array(-1)
    if by_setting:
        inward = slots + network.slot_start[network.opposite[links]] - network.slot_start[links]
        shares = graph.structure.meetings.setting_shares(graph.values)[network.weight_class[inward]]
        row, setting = np.nonzero(shares)
        slots, links, chances = slots[row], links[row], chances[row] * shares[row, setting]
    ends = network.neighbour[network.opposite[links]], network.neighbour[links]
    parts, outside = (
        [_rows(*ends, network.day[slots] + 1 - past, chances, setting)],
        attribution.outside[people],
    )
    for crowd, share in zip(graph.crowds, crowd_shares, strict=True):
        _, mine, theirs = np.intersect1d(people, crowd.people, return_indices=True)
        pooled = attribution.outside[people[mine]] * share[theirs]
        outside[mine] -= pooled
        row, t = np.nonzero(pooled > threshold)
        parts.append(_rows(people[mine][row], SOMEBODY, t - past, pooled[row, t], crowd.setting))
    row, t = np.nonzero(outside > threshold)
    parts.append(_rows(people[row], OUTSIDE, t - past, outside[row, t], -1))
    return SourceRows(*map(np.concatenate, zip(*parts, strict=True)))


def source_table(
    rows: SourceRows, ids: pd.Index, days: pd.Index, settings: list[str]
) -> pd.DataFrame:
    person, source, t, probability, setting = rows.where(
        np.lexsort((-rows.probability, rows.person))
    )
    kind = np.where(source != OUTSIDE, 0, 1 + (t == 0))
    labels = pd.array(ids, dtype="Int64" if ids.dtype.kind == "i" else object)
    return pd.DataFrame(
        {
            "person": ids[person],
            "kind": pd.Categorical.from_codes(kind, pd.Index(["contact", "import", "seed"])),
            "source": labels.take(np.maximum(source, -1), allow_fill=True),
            "infection_day": days[t],
            "probability": probability,
        }
        | ({"setting": pd.Categorical.from_codes(setting, pd.Index(settings))} if settings else {})
    )


def transmission_graph(
    rows: SourceRows, ids: pd.Index, days: pd.Index, infection: np.ndarray, threshold: float
) -> "nx.DiGraph[Any]":
    import networkx as nx

    graph: nx.DiGraph[Any] = nx.DiGraph()
    people, labels = ids.tolist(), days.tolist()
    imported = np.bincount(
        rows.person, rows.probability * (rows.source == OUTSIDE) * (rows.t > 0), len(ids)
    )
    chances = np.column_stack([infection[:, :-1].sum(axis=1), infection[:, 0], imported])
    for who, (ever, seed, outside) in zip(people, chances.tolist(), strict=True):
        graph.add_node(who, p_infected=ever, p_seed=seed, p_import=outside)
    person, source, t, probability, _ = rows.where(rows.source >= 0)
    starts = np.flatnonzero((np.diff(person, prepend=-1) != 0) | (np.diff(source, prepend=-1) != 0))
    totals, stops = np.add.reduceat(probability, starts), np.append(starts[1:], len(person))
    for n in np.flatnonzero(totals > threshold):
        best, rest = starts[n], slice(starts[n], stops[n])
        day = int(np.bincount(t[rest], probability[rest]).argmax())
        edge = {"probability": float(totals[n]), "infection_day": labels[day]}
        graph.add_edge(people[source[best]], people[person[best]], **edge)
    return graph
