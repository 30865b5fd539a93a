"""A `Model`'s assumptions as a model file."""

import copy
import dataclasses
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import tomli_w

from epigraph.errors import InputError
from epigraph.factors.disease.stages import Pathway, natural_history
from epigraph.factors.model import Model, graph_of
from epigraph.factors.observations.symptoms import Symptoms
from epigraph.factors.observations.tests import Tests
from epigraph.factors.specification import Specification
from epigraph.io.model_file import ASSAYS
from epigraph.io.settings import FORMAT
from epigraph.io.writers import write_text
from epigraph.storage.atomic import File
from epigraph.tables.attributes import By
from epigraph.tables.table import as_text


def _plain(value: Any) -> Any:
    """As TOML can hold it."""
    if isinstance(value, By):
        return {"by": value.column, "values": _plain(value.values), "bins": value.bins}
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
        if not isinstance(rule, By) or rule.bins:
            raise _unwritable("a contact weight that is a Python function, or goes by bins")
        settings.setdefault("contacts", {})[rule.column] = rule.values
    kinds = {kind: name for name, kind in ASSAYS.items()}
    for name, observation in spec.observations.items():
        kind = type(observation.source)
        if kind is not Symptoms and kind not in kinds:
            raise _unwritable(f"the observation model {name!r}, which is Python code")
        section = dict(observation.arguments)
        if kind is Symptoms and "symptoms" not in settings:
            settings["symptoms"] = section
        elif kind is Symptoms:
            raise _unwritable("two tables of symptoms")
        elif kind is Tests and name == "tests":
            settings["tests"] = settings.get("tests", {}) | section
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
        table = table["values"] if isinstance(table, dict) and "by" in table else table
        if isinstance(table, dict) and not isinstance(table.get(last, {}), dict):
            table[last] = value
            return True
    return False


def _name_in_file(spec: Specification, name: str) -> str:
    """A model file names each observation after its section."""
    owners = [owner for owner in spec.observations if name.startswith(f"{owner}.")]
    if spec.settings is not None or not owners:
        return name
    owner = max(owners, key=len)
    if isinstance(spec.observations[owner].source, Symptoms):
        return "symptoms" + name.removeprefix(owner)
    return name if owner == "tests" else f"tests.{name.removeprefix('tests.')}"


def write_model(model: Model, path: File) -> None:
    spec = graph_of(model).spec
    settings = _describe(spec) if spec.settings is None else copy.deepcopy(spec.settings)
    settings.pop("parameters", None)
    built_with, elsewhere = replace(spec, changed={}).parameters, {}
    for name, value in model.parameters.items():
        changed = not np.array_equal(value, built_with[name].value)
        if changed and not _place(settings, _name_in_file(spec, name), value):
            elsewhere[_name_in_file(spec, name)] = value
    write_text(
        tomli_w.dumps(
            {"format": FORMAT} | settings | ({"parameters": elsewhere} if elsewhere else {})
        ),
        path,
    )
