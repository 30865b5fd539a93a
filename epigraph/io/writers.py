"""Tables, text and pictures as output files."""

import json
import math
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from epigraph.errors import DataWarning, InputError
from epigraph.storage.atomic import File, replacing

if TYPE_CHECKING:
    from matplotlib.figure import Figure


_ENDINGS = ("", ".csv", ".tsv", ".txt", ".parquet", ".xlsx")
_COMPRESSED = (".gz", ".bz2", ".xz", ".zip")


def _inert(cell: object) -> object:
    """Text that a spreadsheet would run as a formula gets the apostrophe that keeps it text."""
    return (
        f"'{cell}"
        if isinstance(cell, str) and cell.lstrip(" ").startswith(tuple("=+-@\t\r"))
        else cell
    )


def _write_spreadsheet(frame: pd.DataFrame, path: Path) -> None:
    from openpyxl import Workbook
    from openpyxl.cell import WriteOnlyCell
    from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE

    if len(frame) >= 2**20:
        raise InputError(f"a spreadsheet cannot hold {len(frame):,} rows; write .csv or .parquet")
    book = Workbook(write_only=True)
    sheet = book.create_sheet()

    def cell(value: Any) -> Any:
        if pd.isna(value):
            return None
        if not isinstance(value, str) and not (isinstance(value, int) and abs(value) >= 10**11):
            return value
        text = WriteOnlyCell(sheet, ILLEGAL_CHARACTERS_RE.sub("\ufffd", str(value)))
        text.data_type, text.number_format = "s", "@"
        return text

    for row in [frame.columns, *frame.astype(object).itertuples(index=False)]:
        sheet.append([cell(value) for value in row])
    book.save(path)


def write_table(frame: pd.DataFrame, path: File) -> None:
    """Parquet, xlsx, TSV or CSV (gzipped or not), by the path's ending."""
    suffixes = [suffix.lower() for suffix in Path(path).suffixes]
    text = [name for name, column in frame.items() if column.dtype.kind == "O"]
    if (ending := ["", *(s for s in suffixes if s not in _COMPRESSED)][-1]) not in _ENDINGS:
        message = (
            f"{path} is written as CSV, as there is no writer for {ending}; end its name in "
            ".csv, .tsv, .parquet or .xlsx"
        )
        warnings.warn(message, DataWarning, stacklevel=2)
    with replacing(path) as temporary:
        if suffixes[-1:] == [".parquet"]:
            frame.astype(dict.fromkeys(text, "string")).to_parquet(temporary, index=False)
        elif suffixes[-1:] == [".xlsx"]:
            _write_spreadsheet(frame, temporary)
        else:
            guarded = frame.assign(
                **{name: frame[name].astype(object).map(_inert) for name in text}
            )
            guarded.to_csv(temporary, index=False, sep="\t" if ".tsv" in suffixes else ",")


def check_picture(path: File | None) -> None:
    if path is not None and Path(path).suffix.lower() not in (".png", ".svg", ".pdf"):
        raise InputError(f"cannot write the picture {path}; end its name in .png, .svg or .pdf")


def write_figure(figure: "Figure", path: File) -> None:
    check_picture(path)
    with replacing(path) as temporary:
        figure.savefig(temporary, dpi=130)


def write_text(text: str, path: File) -> None:
    with replacing(path) as temporary:
        temporary.write_text(text, encoding="utf-8")


def _finite(value: Any) -> Any:
    """JSON has no NaN or infinity, so they become null."""
    if isinstance(value, Mapping):
        return {key: _finite(item) for key, item in value.items()}
    return None if isinstance(value, float) and not math.isfinite(value) else value


def write_json(values: Mapping[str, Any], path: File) -> None:
    write_text(json.dumps(_finite(values), indent=2, default=str) + "\n", path)
