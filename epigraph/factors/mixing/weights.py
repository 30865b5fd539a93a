"""The weight of each contact row, as a function of its attributes and of named parameters."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from epigraph.errors import InputError
from epigraph.grouping import Groups, distinct_rows
from epigraph.parameters import Array, Parameter, Values, namespace
from epigraph.tables.attributes import By, Lookup
from epigraph.tables.functions import user_function
from epigraph.tables.rows import DistinctRows
from epigraph.tables.table import Table

WeightRule = By | Callable[..., Array]
ContactWeight = WeightRule | Sequence[WeightRule] | None
Elsewhere = Callable[[str], pd.Series | None]  # columns that a table's rows have by other ways


class Factor(NamedTuple):
    """A number for each row: `options(values)[codes]`."""

    codes: np.ndarray
    options: Callable[[Values], Array]


class ColumnRule:
    def __init__(self, name: str, given: By | float) -> None:
        self.lookup = Lookup(name, given, "positive")
        self.parameters = self.lookup.parameters

    def bind(self, table: Table, elsewhere: Elsewhere) -> Factor:
        by = self.lookup.by
        if by and by.column not in table.frame and (cells := elsewhere(by.column)) is not None:
            table = Table(cells.to_frame(by.column), table.name)
        if by and not len(table):
            return Factor(np.zeros(0, np.int32), self.lookup.options)
        table.columns_read |= {by.column} if by else set()
        return Factor(self.lookup.codes(table), self.lookup.options)


class FunctionRule:
    def __init__(self, prefix: str, function: Callable[..., Array], role: str) -> None:
        name = prefix + getattr(function, "__name__", "weight").replace("<lambda>", "weight")
        name = name.removesuffix(".")
        self._call = user_function(function, 1, {}, getattr(function, "domains", {}), name, role)
        self.parameters = self._call.named_parameters

    def bind(self, table: Table, elsewhere: Elsewhere) -> Factor:
        start = {name: given.value for name, given in self.parameters.items()}
        rows = DistinctRows(
            table, lambda row: self._call(start, row), shape=(-1,), elsewhere=elsewhere
        )
        return Factor(rows.of, partial(self._options, rows))

    def _options(self, rows: DistinctRows, values: Values) -> Array:
        xp, what = namespace(*values.values()), f"{self._call.role} {self._call.name!r}"
        weights = self._call(values, rows.view()) if len(rows) else np.zeros(0)
        if np.shape(weights) not in ((), (len(rows),)):
            raise InputError(
                f"{what} returned shape {np.shape(weights)} for {len(rows)} rows; return one "
                "number for each row"
            )
        weights = xp.broadcast_to(xp.asarray(weights, dtype=float), (len(rows),))
        if xp is np and (wrong := ~(np.isfinite(weights) & (weights >= 0))).any():
            raise InputError(
                f"{rows.where(wrong.argmax())}: {what} gives {weights[wrong][0]:g}; make it "
                "return a finite number, zero or more"
            )
        return weights


Rule = ColumnRule | FunctionRule


class WeightRules:
    """Rules whose product is a weight. Their parameters' names begin with `prefix`."""

    def __init__(self, given: ContactWeight, prefix: str = "") -> None:
        listed: Sequence[Any] = given if isinstance(given, list | tuple) else [given]
        self.given = [rule for rule in listed if rule is not None]
        argument = prefix.removesuffix(".") or "contact_weight"
        if not all(isinstance(rule, By) or callable(rule) for rule in self.given):
            raise InputError(f"{argument} must be a By, a function of a row, or a list of them")
        role = f"the {argument.replace('_', ' ')}"
        self.rules: list[Rule] = [
            ColumnRule(prefix + r.column, r) if isinstance(r, By) else FunctionRule(prefix, r, role)
            for r in self.given
        ]
        self.parameters: list[dict[str, Parameter]] = [rule.parameters for rule in self.rules]


class Kinds:
    """Rows that have the same weight under any parameters are of one kind."""

    def __init__(self, own: np.ndarray, factors: list[Factor]) -> None:
        self._own, self._factors = own, factors

    @classmethod
    def of_rows(
        cls, own: np.ndarray | None, factors: list[Factor], length: int, *apart: np.ndarray
    ) -> tuple["Kinds", Groups]:
        """Rows that differ in any column of `apart` are of different kinds too."""
        columns = [*([] if own is None else [own]), *(factor.codes for factor in factors), *apart]
        alike = distinct_rows(columns, length)
        fixed = np.ones(len(alike.example)) if own is None else own[alike.example].astype(float)
        return cls(fixed, [f._replace(codes=f.codes[alike.example]) for f in factors]), alike

    def __len__(self) -> int:
        return len(self._own)

    def weights(self, values: Values) -> Array:
        weights: Array = self._own
        for codes, options in self._factors:
            weights = weights * options(values)[codes]
        return weights
