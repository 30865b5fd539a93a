"""People who were at risk and are in no table: a count, turned into silent people."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from epigraph.errors import InputError
from epigraph.factors.mixing.ways import Way
from epigraph.limits import MOST_PEOPLE, check_count_limit
from epigraph.tables.people import UNLISTED
from epigraph.tables.table import Table, as_text


def _newcomers(way: Way, groups: Table | None) -> pd.DataFrame:
    """A row for each, with the columns of `by`."""
    counts = way.given.unlisted
    if not way.by:
        if isinstance(counts, Mapping):
            raise InputError(f"mixing.{way.name} has no groups, so give unlisted as one number")
        return pd.DataFrame(index=range(counts))
    if groups is None:
        raise InputError(
            f"mixing.{way.name} needs each person's {way.by[0]!r}; give a people table"
        )
    groups.require(*way.by)
    found = groups.frame[way.by].dropna().drop_duplicates()
    found = found[~as_text(found[way.by[0]]).isin(as_text(way.given.ignore))]
    if not isinstance(counts, Mapping):
        return found.iloc[np.repeat(np.arange(len(found)), counts)]
    if len(way.by) > 1:
        raise InputError(
            f"mixing.{way.name} goes by several columns, so give unlisted as one number"
        )
    known = dict(zip(as_text(found[way.by[0]]), found[way.by[0]], strict=True))
    labels = [known.get(text, key) for text, key in zip(as_text(counts), counts, strict=True)]
    return pd.DataFrame({way.by[0]: pd.Series(labels).repeat(list(counts.values()))})


def with_unlisted(people: Table | None, ways: list[Way]) -> tuple[Table | None, list[Way]]:
    """They are called "unlisted 1" and so on, and have no other attributes."""
    added, changed = list[pd.DataFrame](), []
    for way in ways:
        if way.given.unlisted:
            rows = _newcomers(way, people if way.members is None else way.members)
            first = 1 + sum(map(len, added))
            check_count_limit(first + len(rows), MOST_PEOPLE, "unlisted people", "give fewer")
            rows = rows.assign(person=[f"unlisted {n}" for n in range(first, first + len(rows))])
            added.append(rows if way.members is None else rows[["person"]])
            if way.members is not None:
                way = way._replace(members=_appended(way.members, rows))
        changed.append(way)
    if not added:
        return people, ways
    people = people or Table(pd.DataFrame({"person": pd.Series(dtype=object)}), "people")
    people = Table(people.frame.assign(**{UNLISTED: False}), people.name)
    return _appended(people, pd.concat(added).assign(**{UNLISTED: True})), changed


def _appended(table: Table, rows: pd.DataFrame) -> Table:
    listed = table.frame.astype({"person": object})
    both = pd.concat([listed, rows.set_axis(rows["person"].to_numpy())])
    both.attrs = table.frame.attrs
    return Table(both, table.name)
