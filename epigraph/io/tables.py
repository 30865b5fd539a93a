"""Tables from files, as they are really saved."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from epigraph.errors import InputError
from epigraph.factors.mixing.contacts import Contacts, check_rows, contacts_of
from epigraph.io import cells, delimited
from epigraph.io.delimited import Grid
from epigraph.io.headers import is_header, standard_names, tidy
from epigraph.io.parquet import read_parquet
from epigraph.io.spreadsheets import TYPED_POINT, read_sheet
from epigraph.storage.atomic import File
from epigraph.tables.calendar import Step
from epigraph.tables.table import ID_COLUMNS, Table


def read_bytes(path: File) -> bytes:
    try:
        return Path(path).read_bytes()
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}; check the path") from None


def _named(header: list[Any], source: str, columns: list[str] | None, contacts: bool) -> list[str]:
    if columns is not None and len(columns) != len(header):
        raise InputError(
            f"{source} has {len(header)} columns, and {len(columns)} are named "
            f"({','.join(columns)}); give a name to each"
        )
    return standard_names(columns or header, source, contacts)


def _looks_like_data(row: Sequence[str]) -> bool:
    return not is_header(row) and any(cell.lstrip("+-")[:1].isdigit() for cell in row)


def _typed(
    grid: Grid, source: str, columns: list[str] | None, contacts: bool, decimal: str | None
) -> pd.DataFrame:
    filled = {}
    for n, column in grid.cells.items():
        codes, texts = cells.stripped(column)
        filled[n] = (texts != "").to_numpy()[codes]
    body = grid.cells[[n for n in filled if filled[n].any()]]
    top = ["" if pd.isna(cell) else cell.strip() for cell in body.iloc[0]]
    keep = np.logical_or.reduce(list(filled.values()))
    if not _looks_like_data(top):
        keep[0] = False
        for n, name in zip(body, top, strict=True):
            if not name and columns is None and n > body.columns[0]:
                row = grid.cells.index[filled[n].argmax()]
                raise InputError(
                    f"{source}, row {row}: a cell has no header above it; mend the row, or "
                    "name the column"
                )
    elif columns is None:
        raise InputError(
            f"{source} has no header: its first row is {','.join(top)[:60]}; add one, or name "
            "the columns in order with columns= or --columns (such as day,i,j)"
        )
    names = _named([name or "unnamed" for name in top], source, columns, contacts)
    table = Table(body[keep].set_axis(names, axis=1), source)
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
    return pd.DataFrame(typed, index=table.frame.index, copy=False)


def _read(
    path: File,
    contacts: bool,
    columns: str | Sequence[str] | None,
    encoding: str | None,
    decimal: str | None,
    date_format: str | None,
) -> pd.DataFrame:
    if decimal not in (None, ".", ","):
        raise InputError(f"decimal must be . or , and not {decimal!r}")
    source = str(path)
    listed = columns.split(",") if isinstance(columns, str) else columns
    names = None if listed is None else [tidy(name) for name in listed]
    parts = Path(path).is_dir()
    data = b"" if parts else delimited.decompressed(read_bytes(path), source)
    if parts or data.startswith(b"PAR1"):
        frame = read_parquet(Path(path) if parts else data, source)
        frame.columns = _named(list(frame.columns), source, names, contacts)
    else:
        zipped = data.startswith(b"PK\x03\x04")
        grid = (
            read_sheet(data, source, None)
            if zipped
            else delimited.read_grid(data, source, encoding)
        )
        del data
        frame = _typed(grid, source, names, contacts, decimal)
    frame.attrs["source"] = source
    table = Table(frame, source)
    cells.check_ids(table)
    for name in frame.columns.difference(ID_COLUMNS) if date_format is not None else ():
        if frame[name].dtype.kind == "O" or (name == "day" and frame[name].dtype.kind != "M"):
            frame[name] = cells.with_dates(table, name, date_format)
    return frame


def read_table(
    path: File,
    *,
    columns: str | Sequence[str] | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    date_format: str | None = None,
) -> pd.DataFrame:
    """Tests, symptoms, people or any other table, from text (gzipped or not), Parquet or xlsx.

    Headers come back in lower case, with the usual synonyms made standard, and the index is the
    row in the file. The options settle what a file leaves ambiguous: `columns` names all columns
    in order, `decimal` is "." or ",", and `date_format` is a pattern such as "%d/%m/%Y".

    >>> tests.rename(columns={"person": "Patient ID"}).to_csv("tests.csv", sep=";", index=False)
    >>> list(eg.read_table("tests.csv"))
    ['person', 'day', 'result']
    """
    return _read(path, False, columns, encoding, decimal, date_format)


def read_contacts(
    path: File,
    *,
    directed: bool | None = None,
    step: Step | None = None,
    columns: str | Sequence[str] | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    date_format: str | None = None,
) -> Contacts:
    """`Contacts` from a file, read as `read_table` reads.

    A file that lists every contact in both directions is recognised, and each counts once, unless
    `directed` is given.

    >>> contacts.to_csv("contacts.csv", index=False)
    >>> eg.read_contacts("contacts.csv")
    <Contacts: 2 rows, days 0 to 2>
    """
    frame = _read(path, True, columns, encoding, decimal, date_format)
    return contacts_of(check_rows(frame, directed, step, mirrored_once=True))
