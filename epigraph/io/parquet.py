"""A Parquet file, or a folder of parts, as a frame of plain types."""

from pathlib import Path

import pandas as pd

from epigraph.errors import InputError
from epigraph.tables.arrow import from_arrow


def read_parquet(given: bytes | Path, source: str) -> pd.DataFrame:
    """Rows count from 1. A saved index is a column, if it has a name."""
    import pyarrow as pa
    import pyarrow.parquet as pq

    try:
        if isinstance(given, Path):
            table = pq.read_table(given, use_threads=False)
        else:
            table = pq.ParquetFile(pa.BufferReader(given)).read(use_threads=False)
    except (pa.ArrowException, OSError) as error:
        what = "folder of Parquet parts" if isinstance(given, Path) else "Parquet file"
        raise InputError(f"{source} is not a readable {what} ({error}); copy it again") from None
    if not table.num_columns:
        raise InputError(f"{source} holds no table; give a file, or a folder of Parquet parts")
    index, columns = pd.RangeIndex(1, len(table) + 1), {}
    for kept in (table.schema.pandas_metadata or {}).get("index_columns", []):
        if isinstance(kept, dict) and kept["name"]:
            columns[kept["name"]] = pd.Series(
                range(kept["start"], kept["stop"], kept["step"]), index
            )
    for name in table.column_names:
        if not name.startswith("__index_level_"):
            columns[name] = from_arrow(table[name], index)
        table = table.drop_columns(name)  # so that two copies of all are never held
    pa.default_memory_pool().release_unused()
    return pd.DataFrame(columns, copy=False)
