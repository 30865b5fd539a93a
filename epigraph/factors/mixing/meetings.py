"""Contact rows and ways to mix as one list of meetings, with their weights and settings."""

from collections.abc import Callable
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from epigraph.factors.mixing.covariates import Covariates
from epigraph.factors.mixing.doubts import warn_of_unused
from epigraph.factors.mixing.network import ContactRows, Network, WeightClasses, build_network
from epigraph.factors.mixing.pairs import (
    Openings,
    Roster,
    group_meetings,
    near_meetings,
    places_of,
    roster_of,
    tie_meetings,
)
from epigraph.factors.mixing.ways import Way
from epigraph.factors.mixing.weights import Elsewhere, Factor, Kinds, Rule
from epigraph.grouping import distinct_rows
from epigraph.limits import check_contacts
from epigraph.parameters import Array, Values, namespace
from epigraph.tables.attributes import PeoplesValues
from epigraph.tables.calendar import Calendar
from epigraph.tables.people import People
from epigraph.tables.table import Table, as_text

LARGEST_PAIRED = 200  # people present at once; a larger group may be pooled
_MOST_EXPLICIT = 250  # cases in a pooled group who keep their own links
_MOST_CLASSES = 5_000
_WHOLE = Openings(np.zeros((0, 0), bool), np.zeros((0, 0), bool))


class Scene(NamedTuple):
    """What the meetings are made from. Days count from `first_day`."""

    people: People
    days: Table  # a row for each
    open_days: range  # on which the ways to mix act
    contacts: Table
    contact_rules: list[Rule]
    probability: tuple[str, Callable[[Values], Array]] | None  # its column, and the peak rate
    ways: list[Way]
    levels: PeoplesValues  # the disease's own susceptibility
    susceptibility: Covariates
    infectiousness: Covariates
    apart: tuple[int, int] | None  # two people who never meet

    @property
    def first_day(self) -> int:
        return int(self.days.days()[0])


class Reduction(NamedTuple):
    """How to make fewer meetings of the ways to mix."""

    cases: np.ndarray | None = None  # [person]; if it is given, large groups are pooled
    window: Openings = _WHOLE


class Crowd(NamedTuple):
    """A pooled group. On day s a source of kind k meets member i with the weight of class
    `source_class[k, s] + target_code[i, s]`, unless either is negative."""

    people: np.ndarray
    is_case: np.ndarray  # [member]; with few cases, their close contacts count too
    kind_of: np.ndarray  # [member]
    is_explicit: np.ndarray  # [kind]: whether they reach the cases by links of their own
    source_class: np.ndarray  # [kind, day]
    target_code: np.ndarray  # [member, day]
    setting: int


class _Block(NamedTuple):
    rows: ContactRows
    kinds: Kinds
    settings: np.ndarray  # [kind]: a name


class _OneSided(Exception):
    """A rule reads a person's attribute, so the two ways of a meeting differ."""


def _of_a_person(people: People, name: str) -> tuple[int, str] | None:
    side, _, column = name.partition("_")
    known = side in ("source", "target") and column in people.columns
    return (int(side == "target"), column) if known else None


