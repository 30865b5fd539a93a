"""`epigraph infer --parts-by`: the workers of a cluster read and write for themselves."""

import argparse
from typing import Any

from epigraph.cli import inputs
from epigraph.errors import InputError

_NEED_ONE_PROCESS = ("sources", "counts", "checks", "report", "save", "summary", "draws")


def _data(arguments: argparse.Namespace) -> dict[str, dict[str, Any]]:
    given = vars(arguments)
    text = {name: given[name] for name in ("encoding", "decimal", "date_format")}
    own = {name: given[name] for name in ("columns", "step", "directed", "row_weight")}
    others = {"tests": "test_columns", "symptoms": "symptom_columns", "people": "people_columns"}
    return {"contacts": {"file": arguments.contacts, "date_format": text["date_format"], **own}} | {
        role: {"file": given[role], "columns": given[flag], **text} for role, flag in others.items()
    }


def run(arguments: argparse.Namespace) -> None:
    from epigraph.parts.run import Options, run_in_parts, with_data

    for name in _NEED_ONE_PROCESS:
        if getattr(arguments, name) is not None:
            raise InputError(
                f"--parts-by takes no --{name}; it writes states, sources and a summary with the "
                "counts into the folder --out"
            )
    if arguments.out is None:
        raise InputError("--parts-by needs --out, the folder for the results")
    source, tuning = arguments.model or "the preset sir", inputs.tuning_options(arguments)
    settings = with_data(inputs.settings_for(arguments), source, _data(arguments))
    settings |= {n: x for n in ("first_day", "last_day") if (x := vars(arguments)[n]) is not None}
    if arguments.model is None:
        inputs.say("note: no --model given, so using the preset sir")
    scheduler = tuning.pop("scheduler", None)
    options = Options(arguments.parts_by, arguments.method, **tuning)
    found = run_in_parts(settings, source, arguments.out, scheduler, options)
    outcome = f"converged in {found.sweeps:,} sweeps" if found.converged else "DID NOT CONVERGE"
    people = found.diagnostics["part_people"]
    inputs.say(
        f"{arguments.method} in {len(people)} parts {outcome} ({found.seconds:.1f} s): "
        f"{found.counts['I'].iloc[-1]:,.1f} of {sum(people):,} people expected infected on the "
        "last day"
    )
