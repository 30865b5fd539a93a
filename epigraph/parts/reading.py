"""Who is in which part, and one part's rows of a Parquet data set of contacts."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from epigraph.errors import InputError
from epigraph.factors.mixing.contacts import ContactTable, check_rows
from epigraph.io.headers import standard_names, tidy
from epigraph.io.settings import Section
from epigraph.parameters import parameter
from epigraph.tables.arrow import from_arrow
from epigraph.tables.people import People
from epigraph.tables.table import Table, suggestion

_KEYS = ("file", "columns", "step", "directed", "row_weight")
_ROWS_AT_ONCE = 2**20
UNLISTED = "a run in parts needs everyone in the people table; add them to it"


def parts_by(people: People, column: str, most: int) -> np.ndarray:
    """[person]: their part. Each has about as many people, and a run of the column's values."""
    group, labels = pd.factorize(people.attribute(column).frame[column], sort=True)
    alone = group < 0
    group[alone] = len(labels) + np.arange(alone.sum())
    sizes = np.bincount(group)
    part = ((np.cumsum(sizes) - sizes / 2) * most / len(people)).astype(int)
    return np.asarray(np.unique(part, return_inverse=True)[1].astype(np.uint16)[group])


def check_keys(section: Section) -> None:
    for key in section.values:
        if key not in _KEYS:
            raise section.error(
                f"a run in parts reads the contacts with no {key!r}, only with "
                f"{', '.join(_KEYS[1:])}; mend the data set itself"
            )


def _names(header: list[str], section: Section, source: str) -> list[str]:
    """The model's name for each column."""
    own, picks = [tidy(name) for name in header], section.values.get("columns", {})
    if isinstance(picks, str) and all("=" in pick for pick in picks.split(",")):
        picks = dict(pick.split("=", 1) for pick in picks.split(","))
    if not isinstance(picks, Mapping):
        raise section.error("a run in parts picks columns by name, as in i=src,j=dst,day=seen")
    renamed = {tidy(column): tidy(name) for name, column in picks.items()}
    for column in renamed.keys() - set(own):
        raise InputError(f"{source} has no column {column!r}; {suggestion(column, own)}")
    displaced = {name: f"{name}_in_file" for name in renamed.values()}
    return standard_names([(displaced | renamed).get(name, name) for name in own], source, True)


def _own_batches(
    data: Any, names: list[str], source: str, people: People, is_own: np.ndarray
) -> Iterator[tuple[Any, np.ndarray]]:
    """Each with its rows' numbers in the whole data set, from 1."""
    read = 0
    for batch in data.to_batches(
        batch_size=_ROWS_AT_ONCE, batch_readahead=1, fragment_readahead=1, use_threads=False
    ):
        index, read = pd.RangeIndex(read + 1, read + 1 + len(batch)), read + len(batch)
        keep = np.zeros(len(batch), bool)
        for end in "ij":
            table = Table(from_arrow(batch[names.index(end)], index).to_frame(end), source)
            codes, ids = table.ids(end)
            found = people.find(ids)
            table.reject((found < 0)[codes], end, UNLISTED)
            keep |= is_own[found][codes]
        yield batch.filter(keep), index.start + np.flatnonzero(keep)


def own_contacts(section: Section, people: People, is_own: np.ndarray) -> ContactTable:
    """The rows that touch these people. The data set passes through memory a batch at a time."""
    import pyarrow as pa
    import pyarrow.dataset as ds

    files = section.values["file"]
    source = section.path if isinstance(files, list) else str(files)
    try:
        data = ds.dataset(files, format="parquet", partitioning="hive")
        header = data.schema.names
        names = _names(header, section, source)
        Table(pd.DataFrame(columns=names), source, ["i", "j"])
        found = list(_own_batches(data, names, source, people, is_own))
    except (pa.ArrowException, OSError) as error:
        raise InputError(
            f"a worker cannot read {source} as Parquet ({error}); a run in parts needs a Parquet "
            "file or folder, at the same path on every machine"
        ) from None
    index = pd.Index(np.concatenate([np.zeros(0, np.int64), *(rows for _, rows in found)]))
    table, columns = pa.Table.from_batches([batch for batch, _ in found], data.schema), {}
    del found
    for own, name in zip(header, names, strict=True):
        if not own.startswith("__index_level_"):
            columns[name] = from_arrow(table[own], index)
        table = table.drop_columns(own)  # so that two copies of all are never held
    pa.default_memory_pool().release_unused()
    frame = pd.DataFrame(columns, copy=False)
    frame.attrs = {"source": source, "names": dict(zip(map(tidy, header), names, strict=True))}
    directed, step, scale = (section.values.get(k) for k in ("directed", "step", "row_weight"))
    rows = check_rows(frame, directed, step, mirrored_once=True)
    if scale is None:
        return rows
    return rows.scaled(float(parameter("row_weight", scale, "positive").value))
