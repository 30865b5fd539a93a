"""The `epigraph` command."""

import argparse
import io
import sys
import warnings
from collections.abc import Sequence
from typing import Any, NoReturn

from epigraph import __version__
from epigraph.cli import compare, demo, fit, infer, simulate, track
from epigraph.cli.inputs import say
from epigraph.errors import ConvergenceWarning, DataWarning, InputError, ModelWarning

_COMMANDS = {
    "infer": infer,
    "compare": compare,
    "fit": fit,
    "track": track,
    "simulate": simulate,
    "demo": demo,
}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"error: {message}; see {self.prog} --help\n")


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="epigraph", description="Bayesian inference on epidemics over contact networks."
    )
    parser.add_argument("--version", action="version", version=f"epigraph {__version__}")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)
    for name, module in _COMMANDS.items():
        about = module.__doc__
        module.add_options(
            commands.add_parser(name, help=about, description=about, allow_abbrev=False)
        )
    return parser


def _one_line(message: object) -> str:
    return " ".join(str(message).split())


def main(argv: Sequence[str] | None = None) -> int:
    arguments = _parser().parse_args(argv)
    arguments.warnings = []
    if isinstance(sys.stdout, io.TextIOWrapper):  # an id that the terminal cannot show is no error
        sys.stdout.reconfigure(errors="backslashreplace")

    def show(message: Warning | str, *_: Any, **__: Any) -> None:
        if (line := _one_line(message)) not in arguments.warnings:
            arguments.warnings.append(line)
            say(f"warning: {line}")

    with warnings.catch_warnings():
        for category in (DataWarning, ConvergenceWarning, ModelWarning):
            warnings.simplefilter("always", category)
        warnings.showwarning = show
        try:
            _COMMANDS[arguments.command].run(arguments)
        except InputError as error:
            say(f"error: {_one_line(error)}")
            return 2
        except MemoryError:
            say("error: out of memory; use fewer days, longer steps or a larger machine")
            return 1
        except KeyboardInterrupt:
            return 130
        except BrokenPipeError:  # an output file was a pipe, so later ones were not written
            return 141
        except OSError as error:  # such as a full disk behind standard output
            say(f"error: {_one_line(error)}; check the disk and the paths")
            return 1
    return 0
