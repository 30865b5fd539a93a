"""A `Model` from a model file and the data."""

from dataclasses import replace
from functools import partial
from typing import Any, TypeAlias, cast

import numpy as np
import pandas as pd

from epigraph.errors import InputError
from epigraph.factors.compiled import CompiledGraph
from epigraph.factors.disease.presets import SAPSR, SEIR, SIR, covid19, openabm
from epigraph.factors.disease.stages import Disease, Pathway, Stage
from epigraph.factors.introductions import Chance
from epigraph.factors.mixing.contacts import Contacts, contact_table
from epigraph.factors.mixing.weights import WeightRule, WeightRules
from epigraph.factors.model import Model, graph_of, model_of
from epigraph.factors.observations.ct_values import CtValues
from epigraph.factors.observations.known_states import KnownStates
from epigraph.factors.observations.pools import PooledTests
from epigraph.factors.observations.protocol import Observation
from epigraph.factors.observations.serology import Serology
from epigraph.factors.observations.symptoms import Symptoms
from epigraph.factors.observations.tests import Tests
from epigraph.io.settings import Section, load_settings
from epigraph.io.tables import read_contacts, read_table
from epigraph.parameters import Array, namespace, parameter
from epigraph.storage.atomic import File
from epigraph.tables.attributes import By
from epigraph.tables.calendar import Day
from epigraph.tables.rows import Row
from epigraph.tables.table import Table, as_text

Data: TypeAlias = pd.DataFrame | File | None

DISEASES: dict[str, Any] = {
    "sir": SIR,
    "seir": SEIR,
    "sapsr": SAPSR,
    "covid19": covid19,
    "openabm": openabm,
    "stages": Disease,
}
ASSAYS: dict[str, Any] = {
    "test": Tests,
    "serology": Serology,
    "state": KnownStates,
    "ct": CtValues,
    "pooled": PooledTests,
}
_UNDETECTED = ("negative", "neg", "-", "not detected", "undetected", "undetermined", "nd")


def _listed(section: Section, key: str) -> list[Section]:
    items = section.values.pop(key, [])
    if not isinstance(items, list):
        raise section.error(f"{key} must be a list of tables, such as [[{section.key(key)}]]")
    return [Section(section.source, f"{section.key(key)}[{n + 1}]", x) for n, x in enumerate(items)]


def _stages(section: Section) -> list[Stage]:
    return [stage.call(Stage) for stage in _listed(section, "stages")]


def _disease(section: Section, people: pd.DataFrame | None) -> Disease:
    keys = section.values.keys()
    implied = (
        "stages"
        if keys & {"stages", "pathways"}
        else "seir"
        if keys & {"latent", "progression"}
        else "sir"
    )
    kind = section.kind(DISEASES, implied)
    if kind in (covid19, openabm):
        return cast(Disease, section.call(kind, people=people))
    if kind is Disease:
        pathways = [p.call(Pathway, stages=_stages(p)) for p in _listed(section, "pathways")]
        return section.call(Disease, pathways=pathways or _stages(section))
    disease: Disease = section.call(kind)
    return disease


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


def _weight_rules(section: Section, contacts: Contacts) -> list[WeightRule]:
    """Each key is a column: `{per, power}`, `{reach}`, or a factor for each of its values."""
    rules: list[WeightRule] = []
    for column in list(section.values):
        rule = section.take(column)
        contact_table(contacts).table.require(column)
        if rule.values.keys() & {"per", "power", "reach"}:
            contact_table(contacts).table.numbers(column, "write a number")
            rules.append(rule.call(_decay if "reach" in rule.values else _power_law, column))
        else:
            rules.append(By(column, rule.values))
            Section(rule.source, rule.path, {}).call(WeightRules, rules[-1])
    return rules


def _for_kind(frame: pd.DataFrame, kind: Any) -> pd.DataFrame:
    """In a table of several types, a state or a Ct value may stand in the `result` column."""
    column = {KnownStates: "state", CtValues: "ct"}.get(kind)
    if column is not None and column not in frame and "result" in frame:
        frame = frame.rename(columns={"result": column})
    if kind is CtValues and "ct" in frame:
        readings = frame["ct"].astype(object)
        frame = frame.assign(ct=readings.mask(readings.astype(str).str.lower().isin(_UNDETECTED)))
    return frame


