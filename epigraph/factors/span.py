"""The days that a model covers, where the user leaves them open."""

import warnings

import numpy as np

from epigraph.errors import DataWarning, TooLargeError
from epigraph.factors.disease.courses import Courses
from epigraph.factors.disease.stages import natural_history
from epigraph.factors.mixing.pairs import roster_of
from epigraph.factors.specification import Specification
from epigraph.tables.horizon import Horizon, find_horizon
from epigraph.tables.table import Table

_LOOK_AHEAD = 120  # days over which a disease's waits are worked out


def _as_days(table: Table, *columns: str) -> list[Table]:
    return [
        Table(table.frame[[c]].set_axis(["day"], axis=1), table.name)
        for c in columns
        if c in table.frame
    ]


def _courses(spec: Specification) -> Courses:
    with warnings.catch_warnings(action="ignore", category=DataWarning):  # compiling reports them
        return Courses(natural_history(spec.disease), _LOOK_AHEAD, spec.people, spec.supports)


def _early_enough(spec: Specification, first: int) -> int:
    """Before the earliest onset, by the time that it may have taken to come.

    A model with contact rows alone starts with its data, unless that makes an onset impossible.
    """
    start = first
    for observation in spec.observations.values():
        onsets = (
            observation.table.known_days("day", "earliest", "latest") if observation.waits else ()
        )
        if observation.waits is None or not len(onsets) or min(onsets) > first + _LOOK_AHEAD:
            continue
        try:
            odds, has_a_cause = observation.waits(_courses(spec), spec.values)
        except TooLargeError:
            continue
        if odds.any() and (
            spec.ways or (has_a_cause and min(onsets) - (odds > 0).argmax() < first)
        ):
            imports = spec.chances[1].parameters
            # With no imports the first case must be a seed, so the start is their likeliest day.
            open_ended = not imports or any(given.value > 0 for given in imports.values())
            wait = np.searchsorted(np.cumsum(odds) / odds.sum(), 0.99 if open_ended else 0.5)
            start = min(start, int(min(onsets) - wait))
    return start


def _until_it_is_over(spec: Specification) -> int:
    """Days in which the longest chain of infections in the largest group can run out."""
    rosters = [roster_of(w, spec.people, 0, 1, range(1)) for w in spec.ways if w.ties is None]
    largest = max([int(roster.sizes.max(initial=1)) for roster in rosters], default=10)
    mean, longest = _courses(spec).longest_spell(spec.values)
    generations = min(largest, 10 + 2 * np.log2(largest))
    return int(np.ceil((generations - 1) * mean)) + longest


def span_of(spec: Specification, first: int | None, last: int | None) -> Horizon:
    calendar, tables = spec.horizon.calendar, [spec.contacts.table]
    for observation in spec.observations.values():
        tables.append(observation.table)
        tables += _as_days(observation.table, "earliest", "latest") if observation.waits else []
    for table in (table for way in spec.ways for table in way.tables):
        tables += _as_days(table, "start") + _as_days(
            Table(table.frame[["end"]] + 1, table.name), "end"
        )
    undated = not any(len(table.known_days("day")) for table in tables)
    if undated and spec.ways and any(len(table) for table in tables[1:]) and last is None:
        first = first or 0
        last = first + _until_it_is_over(spec)
    if undated and spec.ways and first is None and last is not None and calendar.seconds is None:
        first = 0
    found = find_horizon(tables, calendar, first, last)
    if first is not None:
        return found
    return find_horizon([], calendar, _early_enough(spec, found.first), found.last)
