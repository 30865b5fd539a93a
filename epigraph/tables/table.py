"""Checked access to the columns of a user's table. Every error names the table and the row."""

import difflib
import warnings
from collections.abc import Hashable, Iterable, Mapping
from datetime import datetime

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from epigraph.errors import DataWarning, InputError
from epigraph.grouping import distinct_rows
from epigraph.tables.arrow import from_arrow, plain_value

Id = Hashable  # a person, as the user's tables name them

_LARGEST_DAY = 2**53
ID_COLUMNS = ("person", "i", "j", "pool")


def shown(value: object) -> str:
    """A cell as it appears in a message."""
    if isinstance(value, np.generic):
        value = value.item()
    return "empty" if value is None or value is pd.NA or value != value else repr(value)


def suggestion(wrong: object, choices: Iterable[object]) -> str:
    """What to say after a name that is not among the choices."""
    names = [str(choice) for choice in choices]
    close = difflib.get_close_matches(str(wrong), names, n=1)
    listed = ", ".join(names[:25]) + (", ..." if len(names) > 25 else "")
    return f"did you mean {close[0]!r}?" if close else f"choose from: {listed or '(none)'}"


def as_text(labels: Iterable[object]) -> pd.Index:
    """Labels as text, so that 7, 7.0 and "7" are one label, and "007" is another."""
    if isinstance(labels, pd.Index | pd.Series):
        if isinstance(labels.dtype, np.dtype) and labels.dtype.kind == "i":
            return pd.Index(np.fromiter(map(str, labels.tolist()), object), dtype=object)
        labels = labels.tolist()
    return pd.Index([_text(label) for label in labels], dtype=object)


def _text(label: object) -> str:
    if isinstance(label, float) and label.is_integer():
        return str(int(label))
    return str(label).removesuffix(" 00:00:00") if isinstance(label, datetime) else str(label)


class Table:
    """A user's DataFrame, with the name by which messages call it."""

    def __init__(self, frame: pd.DataFrame, name: str, required: Iterable[str] = ()) -> None:
        if isinstance(frame, Mapping | list):
            frame = pd.DataFrame(frame)
        if not isinstance(frame, pd.DataFrame):
            raise InputError(
                f"{name} must be a pandas DataFrame, not {type(frame).__name__}; "
                "epigraph.read_table(path) reads one from a file"
            )
        self.frame: pd.DataFrame = frame.copy(deep=False)
        self.name = str(frame.attrs.get("source", name))
        if frame.columns.has_duplicates:
            twice = frame.columns[frame.columns.duplicated()][0]
            raise InputError(f"{self.name} has two columns named {twice!r}; rename or remove one")
        self.columns_read: set[str] = set()  # by the model's rules
        self.require(*required)
        for column, dtype in frame.dtypes.items():
            if isinstance(dtype, pd.ArrowDtype):
                self.frame[column] = from_arrow(frame[column].array.__arrow_array__(), frame.index)

    def __len__(self) -> int:
        return len(self.frame)

    def require(self, *columns: str) -> None:
        for column in columns:
            if column not in self.frame:
                found = ", ".join(map(str, self.frame.columns)) or "none"
                raise InputError(
                    f"{self.name} has no column {column!r} (its columns: {found}); add or rename it"
                )

    def subset(self, keep: np.ndarray) -> "Table":
        return self if keep.all() else Table(self.frame[keep], self.name)

    def where(self, position: int | np.integer) -> str:
        return f"{self.name}, row {self.frame.index[position]}"

    def reject(self, wrong: ArrayLike, column: str, mend: str) -> None:
        """Raise for the first row that is marked wrong, if there is one."""
        wrong = np.asarray(wrong)
        if wrong.any():
            position, others = int(wrong.argmax()), int(wrong.sum()) - 1
            value = shown(self.frame[column].iloc[position])
            more = f" ({others:,} more like it)" if others else ""
            raise InputError(f"{self.where(position)}: {column} is {value}{more}; {mend}")

    def skip(self, unwanted: np.ndarray, reason: str) -> "Table":
        """The table without some rows, which are reported."""
        if unwanted.any():
            count, row = int(unwanted.sum()), self.frame.index[int(unwanted.argmax())]
            rows = "1 row" if count == 1 else f"{count:,} rows"
            message = f"{self.name}: skipped {rows} {reason} (first: row {row})"
            warnings.warn(message, DataWarning, stacklevel=4)
        return self.subset(~unwanted)

    def numbers(self, column: str, mend: str, *, gaps: bool = False) -> np.ndarray:
        series = self.frame[column]
        if series.dtype.kind in "mM":
            self.reject(np.ones(len(self), bool), column, mend)
        numbers = pd.to_numeric(series, errors="coerce").to_numpy(float, na_value=np.nan)
        wrong = np.asarray(~np.isfinite(numbers) & (series.notna() if gaps else True))
        self.reject(wrong, column, mend)
        return numbers

    def days(self, column: str = "day") -> np.ndarray:
        series = self.frame[column]
        if isinstance(series.dtype, np.dtype) and series.dtype.kind == "i":
            return series.to_numpy()
        mend = "write whole numbers or dates, the same in every row; --step bins timestamps"
        numbers = self.numbers(column, mend)
        self.reject((numbers % 1 != 0) | (abs(numbers) > _LARGEST_DAY), column, mend)
        return numbers.astype(np.int64)

    def known_days(self, *columns: str) -> np.ndarray:
        """Of those of the columns that it has, end to end and without the gaps."""
        found = [
            self.subset(self.frame[c].notna().to_numpy()).days(c)
            for c in columns
            if c in self.frame
        ]
        return found[0] if len(found) == 1 else np.concatenate([np.zeros(0, np.int64), *found])

    def ids(self, column: str) -> tuple[np.ndarray, pd.Index]:
        """A code for each row, and the id that each code stands for."""
        series = self.frame[column]
        if isinstance(series.dtype, np.dtype) and series.dtype.kind == "i":
            codes, example = distinct_rows([series], len(series))
            return codes, pd.Index(series.to_numpy()[example], dtype=np.int64)
        codes, labels = pd.factorize(series, size_hint=1024)
        self.reject(codes < 0, column, "fill it in or remove the row")
        if len(labels) and isinstance(labels[0], tuple | frozenset):
            raise InputError(
                f"{self.name}: an id must be a number or text, not {labels[0]!r}; "
                "for a networkx graph use nx.relabel_nodes(graph, str)"
            )
        labels = pd.Index(np.asarray(labels), tupleize_cols=False)
        if labels.dtype == object:
            labels = pd.Index([plain_value(label) for label in labels], tupleize_cols=False)
        if labels.dtype.kind == "f" and (labels % 1 == 0).all():
            labels = labels.astype(np.int64)
        return codes.astype(np.int32), labels

    def choices(self, column: str, meanings: Mapping[str, int], mend: str) -> np.ndarray:
        """What each row's word means, whatever its letter case. "" stands for an empty cell."""
        codes, labels = pd.factorize(self.frame[column])
        words = [word.strip().lower() for word in as_text(labels)] + [""]
        self.reject(np.array([word not in meanings for word in words])[codes], column, mend)
        return np.array([meanings.get(word, 0) for word in words], np.int8)[codes]

    def flags(self, column: str) -> np.ndarray:
        yes, no = ("true", "yes", "1"), ("false", "no", "0")
        meanings = dict.fromkeys(yes, 1) | dict.fromkeys(no, 0)
        return self.choices(column, meanings, "write true or false") == 1
