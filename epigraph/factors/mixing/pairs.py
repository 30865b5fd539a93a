"""A way to mix, written out as a meeting for each pair and day."""

import warnings
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from epigraph.errors import DataWarning
from epigraph.factors.mixing.ways import Way
from epigraph.grouping import Lists, distinct_rows
from epigraph.jit import compiled, step
from epigraph.limits import MOST_CONTACTS, check_contacts, check_count_limit
from epigraph.tables.people import People
from epigraph.tables.table import Table, as_text, shown


class Openings(NamedTuple):
    """[person, day]: where their own evidence leaves them any chance to be so."""

    infectious: np.ndarray
    susceptible: np.ndarray


class Roster(NamedTuple):
    """A seat is one person in one group. Seats are in the order of their groups."""

    starts: np.ndarray  # [group + 1]: its first seat
    person: np.ndarray  # [seat]
    present: np.ndarray  # [seat, day]
    labels: pd.DataFrame  # [group]: the columns of `by`

    @property
    def group_of(self) -> np.ndarray:
        return Lists(self.starts, self.person).owners

    @property
    def sizes(self) -> np.ndarray:
        """[group, day]"""
        if not len(self.person):
            return np.zeros((0, self.present.shape[1]), np.int32)
        return np.add.reduceat(self.present, self.starts[:-1], axis=0, dtype=np.int32)


def _spells(table: Table, first_day: int, open_days: range) -> tuple[np.ndarray, np.ndarray]:
    """Each row's first day and the day after its last, counted from 0."""
    start, end = (table.frame[c].to_numpy(float) - first_day for c in ("start", "end"))
    start = np.fmin(np.fmax(start, open_days.start), open_days.stop).astype(np.int64)
    return start, np.fmax(np.fmin(end + 1, open_days.stop), start).astype(np.int64)


