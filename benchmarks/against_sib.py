"""Speed and memory beside sib (https://github.com/sibyl-team/sib): same model, data and threads.

sib must be importable; its README says how to install it. Each engine runs in its own process.
"""

import importlib.util
import sys
import time

import numpy as np
import pandas as pd
from common import in_fresh_process, openabm, parser, seconds, show, sweep_seconds

import epigraph as eg

TOLERANCE, MOST_SWEEPS = 1e-4, 200


def sib_graph(folder, values, threads):
    """sib dates an infection by its contact, a day before we do, and allows a duration of 0."""
    import sib

    sib.set_num_threads(threads)
    rows = pd.read_parquet(folder / "contacts.parquet")
    rows = rows.assign(i=np.minimum(rows.i, rows.j), j=np.maximum(rows.i, rows.j))
    rows = rows.groupby(["day", "i", "j"], as_index=False)["weight"].sum()
    tests, people = pd.read_csv(folder / "tests.csv"), len(pd.read_csv(folder / "people.csv"))
    seed, sure, clear = (
        values[n] for n in ("seed_probability", "tests.sensitivity", "tests.specificity")
    )
    survival = [1.0, *(1 - values["recovery"]) ** np.arange(40)]
    settings = sib.Params(
        prob_i=sib.Uniform(1.0),
        prob_r=sib.PiecewiseLinear(sib.RealParams(survival)),
        pseed=seed / (2 - seed),
        psus=(1 - seed) / (2 - seed),
        pautoinf=values["import_probability"],
    )
    outcomes = {
        "positive": sib.Test(1 - clear, sure, 1 - clear),
        "negative": sib.Test(clear, 1 - sure, clear),
    }
    graph = sib.FactorGraph(params=settings)
    for day in range(rows["day"].max() + 2):
        for person in range(people):
            graph.append_observation(person, -1, day)  # gives everyone every day
        for i, j, weight in rows.loc[rows["day"] == day, ["i", "j", "weight"]].to_numpy().tolist():
            chance = 1 - (1 - values["transmission"]) ** weight
            graph.append_contact(i, j, day, chance, chance)
        for test in tests[tests["day"] == day].itertuples():
            graph.append_observation(test.person, outcomes[test.result], day)
    return graph


def sib_sweep(folder, values, threads):
    graph = sib_graph(folder, values, threads)
    return np.median([seconds(graph.update) for _ in range(3)])


def sib_converged(folder, values, threads, damping, give_up):
    import sib

    graph, start = sib_graph(folder, values, threads), time.perf_counter()
    for sweep in range(1, MOST_SWEEPS + 1):
        change = graph.update(damping=damping)
        elapsed = time.perf_counter() - start
        if change < TOLERANCE:
            return elapsed, sweep, np.array([sib.marginal_t(node, 21) for node in graph.nodes])
        if elapsed > give_up:
            break
    return np.inf, sweep, None


def our_sweep(folder, threads):
    """The memory is that of a whole run."""
    model = openabm(folder, "sir")
    eg.infer(model, "bp", tolerance=TOLERANCE, threads=threads).states()
    return sweep_seconds(model, threads)


def our_converged(folder, threads):
    eg.infer(
        openabm(folder, "sir"), "bp", tolerance=0.5, threads=threads
    )  # loads the compiled code
    model = openabm(folder, "sir")
    building = seconds(
        lambda: model.graph.compiled.tables
    )  # sib's graph is built off the clock too
    runs = [eg.infer(model, "bp", tolerance=TOLERANCE, threads=threads) for _ in range(3)]
    return (
        np.median([run.seconds for run in runs]),
        runs[0].sweeps,
        runs[0].states().to_numpy(),
        building,
    )


def compare_sweeps(data, values, threads, have_sib):
    rows = []
    in_fresh_process(our_sweep, data / "openabm-10k-a", threads)  # the first run ever compiles
    for run in ("openabm-10k-a", "openabm-50k"):
        ours, our_memory = in_fresh_process(our_sweep, data / run, threads)
        row = {"data": run, "sweep, s": ours, "peak GB": our_memory}
        if have_sib:
            theirs, their_memory = in_fresh_process(sib_sweep, data / run, values, threads)
            row |= {"sib sweep, s": theirs, "sib peak GB": their_memory}
            row |= {"times faster": theirs / ours, "share of memory": our_memory / their_memory}
        rows.append(row)
    show(rows)


def compare_convergence(folder, values, threads, dampings):
    (ours, sweeps, marginals, building), _ = in_fresh_process(our_converged, folder, threads)
    rows, best = [{"engine": "Epigraph", "sweeps": sweeps, "seconds": ours}], np.inf
    for damping in dampings:
        (theirs, sweeps, found), _ = in_fresh_process(
            sib_converged, folder, values, threads, damping, best
        )
        row = {"engine": f"sib, damping {damping}", "sweeps": f"over {sweeps}"}
        if found is not None:
            best = min(best, theirs)
            row |= {"sweeps": sweeps, "seconds": theirs, "times slower": theirs / ours}
            row["largest difference"] = abs(found - marginals).max()
        rows.append(row)
        print(row, file=sys.stderr)  # each takes minutes
    print(
        f"To a tolerance of {TOLERANCE} on {folder.name} (compiling our graph: "
        f"{building:.2f} s more)\n"
    )
    show(rows)


if __name__ == "__main__":
    options = parser(__doc__)
    options.add_argument("--threads", type=int, default=2)
    options.add_argument("--dampings", type=float, nargs="*", default=[0.3, 0.2, 0.5])
    options.add_argument("--only", choices=["sweep", "convergence"])
    given = options.parse_args()
    have_sib = importlib.util.find_spec("sib") is not None
    if not have_sib:
        print("sib is not importable, so only Epigraph is measured.\n")
    small = given.data / "openabm-10k-a"
    values = openabm(small, "sir").parameters
    if given.only != "convergence":
        compare_sweeps(given.data, values, given.threads, have_sib)
    if given.only != "sweep":
        compare_convergence(small, values, given.threads, given.dampings if have_sib else [])