def _assays(section: Section, frame: pd.DataFrame | None) -> list[Observation | PooledTests]:
    """[tests.NAME] describes the rows whose `type` is NAME, and [tests] itself all others."""
    names = [name for name, value in section.values.items() if isinstance(value, dict)]
    names = [name for name in names if name not in ("sensitivity", "specificity")]
    parts = {name: section.take(name) for name in names}
    empty = pd.DataFrame(columns=["person", "day", "result", "pool"])
    table = Table(empty if frame is None else frame, "tests")
    rest, rows = np.ones(len(table), bool), dict.fromkeys(names, table.frame[:0])
    if names and len(table):
        table.require("type")
        types = as_text(table.frame["type"]).str.lower()
        rows = {name: table.frame[types == name.lower()] for name in names}
        rest = ~types.isin([name.lower() for name in names])
        if not section.values:
            table.reject(
                rest,
                "type",
                f"{section.source} describes only {', '.join(names)}; add [tests.<type>]",
            )
    found = []
    for name, part, subset in [
        ("", section, table.frame[rest]),
        *((n, parts[n], rows[n]) for n in names),
    ]:
        kind, label = part.kind(ASSAYS, "test"), f"tests.{name}" if name else "tests"
        if kind is Tests and "pool" in subset and subset["pool"].notna().any():
            pooled = subset["pool"].notna()
            found.append(
                part.call(PooledTests, subset[pooled], name=label.replace("tests", "pools", 1))
            )
            subset = subset[~pooled]
        if not len(subset):
            subset = empty if names or frame is None else subset
        found.append(part.call(kind, _for_kind(subset, kind), name=label))
    return [observation for observation in found if len(observation.frame)]


def _table(data: Data) -> pd.DataFrame | None:
    return data if data is None or isinstance(data, pd.DataFrame) else read_table(data)


def flat(values: dict[str, Any], prefix: str = "") -> dict[str, Any]:
    found: dict[str, Any] = {}
    for key, value in values.items():
        found |= (
            flat(value, f"{prefix}{key}.") if isinstance(value, dict) else {prefix + key: value}
        )
    return found


def model_from_settings(
    settings: dict[str, Any],
    source: str,
    contacts: Contacts,
    tests: pd.DataFrame | None,
    symptoms: pd.DataFrame | None,
    people: pd.DataFrame | None,
    first_day: Day | None = None,
    last_day: Day | None = None,
) -> Model:
    top = Section(source, "", settings)
    chances = ["seed_probability", "import_probability"]
    top.allow(
        [
            *chances,
            "disease",
            "contacts",
            "tests",
            "symptoms",
            "parameters",
            "preset",
            "format",
            "first_day",
            "last_day",
        ]
    )
    disease = _disease(top.take("disease"), people)
    observations = _assays(top.take("tests"), tests)
    if symptoms is not None and "symptoms" not in settings:
        raise top.error("there is no [symptoms] section to read the symptom reports by; add one")
    if "symptoms" in settings:
        reports = pd.DataFrame(columns=["person", "day"]) if symptoms is None else symptoms
        checked = top.take("symptoms").call(Symptoms, reports, name="symptoms")
        observations += [] if symptoms is None else [checked]
    given = {name: top.value(name) for name in chances if name in settings}
    for name, value in given.items():
        if isinstance(value, dict):
            raise top.error(f"{name} must be a number, or a table with the keys by and values")
        Section(source, "", {}).call(Chance, name, value, daily=False)
    model = Model(
        contacts,
        disease,
        observations,
        people=people,
        contact_weight=_weight_rules(top.take("contacts"), contacts),
        first_day=settings.get("first_day") if first_day is None else first_day,
        last_day=settings.get("last_day") if last_day is None else last_day,
        **given,
    )
    spec = replace(graph_of(model).spec, settings=settings)
    overrides = flat(top.take("parameters").values)
    # An observation with no rows in this run is not in the model, and nor are its parameters.
    absent = [
        n
        for n in overrides
        if n.startswith(("tests.", "pools.", "symptoms."))
        and n.rsplit(".", 1)[0] not in spec.observations
    ]
    overrides = {
        name: value
        for name, value in overrides.items()
        if name not in absent or name in spec.parameters
    }
    return model_of(
        CompiledGraph(Section(source, "parameters", {}).call(spec.with_values, overrides))
    )


def read_model(
    model: File,
    contacts: Contacts | pd.DataFrame | File,
    *,
    tests: Data = None,
    symptoms: Data = None,
    people: Data = None,
    first_day: Day | None = None,
    last_day: Day | None = None,
) -> Model:
    """The `Model` that a model file, or a preset ("sir", "covid19", "openabm"), makes of the data.

    Each table is a DataFrame or a path. Without `symptoms`, silence is no evidence either.

    >>> eg.read_model("sir", contacts, tests=tests)
    <Model: 3 people, 2 contacts, days 0 to 3, SIR, tests>
    """
    settings = load_settings(model)
    if not isinstance(contacts, Contacts):
        contacts = (
            Contacts(contacts) if isinstance(contacts, pd.DataFrame) else read_contacts(contacts)
        )
    tables = _table(tests), _table(symptoms), _table(people)
    return model_from_settings(settings, str(model), contacts, *tables, first_day, last_day)
