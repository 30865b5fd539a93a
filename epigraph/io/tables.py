"""Tables from files, as they are really saved."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from epigraph.errors import InputError
from epigraph.factors.mixing.contacts import Contacts, check_rows, contacts_of
from epigraph.io import cells, delimited
from epigraph.io.delimited import Grid
from epigraph.io.headers import NEEDED, is_header, standard_names, tidy
from epigraph.io.parquet import read_parquet
from epigraph.io.spreadsheets import TYPED_POINT, read_sheet
from epigraph.storage.atomic import File
from epigraph.tables.calendar import Step
from epigraph.tables.table import ID_COLUMNS, Table, as_text, suggestion

Columns = str | Sequence[str] | Mapping[str, str] | None


def read_bytes(path: File) -> bytes:
    try:
        return Path(path).read_bytes()
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}; check the path") from None


class Reading(NamedTuple):
    """What a file leaves open."""

    columns: Columns = None
    encoding: str | None = None
    decimal: str | None = None
    date_format: str | None = None
    sheet: str | None = None
    missing: Sequence[object] | Mapping[str, Sequence[object]] = ()
    header: Sequence[str] | None = None  # for a file that has none
    role: str | None = None  # the table that it is read as, if that is known


_USUAL = {
    "contacts": ("i", "j", "day"),
    "tests": ("person", "day", "result"),
    "symptoms": ("person", "day"),
    "people": ("person",),
}


def _picks(header: list[str], how: Reading) -> Mapping[str, str] | list[str] | None:
    """The columns that are picked by name, or else all the names in order."""
    columns = how.columns.split(",") if isinstance(how.columns, str) else how.columns
    if columns is None or isinstance(columns, Mapping):
        return columns
    if all("=" in column for column in columns):
        return dict(column.split("=", 1) for column in columns)
    names, usual = [tidy(name) for name in columns], _USUAL.get(how.role or "", ())
    picked = len(usual) == len(names) < len(header) and set(names) <= set(header)
    return dict(zip(usual, names, strict=True)) if picked else names


def _named(
    frame: pd.DataFrame, header: Sequence[object], source: str, how: Reading
) -> pd.DataFrame:
    """With the model's names for its columns. `attrs["names"]` has the file's own."""
    own = [tidy(name) for name in how.header or header]
    picks = _picks(own, how)
    names = picks if isinstance(picks, list) else list(own)
    if len(names) != frame.shape[1]:
        raise InputError(
            f"{source} has {frame.shape[1]} columns, and {len(names)} are named "
            f"({','.join(names)}); give a name to each, or pick some as in i=src,j=dst,day=seen"
        )
    frame, written = frame.set_axis(range(len(names)), axis=1), list(own)
    for name, column in picks.items() if isinstance(picks, Mapping) else ():
        if tidy(column) not in own:
            raise InputError(f"{source} has no column {column!r}; {suggestion(tidy(column), own)}")
        at, name = own.index(tidy(column)), tidy(name)
        names = [
            f"{name}_in_file" if other == name and n != at else other
            for n, other in enumerate(names)
        ]
        if names[at] in map(tidy, picks or ()) and names[at] != name:  # one column serves twice
            frame[len(names)], names, written = frame[at], [*names, name], [*written, own[at]]
        else:
            names[at] = name
    needed = {"people": ("person",), "pairs": (), "symptoms": ("person", "day")}.get(
        how.role or "", NEEDED
    )
    frame.columns = standard_names(names, source, how.role in ("contacts", "pairs"), needed)
    frame.attrs["names"] = dict(zip(written, frame.columns, strict=True))
    return frame


def column_called(frame: pd.DataFrame, name: str) -> str:
    """By the model's name for it, or by the file's."""
    if name in frame or tidy(name) in frame:
        return name if name in frame else tidy(name)
    return str(frame.attrs.get("names", {}).get(tidy(name), name))


def is_among(column: pd.Series, marks: Sequence[object]) -> np.ndarray:
    """Whatever the letter case. "" stands for an empty cell."""
    codes, labels = pd.factorize(column)
    texts = pd.Index([*as_text(labels), ""], dtype=object).str.strip().str.casefold()
    return np.asarray(texts.isin(as_text(marks).str.casefold())[codes])


def _blank_out(frame: pd.DataFrame, source: str, missing: Any) -> None:
    marked = (
        missing
        if isinstance(missing, Mapping)
        else dict.fromkeys(frame if len(missing) else (), missing)
    )
    for name, marks in marked.items():
        Table(frame, source, [name := column_called(frame, name)])
        frame[name] = frame[name].mask(is_among(frame[name], as_list(marks)))


def as_list(given: Any) -> list[Any]:
    return list(given) if isinstance(given, list | tuple) else [given]


def _looks_like_data(row: Sequence[str]) -> bool:
    return not is_header(row) and any(cell.lstrip("+-")[:1].isdigit() for cell in row)


def _typed(grid: Grid, source: str, how: Reading) -> pd.DataFrame:
    filled, decimal = {}, how.decimal
    for n, column in grid.cells.items():
        codes, texts = cells.stripped(column)
        filled[n] = (texts != "").to_numpy()[codes]
    body = grid.cells[[n for n in filled if filled[n].any()]]
    top = ["" if pd.isna(cell) else cell.strip() for cell in body.iloc[0]]
    keep = np.logical_or.reduce(list(filled.values()))
    named = how.header is not None or isinstance(_picks([], how), list)
    square = how.role == "pairs" and top[1:] == [str(c).strip() for c in body.iloc[1:, 0][keep[1:]]]
    if square:  # a matrix by id, whose header is no names
        ids = pd.Index(top[1:], dtype=object)
        rows = Table(body[keep].iloc[1:, 1:].set_axis(ids, axis=1), source)
        values = {name: cells.as_values(rows, name, grid.delimiter, decimal) for name in ids}
        return pd.DataFrame(values).set_axis(ids)
    if not _looks_like_data(top):
        keep[0] = False
        for n, name in zip(body, top, strict=True):
            if not name and not named and n > body.columns[0]:
                row = grid.cells.index[filled[n].argmax()]
                raise InputError(
                    f"{source}, row {row}: a cell has no header above it; mend the row, or "
                    "name the column"
                )
    elif not named:
        raise InputError(
            f"{source} has no header: its first row is {','.join(top)[:60]}; add one, or name "
            "the columns in order with columns= or --columns (such as day,i,j)"
        )
    table = Table(_named(body[keep], [name or "unnamed" for name in top], source, how), source)
    _blank_out(table.frame, source, how.missing)
    for name, column in table.frame.items():
        if any(TYPED_POINT in text for text in column.cat.categories):
            mark = "." if name in ID_COLUMNS else decimal or "."
            texts = column.astype(object).str.replace(TYPED_POINT, mark)
            table.frame[name] = texts.astype("category")
    typed = {
        name: cells.as_ids(column)
        if name in ID_COLUMNS
        else cells.as_values(table, name, grid.delimiter, decimal)
        for name, column in table.frame.items()
    }
    frame = pd.DataFrame(typed, index=table.frame.index, copy=False)
    frame.attrs = table.frame.attrs
    return frame


def read(path: File, how: Reading) -> pd.DataFrame:
    if how.decimal not in (None, ".", ","):
        raise InputError(f"decimal must be . or , and not {how.decimal!r}")
    source, date_format = str(path), how.date_format
    parts = Path(path).is_dir()
    data = b"" if parts else delimited.decompressed(read_bytes(path), source)
    if parts or data.startswith(b"PAR1"):
        frame = read_parquet(Path(path) if parts else data, source)
        frame = _named(frame, list(frame.columns), source, how)
        _blank_out(frame, source, how.missing)
    else:
        zipped = data.startswith(b"PK\x03\x04")
        grid = (
            read_sheet(data, source, how.sheet)
            if zipped
            else delimited.read_grid(data, source, how.encoding)
        )
        del data
        frame = _typed(grid, source, how)
    frame.attrs["source"] = source
    table = Table(frame, source)
    cells.check_ids(table)
    for name in frame.columns.difference(ID_COLUMNS) if date_format is not None else ():
        if frame[name].dtype.kind == "O" or (name == "day" and frame[name].dtype.kind != "M"):
            frame[name] = cells.with_dates(table, name, str(date_format))
    return frame


def read_table(
    path: File,
    *,
    columns: Columns = None,
    encoding: str | None = None,
    decimal: str | None = None,
    date_format: str | None = None,
    sheet: str | None = None,
    missing: Sequence[object] | Mapping[str, Sequence[object]] = (),
) -> pd.DataFrame:
    """Tests, symptoms, people or any other table, from text (gzipped or not), Parquet or xlsx.

    Headers come back in lower case, with the usual synonyms made standard, and the index is the
    row in the file. The options settle what a file leaves ambiguous: `columns` names all columns
    in order or picks some (`{"person": "case_id"}`), `sheet` picks a sheet, `missing` lists what
    stands for an empty cell (or is a dict of that by column), `decimal` is "." or ",", and
    `date_format` is a pattern such as "%d/%m/%Y".

    >>> tests.rename(columns={"person": "Patient ID"}).to_csv("tests.csv", sep=";", index=False)
    >>> list(eg.read_table("tests.csv"))
    ['person', 'day', 'result']
    """
    return read(path, Reading(columns, encoding, decimal, date_format, sheet, missing))


def read_contacts(
    path: File,
    *,
    directed: bool | None = None,
    step: Step | None = None,
    columns: Columns = None,
    encoding: str | None = None,
    decimal: str | None = None,
    date_format: str | None = None,
    sheet: str | None = None,
    missing: Sequence[object] | Mapping[str, Sequence[object]] = (),
) -> Contacts:
    """`Contacts` from a file, read as `read_table` reads.

    A file that lists every contact in both directions is recognised, and each counts once, unless
    `directed` is given.

    >>> contacts.to_csv("contacts.csv", index=False)
    >>> eg.read_contacts("contacts.csv")
    <Contacts: 2 rows, days 0 to 2>
    """
    frame = read(
        path, Reading(columns, encoding, decimal, date_format, sheet, missing, role="contacts")
    )
    return contacts_of(check_rows(frame, directed, step, mirrored_once=True))
