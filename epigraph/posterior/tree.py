"""The most probable transmission tree, as far as each person's own chances tell."""

import numpy as np
import pandas as pd

from epigraph.factors.epidemics import OUTSIDE, SOMEBODY
from epigraph.posterior.answer import Answer
from epigraph.posterior.sources import SourceRows

_RIVALS = 5  # sources of each person that may break a circle


def _without_circles(ways: pd.DataFrame) -> pd.Series:
    """[person]: a source, such that the product of their probabilities is greatest."""
    import networkx as nx

    best = ways.drop_duplicates("person").set_index("person")["source"]
    graph = nx.DiGraph(zip(best, best.index, strict=True))
    graph.remove_nodes_from([OUTSIDE, SOMEBODY])
    for part in nx.weakly_connected_components(graph):
        if nx.is_directed_acyclic_graph(graph.subgraph(part)):
            continue
        rivals, options = (
            ways[ways["person"].isin(part)].groupby("person").head(_RIVALS),
            nx.DiGraph(),
        )
        options.add_weighted_edges_from(((OUTSIDE, person, 1.0) for person in part), source=OUTSIDE)
        for person, source, chance in rivals[::-1][["person", "source", "probability"]].itertuples(
            index=False
        ):
            options.add_edge(
                source if source in part else OUTSIDE,
                person,
                weight=1000 + np.log(chance),
                source=source,
            )
        for start, person in nx.maximum_spanning_arborescence(options).edges:
            best[person] = options[start][person]["source"]
    return best


def likeliest_tree(rows: SourceRows, answer: Answer) -> pd.DataFrame:
    ids, (first, _, calendar), infection = (
        answer.people.ids,
        answer.horizon,
        answer.infection[:, :-1],
    )
    probable = pd.DataFrame(rows.where(infection.sum(axis=1)[rows.person] > 0.5)._asdict())
    ways = probable.groupby(["person", "source"], as_index=False)["probability"].sum()
    ways = ways.sort_values("probability", ascending=False, kind="stable")
    chosen = (
        _without_circles(ways).reset_index().merge(ways, how="left").fillna({"probability": 0.0})
    )
    given = probable.merge(chosen[["person", "source"]])

    def likeliest(column: str) -> pd.Series:
        totals = given.groupby(["person", column], as_index=False)["probability"].sum()
        return (
            totals.sort_values("probability")
            .groupby("person")[column]
            .last()
            .reindex(chosen["person"])
        )

    person, source = (chosen[column].to_numpy(np.int64) for column in ("person", "source"))
    t = np.where(likeliest("t").isna(), infection[person].argmax(axis=1), likeliest("t")).astype(
        np.int64
    )
    labels = pd.array(ids, dtype="Int64" if ids.dtype.kind == "i" else object)
    settings = answer.live.graph.structure.meetings.settings
    table = pd.DataFrame(
        {
            "kind": np.where(source != OUTSIDE, "contact", np.where(t == 0, "seed", "import")),
            "source": labels.take(np.maximum(source, -1), allow_fill=True),
            "infection_day": calendar.labels(t + first),
            "setting": pd.Categorical.from_codes(
                likeliest("setting").fillna(-1).astype(int), settings
            ),
            "probability": chosen["probability"].to_numpy(),
        },
        ids[person],
    )
    return table.iloc[np.lexsort((person, t))]
