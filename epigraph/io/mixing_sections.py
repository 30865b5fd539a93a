"""The sections of a model file that say who meets, and who is susceptible or infectious."""

from functools import partial
from typing import Any, cast

import numpy as np
import pandas as pd

from epigraph.errors import InputError
from epigraph.factors.mixing.contacts import Contacts, contact_table
from epigraph.factors.mixing.ways import Mixing
from epigraph.factors.mixing.weights import WeightRule, WeightRules
from epigraph.io.data_sections import table_of
from epigraph.io.settings import Section
from epigraph.io.tables import as_list, column_called
from epigraph.parameters import Array, namespace, parameter
from epigraph.tables.attributes import By
from epigraph.tables.rows import Row
from epigraph.tables.table import Table


def _raised(row: Row, *, column: str, per: str, power: Array) -> Array:
    xp, amount = namespace(power), row[column] / float(per)
    return xp.where(amount == 0, 0.0, xp.where(amount == 0, 1.0, amount) ** power)


def _power_law(column: str, per: float, power: float = 1.0) -> WeightRule:
    parameter("power", power, "real")
    if parameter("per", per, "positive").value == 0:
        raise InputError("per must be above 0")
    # As text, `per` is no parameter.
    return _named(partial(_raised, column=column, per=repr(per), power=power), column, {})


def _decayed(row: Row, *, column: str, reach: Array) -> Array:
    return namespace(reach).exp(-row[column] / reach)


def _decay(column: str, reach: float) -> WeightRule:
    if parameter("reach", reach, "positive").value == 0:
        raise InputError("reach must be above 0")
    return _named(partial(_decayed, column=column, reach=reach), column, {"reach": "positive"})


def _named(rule: Any, name: str, domains: dict[str, str]) -> WeightRule:
    rule.__name__, rule.domains = name, domains
    return cast(WeightRule, rule)


def weight_rules(section: Section, contacts: Contacts | None) -> list[WeightRule]:
    """Each key is a column: `{per, power}`, `{reach}`, or a factor for each of its values."""
    rules: list[WeightRule] = []
    for column in list(section.values):
        rule = section.take(column)
        if contacts is None:
            raise section.error("weighs contact rows, and there are none; give the contacts")
        contact_table(contacts).table.require(column)
        if rule.values.keys() & {"per", "power", "reach"}:
            contact_table(contacts).table.numbers(column, "write a number")
            rules.append(rule.call(_decay if "reach" in rule.values else _power_law, column))
        else:
            rules.append(
                rule.call(_in_bins, column, raw=True)
                if "bins" in rule.values
                else By(column, rule.values)
            )
            Section(rule.source, rule.path, {}).call(WeightRules, rules[-1])
    return rules


def _in_bins(column: str, bins: Any) -> By:
    return By(column, bins, bins=True)


def _since(column: str, since: Any) -> By:
    return By(column, since, since=True)


def _log_linear(row: Row, *, column: str, per: str, centre: str, mean: str, effect: Array) -> Array:
    amount = np.where(np.isnan(row[column]), float(mean), row[column])
    return namespace(effect).exp(effect * (amount - float(centre)) / float(per))


def _effect(
    people: Table, column: str, effect: float, per: float = 1.0, centre: float | None = None
) -> WeightRule:
    parameter("effect", effect, "real")
    if parameter("per", per, "positive").value == 0:
        raise InputError("per must be above 0")
    mean = float(np.nanmean(people.numbers(column, "write a number", gaps=True)))
    fixed = {"per": per, "centre": mean if centre is None else centre, "mean": mean}
    texts: dict[str, Any] = {
        key: repr(float(parameter(key, x, "real").value)) for key, x in fixed.items()
    }
    return _named(partial(_log_linear, column=column, effect=effect, **texts), column, {})


def covariates(section: Section, people: pd.DataFrame | None) -> list[WeightRule]:
    """Each key is a column of the people: `{effect}`, `{bins}`, `{since}` or a factor by value."""
    rules: list[WeightRule] = []
    for name in list(section.values):
        rule = section.take(name)
        if people is None and name != "day":
            raise section.error(f"needs each person's {name!r}; give a people table")
        column = name if people is None or name == "day" else column_called(people, name)
        if "effect" in rule.values:
            rules.append(rule.call(_effect, Table(people, "people", [column]), column))
        elif keys := rule.values.keys() & {"bins", "since"}:
            rules.append(rule.call(_since if "since" in keys else _in_bins, column, raw=True))
        else:
            rules.append(By(column, rule.values))
        Section(rule.source, rule.path, {}).call(WeightRules, rules[-1])
    return rules


def ways_to_mix(section: Section, people: pd.DataFrame | None) -> dict[str, Mixing]:
    ways = {}
    for name in list(section.values):
        way = section.take(name)
        tables: dict[str, Any] = {}
        for key in ("members", "ties"):
            if key in way.values:
                if isinstance(way.values[key], str):
                    way.values[key] = {"file": way.values[key]}
                tables[key] = table_of(
                    way.take(key), None, "contacts" if key == "ties" else "people"
                )
                if tables[key] is None:
                    raise way.error(f"{key} needs a file")
        for key, frame in (("by", tables.get("members", people)), ("coordinates", people)):
            if frame is not None and key in way.values:
                way.values[key] = [column_called(frame, str(c)) for c in as_list(way.values[key])]
        fixed = {key: way.values.pop(key) for key in ("changes", "unlisted") if key in way.values}
        ways[name] = way.call(Mixing, **tables, **fixed)
    return ways
