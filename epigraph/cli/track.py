"""One day's update: add the new data to a saved tracker, and rank everyone."""

import argparse
from pathlib import Path
from typing import Any

from epigraph.cli import inputs
from epigraph.errors import InputError
from epigraph.io.data_sections import data_sections
from epigraph.io.writers import write_table
from epigraph.storage.archive import read_facts
from epigraph.tracing.rankers import Inference
from epigraph.tracing.tracker import Tracker

_SHOWN = 15
_SET_ONCE = ("model", "window", "recent", "tolerance")


def add_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--state", required=True, metavar="FILE", help="the tracker; made if it does not exist"
    )
    inputs.add_data_options(parser)
    parser.add_argument(
        "--day", help="to rank (default: the last contact's day + 1, or the last observation)"
    )
    new = parser.add_argument_group("for a new tracker, with --model")
    new.add_argument("--window", type=int, metavar="D", help="days inferred afresh (default: 21)")
    new.add_argument(
        "--recent", type=int, metavar="D", help="rank by infection in this many days (default: 10)"
    )
    new.add_argument("--tolerance", type=float, metavar="X", help="BP's (default: 0.01)")
    parser.add_argument("--out", metavar="FILE", help="the whole ranking")


def _tracker(arguments: argparse.Namespace) -> Tracker:
    given = {
        name: getattr(arguments, name) for name in _SET_ONCE if getattr(arguments, name) is not None
    }
    if not Path(arguments.state).exists():
        inputs.say(
            f"note: starting a new tracker in {arguments.state}, with the model "
            f"{given.get('model', 'sir')}"
        )
        return Tracker(Inference(**given))
    tracker, asked = Tracker.load(arguments.state), Inference(**given)
    for name in given:
        if getattr(tracker.ranker, name, None) != getattr(asked, name):
            raise InputError(
                f"{arguments.state} was started with another --{name}; leave it out, or "
                "start a new state"
            )
    return tracker


def _reading(arguments: argparse.Namespace) -> dict[str, Any]:
    """How to read the day's files. Files that the model file names would come again each day."""
    if (settings := inputs.settings_for(arguments)).get("sources"):
        raise InputError("a tracker takes no evidence on sources; leave it out, or use infer")
    if not arguments.model and Path(arguments.state).is_file():
        settings = (
            read_facts(arguments.state).get("ranker", {}).get("arguments", {}).get("model", {})
        )
    sections = data_sections(settings, "the tracker's model").items()
    return {
        "data": {role: {k: x for k, x in s.values.items() if k != "file"} for role, s in sections}
    }


def run(arguments: argparse.Namespace) -> None:
    from filelock import FileLock, Timeout

    inputs.check_outputs(arguments, arguments.state, arguments.out)
    data, state = inputs.read_data(arguments, _reading(arguments)), Path(arguments.state).resolve()
    lock = FileLock(state.with_name(f".{state.name}.lock"))  # or one run's rows would be lost
    try:
        lock.acquire(blocking=False)
    except Timeout:
        inputs.say(f"note: waiting for another run to finish with {arguments.state}")
        lock.acquire()
    try:
        _update(arguments, data)
    finally:
        lock.release()


def _update(arguments: argparse.Namespace, data: tuple[Any, ...]) -> None:
    tracker = _tracker(arguments)
    tracker.add(*data)
    ranking = tracker.rank(arguments.day).reset_index()
    if arguments.out:
        write_table(ranking, arguments.out)
    else:
        inputs.show(inputs.printable(ranking.head(_SHOWN), 4))
    # Last, so that a run that fails can simply be repeated.
    tracker.save(arguments.state)
    inputs.say(
        f"ranked {len(ranking):,} people on day {str(tracker.day).removesuffix(' 00:00:00')}"
    )
