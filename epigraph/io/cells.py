"""Columns of text turned into ids, numbers and dates, each distinct cell once."""

import numpy as np
import pandas as pd

from epigraph.errors import InputError
from epigraph.tables.table import ID_COLUMNS, Table

_WHOLE = r"0|-?[1-9]\d{0,17}"
_MISSING = ("na", "n/a", "#n/a", "nan", "null")
_ERRORS = ("#N/A", "#REF!", "#VALUE!", "#NAME?", "#DIV/0!", "#NUM!", "#NULL!", "#SPILL!")
_DATE = r"\d{1,4}[-/. ]\w{1,9}[-/. ]\d{1,4}"
_THOUSANDS = r"[+-]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+"


def stripped(column: pd.Series) -> tuple[np.ndarray, pd.Series]:
    """Codes into the distinct texts, with the spaces around them removed."""
    texts = pd.Series([*column.cat.categories, ""], dtype=object).str.strip()
    return column.cat.codes.to_numpy(), texts


def _spread(codes: np.ndarray, values: pd.Series) -> object:
    """The column, with empty and missing values as gaps."""
    if values.dtype.kind == "f":
        return values.to_numpy()[codes]
    again, labels = pd.factorize(values.mask(values == ""))
    return pd.Categorical.from_codes(again.astype(np.int32)[codes], labels)


def _in_use(codes: np.ndarray, texts: pd.Series) -> pd.Series:
    used = np.zeros(len(texts), bool)
    used[codes] = True
    return texts[used]


def _integers(codes: np.ndarray, texts: pd.Series, used: pd.Series) -> np.ndarray:
    values = np.zeros(len(texts), np.int64)
    values[used.index] = used.map(int).to_numpy(np.int64)
    return np.asarray(values.astype(np.int32 if abs(values).max() < 2**31 else np.int64)[codes])


def as_ids(column: pd.Series) -> object:
    """Integers if every id is written as one; otherwise text, so that 007 and NA stay whole."""
    codes, texts = stripped(column)
    texts = texts.str.replace(r"^'(?=[=+@-])", "", regex=True)  # as our own writer guards them
    used = _in_use(codes, texts)
    if used.str.fullmatch(rf"({_WHOLE})\.0+").all():
        used = used.str.replace(r"\.0+$", "", regex=True)
    if used.str.fullmatch(_WHOLE).all():
        return _integers(codes, texts, used)
    return _spread(codes, texts.str.normalize("NFC"))


def _decimal_mark(used: pd.Series, delimiter: str) -> str | None:
    """None where a cell such as 1,234 could be read in two ways."""
    marked = {mark: used[used.str.contains(mark, regex=False)] for mark in ".,"}
    plain = {
        m: not cells.str.fullmatch(_THOUSANDS.format(mark=m)).all() for m, cells in marked.items()
    }
    if len(marked["."]) and len(marked[","]):
        last = {max(".,", key=text.rfind) for text in marked["."] if "," in text}
        last |= {mark for mark in ".," if plain[mark]}
        return last.pop() if len(last) == 1 else None
    if len(marked[","]):
        return "," if plain[","] or delimiter == ";" else None
    return "." if plain["."] or delimiter != ";" or not len(marked["."]) else None


def as_values(table: Table, name: str, delimiter: str, decimal: str | None) -> object:
    """Numbers if every cell is one or is missing; otherwise text."""
    codes, texts = stripped(table.frame[name])
    used = _in_use(codes, texts)
    if used.str.fullmatch(_WHOLE).all():
        return _integers(codes, texts, used)
    used = used[(used != "") & ~used.str.lower().isin(_MISSING)].str.replace("\u2212", "-")
    if used.str.match(_DATE).any():  # among other text, NA may be Namibia
        texts = texts.mask(texts.str.lower().isin(_MISSING), "")
    mark = decimal or _decimal_mark(used, delimiter)
    if mark is None and used.str.fullmatch(r"[+-]?\d+([.,]\d+)?").all():
        mend = "its decimal mark could be . or , so say which with decimal= or --decimal"
        table.reject(texts.str.contains("[.,]").to_numpy(bool)[codes], name, mend)
    if mark is not None and not used.str.fullmatch(r"0\d+").any():
        other = "," if mark == "." else "."
        grouped = used.str.fullmatch(_THOUSANDS.format(mark=other) + rf"(\{mark}\d*)?")
        plain = used.mask(grouped, used.str.replace(other, "", regex=False))
        stray = plain.str.contains(other, regex=False)
        numbers = pd.to_numeric(
            plain.str.replace(mark, ".", regex=False).mask(stray), errors="coerce"
        )
        if not numbers.hasnans:
            return _spread(codes, numbers.astype(float).reindex(texts.index))
        if numbers.notna().mean() > 0.5:  # so that a later error names the cell that is at fault
            texts[numbers.dropna().index] = [f"{x:.17g}" for x in numbers.dropna()]
    return _spread(codes, texts)


def check_ids(table: Table) -> None:
    for column in ID_COLUMNS:
        if column in table.frame and table.frame[column].dtype == "category":
            codes, texts = stripped(table.frame[column].cat.rename_categories(str))
            mend = "that is a spreadsheet's error and no id; mend the formula, or remove the row"
            table.reject(texts.isin(_ERRORS).to_numpy()[codes], column, mend)
            mend = "a spreadsheet has rounded this id; format the column as text and save again"
            table.reject(
                texts.str.fullmatch(r"\d[.,]\d+E\+\d+").to_numpy(bool)[codes], column, mend
            )


def with_dates(table: Table, column: str, pattern: str) -> pd.Series:
    cells = table.frame[column]
    try:
        dates = pd.to_datetime(cells.astype(str).str.strip(), format=pattern, errors="coerce")
    except ValueError as error:
        raise InputError(f"the date format {pattern!r} cannot be used: {error}") from None
    if dates.isna().all():  # one option serves all files, and this one may be written another way
        return cells
    if column != "day" and (dates.isna() & cells.notna()).any():
        return cells
    table.reject(dates.isna() & cells.notna(), column, f"it does not fit the date format {pattern}")
    return dates
