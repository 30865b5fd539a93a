"""Who infected whom, as a table and as a graph."""

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from epigraph.factors.mixing.network import Network
from epigraph.grouping import spans
from epigraph.inference.common.beliefs import Attribution

if TYPE_CHECKING:
    import networkx as nx


class SourceRows(NamedTuple):
    """Ways to have been infected. The rows of one person and source are next to each other."""

    person: np.ndarray
    source: np.ndarray  # -1: from outside
    t: np.ndarray
    probability: np.ndarray

    def where(self, keep: np.ndarray) -> "SourceRows":
        return SourceRows(*(column[keep] for column in self))


def source_rows(
    network: Network, attribution: Attribution, people: np.ndarray, threshold: float
) -> SourceRows:
    slots = spans(network.slot_start[network.link_start], people).items
    slots = slots[attribution.contacts[slots] > threshold]
    links = np.searchsorted(network.slot_start, slots, side="right") - 1
    row, t = np.nonzero(attribution.outside[people] > threshold)
    return SourceRows(
        np.concatenate([network.neighbour[network.opposite[links]], people[row]], dtype=np.int32),
        np.concatenate([network.neighbour[links], np.full(len(t), -1)], dtype=np.int32),
        np.concatenate([network.day[slots] + 1, t], dtype=np.int16),
        np.concatenate([attribution.contacts[slots], attribution.outside[people[row], t]]),
    )


def source_table(rows: SourceRows, ids: pd.Index, days: pd.Index) -> pd.DataFrame:
    person, source, t, probability = rows.where(np.lexsort((-rows.probability, rows.person)))
    kind = np.where(source >= 0, 0, 1 + (t == 0))
    labels = pd.array(ids, dtype="Int64" if ids.dtype.kind == "i" else object)
    return pd.DataFrame(
        {
            "person": ids[person],
            "kind": pd.Categorical.from_codes(kind, pd.Index(["contact", "import", "seed"])),
            "source": labels.take(source, allow_fill=True),
            "infection_day": days[t],
            "probability": probability,
        }
    )


def transmission_graph(
    rows: SourceRows, ids: pd.Index, days: pd.Index, infection: np.ndarray, threshold: float
) -> "nx.DiGraph[Any]":
    import networkx as nx

    graph: nx.DiGraph[Any] = nx.DiGraph()
    people, labels = ids.tolist(), days.tolist()
    imported = np.bincount(
        rows.person, rows.probability * (rows.source < 0) * (rows.t > 0), len(ids)
    )
    chances = np.column_stack([infection[:, :-1].sum(axis=1), infection[:, 0], imported])
    for who, (ever, seed, outside) in zip(people, chances.tolist(), strict=True):
        graph.add_node(who, p_infected=ever, p_seed=seed, p_import=outside)
    person, source, t, probability = rows.where(rows.source >= 0)
    starts = np.flatnonzero((np.diff(person, prepend=-1) != 0) | (np.diff(source, prepend=-1) != 0))
    totals, stops = np.add.reduceat(probability, starts), np.append(starts[1:], len(person))
    for n in np.flatnonzero(totals > threshold):
        best = starts[n] + probability[starts[n] : stops[n]].argmax()
        edge = {"probability": float(totals[n]), "infection_day": labels[t[best]]}
        graph.add_edge(people[source[best]], people[person[best]], **edge)
    return graph
