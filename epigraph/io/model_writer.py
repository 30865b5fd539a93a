"""A `Model`'s assumptions as a model file."""

import copy
import dataclasses
import warnings
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import tomli_w

from epigraph.errors import DataWarning, InputError
from epigraph.factors.compiled import CompiledGraph
from epigraph.factors.disease.durations import LogNormal, Weibull
from epigraph.factors.disease.stages import Pathway, natural_history
from epigraph.factors.mixing.contacts import contacts_of
from epigraph.factors.mixing.ways import Mixing
from epigraph.factors.mixing.weights import WeightRule
from epigraph.factors.model import Model, graph_of
from epigraph.factors.observations.protocol import Observed
from epigraph.factors.observations.symptoms import Symptoms
from epigraph.factors.sources.protocol import SourceObservation
from epigraph.factors.span import span_of
from epigraph.factors.specification import Specification
from epigraph.io.data_sections import move_files
from epigraph.io.model_file import ASSAYS, SWITCHES, flat, model_from_settings
from epigraph.io.settings import FORMAT
from epigraph.io.source_sections import SOURCES
from epigraph.io.writers import write_text
from epigraph.storage.atomic import File
from epigraph.tables.attributes import By
from epigraph.tables.people import UNLISTED
from epigraph.tables.table import as_text

_DAYS = ("first_day", "last_day")


