"""Each person's probability of being susceptible, infected or removed."""

import argparse

import pandas as pd

from epigraph.cli import in_parts, inputs
from epigraph.errors import InputError
from epigraph.factors.model import graph_of
from epigraph.inference.methods import BUILT_IN
from epigraph.io.writers import write_json, write_table
from epigraph.posterior.infer import infer
from epigraph.posterior.posterior import Posterior

_SHOWN = 15


def add_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--method", default="auto", help=f"one of {', '.join(BUILT_IN)} (default: auto)"
    )
    inputs.add_model_options(parser)
    inputs.add_sampling_options(parser)
    parser.add_argument(
        "--scheduler", metavar="ADDRESS", help="of a Dask cluster, to split BP over its workers"
    )
    parser.add_argument(
        "--parts-by",
        metavar="COLUMN",
        help="of the people, such as household: each worker of the cluster then reads its own part "
        "of the Parquet contacts, and writes its states and sources into the folder --out",
    )
    output = parser.add_argument_group("output")
    output.add_argument(
        "--out", metavar="FILE", help="every person's risk, as .csv, .tsv, .parquet or .xlsx"
    )
    output.add_argument("--sources", metavar="FILE", help="who infected whom, where above 0.1%%")
    output.add_argument(
        "--counts", metavar="FILE", help="S, I, R and new by day, with 90%% intervals"
    )
    output.add_argument(
        "--checks", metavar="FILE", help="each observation's probability given the others"
    )
    output.add_argument("--report", metavar="FILE", help="one self-contained HTML page")
    output.add_argument("--save", metavar="FILE", help="the posterior, for Posterior.load")
    output.add_argument("--summary", metavar="FILE", help="facts about the run, as JSON")


def risk_table(posterior: Posterior) -> pd.DataFrame:
    return posterior.states().sort_values("p_I", ascending=False, kind="stable").reset_index()


def run(arguments: argparse.Namespace) -> None:
    if arguments.parts_by is not None:
        return in_parts.run(arguments)
    inputs.check_outputs(
        arguments,
        arguments.out,
        arguments.summary,
        arguments.sources,
        arguments.report,
        arguments.counts,
        arguments.checks,
        arguments.save,
    )
    options = inputs.tuning_options(arguments, [arguments.method])
    if "scheduler" in options and arguments.sources:
        raise InputError("on a cluster, sources need --parts-by; use that in place of --sources")
    model = inputs.load_model(arguments)
    posterior = infer(model, arguments.method, **options)
    risk = risk_table(posterior)
    sources = posterior.sources(threshold=1e-3) if arguments.sources else None
    if arguments.out:
        write_table(risk, arguments.out)
    else:
        inputs.show(inputs.printable(risk.head(_SHOWN), 4))
        if len(risk) > _SHOWN:
            inputs.show(f"... and {len(risk) - _SHOWN:,} more people; --out writes them all")
    if sources is not None:
        write_table(sources, arguments.sources)
    if arguments.counts:
        counts = posterior.counts(0.9)
        write_table(counts.reset_index(), arguments.counts)
        inputs.say(f"note: the intervals are: {counts.attrs['interval']}")
    if arguments.checks:
        write_table(posterior.check().rows, arguments.checks)
    if arguments.save:
        posterior.save(arguments.save)
    if arguments.report:
        from epigraph.report.page import write_report  # matplotlib takes a while to load

        write_report(posterior, arguments.report, notes=arguments.warnings)
    horizon, expected = graph_of(model).spec.horizon, float(risk["p_I"].sum())
    if arguments.summary:
        facts = ("method", "converged", "sweeps", "log_evidence", "seconds")
        summary = {name: getattr(posterior, name) for name in facts} | {
            "people": len(risk),
            "contacts": len(model.contacts),
            "first_day": model.first_day,
            "last_day": model.last_day,
            "expected_infected": expected,
            "diagnostics": posterior.diagnostics,
            "warnings": arguments.warnings,
        }
        write_json(summary, arguments.summary)
    if solved := posterior.diagnostics.get("people_by_solver"):
        error = posterior.diagnostics["monte_carlo_error"]
        inputs.say(
            "note: people solved "
            + ", ".join(f"by {name}: {n:,}" for name, n in solved.items())
            + f"; a probability's standard error is at most {error:.1g}" * (error > 0)
        )
    outcome = (
        "finished" if posterior.sweeps is None else f"converged in {posterior.sweeps:,} sweeps"
    )
    inputs.say(
        f"{posterior.method} {outcome if posterior.converged else 'DID NOT CONVERGE'} "
        f"({posterior.seconds:.1f} s): {expected:,.1f} of {len(risk):,} people expected infected "
        f"on day {horizon.calendar.text(horizon.last)}"
    )
