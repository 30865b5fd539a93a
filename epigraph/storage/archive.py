"""A zip of JSON, arrays and tables: the container of every stored format. It holds no code."""

import io
import json
import zipfile
import zlib
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from epigraph.errors import InputError
from epigraph.storage.atomic import File, replacing

_MIXED = ("mixed", "mixed-integer")


class Archive(NamedTuple):
    facts: dict[str, Any]
    arrays: dict[str, np.ndarray]
    tables: dict[str, pd.DataFrame]


def _of_one_type(table: pd.DataFrame) -> pd.DataFrame:
    """A column that holds numbers on one day and words on the next is kept as text."""
    mixed = [
        name
        for name, column in table.items()
        if column.dtype.kind == "O"
        and pd.api.types.infer_dtype(column.astype(object), skipna=True) in _MIXED
    ]

    def text(cell: object) -> str:
        return str(int(cell) if isinstance(cell, float) and cell.is_integer() else cell)

    return table.assign(**{n: table[n].astype(object).map(text, na_action="ignore") for n in mixed})


def write_archive(path: File, kind: str, version: int, archive: Archive, *, compress: bool) -> None:
    how = zipfile.ZIP_DEFLATED if compress else zipfile.ZIP_STORED
    with (
        replacing(path) as temporary,
        zipfile.ZipFile(temporary, "w", how, compresslevel=1) as zipped,
    ):
        facts = {"kind": kind, "format": version, **archive.facts}
        zipped.writestr("facts.json", json.dumps(facts, default=lambda value: value.tolist()))
        for name, array in archive.arrays.items():
            with zipped.open(f"{name}.npy", "w", force_zip64=True) as member:
                np.save(member, array, allow_pickle=False)
        for name, table in archive.tables.items():
            zipped.writestr(f"{name}.parquet", _of_one_type(table).to_parquet())


def read_archive(path: File, kind: str, version: int) -> Archive:
    try:
        with zipfile.ZipFile(path) as zipped:
            facts: Mapping[str, Any] = json.loads(zipped.read("facts.json"))
            if facts["kind"] != kind:
                raise InputError(f"{path} holds a {facts['kind']}, not a {kind}")
            if facts["format"] > version:
                raise InputError(
                    f"{path} has format {facts['format']}, and this Epigraph reads up to "
                    f"{version}; upgrade it"
                )
            arrays, tables = {}, {}
            for name in zipped.namelist():
                if name.endswith(".npy"):
                    arrays[name[:-4]] = np.load(io.BytesIO(zipped.read(name)), allow_pickle=False)
                elif name.endswith(".parquet"):
                    tables[name[:-8]] = pd.read_parquet(io.BytesIO(zipped.read(name)))
    except InputError:
        raise
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror or error}; check the path") from None
    except (zipfile.BadZipFile, zlib.error, KeyError, ValueError, TypeError, EOFError):
        raise InputError(f"{path} is not a saved {kind}, or is damaged; copy it again") from None
    return Archive(dict(facts), arrays, tables)


def read_facts(path: File) -> dict[str, Any]:
    """Without the arrays and tables; nothing, if the file is no archive."""
    try:
        with zipfile.ZipFile(path) as zipped:
            return dict(json.loads(zipped.read("facts.json")))
    except (OSError, zipfile.BadZipFile, zlib.error, KeyError, ValueError, TypeError, EOFError):
        return {}
