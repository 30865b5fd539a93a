"""Test and isolate in a simulated world, under one policy or several."""

import argparse
import dataclasses

from epigraph.cli import inputs
from epigraph.io.writers import check_picture, write_figure, write_table
from epigraph.options import check_count
from epigraph.tracing.experiments import simulate_many
from epigraph.tracing.loop import WORLDS, Plan, simulate
from epigraph.tracing.policies import POLICIES


def add_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--world", default="geometric", help=f"one of {', '.join(WORLDS)}")
    parser.add_argument("--people", type=int, default=10_000, metavar="N", help="default: 10000")
    parser.add_argument("--days", type=int, default=100, metavar="D", help="default: 100")
    parser.add_argument(
        "--policy", default="bp", metavar="NAMES", help=f"one or more of {', '.join(POLICIES)}"
    )
    parser.add_argument("--seed", type=int, default=0, metavar="S")
    plan = parser.add_argument_group("testing and isolation")
    plan.add_argument(
        "--tests-per-day", type=int, metavar="K", help="default: the world's share of people"
    )
    plan.add_argument(
        "--start-day", type=int, metavar="D", help="of those tests (default: the world's)"
    )
    plan.add_argument(
        "--reporting", type=float, metavar="P", help="share of mild cases who report (default: 0.5)"
    )
    plan.add_argument("--sensitivity", type=float, metavar="P", help="default: 1")
    plan.add_argument("--specificity", type=float, metavar="P", help="default: 1")
    plan.add_argument("--delay", type=int, metavar="D", help="days until a result (default: 0)")
    plan.add_argument("--isolate", choices=["person", "household"], help="default: person")
    plan.add_argument(
        "--adoption", type=float, metavar="P", help="share of people with the app (default: 1)"
    )
    many = parser.add_argument_group("many runs")
    many.add_argument(
        "--repeats", type=int, default=1, metavar="N", help="with seeds S, S + 1, ..."
    )
    many.add_argument("--workers", type=int, default=1, metavar="N", help="local processes")
    many.add_argument("--scheduler", metavar="ADDRESS", help="of a Dask cluster to run on")
    many.add_argument(
        "--resume", metavar="FOLDER", help="keep finished runs here, and skip those it has"
    )
    output = parser.add_argument_group("output")
    output.add_argument("--out", metavar="FILE", help="a row for each day")
    output.add_argument("--plot", metavar="FILE", help="the curves, as .png, .svg or .pdf")


def run(arguments: argparse.Namespace) -> None:
    inputs.check_outputs(argparse.Namespace(), arguments.out, arguments.plot)
    check_picture(arguments.plot)
    check_count("--repeats", arguments.repeats)
    given = {field.name: getattr(arguments, field.name) for field in dataclasses.fields(Plan)}
    plan = Plan(**{name: value for name, value in given.items() if value is not None})
    policies, size = (
        inputs.names(arguments.policy),
        {"people": arguments.people, "days": arguments.days},
    )
    if len(policies) == arguments.repeats == 1 and not (arguments.scheduler or arguments.resume):
        rows = simulate(arguments.world, policies[0], plan=plan, seed=arguments.seed, **size)
        runs = rows.assign(policy=policies[0], seed=arguments.seed)
    else:
        rows = runs = simulate_many(
            arguments.world,
            policies,
            range(arguments.seed, arguments.seed + arguments.repeats),
            plan=plan,
            folder=arguments.resume,
            workers=arguments.workers,
            scheduler=arguments.scheduler,
            **size,
        )
    last = runs[runs["day"] == arguments.days - 1].groupby("policy", sort=False)["ever_infected"]
    summary = last.agg(["mean", "min", "max"] if arguments.repeats > 1 else [("people", "max")])
    inputs.show(f"Ever infected by day {arguments.days - 1}, of {arguments.people:,}:")
    inputs.show(inputs.printable(summary.reset_index(), 0))
    if arguments.out:
        write_table(rows, arguments.out)
    if arguments.plot:
        from epigraph.plots.curves import policies as curves

        write_figure(curves(runs), arguments.plot)
