"""Who met whom, on which day."""

from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from epigraph.errors import InputError
from epigraph.factors.columns import Table, as_text

if TYPE_CHECKING:
    import networkx as nx


class Contacts:
    """A table of contacts, with columns `i`, `j` and `day`.

    `weight` (default 1) is optional, and so is `directed`: a directed row transmits from `i` to
    `j` only. The argument `directed` is the default for a table without that column. Rows for
    the same pair and day add their weights. Other columns are kept as attributes.

    >>> Contacts(pd.DataFrame({"i": ["ann", "bo"], "j": ["bo", "cy"], "day": [0, 2]}))
    <Contacts: 2 rows, days 0 to 2>
    """

    def __init__(self, frame: pd.DataFrame, *, directed: bool = False) -> None:
        table = Table(frame, "contacts", required=("i", "j", "day"))
        checked: dict[str, np.ndarray] = {"day": table.days()}
        if "weight" in table.frame:
            mend = "a weight is a number, zero or more"
            weight = table.numbers("weight", mend)
            table.reject(weight < 0, "weight", mend)
            if table.frame["weight"].dtype.kind not in "iuf":
                checked["weight"] = weight
        if "directed" in table.frame:
            checked["directed"] = table.flags("directed")
        elif directed:
            checked["directed"] = np.ones(len(table), bool)
        table.frame = table.frame.assign(**checked)

        (i, i_labels), (j, j_labels) = table.ids("i"), table.ids("j")
        self._mentioned = [i_labels, j_labels]
        spelling = pd.factorize(as_text(i_labels).append(as_text(j_labels)))[0].astype(np.int32)
        alone = spelling[i] == spelling[len(i_labels) :][j]
        self._table = table.skip(alone, "in which a person meets themselves")

    @classmethod
    def from_networkx(
        cls,
        graphs: "nx.Graph[Any] | Sequence[nx.Graph[Any]] | Mapping[int, nx.Graph[Any]]",
        days: int | Iterable[int] | None = None,
    ) -> "Contacts":
        """One graph repeated on `days` (a count, or the days themselves), or one graph a day.

        A list of graphs starts on day 0 unless `days` says otherwise; a dict is keyed by day. Edge
        attributes become columns, a DiGraph's edges are directed, and lone nodes are kept.
        """
        import networkx as nx

        listed = None if days is None else list(days if isinstance(days, Iterable) else range(days))
        if isinstance(graphs, nx.Graph):
            if listed is None:
                raise InputError("say on which days the graph's contacts happen: days=14, say")
            schedule = [(graphs, listed)]
        else:
            if isinstance(graphs, Mapping):
                graphs, listed = list(graphs.values()), listed or list(graphs)
            listed = listed or list(range(len(graphs)))
            if len(listed) != len(graphs):
                raise InputError(f"{len(graphs)} graphs and {len(listed)} days; give a day to each")
            schedule = [(graph, [day]) for graph, day in zip(graphs, listed, strict=True)]
        contacts = cls(_stack([_edges(graph, on) for graph, on in schedule]))
        contacts._mentioned += [pd.Index(list(g), tupleize_cols=False) for g, _ in schedule]
        return contacts

    def to_frame(self) -> pd.DataFrame:
        """The rows, as checked."""
        return self._table.frame.copy()

    def __len__(self) -> int:
        return len(self._table)

    def __repr__(self) -> str:
        days = self._table.frame["day"]
        span = f", days {days.min()} to {days.max()}" if len(self) else ""
        return f"<Contacts: {len(self):,} rows{span}>"

    def _with_rows(self, *frames: pd.DataFrame) -> "Contacts":
        """Other rows, among these people and any new ones."""
        contacts = Contacts(_stack(list(frames)))
        contacts._mentioned = self._mentioned + contacts._mentioned
        return contacts


def _edges(graph: "nx.Graph[Any]", days: list[int]) -> pd.DataFrame:
    rows = [{**attributes, "i": i, "j": j} for i, j, attributes in graph.edges(data=True)]
    edges = pd.DataFrame(rows) if rows else pd.DataFrame({"i": [], "j": []})
    if graph.is_directed():
        edges["directed"] = True
    daily = edges.iloc[np.tile(np.arange(len(edges)), len(days))]
    return daily.assign(day=np.repeat(days, len(edges)))


def _stack(frames: list[pd.DataFrame]) -> pd.DataFrame:
    """Tables end to end, with the default where only some rows have a weight or a direction."""
    filled = [frame for frame in frames if len(frame)]
    if not filled:
        return frames[0] if frames else pd.DataFrame({"i": [], "j": [], "day": []})
    return pd.concat(filled, ignore_index=True).fillna({"weight": 1.0, "directed": False})
