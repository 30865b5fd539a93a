"""Who met whom, on which day."""

import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from epigraph.errors import DataWarning, InputError
from epigraph.factors.mixing.doubts import mirrored_share, warn_if_partly_mirrored, warn_of_odd_ids
from epigraph.limits import MOST_DAYS, check_contacts
from epigraph.tables.calendar import Calendar, Day, Step, step_seconds, times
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
    row_weight: float = 1.0

    def read_alike(self, more: "Contacts | pd.DataFrame") -> "ContactTable":
        """Further rows, read as these were."""
        if isinstance(more, Contacts):
            return contact_table(more)
        options = {"directed": None, "step": self.calendar.seconds, **self.reading}
        rows = check_rows(more, **options)
        return rows if self.row_weight == 1 else rows.scaled(self.row_weight)

    def scaled(self, factor: float) -> "ContactTable":
        frame = self.table.frame.assign(weight=self.table.frame.get("weight", 1.0) * factor)
        return replace(self, table=Table(frame, self.table.name), row_weight=factor)

    def with_rows(self, *frames: pd.DataFrame) -> "ContactTable":
        return replace(self, table=Table(stack(list(frames)), self.table.name))


def _in_steps(table: Table, column: str, step: Step | None) -> np.ndarray:
    """Whole numbers, or dates that a calendar has yet to bin."""
    when = times(table, column, whole=step is None)
    binned = when.dtype.kind != "M" and step is not None
    return np.floor(when / step_seconds(step)).astype(np.int64) if binned and step else when


def _day_by_day(table: Table, step: Step | None) -> Table:
    """Spells, with a row for each of their days."""
    mend = "fill it in; for ties with an open end use Mixing(ties=...)"
    table.reject(table.frame["end"].isna(), "end", mend)
    start, end = (_in_steps(table, column, step) for column in ("start", "end"))
    table.reject(
        [(start.dtype.kind == "M") != (end.dtype.kind == "M")], "end", "write it as `start` is"
    )
    calendar = Calendar.for_times(start, step)
    first, last = (calendar.numbers(days).astype(np.int64) for days in (start, end))
    table.reject(last < first, "end", "it is before the start; correct one of them")
    table.reject(last - first > MOST_DAYS, "end", f"a spell can last {MOST_DAYS:,} steps at most")
    check_contacts(int((last - first + 1).sum()), "use longer steps")
    row = np.repeat(np.arange(len(table)), last - first + 1)
    day = first[row] + np.arange(len(row)) - np.searchsorted(row, row)
    rows = table.frame.drop(columns=["start", "end"]).iloc[row]
    return Table(rows.assign(day=calendar.labels(day).to_numpy()), table.name)


def _numbered(table: Table) -> tuple[np.ndarray, np.ndarray, list[pd.Index], pd.Index]:
    """Each row's two people as positions in the last; and the ids as each column writes them."""
    (i, i_labels), (j, j_labels) = table.ids("i"), table.ids("j")
    whole = i_labels.dtype.kind == j_labels.dtype.kind == "i"
    both = i_labels.append(j_labels) if whole else as_text(i_labels).append(as_text(j_labels))
    spelling, ids = pd.factorize(both)
    spelling = spelling.astype(np.int32)
    return spelling[i], spelling[len(i_labels) :][j], [i_labels, j_labels], ids


def _check_columns(table: Table, directed: bool | None) -> None:
    if "weight" in table.frame:
        mend = "a weight is a number, zero or more"
        weight = table.numbers("weight", mend)
        table.reject(weight < 0, "weight", mend)
        if table.frame["weight"].dtype.kind not in "iuf":
            table.frame["weight"] = weight
    if "directed" in table.frame:
        table.frame["directed"] = table.flags("directed")
    elif directed:
        table.frame["directed"] = True


def checked_pairs(table: Table) -> Table:
    """Ties, of which those listed from both ends count once."""
    return _checked(table, None, table.frame["start"].fillna(0).to_numpy(), True)[0]


def _checked(
    table: Table, directed: bool | None, day: np.ndarray, mirrored_once: bool
) -> tuple[Table, list[pd.Index]]:
    _check_columns(table, directed)
    i, j, mentioned, ids = _numbered(table)
    warn_of_odd_ids(table, ids)
    table = table.skip(alone := i == j, "in which a person meets themselves")
    if directed is not None or "directed" in table.frame or not len(table):
        return table, mentioned
    share = mirrored_share(*(column[~alone] if alone.any() else column for column in (i, j, day)))
    warn_if_partly_mirrored(table, share)
    if share == 1:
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
        warnings.warn(message, DataWarning, stacklevel=4)
    return table, mentioned


def check_rows(
    frame: pd.DataFrame, directed: bool | None, step: Step | None, *, mirrored_once: bool = False
) -> ContactTable:
    table = Table(frame, "contacts")
    spells = "day" not in table.frame and {"start", "end"} <= set(table.frame)
    try:
        table.require("i", "j", *["day"] * (not spells))
    except InputError as error:
        raise InputError(
            f"{error}. Households, classes, stays and undated ties go under [mixing.NAME] in the "
            "model file, or Model(mixing=...)"
        ) from None
    if spells:
        table = _day_by_day(table, step)
        when = table.frame["day"].to_numpy()
    else:
        when = _in_steps(table, "day", step)
    calendar = Calendar.for_times(when, step)
    if when.dtype != table.frame["day"].dtype or step is not None:
        table.frame["day"] = when
    table = calendar.convert(table)
    table, mentioned = _checked(table, directed, table.days(), mirrored_once)
    reading: dict[str, Any] = {"directed": directed, "mirrored_once": mirrored_once}
    reading |= {} if step is None else {"step": step}
    return ContactTable(table, calendar, mentioned, reading)


class Contacts:
    """A table of contacts, with columns `i`, `j` and `day` (whole numbers or dates).
    `start` and `end`, both included, may stand for `day`.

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
