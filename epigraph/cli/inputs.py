"""The options that say which data and model to use, shared by the commands."""

import argparse
import os
import sys
import warnings
from collections.abc import Iterable
from typing import Any, TextIO

import pandas as pd

from epigraph.errors import DataWarning, InputError
from epigraph.factors.mixing.contacts import Contacts
from epigraph.factors.model import Model
from epigraph.inference.methods import options_of
from epigraph.io.data_sections import contacts_from, data_sections, files_named, table_of
from epigraph.io.model_file import model_from_settings, settings_of
from epigraph.io.settings import PRESETS, Section
from epigraph.limits import BYTES_A_CONTACT
from epigraph.storage.atomic import check_writable

_TUNING = ("tolerance", "max_sweeps", "threads", "seed", "draws", "scheduler")


_ON_SOURCES = {
    "genomes": ("snps", "an aligned FASTA, or SNP distances as a matrix or as i, j, snps"),
    "lineages": ("lineages", "table with person, lineage"),
    "traced": ("traced", "pairs that tracing reported: i, j"),
    "named": ("named", "the source whom each case named: person, source"),
}


def _print(text: object, stream: TextIO) -> None:
    """A reader that has gone, as `head` does, must not stop the command before it has saved."""
    try:
        print(text, file=stream, flush=True)
    except OSError as error:
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
        if not isinstance(error, BrokenPipeError):
            raise


def show(result: object) -> None:
    _print(result, sys.stdout)


def say(message: str) -> None:
    _print(message, sys.stderr)


def names(listed: str) -> list[str]:
    return [name.strip() for name in listed.split(",") if name.strip()]


def add_data_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "contacts",
        nargs="?",
        help="table with columns i, j, day, and optionally weight; not needed with [mixing]",
    )
    data = parser.add_argument_group("data and model")
    data.add_argument("--tests", metavar="FILE", help="table with columns person, day, result")
    data.add_argument("--symptoms", metavar="FILE", help="table of onsets: person, day")
    data.add_argument("--people", metavar="FILE", help="table with person and attributes")
    for flag, (_, holds) in _ON_SOURCES.items():
        data.add_argument(f"--{flag}", metavar="FILE", help=holds)
    data.add_argument(
        "--model",
        metavar="FILE_OR_PRESET",
        help=f"a model file, or one of {', '.join(PRESETS)} (default: sir)",
    )
    data.add_argument(
        "--data", metavar="FOLDER", help="of the files that the model file names (default: its own)"
    )
    reading = parser.add_argument_group("reading files")
    reading.add_argument(
        "--columns",
        metavar="NAMES",
        help="the contacts' columns in order (day,i,j), or picked by name (i=src,j=dst,day=seen)",
    )
    reading.add_argument("--test-columns", metavar="NAMES", help="the same for the tests")
    reading.add_argument("--symptom-columns", metavar="NAMES", help="and for the symptoms")
    reading.add_argument("--people-columns", metavar="NAMES", help="and for the people")
    reading.add_argument(
        "--step", help="bin timestamps: a duration such as 1h, or a number of the column's units"
    )
    reading.add_argument(
        "--row-weight", type=float, metavar="X", help="multiply every contact's weight by X"
    )
    reading.add_argument(
        "--directed",
        action=argparse.BooleanOptionalAction,
        help="whether rows go from i to j only (default: only if each is listed both ways)",
    )
    reading.add_argument("--date-format", metavar="PATTERN", help="such as %%d/%%m/%%Y")
    reading.add_argument("--decimal", metavar="MARK", help=". or ,")
    reading.add_argument("--encoding", help="such as cp1250")


def add_model_options(parser: argparse.ArgumentParser) -> None:
    add_data_options(parser)
    tuning = parser.add_argument_group("inference")
    tuning.add_argument("--first-day", metavar="DAY", help="default: the earliest in the data")
    tuning.add_argument(
        "--last-day",
        metavar="DAY",
        help="default: the last contact's day + 1, or the last observation",
    )
    tuning.add_argument(
        "--tolerance",
        type=float,
        metavar="X",
        help="stop when no marginal moves more in a sweep (default: 1e-6)",
    )
    tuning.add_argument("--max-sweeps", type=int, metavar="N", help="default: 1000")
    tuning.add_argument("--threads", type=int, metavar="N", help="default: all cores")


