"""The folder of results: each part's files, and putting them all in place at once."""

import os
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from uuid import uuid4

import pandas as pd

from epigraph.errors import InputError
from epigraph.storage.atomic import File, check_writable

SUMMARY, TABLES = "summary.json", ("states", "sources")


def _check_replaceable(out: File, target: Path) -> None:
    if not target.exists():
        return check_writable(out)
    if not target.is_dir():
        raise InputError(f"cannot write the folder {out}: it is a file; choose another name")
    held = {path.name for path in target.iterdir()}
    if held and not {SUMMARY, TABLES[0]} <= held <= {SUMMARY, *TABLES}:
        raise InputError(
            f"the folder {out} would be replaced, and holds more than the results of an earlier "
            "run; choose another name"
        )
    if target == Path.cwd() or target.is_mount():
        raise InputError(f"the folder {out} cannot be replaced; name a new one inside it")
    return None


@contextmanager
def replacing_folder(out: File) -> Iterator[Path]:
    """A folder to fill, which takes the other's place once the block has succeeded."""
    target = Path(os.path.realpath(out))
    _check_replaceable(out, target)
    try:
        scratch = tempfile.TemporaryDirectory("", ".epigraph-", target.parent, True)
    except OSError as error:
        raise InputError(f"cannot write {out}: {error.strerror}; choose another") from None
    with scratch as beside:
        (new := Path(beside, "new")).mkdir()
        yield new
        _check_replaceable(out, target)  # a run may take hours
        old = target.with_name(f"{target.name}.old-{uuid4().hex[:8]}")
        if had_one := target.exists():
            target.rename(old)
        try:
            new.rename(target)
        except BaseException:
            if had_one:
                old.rename(target)
            raise
        if had_one:
            old.rename(Path(beside, "old"))


def part_file(folder: Path, table: str, part: int) -> Path:
    return folder / table / f"part-{part:05}.parquet"


def write_part(frames: Iterable[pd.DataFrame], path: Path) -> None:
    """There must be a first frame, which gives the columns their types."""
    import pyarrow as pa
    import pyarrow.parquet as pq

    def plain(frame: pd.DataFrame) -> pa.Table:
        text = [name for name, column in frame.items() if column.dtype.kind == "O"]
        frame = frame.astype(dict.fromkeys(text, "string"))
        return pa.Table.from_pandas(frame, preserve_index=False, nthreads=1)

    tables = map(plain, frames)
    first = next(tables)
    labels = [field.name for field in first.schema if not pa.types.is_floating(field.type)]
    try:
        with open(path, "wb") as file:
            with pq.ParquetWriter(file, first.schema, use_dictionary=labels) as writer:
                writer.write_table(first)
                for table in tables:
                    writer.write_table(table)
            file.flush()
            os.fsync(file.fileno())
    except OSError as error:
        raise InputError(
            f"a worker cannot write {path}: {error.strerror or error}; the output must be on a "
            "disk that all machines share, at the same path"
        ) from None
