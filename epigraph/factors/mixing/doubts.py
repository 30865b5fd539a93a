"""Warnings about contact tables that can be read, but probably not as they were meant."""

import re
import warnings

import numpy as np
import pandas as pd

from epigraph.errors import DataWarning
from epigraph.tables.people import warn_of_twins
from epigraph.tables.table import Table, shown

_PLACEHOLDERS = {"unknown", "unk", "missing", "none", "null", "nan", "n/a", "?", "-", "other"}
_PARTLY = 0.25  # a share of the rows that have their mirror image
_MOST_COMPARED = 500_000  # rows
_SPELL = "name the two ends `start` and `end`, with no `day`, for a contact on each day between"
_WEIGH = "weigh by it with contact_weight, or under [contacts] in the model file"
_MATTERS = {
    r"lambda|prob(ability)?|p|risk|beta": "name it as contact_probability, if it is each one's own",
    r"(start|end|stop|until|terminus|exit)(_?(day|date|time))?|(date|day)_(start|end)": _SPELL,
    r"duration.*|minutes|seconds|hours|distance.*|rssi|count|frequency|n_?contacts": _WEIGH,
}


def _warn(table: Table, doubt: str) -> None:
    warnings.warn(f"{table.name}: {doubt}", DataWarning, stacklevel=5)


def warn_of_unused(table: Table, also_read: set[str]) -> None:
    """A table that has weights of its own has probably folded its amounts into them."""
    for column in table.frame.columns.difference(list(table.columns_read | also_read), sort=False):
        for pattern, mend in _MATTERS.items():
            weighed = mend == _WEIGH and "weight" in table.frame
            if len(table) and not weighed and re.fullmatch(pattern, str(column), re.IGNORECASE):
                _warn(table, f"the column {column!r} is not used; {mend}")


def _placeholders(ids: pd.Index) -> pd.Index:
    numbers = pd.Series(pd.to_numeric(ids, errors="coerce"), dtype=float)
    negative, others = numbers < 0, numbers.nlargest(2).to_numpy()
    odd = (negative & (negative.sum() <= 2) & (negative.sum() < len(ids) / 2)).to_numpy()
    if len(others) == 2 and re.fullmatch("9{3,}", f"{others[0]:.0f}") and others[0] > 2 * others[1]:
        odd = odd | (numbers == others[0]).to_numpy()
    return ids[odd if ids.dtype.kind == "i" else odd | ids.str.lower().isin(_PLACEHOLDERS)]


def warn_of_odd_ids(table: Table, ids: pd.Index) -> None:
    warn_of_twins(table.name, ids)
    if len(odd := _placeholders(ids)):
        _warn(
            table,
            f"the id {shown(odd[0])} looks like a placeholder, and becomes one person who meets "
            "everyone in its rows; remove them, or list it under `skip` in the model file",
        )
    for cell in () if ids.dtype.kind == "i" else ids[ids.str.contains(r"[,;|&]")][:1000]:
        if any(part.strip() in ids for part in re.split(r"[,;|&]", cell)):
            _warn(table, f"the id {cell!r} looks like several, and is one person; give each a row")
            break


def mirrored_share(i: np.ndarray, j: np.ndarray, day: np.ndarray) -> float:
    """Of the rows (i, j, day), those for which there is a row (j, i, day). It is 1 only if the
    two lists are the same but for their order."""
    count = int(max(i.max(), j.max())) + 1
    balanced = np.array_equal(np.bincount(i, minlength=count), np.bincount(j, minlength=count))
    if not balanced and len(i) > _MOST_COMPARED:
        some = np.flatnonzero((i + j) % (len(i) // _MOST_COMPARED + 1) == 0)
        i, j, day = i[some], j[some], day[some]
    day = pd.factorize(day)[0] * count**2
    there, back = (np.sort(day + a.astype(np.int64) * count + b) for a, b in ((i, j), (j, i)))
    if balanced and np.array_equal(there, back):
        return 1.0
    found = back[np.searchsorted(back, there).clip(max=len(back) - 1)] == there
    return min(float(found.sum() / max(len(found), 1)), 0.99)


def warn_if_partly_mirrored(table: Table, share: float) -> None:
    if _PARTLY <= share < 1:
        _warn(
            table,
            f"about {share:.0%} of the rows are also listed from the other end, and those contacts "
            "count twice; keep one row for each, or say directed=False (--no-directed) if twice "
            "is right",
        )