def add_sampling_options(parser: argparse.ArgumentParser) -> None:
    sampling = parser.add_argument_group("sampling methods")
    sampling.add_argument("--seed", type=int, metavar="S", help="default: 0")
    sampling.add_argument(
        "--draws", type=int, metavar="N", help="for each chain, or at least for each region"
    )


def tuning_options(arguments: argparse.Namespace, methods: Iterable[str] = ()) -> dict[str, Any]:
    """Those that were given. Each must be of use to one of the methods, if any are named."""
    given = {n: getattr(arguments, n) for n in _TUNING if getattr(arguments, n, None) is not None}
    taken = {option for method in methods for option in options_of(method) or ()}
    for name in [name for name in given if methods and name not in taken]:
        say(f"note: --{name.replace('_', '-')} plays no part in {', '.join(methods)}")
        del given[name]
    return given


def check_outputs(arguments: argparse.Namespace, *outputs: str | None) -> None:
    inputs = [
        getattr(arguments, n, None)
        for n in ("contacts", "tests", "symptoms", "people", "model", "truth")
    ]
    inputs += files_named(settings_for(arguments)) if hasattr(arguments, "model") else []
    seen = {os.path.realpath(path) for path in inputs if path}
    for path in filter(None, outputs):
        check_writable(path)
        if os.path.realpath(path) in seen:
            raise InputError(
                f"{path} is already an input or an output of this run; choose another name"
            )
        seen.add(os.path.realpath(path))


def settings_for(arguments: argparse.Namespace) -> dict[str, Any]:
    settings = settings_of(arguments.model or "sir", arguments.data)
    for flag, (name, _) in _ON_SOURCES.items():
        if (path := getattr(arguments, flag)) is not None:
            section = Section(str(arguments.model), "sources", settings.get("sources", {}))
            own = section.take(name).values | {"file": os.path.abspath(path)}
            settings["sources"] = section.values | {name: own}
    return settings


def read_data(
    arguments: argparse.Namespace, settings: dict[str, Any]
) -> tuple[Contacts | None, pd.DataFrame | None, pd.DataFrame | None, pd.DataFrame | None]:
    """Contacts, tests, symptoms and people."""
    how = {name: getattr(arguments, name) for name in ("encoding", "decimal", "date_format")}
    own = {name: getattr(arguments, name) for name in ("columns", "step", "directed", "row_weight")}
    sections = data_sections(settings, arguments.model or "the model")
    contacts = contacts_from(sections["contacts"], arguments.contacts, **own, **how)

    def table(role: str, option: str) -> pd.DataFrame | None:
        columns = getattr(arguments, f"{option}_columns")
        try:
            return table_of(sections[role], getattr(arguments, role), role, columns=columns, **how)
        except InputError as error:  # --columns is for the contacts alone
            message = str(error).replace("columns= or --columns", f"--{option}-columns")
            raise InputError(message.replace("day,i,j", "person,day,result")) from None

    return contacts, table("tests", "test"), table("symptoms", "symptom"), table("people", "people")


def load_model(arguments: argparse.Namespace) -> Model:
    settings, source = settings_for(arguments), arguments.model or "the preset sir"
    contacts, *tables = read_data(arguments, settings)
    for path, table in ((arguments.contacts, contacts), (arguments.tests, tables[0])):
        if table is not None and not len(table):
            warnings.warn(f"{path or source} has no rows", DataWarning, stacklevel=1)
    model = model_from_settings(
        settings,
        source,
        contacts,
        tables[0],
        tables[1],
        tables[2],
        arguments.first_day,
        arguments.last_day,
    )
    needed = BYTES_A_CONTACT * len(model.contacts) / 1e9
    if needed > 1 and not getattr(arguments, "scheduler", None):
        say(f"note: {len(model.contacts):,} contacts will take about {needed:.1f} GB of memory")
    if arguments.model is None:
        values = ", ".join(
            f"{name} {model.parameters[name]}" for name in ("transmission", "recovery")
        )
        say(f"note: no --model given, so using the preset sir ({values})")
    return model


def printable(frame: pd.DataFrame, digits: int = 3) -> str:
    """A table for the terminal, without the control characters that ids might hold."""
    text = frame.to_string(index=False, float_format=lambda x: f"{x:.{digits}f}", na_rep="-")
    return "".join(c if c.isprintable() or c == "\n" else "?" for c in text)
