"""A table as a section of the model file describes it, so that a run can be repeated."""

import os
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from epigraph.errors import DataWarning
from epigraph.factors.mixing.contacts import Contacts, check_rows, contacts_of
from epigraph.io.settings import Section
from epigraph.io.tables import Reading, as_list, column_called, is_among, read
from epigraph.parameters import parameter
from epigraph.storage.atomic import File
from epigraph.tables.table import Table, as_text

ROLES = ("contacts", "tests", "symptoms", "people")
_READING = ("columns", "encoding", "decimal", "date_format", "sheet", "missing", "header")
TABLE_KEYS = (*_READING, "file", "skip", "codes", "set", "numbered")
_OF_CONTACTS = ("step", "directed", "row_weight")


def _sections(settings: dict[str, Any]) -> list[dict[str, Any]]:
    """All that may name a file."""
    found = list(settings["data"].values()) if isinstance(settings.get("data"), dict) else []
    found += settings["sources"].values() if isinstance(settings.get("sources"), dict) else ()
    ways = settings["mixing"].values() if isinstance(settings.get("mixing"), dict) else ()
    for way in (way for way in ways if isinstance(way, dict)):
        for key in way.keys() & {"members", "ties"}:
            way[key] = way[key] if isinstance(way[key], dict) else {"file": way[key]}
            found.append(way[key])
    return [section for section in found if isinstance(section, dict) and "file" in section]


def move_files(settings: dict[str, Any], folder: File, *, relative: bool = False) -> None:
    """Make the files' names absolute by starting from a folder, or `relative` to it."""

    def moved(name: object) -> str:
        return (
            os.path.relpath(str(name), folder)
            if relative
            else str(Path(folder, str(name)).absolute())
        )

    for section in _sections(settings):
        names = section["file"]
        section["file"] = list(map(moved, names)) if isinstance(names, list) else moved(names)


def files_named(settings: dict[str, Any]) -> list[str]:
    return [name for section in _sections(settings) for name in as_list(section["file"])]


def _by_column(section: Section, key: str, frame: pd.DataFrame) -> dict[str, Any]:
    given = Section(section.source, section.key(key), section.values.get(key, {})).values
    found = {column_called(frame, name): value for name, value in given.items()}
    Table(frame, section.path, found if key != "set" else ())
    return found


def _tidied(frame: pd.DataFrame, section: Section) -> pd.DataFrame:
    if section.values.get("numbered"):
        frame = frame.assign(person=np.arange(1, len(frame) + 1))
    for column, marks in _by_column(section, "skip", frame).items():
        unwanted = is_among(frame[column], as_list(marks))
        if not unwanted.any():
            message = f"{section.source}: {section.key('skip')} matches no row's {column!r}"
            warnings.warn(message, DataWarning, stacklevel=2)
        frame = frame[~unwanted]
    for column, codes in _by_column(section, "codes", frame).items():
        cells = frame[column].astype(object)
        for code, meaning in Section(
            section.source, section.key(f"codes.{column}"), codes
        ).values.items():
            cells = cells.mask(is_among(frame[column], [code]), None if meaning == "" else meaning)
        frame = frame.assign(**{column: cells.infer_objects()})
    return frame.assign(**_by_column(section, "set", frame))


def table_of(
    section: Section, given: pd.DataFrame | File | None, role: str, **flags: Any
) -> pd.DataFrame | None:
    """From what is `given`, or else from the section's own files. `flags` win over its keys."""
    section.allow(TABLE_KEYS + _OF_CONTACTS * (role == "contacts"))
    if isinstance(given, pd.DataFrame):
        return given  # whoever has a frame has done their own reading
    paths = as_list(section.values.get("file", []) if given is None else given)
    options = {key: value for key, value in section.values.items() if key in _READING}
    options |= {key: value for key, value in flags.items() if value is not None}
    if not isinstance(options.get("missing", ()), Mapping):
        options["missing"] = as_list(options.get("missing", ()))
    try:
        frames = [read(path, Reading(**options, role=role)) for path in paths]
    except (AttributeError, TypeError) as error:
        raise section.error(f"a value is of the wrong type ({error})") from None
    if len(frames) > 1:
        names = [Path(path).name for path in paths]
        both = pd.concat(
            [
                f.set_axis([f"{row} of {n}" for row in f.index])
                for f, n in zip(frames, names, strict=True)
            ]
        )
        if role == "people" and "person" in both:  # the first file to list somebody describes them
            which = np.repeat(np.arange(len(frames)), list(map(len, frames)))
            first = pd.Series(which).groupby(as_text(both["person"])).transform("min").to_numpy()
            both.attrs = {}
            both = (
                Table(both, section.path).skip(which > first, "of people in an earlier file").frame
            )
        both.attrs = frames[0].attrs | {"source": section.path}
        frames = [both]
    return _tidied(frames[0], section) if frames else None


def contacts_from(
    section: Section, given: Contacts | pd.DataFrame | File | None, **flags: Any
) -> Contacts | None:
    if isinstance(given, Contacts):
        return given
    step, directed, scale = (
        section.values.get(key) if (flag := flags.pop(key, None)) is None else flag
        for key in _OF_CONTACTS
    )
    if (frame := table_of(section, given, "contacts", **flags)) is None:
        return None
    rows = check_rows(frame, directed, step, mirrored_once=not isinstance(given, pd.DataFrame))
    if scale is not None:
        scale = float(parameter("--row-weight", scale, "positive").value)
        rows = rows.scaled(scale)
    return contacts_of(rows)


def data_sections(settings: dict[str, Any], source: str) -> dict[str, Section]:
    data = Section(source, "data", settings.get("data", {}))
    data.allow(ROLES)
    return {role: data.take(role) for role in ROLES}
