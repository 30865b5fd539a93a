"""Ways to mix that need no row for each pair and day."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, fields
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from epigraph.errors import InputError
from epigraph.factors.mixing.contacts import checked_pairs
from epigraph.factors.mixing.weights import ColumnRule, Elsewhere, Factor, FunctionRule, Rule
from epigraph.options import check_count
from epigraph.parameters import Array, Values, namespace, parameter
from epigraph.tables.attributes import By, bin_of
from epigraph.tables.calendar import Calendar, Day, times, times_with_gaps
from epigraph.tables.rows import Row
from epigraph.tables.table import Table


@dataclass(frozen=True, eq=False, repr=False)
class Mixing:
    """People who meet on every day. Give each to a `Model` under a name: `mixing={"home": ...}`.

    With no arguments everyone meets everyone. Ways to mix add up, with each other and with the
    contact rows. All its numbers are parameters, such as `mixing.home.weight`.

    Args:
        by: a column of the people, or several. Those who share a value meet, and those with an
            empty cell meet nobody.
        weight: of each pair on each day. A number, a `By`, or a function of a row, which has `day`,
            `size`, `distance`, the columns of `by` or `ties`, and the people's as `source_age` and
            `target_age`.
        members: a table of stays, in place of the people's column: `person`, the columns of `by`
            (by default `group`), and `start` and `end`, both included, or `day`. An empty one is
            open.
        ties: a table of pairs, in place of groups: `i`, `j`, and any of `weight`, `directed`,
            `start` and `end`.
        coordinates: columns of the people. The weight is then multiplied by
            `exp(-distance / reach)`, or with `tail` by `(1 + distance / reach) ** -tail`.
        within: pairs further apart than this do not meet.
        size_power: the weight is multiplied by the group's size on that day to this power. -1 keeps
            a person's total contact nearly the same in every group.
        changes: from each of these days on, the weight is multiplied by that factor, until the
            next.
        ignore: values of `by` that stand for no group.
        unlisted: how many more people each group has, who were at risk and reported nothing; or a
            dict of that by group.

    >>> people = pd.DataFrame({"person": ["ann", "bo", "cy"], "household": [1, 1, 2]})
    >>> ways = {"home": eg.Mixing("household", 2.0), "town": eg.Mixing(weight=0.1)}
    >>> eg.Model(None, eg.SIR(0.1, 0.2), [eg.Tests(tests)], people=people, mixing=ways).parameters
    {...'mixing.home.weight': 2.0, 'mixing.town.weight': 0.1...}
    """

    by: str | Sequence[str] | None = None
    weight: float | By | Callable[..., Array] = 1.0
    _: KW_ONLY
    members: pd.DataFrame | None = None
    ties: pd.DataFrame | None = None
    coordinates: Sequence[str] | None = None
    reach: float | None = None
    tail: float | None = None
    within: float | None = None
    size_power: float | None = None
    changes: Mapping[Day, float] | None = None
    ignore: Sequence[Any] = ()
    unlisted: int | Mapping[Any, int] = 0

    def __post_init__(self) -> None:
        of_groups = [self.by, self.members, self.size_power, self.unlisted or None]
        if self.ties is not None and any(given is not None for given in of_groups):
            raise InputError(
                "ties make no groups, so leave out by, members, size_power and unlisted"
            )
        spatial = [self.reach, self.tail, self.within]
        if self.coordinates is None and any(given is not None for given in spatial):
            raise InputError("reach, tail and within need coordinates: columns of the people")
        unshaped = (
            self.within is None and not callable(self.weight) and not isinstance(self.weight, By)
        )
        if self.coordinates is not None and self.reach is None and (unshaped or self.tail):
            raise InputError("give coordinates a reach: the distance over which the weight falls")
        for name in ("reach", "within"):
            if (x := getattr(self, name)) is not None and parameter(name, x, "positive").value == 0:
                raise InputError(f"{name} must be above 0")
        counts = self.unlisted.values() if isinstance(self.unlisted, Mapping) else [self.unlisted]
        for count in counts:
            check_count("unlisted", count, 0)

    def __repr__(self) -> str:
        given = ((f.name, getattr(self, f.name), f.default) for f in fields(self))
        parts = [
            f"{name}={f'<{len(x):,} rows>' if isinstance(x, pd.DataFrame) else repr(x)}"
            for name, x, default in given
            if isinstance(x, pd.DataFrame) or x != default
        ]
        return f"Mixing({', '.join(parts)})"


def _fading(row: Row, reach: Array, tail: Array | None = None) -> Array:
    if tail is None:
        return namespace(reach).exp(-row.distance / reach)
    return (1 + row.distance / reach) ** -tail


def _by_size(row: Row, size_power: Array) -> Array:
    return (1.0 * row["size"]) ** size_power


def _unnamed(function: Callable[..., Array], domain: str, **given: float) -> Any:
    rule: Any = partial(function, **given)
    rule.__name__, rule.domains = "", dict.fromkeys(given, domain)
    return rule


class _Changes(ColumnRule):
    def bind(self, table: Table, elsewhere: Elsewhere) -> Factor:
        assert self.lookup.by is not None
        calendar = Calendar.of_column(table.frame, "day")
        edges = np.array(
            [calendar.number(day, "a day of changes") for day in self.lookup.by.values]
        )
        codes = np.where(table.days() < edges.min(), len(edges), bin_of(table.days(), edges))
        return Factor(codes, self._options)

    def _options(self, values: Values) -> Array:
        known = self.lookup.options(values)
        return namespace(known).append(known, 1.0)


def _with_spells(frame: pd.DataFrame, name: str, calendar: Calendar, *required: str) -> Table:
    """With `start` and `end` in steps, and NaN where they are open."""
    table = Table(frame, name, required)
    if "day" in table.frame and not {"start", "end"} & set(table.frame):
        table.frame["start"] = table.frame["end"] = times(table)
    table = Table(table.frame.drop(columns="day", errors="ignore"), table.name)
    for column in ("start", "end"):
        given = (
            times_with_gaps(table, column) if column in table.frame else np.full(len(table), np.nan)
        )
        if not pd.isna(given).all() and (given.dtype.kind == "M") != (calendar.seconds is not None):
            table.reject(~pd.isna(given), column, "give days as the other tables do")
        table.frame[column] = np.nan if pd.isna(given).all() else given
    table = calendar.convert(table)
    early = (table.frame["end"] < table.frame["start"]).to_numpy()
    Table(frame, name).reject(early, "end", "it is before the start; correct one of them")
    return table


class Way(NamedTuple):
    """A `Mixing` as the compiler reads it."""

    name: str
    given: Mixing
    by: list[str]
    rules: list[Rule]
    members: Table | None
    ties: Table | None

    @property
    def tables(self) -> list[Table]:
        return [table for table in (self.members, self.ties) if table is not None]

    @property
    def mentioned(self) -> list[pd.Index]:
        ends = ("i", "j") if self.ties is not None else ("person",)
        return [table.ids(column)[1] for table in self.tables for column in ends]


def given_days(mixing: Mixing) -> list[np.ndarray]:
    """Of its tables, as they were written."""
    frames = (Table(f, "mixing") for f in (mixing.members, mixing.ties) if f is not None)
    return [times_with_gaps(t, c) for t in frames for c in ("start", "end", "day") if c in t.frame]


def way_of(name: str, given: Mixing, calendar: Calendar) -> Way:
    if not isinstance(given, Mixing):
        raise InputError(f"mixing must map names to Mixing(...), not {name!r} to {given!r}")
    label, weight = f"mixing.{name}", given.weight
    rules: list[Rule] = [
        FunctionRule(f"{label}.", weight, "the weight")
        if callable(weight)
        else ColumnRule(f"{label}.weight", weight)
    ]
    if given.reach is not None:
        shape = {"reach": given.reach} | ({} if given.tail is None else {"tail": given.tail})
        rules.append(
            FunctionRule(f"{label}.", _unnamed(_fading, "positive", **shape), "the kernel")
        )
    if given.size_power is not None:
        scaling = _unnamed(_by_size, "real", size_power=given.size_power)
        rules.append(FunctionRule(f"{label}.", scaling, "the scaling"))
    if given.changes:
        rules.append(_Changes(f"{label}.changes", By("day", given.changes)))
    by = [given.by] if isinstance(given.by, str) else list(given.by or ())
    members = ties = None
    if given.members is not None:
        by = by or [c for c in ["group"] if c in given.members]
        members = _with_spells(given.members, f"{label}.members", calendar, "person", *by)
    if given.ties is not None:
        ties = checked_pairs(_with_spells(given.ties, f"{label}.ties", calendar, "i", "j"))
    return Way(name, given, by, rules, members, ties)
