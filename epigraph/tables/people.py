"""Everyone whom the data mention, in one order, with their attributes."""

import warnings
from collections.abc import Iterable
from functools import cached_property

import numpy as np
import pandas as pd

from epigraph.errors import DataWarning, InputError
from epigraph.tables.table import Id, Table, as_text, shown

UNLISTED = "(unlisted)"  # a column that marks those who stand for a count


def _in_order(labels: list[pd.Index]) -> pd.Index:
    """The distinct ids, sorted. Of two spellings of one id (7 and "7") the first is kept."""
    labels = [index for index in labels if len(index)]
    if all(index.dtype.kind == "i" for index in labels):
        return pd.Index(np.unique(np.concatenate([np.zeros(0, np.int64), *labels])))
    everyone = pd.Index(np.concatenate([index.to_numpy(object) for index in labels]), dtype=object)
    distinct = everyone[~as_text(everyone).duplicated()]
    ordered = sorted(distinct, key=lambda x: (1, 0, str(x)) if not np.isreal(x) else (0, x, ""))
    return pd.Index(ordered, tupleize_cols=False)


def _loosely(ids: pd.Index) -> pd.Index:
    """Ids without what spreadsheets and typists change."""
    return as_text(ids).str.casefold().str.replace(r"^0+|\.0+$|[\s,]", "", regex=True)


def warn_of_strangers(table: str, strangers: pd.Index, met: pd.Index, all_strange: bool) -> None:
    """Ids spelt differently in two files would otherwise pass for people with no contacts."""
    loose, known = _loosely(strangers), _loosely(met)
    if (alike := loose.isin(known)).any():
        twin = as_text(met)[known == loose[alike][0]][0]
        doubt = f"the id {as_text(strangers)[alike][0]!r} is in no contact, though {twin!r} is"
    elif all_strange:
        doubt = f"none of its ids (such as {shown(strangers[0])}) is in the contacts"
    else:
        return
    message = f"{table}: {doubt}; such ids are kept as other people, with no contacts"
    warnings.warn(message, DataWarning, stacklevel=4)


def warn_of_twins(table: str, ids: pd.Index) -> None:
    """Of distinct ids that differ only by letter case or character width."""
    if ids.dtype.kind == "i":
        return
    folded = ids.str.normalize("NFKC").str.casefold()
    if (again := folded.duplicated()).any():
        one, other = ids[folded == folded[again][0]][:2]
        message = (
            f"{table}: the ids {one!r} and {other!r} differ only by letter case or width "
            f"({again.sum():,} in all), and are kept as two people; if they are one, spell them "
            f"alike"
        )
        warnings.warn(message, DataWarning, stacklevel=4)


class People:
    """Maps the user's ids to positions 0..N-1."""

    def __init__(self, mentioned: Iterable[pd.Index], attributes: Table | None) -> None:
        self._attributes = attributes
        self.columns_read: set[str] = set()
        listed = [] if attributes is None else [attributes.ids("person")[1]]
        self.ids = _in_order([*mentioned, *listed]).rename("person")
        if attributes is not None:
            self._listed = self.of_rows(attributes)
            repeated = pd.Index(self._listed).duplicated()
            attributes.reject(repeated, "person", "they are listed twice; keep one row a person")

    def __len__(self) -> int:
        return len(self.ids)

    @cached_property
    def _text(self) -> pd.Index:
        return as_text(self.ids)

    def find(self, labels: Iterable[Id]) -> np.ndarray:
        """The position of each id, or -1."""
        ids = pd.Index(labels, tupleize_cols=False)
        if ids.dtype.kind == self.ids.dtype.kind == "i":
            return self.ids.get_indexer(ids)
        return self._text.get_indexer(as_text(ids))

    def positions(self, labels: Iterable[Id]) -> np.ndarray:
        """The position of each id, all of which must be known."""
        found = self.find(labels)
        if (found < 0).any():
            unknown = shown(list(labels)[int(found.argmin())])
            raise InputError(f"nobody in the model has the id {unknown}; check its spelling")
        return found

    def of_rows(self, table: Table, column: str = "person") -> np.ndarray:
        codes, labels = table.ids(column)
        return self.positions(labels).astype(np.int32)[codes]

    @property
    def columns(self) -> list[str]:
        listed = [] if self._attributes is None else self._attributes.frame.columns
        return [column for column in listed if column not in ("person", UNLISTED)]

    @cached_property
    def is_unlisted(self) -> np.ndarray:
        marked = np.zeros(len(self), bool)
        if self._attributes is not None and UNLISTED in self._attributes.frame:
            marked[self._listed] = self._attributes.frame[UNLISTED]
        return marked

    def attribute(self, column: str) -> Table:
        """A table with one column and a row for everyone, in order. It may have gaps."""
        if self._attributes is None:
            raise InputError(f"the model needs each person's {column!r}; give a people table")
        table = self._attributes
        table.require(column)
        self.columns_read.add(column)
        cells, rows = table.frame[[column]], np.full(len(self), -1)
        rows[self._listed] = np.arange(len(table))
        if (rows >= 0).all():
            return Table(cells.iloc[rows], table.name)
        labels = np.where(rows >= 0, np.array([*cells.index, ""], object)[rows], "(none)")
        return Table(cells.reset_index(drop=True).reindex(rows).set_axis(labels), table.name)

    def frame(self) -> pd.DataFrame:
        """Everyone, indexed by id, with gaps where the people table leaves somebody out."""
        if self._attributes is None:
            return pd.DataFrame(index=self.ids)
        listed = self._attributes.frame[self.columns].set_axis(self._listed)
        return listed.reindex(np.arange(len(self))).set_axis(self.ids)
