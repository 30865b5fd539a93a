"""The model file as nested settings: reading, presets, and checked use of each section."""

import inspect
import os
import tomllib
from collections.abc import Callable, Collection, Mapping
from importlib import resources
from pathlib import Path
from typing import Any, TypeVar

from epigraph.errors import InputError
from epigraph.factors.disease.durations import Gamma, LogNormal, Weibull
from epigraph.io.delimited import to_utf8
from epigraph.io.tables import read_bytes
from epigraph.storage.atomic import File
from epigraph.tables.attributes import By
from epigraph.tables.table import suggestion

FORMAT = 1
PRESETS = ("sir", "covid19", "openabm")
# Giving one of these in a file removes the other from the preset that the file builds on.
_EITHER_OR = {"duration": "recovery", "recovery": "duration", "incubation": "reporting"}

CURVES: dict[str, Any] = {"gamma": Gamma, "lognormal": LogNormal, "weibull": Weibull}
T = TypeVar("T")


def _merged(base: Mapping[str, Any], over: Mapping[str, Any]) -> dict[str, Any]:
    replaced = {_EITHER_OR.get(key) for key in over}
    merged = {key: value for key, value in base.items() if key not in replaced}
    for key, value in over.items():
        both_tables = isinstance(value, dict) and isinstance(merged.get(key), dict)
        merged[key] = _merged(merged[key], value) if both_tables else value
    return merged


def load_settings(model: File) -> dict[str, Any]:
    """The contents of a model file or a preset, over those of any preset that it names."""
    if str(model) in PRESETS and not Path(model).is_file():
        return _preset(str(model))
    if not os.path.exists(model):
        raise InputError(
            f"{model} is neither a file nor a preset ({', '.join(PRESETS)}); check the path"
        )
    try:
        settings = tomllib.loads(to_utf8(read_bytes(model), str(model), None).decode())
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{model} is not valid TOML: {error}") from None
    if (version := settings.pop("format", FORMAT)) != FORMAT:
        raise InputError(
            f"{model} has format {version!r}, and this Epigraph reads {FORMAT}; upgrade it"
        )
    return with_preset(settings, str(model))


def with_preset(settings: Mapping[str, Any], source: str) -> dict[str, Any]:
    own = dict(settings)
    if "preset" not in own:
        return own
    if (preset := own.pop("preset")) not in PRESETS:
        raise InputError(f"{source}: there is no preset {preset!r}; {suggestion(preset, PRESETS)}")
    return _merged(_preset(preset), own)


def _preset(name: str) -> dict[str, Any]:
    return tomllib.loads((resources.files("epigraph.io") / "presets" / f"{name}.toml").read_text())


def _by(
    by: str, values: Any, bins: bool = False, since: bool = False, missing: float | None = None
) -> By:
    return By(by, values, bins, since, missing)


class Section:
    """One table of the model file. Errors about it name the file and the key."""

    def __init__(self, source: str, path: str, values: Any) -> None:
        self.source, self.path = source, path
        if not isinstance(values, dict):
            raise InputError(f"{source}: {path} must be a table, such as [{path}], not {values!r}")
        self.values: dict[str, Any] = dict(values)

    def key(self, name: str) -> str:
        return f"{self.path}.{name}" if self.path else name

    def error(self, message: object) -> InputError:
        return InputError(f"{self.source}: {f'[{self.path}] ' if self.path else ''}{message}")

    def take(self, name: str) -> "Section":
        """Remove a table from this one."""
        return Section(self.source, self.key(name), self.values.pop(name, {}))

    def allow(self, names: Collection[str]) -> None:
        for name in self.values:
            if name not in names:
                raise InputError(
                    f"{self.source}: unknown key {self.key(name)!r}; {suggestion(name, names)}"
                )

    def kind(self, kinds: Mapping[str, T], default: str) -> T:
        kind = self.values.pop("kind", default)
        if not isinstance(kind, str) or kind not in kinds:
            raise self.error(f"there is no kind {kind!r}; {suggestion(kind, kinds)}")
        return kinds[kind]

    def value(self, name: str) -> Any:
        """A value, with `{mean, sd}` as a Gamma unless it has a `kind`, and `{by, values}` as a
        By."""
        value = self.values[name]
        if not isinstance(value, dict):
            return value
        inner = Section(self.source, self.key(name), value)
        if "by" in value:
            return inner.call(_by, raw=True)
        if "kind" in value:
            curve = inner.kind(CURVES, "gamma")
            logs, rated = "mu" in value and curve is LogNormal, "rate" in value and curve is Gamma
            return inner.call(
                LogNormal.from_logs if logs else Gamma.from_shape_rate if rated else curve
            )
        if value.keys() & {"mean", "sd"}:
            return inner.call(Gamma)
        return inner.call(Gamma.from_shape_rate) if value.keys() & {"shape", "rate"} else value

    def call(self, function: Callable[..., T], *leading: Any, raw: bool = False, **fixed: Any) -> T:
        """Call a function with this section's keys as its other arguments."""
        declared = list(inspect.signature(function).parameters.values())[len(leading) :]
        open_to_user = [p for p in declared if p.name not in fixed]
        self.allow([p.name for p in open_to_user])
        for p in open_to_user:
            if p.default is p.empty and p.name not in self.values:
                raise InputError(f"{self.source}: the key {self.key(p.name)!r} is missing; add it")
        arguments = self.values if raw else {name: self.value(name) for name in self.values}
        try:
            return function(*leading, **arguments, **fixed)
        except InputError as error:
            data = [str(frame.attrs.get("source")) for frame in leading if hasattr(frame, "attrs")]
            raise (error if str(error).startswith(tuple(data)) else self.error(error)) from None
        except TypeError as error:
            raise self.error(f"a value is of the wrong type ({error})") from None