def roster_of(way: Way, people: People, first_day: int, days: int, open_days: range) -> Roster:
    if way.members is None:
        person, frame = np.arange(len(people)), pd.DataFrame(index=range(len(people)))
        for column in way.by:
            cells = people.attribute(column).frame
            frame[column] = cells[column].reset_index(drop=True)
            frame.attrs = cells.attrs
        start, stop = (np.full(len(person), day) for day in (open_days.start, open_days.stop))
    else:
        for column in way.by:
            way.members.reject(way.members.frame[column].isna(), column, "fill it in")
        person, frame = people.of_rows(way.members), way.members.frame[way.by]
        start, stop = _spells(way.members, first_day, open_days)
    kept = frame.notna().all(axis=1).to_numpy(copy=True)
    for column in way.by:
        kept &= ~as_text(frame[column]).isin(as_text(way.given.ignore))
    frame, person, start, stop = frame[kept], person[kept], start[kept], stop[kept]
    group, example = distinct_rows([frame[column] for column in way.by], len(frame))
    keys, seat = np.unique(group * np.int64(len(people)) + person, return_inverse=True)
    stays = np.zeros((len(keys), days + 1), np.int16)
    np.add.at(stays, (seat, start), 1)
    np.add.at(stays, (seat, stop), -1)
    starts = np.searchsorted(keys // len(people), np.arange(len(example) + 1))
    present = np.cumsum(stays, axis=1, dtype=np.int16)[:, :-1] > 0
    return Roster(starts, (keys % len(people)).astype(np.int32), present, frame.iloc[example])


@step
def _may_matter(window: Openings, one: int, other: int, day: int) -> bool:
    return not len(window.infectious) or bool(
        (window.infectious[one, day] and window.susceptible[other, day])
        or (window.infectious[other, day] and window.susceptible[one, day])
    )


@compiled
def _in_groups(
    starts: np.ndarray, person: np.ndarray, present: np.ndarray, window: Openings, rows: np.ndarray
) -> int:
    """Count the meetings, and fill in as many of [i / j / day / group, row] as there is room
    for."""
    count = 0
    for group in range(len(starts) - 1):
        seats = slice(starts[group], starts[group + 1])
        for day in range(present.shape[1]):
            here = person[seats][present[seats, day]]
            for n, one in enumerate(here):
                for other in here[:n]:
                    if _may_matter(window, one, other, day):
                        if count < rows.shape[1]:
                            rows[0, count], rows[1, count] = one, other
                            rows[2, count], rows[3, count] = day, group
                        count += 1
    return count


@compiled
def _over_spells(spells: np.ndarray, window: Openings, rows: np.ndarray) -> int:
    """Like `_in_groups`, from [i / j / start / stop / origin, pair]."""
    count = 0
    for pair in range(spells.shape[1]):
        for day in range(spells[2, pair], spells[3, pair]):
            if _may_matter(window, spells[0, pair], spells[1, pair], day):
                if count < rows.shape[1]:
                    rows[0, count], rows[1, count] = spells[0, pair], spells[1, pair]
                    rows[2, count], rows[3, count] = day, spells[4, pair]
                count += 1
    return count


def _listed(way: Way, fill: Callable[[np.ndarray], int]) -> np.ndarray:
    count = fill(np.empty((4, 0), np.int32))
    mend = (
        f"mixing.{way.name} alone makes them. Use auto or bp, which pool a large group, or give a "
        "kernel the distance `within` which people meet"
    )
    check_contacts(count, mend)
    fill(rows := np.empty((4, count), np.int32))
    return rows


def group_meetings(way: Way, roster: Roster, listed: np.ndarray, window: Openings) -> np.ndarray:
    """[i / j / day / group, row], among the `listed` seats."""
    present = roster.present & listed[:, None]
    most = (roster._replace(present=present).sizes.astype(float) ** 2).sum() / 2
    check_count_limit(
        int(most), 20 * MOST_CONTACTS, f"meetings in mixing.{way.name}", "use auto or bp"
    )
    return _listed(way, partial(_in_groups, roster.starts, roster.person, present, window))


def tie_meetings(
    way: Way, people: People, first_day: int, open_days: range, window: Openings
) -> np.ndarray:
    """[i / j / day / row of the ties, row]"""
    assert way.ties is not None
    ends = [people.of_rows(way.ties, end) for end in "ij"]
    spells = [*ends, *_spells(way.ties, first_day, open_days), np.arange(len(way.ties))]
    return _listed(way, partial(_over_spells, np.array(spells, np.int64), window))


def near_meetings(
    way: Way, roster: Roster, places: np.ndarray, open_days: range, window: Openings
) -> np.ndarray:
    """Like `group_meetings` where nobody comes or goes, without looking at all pairs."""
    from scipy.spatial import KDTree

    seats = np.flatnonzero(np.isfinite(places[roster.person]).all(axis=1))
    near = KDTree(places[roster.person[seats]]).query_pairs(way.given.within, output_type="ndarray")
    one, other = seats[near].T
    group = roster.group_of
    one, other = (end[group[one] == group[other]] for end in (one, other))
    days = [np.full(len(one), day) for day in (open_days.start, open_days.stop)]
    spells = np.array([roster.person[one], roster.person[other], *days, group[one]], np.int64)
    return _listed(way, partial(_over_spells, spells, window))


def places_of(way: Way, people: People) -> np.ndarray:
    """[person, coordinate], with NaN for those whom it cannot place."""
    columns = way.given.coordinates or ()
    tables = [(people.attribute(column), column) for column in columns]
    places = np.column_stack([t.numbers(c, "write a number", gaps=True) for t, c in tables])
    if (lost := np.isnan(places).any(axis=1) & ~people.is_unlisted).any():
        message = (
            f"mixing.{way.name}: {lost.sum():,} of the people have no coordinates (first: "
            f"{shown(people.ids[int(lost.argmax())])}), and take no part in it"
        )
        warnings.warn(message, DataWarning, stacklevel=2)
    return places
