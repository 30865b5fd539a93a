"""Text files as grids of text: the compression, encoding, delimiter and header row are found."""

import bz2
import codecs
import csv
import gzip
import io
import lzma
import re
import warnings
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import pandas as pd

from epigraph.errors import DataWarning, InputError
from epigraph.io.headers import is_header

_DECOMPRESS = {b"\x1f\x8b": gzip.decompress, b"BZh": bz2.decompress, b"\xfd7zXZ": lzma.decompress}
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_DELIMITERS = ("\t", ";", ",", "|", " ")
LINES_SEARCHED = 60


class Grid(NamedTuple):
    """Cells from the first row of the table on, indexed by their row in the file."""

    cells: pd.DataFrame
    delimiter: str


def decompressed(data: bytes, source: str) -> bytes:
    for magic, decompress in _DECOMPRESS.items():
        if data.startswith(magic):
            try:
                return decompress(data)
            except Exception as error:  # each library has errors of its own
                raise InputError(
                    f"{source} is damaged or cut short ({error}); copy it again"
                ) from None
    return data


def to_utf8(data: bytes, source: str, encoding: str | None) -> bytes:
    marked = next((name for mark, name in _MARKS.items() if data.startswith(mark)), None)
    if marked is None and encoding is None and data[:200].count(0) > len(data[:200]) / 8:
        marked = "utf-16-be" if data[0] == 0 else "utf-16-le"
    encoding = marked or encoding
    if encoding is None and data.isascii():
        return data
    try:
        return data.decode(encoding or "utf-8").encode()
    except LookupError:
        raise InputError(f"there is no encoding {encoding!r}; try utf-8 or cp1252") from None
    except UnicodeError as error:
        if encoding is not None:
            raise InputError(
                f"{source} is not {encoding} text; give its encoding (--encoding)"
            ) from None
        line = data.count(b"\n", 0, getattr(error, "start", 0)) + 1
    lenient = data.decode(errors="replace")
    if len(data) - len(lenient) > lenient.count("\ufffd"):
        raise InputError(
            f"{source}, row {line}: a byte is not UTF-8, though the rest is; mend the row"
        )
    text = to_utf8(data, source, "cp1252")
    message = (
        f"{source}, row {line}: not UTF-8, so read as Windows-1252; "
        "if names look wrong, give the encoding (encoding= or --encoding)"
    )
    warnings.warn(message, DataWarning, stacklevel=5)
    return text


def _split(line: str, delimiter: str) -> list[str]:
    line = line.strip() if delimiter == " " else line
    try:
        return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        return []


def _filled(row: Sequence[object]) -> int:
    return sum(bool(str(cell).strip()) for cell in row)


def first_row(rows: Sequence[Sequence[object]]) -> int:
    """Where the table starts, below any titles and blank rows."""
    widths = [_filled(row) for row in rows]
    usual = Counter(width for width in widths if width).most_common(1)[0][0]
    wide = [n for n, width in enumerate(widths) if width >= usual]
    # A header has no numbers, so a row with one above it is data, and nothing below it a header.
    for n in wide:
        if is_header(rows[n]):
            return n
        if sum(str(cell).strip()[:1].isdigit() for cell in rows[n]) > 1:
            break
    return next(n for n, width in enumerate(widths) if width >= min(usual, 2))


def _delimiter(lines: list[str]) -> str:
    """The one that gives most rows the same number of cells, and best of all a header."""

    def merit(delimiter: str) -> tuple[bool, float]:
        rows = [_split(line, delimiter) for line in lines if line.strip()]
        width, count = Counter(map(len, rows)).most_common(1)[0]
        headed = any(len(row) > 1 and is_header(row) and len(row) >= width - 1 for row in rows)
        spaces = delimiter == " "
        return headed and (width > 1 or not spaces), (width > 1) * count * (0.7 if spaces else 1)

    best = max(_DELIMITERS, key=merit)
    return best if any(merit(best)) else ","


def _coded(column: pd.Series) -> pd.Categorical:
    # Not left to read_csv, which would turn the categories into numbers, and 007 into 7.
    codes, texts = pd.factorize(column.to_numpy(), size_hint=1024)
    return pd.Categorical.from_codes(codes, pd.Index(texts, dtype=object))


def read_grid(data: bytes, source: str, encoding: str | None) -> Grid:
    data = to_utf8(data, source, encoding).rstrip(b"\x1a")
    if b"\0" in data:
        raise InputError(
            f"{source} has zero bytes, so it is not a text, Parquet or xlsx file; save it as CSV"
        )
    raw = data[: 2**20].splitlines(keepends=True)[:LINES_SEARCHED]
    lines = [line.decode(errors="replace").rstrip("\r\n") for line in raw]
    stated = re.fullmatch(r'"?sep=(.)"?', lines[0]) if lines else None
    if stated:
        lines[0] = ""
    # Comments are passed over, unless one is the header itself.
    lines = [
        ""
        if line.startswith("#")
        and not any(len(r := _split(line, d)) > 1 and is_header(r) for d in _DELIMITERS[:4])
        else line
        for line in lines
    ]
    if not any(line.strip(' \t;,|"') for line in lines):
        raise InputError(f"{source} is empty; it needs a header row, such as i,j,day")
    delimiter = stated[1] if stated else _delimiter(lines)
    rows = [_split(line, delimiter) for line in lines]
    start = first_row(rows)
    body = io.BytesIO(data)
    body.seek(sum(map(len, raw[:start])))
    try:
        cells = pd.read_csv(
            body,
            sep=r"\s+" if delimiter == " " else delimiter,
            header=None,
            names=range(max(map(len, rows[start:]))),
            dtype=object,
            na_filter=False,
            skip_blank_lines=False,
            skipinitialspace=True,
        )
    except pd.errors.ParserError as error:
        found = re.search(r"(line|row) (\d+)", str(error))
        unclosed = "EOF" in str(error)
        where = f", row {int(found[2]) + start + unclosed}" if found else ""
        fault = "a quote is never closed" if unclosed else "more cells than the header has"
        raise InputError(f"{source}{where}: {fault}; mend its quotes and delimiters") from None
    cells = pd.DataFrame({n: _coded(cells.pop(n)) for n in list(cells)})
    return Grid(cells.set_axis(pd.RangeIndex(start + 1, start + 1 + len(cells))), delimiter)