class Meetings:
    """Nothing is listed until it is needed: on a cluster each worker builds only its own part."""

    def __init__(self, scene: Scene, reduction: Reduction | None = None) -> None:
        self.scene, self.reduction = scene, reduction or Reduction()
        self._unread: list[ContactRows] = []

    @cached_property
    def rosters(self) -> dict[str, Roster]:
        scene = self.scene
        span = scene.first_day, len(scene.days), scene.open_days
        return {w.name: roster_of(w, scene.people, *span) for w in scene.ways if w.ties is None}

    @cached_property
    def _kinds(self) -> list[tuple[Kinds, np.ndarray]]:
        blocks = self._blocks()
        self._unread = [_joined(blocks)]
        return [(block.kinds, block.settings) for block in blocks]

    def rows(self) -> ContactRows:
        """They are as long as the contacts, and seldom needed twice, so they are not kept."""
        try:
            return self._kinds and self._unread.pop()  # type: ignore[return-value]
        except IndexError:
            return _joined(self._blocks())

    @cached_property
    def linked(self) -> tuple[Network, WeightClasses]:
        check_contacts(len(self.scene.contacts), "use fewer days, or BP on a cluster")
        return build_network(self.rows(), len(self.scene.days), self.scene.levels.codes)

    def weight_factors(self, values: Values) -> tuple[Array, Array]:
        """The weight of each kind of row, and the disease's susceptibilities."""
        parts = [kinds.weights(values) for kinds, _ in self._kinds]
        return namespace(*parts).concatenate(parts), self.scene.levels.options(values)

    def weights(self, values: Values) -> Array:
        """[weight class]: those of the network, and then those of the crowds."""
        parts = [self.linked[1].weights(*self.weight_factors(values))]
        parts += [weights(values) for _, _, _, weights in self._pooled]
        return namespace(*parts).concatenate(parts)

    @cached_property
    def settings(self) -> pd.Index:
        names = [way.name for way in self.scene.ways]
        return pd.Index(
            np.concatenate([s for _, s in self._kinds] + [names]), dtype=object
        ).unique()

    def setting_shares(self, values: Values) -> np.ndarray:
        """[weight class of the network, setting]"""
        classes, (kinds, levels) = self.linked[1], self.weight_factors(values)
        setting_of = self.settings.get_indexer(np.concatenate([s for _, s in self._kinds]))
        parts = [
            classes.weights(kinds * (setting_of == n), levels) for n in range(len(self.settings))
        ]
        total = np.sum(parts, axis=0)[:, None]
        return np.asarray(np.transpose(parts) / np.where(total > 0, total, 1))

    @cached_property
    def crowds(self) -> list[Crowd]:
        found, offset = [], 1 + len(self.linked[1].bundle) if self._pooled else 0
        for name, crowd, count, _ in self._pooled:
            classes = np.where(crowd.source_class < 0, -1, crowd.source_class + offset)
            found.append(crowd._replace(source_class=classes, setting=self.settings.get_loc(name)))
            offset += count
        return found

    @cached_property
    def _pooled(self) -> list[tuple[str, Crowd, int, Callable[[Values], Array]]]:
        """Each with its classes numbered from 0, their count, and their weights. For now its
        `setting` is its group."""
        found = []
        for way in self.scene.ways if self.reduction.cases is not None else ():
            if way.ties is None and way.given.coordinates is None:
                large = _is_large(self.rosters[way.name])
                found += [
                    (way.name, *c) for n in np.flatnonzero(large) if (c := self._pool(way, int(n)))
                ]
        return found

    @cached_property
    def _near_cases(self) -> np.ndarray:
        """[person]: cases, and whoever meets one in a row or a small group. A pooled tie beside
        such a link would be a loop of two, which counts the partner twice as a source."""
        cases = self.reduction.cases
        assert cases is not None
        near = cases.copy()
        i, j = (self.scene.people.of_rows(self.scene.contacts, end) for end in "ij")
        near[i[cases[j]]] = near[j[cases[i]]] = True
        for roster in self.rosters.values():
            group, small = roster.group_of, ~_is_large(roster)
            struck = np.bincount(group, cases[roster.person], len(small)) > 0
            near[roster.person[(small & struck)[group]]] = True
        return near

    def _pool(self, way: Way, group: int) -> tuple[Crowd, int, Callable[[Values], Array]] | None:
        """None if its pairs differ in too many ways."""
        scene, roster, days = self.scene, self.rosters[way.name], np.arange(len(self.scene.days))
        seats = slice(*roster.starts[group : group + 2])
        people, present = roster.person[seats], roster.present[seats]
        table = Table(scene.days.frame, f"mixing.{way.name}")
        columns = partial(_of_groups, roster, np.full(len(days), group), days)
        try:
            factors = [rule.bind(table, self._elsewhere(columns, None)) for rule in way.rules]
        except _OneSided:
            return None
        base, by_day = Kinds.of_rows(None, factors, len(days))
        sources, source_code = np.unique(
            scene.infectiousness.factor(people[:, None], days).codes, return_inverse=True
        )
        count = len(scene.susceptibility.kinds)
        both = scene.levels.codes[people, None] * count
        targets, target_code = np.unique(
            both + scene.susceptibility.factor(people[:, None], days).codes, return_inverse=True
        )
        if (classes := len(base) * len(sources) * len(targets)) > _MOST_CLASSES:
            return None
        assert self.reduction.cases is not None
        is_case = self._near_cases[people]
        if is_case.sum() > _MOST_EXPLICIT:
            is_case = self.reduction.cases[people]
        is_explicit = is_case & (is_case.sum() <= _MOST_EXPLICIT)
        source_class = (by_day.of * len(sources) + source_code.reshape(present.shape)) * len(
            targets
        )
        source_class = np.where(present, source_class, -1).astype(np.int64)
        kind_of, example = distinct_rows([is_explicit, *source_class.T], len(people))

        def weights(values: Values) -> Array:
            to = scene.levels.options(values)[targets // count]
            to = to * scene.susceptibility.kinds.weights(values)[targets % count]
            out_of = scene.infectiousness.kinds.weights(values)[sources]
            return (base.weights(values)[:, None, None] * out_of[:, None] * to).ravel()

        target_code = np.where(present, target_code.reshape(present.shape), -1).astype(np.int32)
        given = is_explicit[example], source_class[example], target_code, int(group)
        return Crowd(people, is_case, kind_of, *given), classes, weights

    def _elsewhere(self, own: Elsewhere, ends: tuple[np.ndarray, ...] | None) -> Elsewhere:
        """Columns of the rows' own, or of their source and target if the rows are one-sided."""

        def column(name: str) -> pd.Series | None:
            if (cells := own(name)) is not None:
                return cells
            if (found := _of_a_person(self.scene.people, name)) is None:
                return None
            if ends is None:
                raise _OneSided
            cells = self.scene.people.attribute(found[1]).frame[found[1]].iloc[ends[found[0]]]
            cells.attrs = {"steps": {name: Calendar.of_column(cells, found[1]).seconds}}
            return cells

        return column

    def _blocks(self) -> list[_Block]:
        return [self._of_contacts(), *map(self._of_a_way, self.scene.ways)]

    def _of_contacts(self) -> _Block:
        scene, table = self.scene, self.scene.contacts
        day = np.empty(len(table), np.int16)
        np.subtract(table.days(), np.int64(scene.first_day), out=day, casting="unsafe")
        i, j = (scene.people.of_rows(table, end) for end in "ij")
        return self._weighed("contacts", table, (i, j, day), scene.contact_rules, None)

    def _of_a_way(self, way: Way) -> _Block:
        scene, window = self.scene, self.reduction.window
        places = places_of(way, scene.people) if way.given.coordinates else None
        if way.ties is not None:
            rows = tie_meetings(way, scene.people, scene.first_day, scene.open_days, window)
        elif places is not None and way.given.within is not None and way.members is None:
            rows = near_meetings(way, self.rosters[way.name], places, scene.open_days, window)
        else:
            roster = self.rosters[way.name]
            listed = np.ones(len(roster.person), bool)
            for crowd in (crowd for name, crowd, _, _ in self._pooled if name == way.name):
                seats = slice(*roster.starts[crowd.setting : crowd.setting + 2])
                listed[seats] = crowd.is_explicit[crowd.kind_of]
            rows = group_meetings(way, roster, listed, window)
        distance = None
        if places is not None:
            distance = np.linalg.norm(places[rows[0]] - places[rows[1]], axis=1)
            near = distance <= (way.given.within or np.inf)
            rows, distance = rows[:, near], distance[near]
        frame = scene.days.frame.iloc[rows[2]].reset_index(drop=True)
        if way.ties is not None:
            attrs, frame = frame.attrs, way.ties.frame.iloc[rows[3]].assign(day=frame["day"].array)
            frame.attrs = way.ties.frame.attrs | {
                "steps": way.ties.frame.attrs.get("steps", {}) | attrs.get("steps", {})
            }

        def columns(chosen: np.ndarray | slice, name: str) -> pd.Series | None:
            if name == "distance" and distance is not None:
                return pd.Series(distance[chosen])
            grouped = way.ties is None
            return (
                _of_groups(self.rosters[way.name], rows[3, chosen], rows[2, chosen], name)
                if grouped
                else None
            )

        ends = rows[0], rows[1], rows[2].astype(np.int16)
        return self._weighed(way.name, Table(frame, f"mixing.{way.name}"), ends, way.rules, columns)

    def _weighed(
        self,
        setting: str,
        table: Table,
        ends: tuple[np.ndarray, np.ndarray, np.ndarray],
        rules: list[Rule],
        columns: Callable[[np.ndarray | slice, str], pd.Series | None] | None,
    ) -> _Block:
        """`columns` is None for the contact rows."""
        scene, (i, j, day), whole = self.scene, ends, table
        directed = table.frame["directed"].to_numpy(bool) if "directed" in table.frame else None

        def bound(chosen: np.ndarray | slice, sides: tuple[np.ndarray, ...] | None) -> list[Factor]:
            own = partial(columns, chosen) if columns else lambda name: None
            return [rule.bind(table, self._elsewhere(own, sides)) for rule in rules]

        try:
            if scene.susceptibility.is_used or scene.infectiousness.is_used:
                raise _OneSided
            factors = bound(slice(None), None)
        except _OneSided:
            back = np.arange(len(i)) if directed is None else np.flatnonzero(~directed)
            chosen = np.concatenate([np.arange(len(i)), back])
            table, day = Table(table.frame.iloc[chosen], table.name), day[chosen]
            i, j, directed = np.append(i, j[back]), np.append(j, i[back]), np.ones(len(day), bool)
            factors = bound(chosen, (i, j))
            factors += [scene.infectiousness.factor(i, day), scene.susceptibility.factor(j, day)]
        whole.columns_read |= table.columns_read
        weight = table.frame["weight"].to_numpy() if "weight" in table.frame else None
        if columns is None and scene.probability is not None and len(table):
            weight, factor = _own_chances(table, *scene.probability, weight)
            factors.append(factor)
        if scene.apart is not None:
            between = np.isin(i, scene.apart) & np.isin(j, scene.apart)
            weight = ~between * (1.0 if weight is None else weight)
        named = [table.frame["setting"]] if columns is None and "setting" in table.frame else []
        kinds, (kind, example) = Kinds.of_rows(weight, factors, len(table), *named)
        settings = np.full(len(kinds), setting, object)
        for labels in (cells.iloc[example] for cells in named):
            settings = np.where(labels.isna(), setting, as_text(labels))
        if columns is None:
            warn_of_unused(whole, {scene.probability[0]} if scene.probability else set())
        return _Block(ContactRows(i, j, day, directed, kind), kinds, settings)


def _is_large(roster: Roster) -> np.ndarray:
    """[group]: whether it may be pooled."""
    return np.asarray(roster.sizes.max(axis=1, initial=0) > LARGEST_PAIRED)


def _of_groups(roster: Roster, group: np.ndarray, day: np.ndarray, name: str) -> pd.Series | None:
    if name == "size":
        return pd.Series(np.maximum(roster.sizes[group, day], 1))
    return roster.labels[name].iloc[group] if name in roster.labels else None


def _own_chances(
    table: Table, column: str, peak: Callable[[Values], Array], weight: np.ndarray | None
) -> tuple[np.ndarray, Factor]:
    """The weight at which a contact transmits with its own probability."""
    table.require(column)
    chance = table.numbers(column, mend := "write a probability between 0 and 1")
    table.reject((chance < 0) | (chance > 1), column, mend)
    force = -np.log1p(-np.minimum(chance, 1 - 1e-16)) * (1 if weight is None else weight)
    return force, Factor(np.zeros(len(table), np.int32), lambda values: 1 / peak(values)[None])


def _joined(blocks: list[_Block]) -> ContactRows:
    if len(blocks) == 1:
        return blocks[0].rows
    first, parts = np.cumsum([0, *(len(block.kinds) for block in blocks)]), []
    for block, offset in zip(blocks, first.tolist(), strict=False):
        rows = block.rows
        directed = np.zeros(len(rows.i), bool) if rows.directed is None else rows.directed
        parts.append(rows._replace(directed=directed, kind=rows.kind + offset))
    rows = ContactRows(*map(np.concatenate, zip(*parts, strict=True)))
    return rows if np.any(rows.directed) else rows._replace(directed=None)
