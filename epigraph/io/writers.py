"""Output files, which are replaced whole or not at all."""

import json
import math
import os
import secrets
import shutil
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pandas as pd

from epigraph.errors import InputError
from epigraph.io.tables import File


def check_writable(path: File) -> None:
    """Fail before the work, and not after it."""
    target = Path(path)
    if target.is_dir():
        raise InputError(f"cannot write {path}: it is a folder; give a file name")
    if target.exists() and not target.is_file():
        return
    folder = target.resolve().parent
    if not folder.is_dir() or not os.access(folder, os.W_OK):
        fault = "is not writable" if folder.is_dir() else "does not exist"
        raise InputError(f"cannot write {path}: its folder {fault}; choose another")


@contextmanager
def replacing(path: File) -> Iterator[Path]:
    """A temporary file to write, which takes the path's place once the block has succeeded."""
    check_writable(path)
    if Path(path).exists() and not Path(path).is_file():  # such as /dev/stdout
        yield Path(path)
        return
    target = Path(path).resolve()
    temporary = target.with_name(f".{secrets.token_hex(4)}.{target.name}")
    try:
        yield temporary
        with open(temporary, "rb+") as written:
            os.fsync(written.fileno())
        if target.exists():
            shutil.copymode(target, temporary)
        os.replace(temporary, target)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror or error}") from None
    finally:
        temporary.unlink(missing_ok=True)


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


def write_figure(figure: Any, path: File) -> None:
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
