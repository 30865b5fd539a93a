"""What Arrow and databases hold, as the plain numbers, text and dates that the rest expects."""

import uuid
from decimal import Decimal
from typing import Any

import pandas as pd


def plain_value(value: Any) -> Any:
    if isinstance(value, Decimal):
        return int(value) if value == value.to_integral_value() else float(value)
    if isinstance(value, bytes):
        text = value.decode(errors="replace")
        return text if text.isprintable() and "\ufffd" not in text else value.hex()
    return str(value) if isinstance(value, uuid.UUID) else value


def from_arrow(column: Any, index: pd.Index) -> pd.Series:
    from pyarrow import types

    kind = column.type.value_type if types.is_dictionary(column.type) else column.type
    usual = types.is_primitive(kind) or "string" in str(kind)
    if usual and not types.is_time(kind):
        series = column.to_pandas(date_as_object=False, use_threads=False)
        if types.is_integer(kind) and column.null_count:  # floats would round long ids
            series = pd.Series(column.to_pylist(), dtype="Int64")
        return series.set_axis(index)
    return pd.Series([plain_value(value) for value in column.to_pylist()], index)
