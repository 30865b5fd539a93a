"""Who infected whom, as a table and as a graph."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from epigraph.factors.grouping import spans
from epigraph.factors.structure import Structure
from epigraph.inference.beliefs import Credit

if TYPE_CHECKING:
    import networkx as nx


def source_table(
    structure: Structure, credit: Credit, people: np.ndarray, threshold: float
) -> pd.DataFrame:
    network, ids = structure.network, structure.people.ids
    slots = spans(network.slot_start[network.link_start], people).items
    slots = slots[credit.contacts[slots] > threshold]
    links = np.searchsorted(network.slot_start, slots, side="right") - 1
    row, t = np.nonzero(credit.outside[people] > threshold)
    person = np.concatenate([network.neighbour[network.opposite[links]], people[row]])
    probability = np.concatenate([credit.contacts[slots], credit.outside[people[row], t]])
    source = np.concatenate([network.neighbour[links], np.full(len(t), -1)])
    kind = np.concatenate([np.zeros(len(slots), np.int8), 1 + (t == 0)])
    day = np.concatenate([network.day[slots] + 1, t])
    order = np.lexsort((-probability, person))
    labels = pd.array(ids, dtype="Int64" if ids.dtype.kind == "i" else object)
    return pd.DataFrame(
        {
            "person": ids[person[order]],
            "kind": pd.Categorical.from_codes(kind[order], pd.Index(["contact", "import", "seed"])),
            "source": labels.take(source[order], allow_fill=True),
            "infection_day": structure.day_labels(day[order]),
            "probability": probability[order],
        }
    )


def transmission_graph(
    structure: Structure, credit: Credit, infected: np.ndarray, threshold: float
) -> "nx.DiGraph[Any]":
    import networkx as nx

    network, ids = structure.network, structure.people.ids.tolist()
    graph: nx.DiGraph[Any] = nx.DiGraph()
    seed, imported = credit.outside[:, 0], credit.outside[:, 1:].sum(axis=1)
    for n, person in enumerate(ids):
        graph.add_node(
            person,
            p_infected=float(infected[n]),
            p_seed=float(seed[n]),
            p_import=float(imported[n]),
        )
    by_link = np.add.reduceat(credit.contacts, network.slot_start[:-1])
    for link in np.flatnonzero(by_link > threshold):
        start, stop = network.slot_start[link : link + 2]
        likeliest = int(network.day[start + credit.contacts[start:stop].argmax()])
        graph.add_edge(
            ids[network.neighbour[link]],
            ids[network.neighbour[network.opposite[link]]],
            probability=float(by_link[link]),
            infection_day=structure.calendar.label(structure.first_day + likeliest + 1),
        )
    return graph
