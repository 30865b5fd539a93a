"""How BP's cost grows with threads, courses and people, and what a day of tracing costs."""

import sys

import numpy as np
from common import (
    enlarged,
    in_fresh_process,
    openabm,
    parser,
    seconds,
    show,
    sweep_seconds,
    sweeps_side_by_side,
)

import epigraph as eg
from epigraph.inference.bp.engine import Engine


def threads_and_courses(folder):
    plain, covid = (openabm(folder, preset).graph for preset in ("sir", "covid19"))
    one, two, three = sweeps_side_by_side(
        [Engine(graph.compiled, n) for graph, n in ((plain, 1), (plain, 2), (covid, 2))]
    ).T
    ratios = {"two threads over one": one / two, "covid19 over one course": three / two}
    quartiles = {"median": 50, "lower quartile": 25, "upper quartile": 75}
    show(
        {"ratio": name} | {label: np.percentile(ratio, q) for label, q in quartiles.items()}
        for name, ratio in ratios.items()
    )


def converge(folder, copies):
    tables = enlarged(folder, copies)
    model = eg.read_model("sir", tables["contacts"], tests=tables["tests"], people=tables["people"])
    posterior = eg.infer(model, "bp", tolerance=1e-4, threads=2)
    row = {"people": f"{len(posterior.people):,}"}
    row |= {name: getattr(posterior, name) for name in ("converged", "sweeps", "seconds")}
    del posterior
    return row | {"sweep, s": sweep_seconds(model, 2, repeats=3)}, len(model.contacts)


def growth(folder, sizes):
    for copies in sizes:
        (row, contacts), peak = in_fresh_process(converge, folder, copies)
        row |= {"ns a contact": 1e9 * row["sweep, s"] / contacts, "peak GB": peak}
        yield row | {"bytes a contact": 1e9 * peak / contacts}


def track(folder, copies):
    """Day 20 from nothing, and then day 21, when the first day also leaves the window."""
    tables, tracker = enlarged(folder, copies), eg.Tracker(eg.rankers.Inference("sir", method="bp"))
    tracker.add(people=tables["people"])
    last = {"contacts": tables["contacts"]["day"] >= 20, "tests": tables["tests"]["day"] >= 21}
    news = {name: tables[name][rows] for name, rows in last.items()}
    tracker.add(**{name: tables.pop(name)[~rows] for name, rows in last.items()})
    cold = seconds(lambda: tracker.rank(20))
    print(f"The first ranking took {cold:.0f} s", file=sys.stderr)
    warm = seconds(lambda: (tracker.add(**news), tracker.rank(21)))
    people = f"{len(tables['people']):,}"
    return {"people": people, "first ranking, s": cold, "warm daily update, s": warm}


if __name__ == "__main__":
    options = parser(__doc__)
    options.add_argument("--copies", type=int, nargs="+", default=[1, 10], help="of 50,000 people")
    options.add_argument("--only", choices=["threads", "growth", "tracking"])
    given = options.parse_args()
    folder = given.data / "openabm-50k"
    if given.only in (None, "threads"):
        threads_and_courses(folder)
    if given.only in (None, "growth"):
        show(growth(folder, given.copies))
    if given.only in (None, "tracking"):
        runs = [in_fresh_process(track, folder, copies) for copies in given.copies]
        show(row | {"peak GB": peak} for row, peak in runs)
