"""The weight of each contact row, as a function of its attributes and of named parameters."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from epigraph.errors import InputError
from epigraph.grouping import distinct_rows
from epigraph.parameters import Array, Parameter, Values, namespace
from epigraph.tables.attributes import By, Lookup
from epigraph.tables.functions import user_function
from epigraph.tables.rows import DistinctRows
from epigraph.tables.table import Table

WeightRule = By | Callable[..., Array]
ContactWeight = WeightRule | Sequence[WeightRule] | None


class _ByColumn:
    def __init__(self, by: By) -> None:
        self._lookup = Lookup(by.column, by, "positive")
        self.parameters = self._lookup.parameters

    def bind(self, table: Table) -> tuple[np.ndarray, Callable[[Values], Array]]:
        return self._lookup.codes(table), self._lookup.options


class _Function:
    def __init__(self, function: Callable[..., Array]) -> None:
        self._name = getattr(function, "__name__", "weight").replace("<lambda>", "weight")
        domains = getattr(function, "domains", {})
        self._call = user_function(function, 1, {}, domains, self._name, "the contact weight")
        self.parameters = self._call.named_parameters

    def bind(self, table: Table) -> tuple[np.ndarray, Callable[[Values], Array]]:
        start = {name: given.value for name, given in self.parameters.items()}
        rows = DistinctRows(table, lambda row: self._call(start, row), shape=(-1,))

        def options(values: Values) -> Array:
            xp = namespace(*values.values())
            weights = self._call(values, rows.view()) if len(rows) else np.zeros(0)
            if np.shape(weights) not in ((), (len(rows),)):
                raise InputError(
                    f"the contact weight {self._name!r} returned shape {np.shape(weights)} for "
                    f"{len(rows)} rows; return one number for each row"
                )
            weights = xp.broadcast_to(xp.asarray(weights, dtype=float), (len(rows),))
            if xp is np and (wrong := ~(np.isfinite(weights) & (weights >= 0))).any():
                raise InputError(
                    f"{rows.where(wrong.argmax())}: the contact weight {self._name!r} gives "
                    f"{weights[wrong][0]:g}; make it return a finite number, zero or more"
                )
            return weights

        return rows.of, options


class WeightRules:
    """The rules whose product multiplies the contacts' own `weight` column."""

    def __init__(self, given: ContactWeight) -> None:
        listed: Sequence[Any] = given if isinstance(given, list | tuple) else [given]
        listed = [rule for rule in listed if rule is not None]
        if not all(isinstance(rule, By) or callable(rule) for rule in listed):
            raise InputError("contact_weight must be a By, a function of a row, or a list of them")
        self.given = listed
        self.rules = [_ByColumn(r) if isinstance(r, By) else _Function(r) for r in listed]
        self.parameters: list[dict[str, Parameter]] = [rule.parameters for rule in self.rules]


class RowWeights:
    """Rows that have the same weight under any parameters are of one kind."""

    def __init__(self, rules: WeightRules, table: Table) -> None:
        self._given, bound = (rules, table), [rule.bind(table) for rule in rules.rules]
        own = [table.frame["weight"].to_numpy()] if "weight" in table.frame else []
        kind_of, example = distinct_rows(own + [codes for codes, _ in bound], len(table))
        self._own = own[0][example].astype(float) if own else np.ones(len(example))
        self._factors = [(codes[example], options) for codes, options in bound]
        self._unread = [kind_of]

    def take_kinds(self) -> np.ndarray:
        """[row]. It is as long as the contacts, and seldom needed twice, so it is not kept."""
        return self._unread.pop() if self._unread else RowWeights(*self._given).take_kinds()

    def of_kinds(self, values: Values) -> Array:
        weights: Array = self._own
        for codes, options in self._factors:
            weights = weights * options(values)[codes]
        return weights