def _plain(value: Any) -> Any:
    """As TOML can hold it."""
    if isinstance(value, By):
        more = {"bins": value.bins, "since": value.since or None, "missing": value.missing}
        return _plain({"by": value.column, "values": value.values, **more})
    if isinstance(value, LogNormal | Weibull):
        return {"kind": type(value).__name__.lower(), **dataclasses.asdict(value)}
    if isinstance(value, pd.DataFrame) or callable(value):
        raise _unwritable("a way to mix that has a table or a function from Python")
    if dataclasses.is_dataclass(value):
        return _plain(
            {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
        )
    if isinstance(value, Mapping):
        pairs = zip(as_text(value), value.values(), strict=True)
        return {key: _plain(item) for key, item in pairs if item is not None}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return value.tolist() if hasattr(value, "tolist") else value


def _unwritable(what: str) -> InputError:
    return InputError(
        f"a model file cannot hold {what}; keep the estimates (Fit.parameters), and give them to "
        "Model.with_parameters"
    )


def _rule(rule: WeightRule) -> dict[str, Any]:
    if not isinstance(rule, By):
        raise _unwritable("a weight that is a Python function")
    form = "since" if rule.since else "bins" if rule.bins else None
    return {rule.column: rule.values if form is None else {form: rule.values}}


def _assays(spec: Specification) -> dict[str, Observed]:
    return {
        n: o
        for n, o in spec.observations.items()
        if not isinstance(o.source, Symptoms | SourceObservation)
    }


def _main_assay(spec: Specification) -> str | None:
    """The one that [tests] itself describes."""
    names = list(_assays(spec))
    return names[0] if len(names) == 1 else "tests" if "tests" in names else None


def _describe(spec: Specification) -> dict[str, Any]:
    """The settings of a model that was built in Python, at the values it was built with."""
    settings: dict[str, Any] = {}
    for chance in spec.chances:
        if not chance.parameters:
            raise _unwritable(f"a {chance.name} for each person or day")
        settings[chance.name] = chance.given
    disease = settings["disease"] = dict(natural_history(spec.disease).arguments)
    if "pathways" in disease and not isinstance(disease["pathways"][0], Pathway):
        disease["stages"] = disease.pop("pathways")
    for rule in spec.weight_rules.given:
        settings.setdefault("contacts", {}).update(_rule(rule))
    for name, rules in zip(("susceptibility", "infectiousness"), spec.covariates, strict=True):
        for rule in rules.given:
            settings.setdefault(name, {}).update(_rule(rule))
    for way in spec.ways:
        given = {field.name: getattr(way.given, field.name) for field in dataclasses.fields(Mixing)}
        kept = {k: x for k, x in given.items() if k not in ("ignore", "unlisted") or x}
        settings.setdefault("mixing", {})[way.name] = kept
    settings |= {name: getattr(spec, name) or None for name in SWITCHES}
    settings["shared"] = {
        k: [_name_in_file(spec, n) for n in v] for k, v in spec.shared.items()
    } or None
    kinds = {kind: name for name, kind in ASSAYS.items()}
    for name, observation in spec.observations.items():
        kind = type(observation.source)
        if kind in (of_sources := {x: key for key, x in SOURCES.items()}):
            settings.setdefault("sources", {})[name] = {
                "kind": of_sources[kind],
                **observation.arguments,
            }
            continue
        if kind is not Symptoms and kind not in kinds:
            raise _unwritable(f"the observation model {name!r}, which is Python code")
        section = dict(observation.arguments)
        if kind is Symptoms and "symptoms" not in settings:
            settings["symptoms"] = section
        elif kind is Symptoms:
            raise _unwritable("two tables of symptoms")
        elif name == _main_assay(spec):
            settings["tests"] = settings.get("tests", {}) | {"kind": kinds[kind], **section}
        else:
            settings.setdefault("tests", {})[name.removeprefix("tests.")] = {
                "kind": kinds[kind],
                **section,
            }
    described: dict[str, Any] = _plain(settings)
    return described


def _place(settings: dict[str, Any], name: str, value: Any) -> bool:
    """Put a value where the file already has that parameter, if it does."""
    *path, last = name.split(".")
    for root in (
        settings,
        settings.get("disease"),
        settings.get("contacts"),
        settings.get("tests"),
    ):
        table = root
        for key in path:
            table = table.get(key) if isinstance(table, dict) else None
        table = table["values"] if isinstance(table, dict) and "values" in table else table
        if isinstance(table, dict) and not isinstance(table.get(last, {}), dict):
            table[last] = value
            return True
    return False


def _name_in_file(spec: Specification, name: str) -> str:
    """A model file names each observation after its section."""
    owners = [owner for owner in spec.observations if name.startswith(f"{owner}.")]
    if (
        spec.settings is not None
        or not owners
        or spec.observations[max(owners, key=len)].on_sources
    ):
        return name
    owner = max(owners, key=len)
    if isinstance(spec.observations[owner].source, Symptoms):
        return "symptoms" + name.removeprefix(owner)
    if owner == _main_assay(spec):
        return "tests" + name.removeprefix(owner)
    return f"tests.{name.removeprefix('tests.')}"


def _listed_people(spec: Specification) -> pd.DataFrame | None:
    if spec.attributes is None or UNLISTED not in (frame := spec.attributes.frame):
        return None if spec.attributes is None else spec.attributes.frame
    return frame[~frame[UNLISTED]].drop(columns=UNLISTED).infer_objects()


def _with_the_same_data(settings: dict[str, Any], spec: Specification) -> CompiledGraph:
    frames = [
        o.source.frame
        if spec.settings is not None or "type" in o.table.frame or name == _main_assay(spec)
        else o.source.frame.assign(type=name.removeprefix("tests."))
        for name, o in _assays(spec).items()
    ]
    reports = [o.source.frame for o in spec.observations.values() if isinstance(o.source, Symptoms)]
    clues = {n: o.on_sources.given for n, o in spec.observations.items() if o.on_sources}
    tables = (
        pd.concat(frames, ignore_index=True) if frames else None,
        reports[0] if reports else None,
        _listed_people(spec),
    )
    with warnings.catch_warnings(action="ignore", category=DataWarning):
        given = copy.deepcopy(settings), "the file", contacts_of(spec.contacts)
        graph = graph_of(model_from_settings(*given, *tables, on_sources=clues))
        graph.structure  # noqa: B018  # compiled while its warnings are off
    return graph


def _alike(one: CompiledGraph, other: CompiledGraph) -> bool:
    """Whether they give every epidemic the same weight."""

    def numbers(graph: CompiledGraph) -> Iterator[np.ndarray]:
        graph = graph.reduced(pooled=True)
        structure, values = graph.structure, graph.values
        kinds, susceptibilities = (meetings := structure.meetings).weight_factors(values)
        yield structure.courses.profiles(values)
        yield structure.introductions.hazards(values)[structure.introductions.class_of]
        yield np.sort(structure.pools.likelihoods(values), axis=0)
        yield kinds[meetings.rows().kind]
        yield susceptibilities[meetings.scene.levels.codes]
        yield graph.tables.weights if graph.crowds else np.zeros(0)
        yield graph.dynamics.ratios if structure.clues else np.zeros(0)
        yield graph.own.log_scale[graph.group_of]
        # One random mix of a person's table stands for the whole of it.
        mix = np.random.default_rng(0).random(len(graph.cells))
        yield (graph.own.weights @ mix)[graph.group_of]

    pairs = zip(numbers(one), numbers(other), strict=True)
    return all(a.shape == b.shape and np.allclose(a, b, rtol=1e-9, atol=0) for a, b in pairs)


def write_model(model: Model, path: File) -> None:
    """The file is read back with the model's own data, and refused if it is another model."""
    spec = graph_of(model).spec
    settings = _describe(spec) if spec.settings is None else copy.deepcopy(spec.settings)
    wanted = {_name_in_file(spec, name): value for name, value in model.parameters.items()}
    overrides = flat(settings.pop("parameters", {}))
    overrides = {name: value for name, value in overrides.items() if name not in wanted}
    for name, given in replace(spec, changed={}).parameters.items():
        if (
            not np.array_equal(value := spec.parameters[name].value, given.value)
            and name not in spec.shared
        ):
            _place(settings, _name_in_file(spec, name), value.tolist())
    with warnings.catch_warnings(action="ignore", category=DataWarning):
        usual = _usual_days(spec)
    for key, day, other in zip(_DAYS, spec.horizon[:2], usual, strict=True):
        if day != other or key in settings:
            text = spec.horizon.calendar.text(day)
            settings[key] = day if spec.horizon.calendar.seconds is None else text
    try:
        # One key of a file can set several parameters, as [tests] does those of its pools.
        found = _with_the_same_data(settings, spec)
        mended = {
            name: value
            for name, value in wanted.items()
            if name in found.spec.parameters
            and not np.array_equal(value, found.spec.parameters[name].value)
        }
        with warnings.catch_warnings(action="ignore", category=DataWarning):
            same = _alike(found.with_values(mended), graph_of(model))
    except InputError as error:
        raise _unwritable(f"this model so that it reads the same data ({error})") from None
    if not same:
        raise _unwritable("this model so that it reads the same data alike")
    settings |= {"parameters": overrides | mended} if overrides or mended else {}
    move_files(settings, Path(path).absolute().parent, relative=True)
    write_text(tomli_w.dumps({"format": FORMAT} | settings), path)


def _usual_days(spec: Specification) -> tuple[Any, ...]:
    """The first and the last day that the data would give by themselves."""
    try:
        return span_of(spec, None, None)[:2]
    except InputError:
        return None, None
