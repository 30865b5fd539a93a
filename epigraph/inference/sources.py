"""Who infected whom, as a table and as a graph."""

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from epigraph.factors.grouping import spans
from epigraph.factors.network import Network
from epigraph.inference.beliefs import Credit

if TYPE_CHECKING:
    import networkx as nx


class Ways(NamedTuple):
    """Ways to have been infected. The rows of one person and source are next to each other."""

    person: np.ndarray
    source: np.ndarray  # -1: from outside
    t: np.ndarray
    probability: np.ndarray

    def where(self, keep: np.ndarray) -> "Ways":
        return Ways(*(column[keep] for column in self))


def ways_of(network: Network, credit: Credit, people: np.ndarray, threshold: float) -> Ways:
    slots = spans(network.slot_start[network.link_start], people).items
    slots = slots[credit.contacts[slots] > threshold]
    links = np.searchsorted(network.slot_start, slots, side="right") - 1
    row, t = np.nonzero(credit.outside[people] > threshold)
    return Ways(
        np.concatenate([network.neighbour[network.opposite[links]], people[row]], dtype=np.int32),
        np.concatenate([network.neighbour[links], np.full(len(t), -1)], dtype=np.int32),
        np.concatenate([network.day[slots] + 1, t], dtype=np.int16),
        np.concatenate([credit.contacts[slots], credit.outside[people[row], t]]),
    )


def source_table(ways: Ways, ids: pd.Index, days: pd.Index) -> pd.DataFrame:
    person, source, t, probability = ways.where(np.lexsort((-ways.probability, ways.person)))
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
    ways: Ways, ids: pd.Index, days: pd.Index, infection: np.ndarray, threshold: float
) -> "nx.DiGraph[Any]":
    import networkx as nx

    graph: nx.DiGraph[Any] = nx.DiGraph()
    people, labels = ids.tolist(), days.tolist()
    imported = np.bincount(
        ways.person, ways.probability * (ways.source < 0) * (ways.t > 0), len(ids)
    )
    chances = np.column_stack([infection[:, :-1].sum(axis=1), infection[:, 0], imported])
    for who, (ever, seed, outside) in zip(people, chances.tolist(), strict=True):
        graph.add_node(who, p_infected=ever, p_seed=seed, p_import=outside)
    person, source, t, probability = ways.where(ways.source >= 0)
    starts = np.flatnonzero((np.diff(person, prepend=-1) != 0) | (np.diff(source, prepend=-1) != 0))
    totals, stops = np.add.reduceat(probability, starts), np.append(starts[1:], len(person))
    for n in np.flatnonzero(totals > threshold):
        best = starts[n] + probability[starts[n] : stops[n]].argmax()
        edge = {"probability": float(totals[n]), "infection_day": labels[t[best]]}
        graph.add_edge(people[source[best]], people[person[best]], **edge)
    return graph
