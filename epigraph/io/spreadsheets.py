"""A sheet of an xlsx file as a grid of text."""

import io
import warnings
from typing import Any

import pandas as pd

from epigraph.errors import DataWarning, InputError
from epigraph.io.delimited import LINES_SEARCHED, Grid, first_row
from epigraph.io.headers import is_header
from epigraph.tables.table import suggestion

TYPED_POINT = "\u2396"  # the decimal mark of a cell that is a number, which no option can misread
_DIGITS = 15  # that a spreadsheet keeps


def _text(value: Any) -> str:
    if isinstance(value, int | float) and abs(value) >= 10**_DIGITS:
        return f"{value:.14E}".replace(".", TYPED_POINT)
    if isinstance(value, float):
        return str(int(value)) if value.is_integer() else str(value).replace(".", TYPED_POINT)
    return "" if value is None else str(value)


def _sheets(data: bytes, source: str, values: bool) -> dict[str, list[list[Any]]]:
    import openpyxl

    try:
        book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=values)
        for sheet in book.worksheets:
            sheet.reset_dimensions()  # some programs write wrong ones, which would cut rows off
        return {sheet.title: [list(row) for row in sheet.iter_rows()] for sheet in book.worksheets}
    except Exception as error:  # zipfile, XML and openpyxl each have errors of their own
        raise InputError(
            f"{source} is not a readable xlsx file ({error}); save it as CSV"
        ) from None


def _with_results(data: bytes, source: str, name: str) -> list[list[Any]]:
    """The sheet's cells, with the value that each formula last had."""
    formulas, cells = (_sheets(data, source, values)[name] for values in (False, True))
    for written, found in zip(formulas, cells, strict=True):
        for formula, cell in zip(written, found, strict=True):
            if formula.data_type == "f" and cell.value is None and cell.data_type != "str":
                raise InputError(
                    f"{source}, row {formula.row}: the formula in {formula.coordinate} has no "
                    "saved result; open the file in a spreadsheet and save it again"
                )
    return cells


def _chosen(sheets: dict[str, list[list[Any]]], source: str) -> str:
    def headed(rows: list[list[Any]]) -> bool:
        return any(is_header([_text(cell.value) for cell in row]) for row in rows[:LINES_SEARCHED])

    tables = [name for name, rows in sheets.items() if headed(rows)]
    if len(tables) > 1:
        raise InputError(
            f"{source} has several tables ({', '.join(tables)}); say which with sheet=, in "
            "Python or in the model file"
        )
    name = tables[0] if tables else next(iter(sheets))
    if others := [other for other in sheets if other != name]:
        message = (
            f"{source}: only the sheet {name!r} is read, and not {', '.join(map(repr, others))}; "
            "move any rows that belong to it there, or say sheet= to settle it"
        )
        warnings.warn(message, DataWarning, stacklevel=5)
    return name


def read_sheet(data: bytes, source: str, sheet: str | None) -> Grid:
    sheets = {
        name: rows
        for name, rows in _sheets(data, source, False).items()
        if any(cell.value not in (None, "") for row in rows for cell in row)
    }
    if not sheets:
        raise InputError(f"{source} is empty; it needs a header row, such as i,j,day")
    if sheet is not None and sheet not in sheets:
        raise InputError(f"{source} has no sheet {sheet!r} with data; {suggestion(sheet, sheets)}")
    cells = sheets[name := sheet or _chosen(sheets, source)]
    if any(cell.data_type == "f" for row in cells for cell in row):
        cells = _with_results(data, source, name)
    width = max(map(len, cells))
    rows = [[_text(cell.value) for cell in row] + [""] * (width - len(row)) for row in cells]
    blank = next((n for n, row in enumerate(rows) if any(row)), None)
    if blank is None:
        raise InputError(f"{source} is empty; it needs a header row, such as i,j,day")
    start = blank + first_row(rows[blank : blank + LINES_SEARCHED])
    frame = pd.DataFrame(rows[start:], index=pd.RangeIndex(start + 1, len(rows) + 1), dtype=object)
    return Grid(frame.astype("category"), ",")
