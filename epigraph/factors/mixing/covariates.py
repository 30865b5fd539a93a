"""What makes a person more or less susceptible or infectious, from day to day."""

from functools import partial

import numpy as np
import pandas as pd

from epigraph.factors.mixing.weights import ColumnRule, Factor, Kinds, Rule, WeightRules
from epigraph.grouping import distinct_rows
from epigraph.parameters import Array, Values, namespace
from epigraph.tables.attributes import By, bin_of
from epigraph.tables.people import People
from epigraph.tables.table import Table


def _since(
    rule: ColumnRule, by: By, people: People, steps: np.ndarray
) -> tuple[np.ndarray, Factor]:
    table = people.attribute(by.column)
    mend = "write a day as the other tables do, or leave it empty for never"
    began = table.numbers(by.column, mend, gaps=True)
    class_of, example = distinct_rows([began], len(began))
    edges, elapsed = np.array(list(map(float, by.values))), steps - began[example, None]
    codes = np.where(elapsed >= edges.min(), bin_of(np.nan_to_num(elapsed), edges), len(edges))

    def options(values: Values) -> Array:
        known = rule.lookup.options(values)
        return namespace(known).append(known, 1.0)

    return class_of, Factor(codes, options)


def _bound(rule: Rule, people: People, days: Table) -> tuple[np.ndarray, Factor]:
    """Each person's class, and a factor whose codes are [class, day or any]."""
    by = rule.lookup.by if isinstance(rule, ColumnRule) else None
    if isinstance(rule, ColumnRule) and by and by.since:
        return _since(rule, by, people, days.days())
    if isinstance(rule, ColumnRule) and by and by.column != "day":
        found = rule.lookup.of_people(people)
        return found.codes, Factor(np.arange(found.codes.max() + 1)[:, None], found.options)

    def cells(rows: np.ndarray, name: str) -> pd.Series | None:
        known = name in people.columns
        return people.attribute(name).frame[name].iloc[rows] if known else None

    probe = Table(days.frame[:1], "the people")
    rule.bind(probe, partial(cells, np.zeros(1, int)))
    columns = [people.attribute(name).frame[name] for name in probe.columns_read - {"day"}]
    class_of, example = distinct_rows(columns, len(people))
    length = len(days) if "day" in probe.columns_read else 1
    rows, labels = np.repeat(example, length), pd.Index(people.ids[example].repeat(length))
    table = days.frame.iloc[np.tile(np.arange(length), len(example))].set_axis(labels)
    codes, options = rule.bind(Table(table, "the people"), partial(cells, rows))
    return class_of, Factor(codes.reshape(len(example), length), options)


class Covariates:
    """Their product, for person i on day s, is `kinds.weights(values)[codes[class_of[i], s]]`."""

    def __init__(self, rules: WeightRules, people: People, days: Table) -> None:
        bound = [_bound(rule, people, days) for rule in rules.rules]
        self.class_of, example = distinct_rows([class_of for class_of, _ in bound], len(people))
        shape = (len(example), len(days))
        factors = [
            factor._replace(codes=np.broadcast_to(factor.codes[class_of[example]], shape).ravel())
            for class_of, factor in bound
        ]
        self.kinds, alike = Kinds.of_rows(None, factors, shape[0] * shape[1])
        self.codes, self.is_used = alike.of.reshape(shape), bool(bound)

    def factor(self, person: np.ndarray, day: np.ndarray) -> Factor:
        return Factor(self.codes[self.class_of[person], day], self.kinds.weights)
