"""A `Model` from a model file and the data."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeAlias, cast

import numpy as np
import pandas as pd

from epigraph.factors.compiled import CompiledGraph
from epigraph.factors.disease.presets import SAPSR, SEIR, SIR, covid19, openabm
from epigraph.factors.disease.stages import Disease, Pathway, Stage
from epigraph.factors.introductions import Chance
from epigraph.factors.mixing.contacts import Contacts, contact_table
from epigraph.factors.model import Model, graph_of, model_of
from epigraph.factors.observations.ct_values import CtValues
from epigraph.factors.observations.final_outcomes import FinalOutcomes
from epigraph.factors.observations.known_states import KnownStates
from epigraph.factors.observations.pools import PooledTests
from epigraph.factors.observations.protocol import Observation
from epigraph.factors.observations.serology import Serology
from epigraph.factors.observations.symptoms import Symptoms
from epigraph.factors.observations.tests import Tests
from epigraph.io.data_sections import ROLES, contacts_from, data_sections, move_files, table_of
from epigraph.io.mixing_sections import covariates, ways_to_mix, weight_rules
from epigraph.io.settings import Section, load_settings
from epigraph.io.source_sections import source_observations
from epigraph.io.tables import column_called
from epigraph.storage.atomic import File
from epigraph.tables.calendar import Day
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
    "final": FinalOutcomes,
}
SWITCHES = ("scale_imports", "contact_probability", "recruited_by")
_SECTIONS = (
    "disease",
    "contacts",
    "mixing",
    "susceptibility",
    "infectiousness",
    "tests",
    "symptoms",
)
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
    contacts: Contacts | None,
    tests: pd.DataFrame | None,
    symptoms: pd.DataFrame | None,
    people: pd.DataFrame | None,
    first_day: Day | None = None,
    last_day: Day | None = None,
    on_sources: Mapping[str, pd.DataFrame] | None = None,
) -> Model:
    top = Section(source, "", settings)
    chances = ["seed_probability", "import_probability", "immune_probability"]
    top.allow(
        [
            *chances,
            *SWITCHES,
            *_SECTIONS,
            "data",
            "sources",
            "shared",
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
    clues = source_observations(top.take("sources"), on_sources or {})
    given = {name: top.value(name) for name in chances if name in settings}
    for name, value in given.items():
        if isinstance(value, dict):
            raise top.error(f"{name} must be a number, or a table with the keys by and values")
        Section(source, "", {}).call(Chance, name, value, daily=False)
    given |= {name: settings[name] for name in SWITCHES if name in settings}
    for key, frame in (
        ("recruited_by", people),
        ("contact_probability", contacts and contact_table(contacts).table.frame),
    ):
        if isinstance(frame, pd.DataFrame) and isinstance(given.get(key), str):
            given[key] = column_called(frame, given[key])
    ways = ways_to_mix(top.take("mixing"), people)
    if contacts is None and not ways:
        raise top.error(
            "nobody meets anybody; give a file of contacts, or add a [mixing.NAME] section"
        )
    model = Model(
        contacts,
        disease,
        [*observations, *clues],
        people=people,
        contact_weight=weight_rules(top.take("contacts"), contacts),
        mixing=ways,
        shared=top.take("shared").values,
        susceptibility=covariates(top.take("susceptibility"), people),
        infectiousness=covariates(top.take("infectiousness"), people),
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
    contacts: Contacts | pd.DataFrame | File | None = None,
    *,
    tests: Data = None,
    symptoms: Data = None,
    people: Data = None,
    first_day: Day | None = None,
    last_day: Day | None = None,
    folder: File | None = None,
) -> Model:
    """The `Model` that a model file, or a preset ("sir", "covid19", "openabm"), makes of the data.

    Each table is a DataFrame or a path. Without `symptoms`, silence is no evidence either.
    The model file may name the files itself; they are then looked for in `folder`, by default its
    own.

    >>> eg.read_model("sir", contacts, tests=tests)
    <Model: 3 people, 2 contacts, days 0 to 3, SIR, tests>
    """
    settings = settings_of(model, folder)
    sections, given = data_sections(settings, str(model)), (tests, symptoms, people)
    met = contacts_from(sections["contacts"], contacts)
    one, two, three = (table_of(sections[r], x, r) for r, x in zip(ROLES[1:], given, strict=True))
    return model_from_settings(settings, str(model), met, one, two, three, first_day, last_day)


def settings_of(model: File, folder: File | None = None) -> dict[str, Any]:
    """With the names of the files in it made absolute."""
    settings = load_settings(model)
    move_files(settings, Path(model).parent if folder is None else folder)
    return settings
