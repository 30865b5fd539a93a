"""Who met whom, on which day."""

import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from epigraph.errors import DataWarning, InputError
from epigraph.tables.calendar import Calendar, Day, Step, step_seconds, times
from epigraph.tables.people import warn_of_twins
from epigraph.tables.table import Table, as_text

if TYPE_CHECKING:
    import networkx as nx


@dataclass(frozen=True)
class ContactTable:
    """Contacts as the compiler reads them: checked, and dated in steps."""

    table: Table
    calendar: Calendar
    mentioned: list[pd.Index]  # everyone's id, whether or not they have a row
    reading: Mapping[str, Any] = field(default_factory=dict)  # the options of `check_rows`

    def read_alike(self, more: "Contacts | pd.DataFrame") -> "ContactTable":
        """Further rows, read as these were."""
        if isinstance(more, Contacts):
            return contact_table(more)
        options = {"directed": None, "step": self.calendar.seconds, **self.reading}
        return check_rows(more, **options)

    def with_rows(self, *frames: pd.DataFrame) -> "ContactTable":
        return replace(self, table=Table(stack(list(frames)), self.table.name))


def check_rows(
    frame: pd.DataFrame, directed: bool | None, step: Step | None, *, mirrored_once: bool = False
) -> ContactTable:
    table = Table(frame, "contacts", required=("i", "j", "day"))
    when = times(table, whole=step is None)
    calendar = Calendar.for_times(when, step)
    if when.dtype.kind != "M" and step is not None:
        when = np.floor(when / step_seconds(step)).astype(np.int64)
    if when.dtype != table.frame["day"].dtype or step is not None:
        table.frame["day"] = when
    table = calendar.convert(table)
    if "weight" in table.frame:
        mend = "a weight is a number, zero or more"
        weight = table.numbers("weight", mend)
        table.reject(weight < 0, "weight", mend)
        if table.frame["weight"].dtype.kind not in "iuf":
            table.frame["weight"] = weight
        del weight
    if "directed" in table.frame:
        table.frame["directed"] = table.flags("directed")
    elif directed:
        table.frame["directed"] = True

    (i, i_labels), (j, j_labels) = table.ids("i"), table.ids("j")
    whole = i_labels.dtype.kind == j_labels.dtype.kind == "i"
    both = i_labels.append(j_labels) if whole else as_text(i_labels).append(as_text(j_labels))
    spelling = pd.factorize(both)[0].astype(np.int32)
    i, j = spelling[i], spelling[len(i_labels) :][j]
    table = table.skip(i == j, "in which a person meets themselves")
    unsaid = directed is None and "directed" not in table.frame
    if unsaid and len(table) and _is_mirrored(i, j, table.days()):
        outcome = (
            "and so counts twice; pass directed=True to count it once, or directed=False if twice "
            "is right"
        )
        if mirrored_once:
            table.frame["directed"] = True
            outcome = (
                "so each counts once; directed=False or --no-directed adds the two rows up instead"
            )
        message = f"{table.name}: every contact is listed in both directions, {outcome}"
        warnings.warn(message, DataWarning, stacklevel=3)
    warn_of_twins(table.name, both.unique())
    reading: dict[str, Any] = {"directed": directed, "mirrored_once": mirrored_once}
    reading |= {} if step is None else {"step": step}
    return ContactTable(table, calendar, [i_labels, j_labels], reading)


class Contacts:
    """A table of contacts, with columns `i`, `j` and `day` (whole numbers or dates).

    `weight` (default 1) is optional, and so is `directed`: a directed row transmits from `i` to
    `j` only. The argument `directed` stands in for that column. Rows for the same pair and day add
    their weights. Other columns are kept as attributes.

    `step` bins timestamps: a duration such as "1h", or a number in the column's own units (seconds
    for dates). Dates are binned by the day unless it says otherwise.

    >>> Contacts(pd.DataFrame({"i": ["ann", "bo"], "j": ["bo", "cy"], "day": [0, 2]}))
    <Contacts: 2 rows, days 0 to 2>
    """

    def __init__(
        self, frame: pd.DataFrame, *, directed: bool | None = None, step: Step | None = None
    ) -> None:
        self._rows = check_rows(frame, directed, step)

    @classmethod
    def from_networkx(
        cls,
        graphs: "nx.Graph[Any] | Sequence[nx.Graph[Any]] | Mapping[Day, nx.Graph[Any]]",
        days: int | Iterable[Day] | None = None,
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
        rows = check_rows(stack([_edges(graph, on) for graph, on in schedule]), False, None)
        for graph, _ in schedule:
            nodes = Table(pd.DataFrame({"node": pd.Series(list(graph))}), "the graph")
            rows.mentioned.append(nodes.ids("node")[1])
        return contacts_of(rows)

    def to_frame(self) -> pd.DataFrame:
        """The rows, as checked, with each timestamp moved to the start of its step."""
        return self._rows.table.frame.assign(
            day=self._rows.calendar.labels(self._rows.table.days())
        )

    def __len__(self) -> int:
        return len(self._rows.table)

    def __repr__(self) -> str:
        days, text = self._rows.table.days(), self._rows.calendar.text
        span = f", days {text(days.min())} to {text(days.max())}" if len(self) else ""
        return f"<Contacts: {len(self):,} rows{span}>"


def contact_table(contacts: Contacts | pd.DataFrame, step: Step | None = None) -> ContactTable:
    return contacts._rows if isinstance(contacts, Contacts) else check_rows(contacts, None, step)  # noqa: SLF001


def contacts_of(rows: ContactTable) -> Contacts:
    contacts = Contacts.__new__(Contacts)
    contacts._rows = rows  # noqa: SLF001
    return contacts


def _is_mirrored(i: np.ndarray, j: np.ndarray, day: np.ndarray) -> bool:
    """Whether the rows (i, j, day) are the rows (j, i, day) in another order."""
    count = int(max(i.max(), j.max())) + 1
    if not np.array_equal(np.bincount(i, minlength=count), np.bincount(j, minlength=count)):
        return False
    day = pd.factorize(day)[0] * count**2
    there, back = (np.sort(day + a.astype(np.int64) * count + b) for a, b in ((i, j), (j, i)))
    return bool(np.array_equal(there, back))


def _edges(graph: "nx.Graph[Any]", days: list[Day]) -> pd.DataFrame:
    rows = [{**attributes, "i": i, "j": j} for i, j, attributes in graph.edges(data=True)]
    edges = pd.DataFrame(rows) if rows else pd.DataFrame({"i": [], "j": []})
    if graph.is_directed():
        edges["directed"] = True
    edges = edges.fillna({"weight": 1.0})
    daily = edges.iloc[np.tile(np.arange(len(edges)), len(days))]
    return daily.assign(day=pd.Index(days).repeat(len(edges)))


def stack(frames: list[pd.DataFrame]) -> pd.DataFrame:
    """Tables end to end, with the default where only some rows have a weight or a direction."""
    filled = [frame for frame in frames if len(frame)]
    if not filled:
        return frames[0] if frames else pd.DataFrame({"i": [], "j": [], "day": []})
    defaults = {"weight": 1.0, "directed": False}
    partial = {c: x for c, x in defaults.items() if len({c in frame for frame in filled}) == 2}
    filled = [f.assign(**{c: x for c, x in partial.items() if c not in f}) for f in filled]
    return pd.concat(filled, ignore_index=True)
