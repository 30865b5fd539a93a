"""Speed and memory beside sib (https://github.com/sibyl-team/sib): same model, data and threads.

sib must be importable; its README says how to install it. Each engine runs in its own process.
"""

import importlib.util
import sys
import time
import warnings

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

    start = time.perf_counter()
    graph, built = sib_graph(folder, values, threads), time.perf_counter()
    for sweep in range(1, MOST_SWEEPS + 1):
        change = graph.update(damping=damping)
        times = np.array([built - start, time.perf_counter() - built])
        if change < TOLERANCE:
            return times, sweep, np.array([sib.marginal_t(node, 21) for node in graph.nodes])
        if times.sum() > give_up:
            break
    return times, sweep, None


def our_sweep(folder, threads):
    """The memory is that of a whole run."""
    model = openabm(folder, "sir")
    eg.infer(model, "bp", tolerance=TOLERANCE, threads=threads).states()
    return sweep_seconds(model, threads)


def our_converged(folder, threads):
    """From the tables in memory: the seconds to build the graph, and then to converge."""
    rows = pd.read_parquet(folder / "contacts.parquet")
    tables = {name: pd.read_csv(folder / f"{name}.csv") for name in ("tests", "people")}

    def once():
        start = time.perf_counter()
        model = eg.read_model("sir", rows, **tables).with_parameters(recovery=1 / 12)
        _ = model.graph.compiled.dynamics
        built = time.perf_counter()
        with warnings.catch_warnings(action="ignore", category=eg.ModelWarning):
            found = eg.infer(model, "bp", tolerance=TOLERANCE, threads=threads)
        return (built - start, time.perf_counter() - built), found

    _, found = once()  # loads the compiled code
    times = np.median([once()[0] for _ in range(5)], axis=0)
    return times, found.sweeps, found.states().to_numpy()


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
    def row_of(engine, sweeps, times):
        return {
            "engine": engine,
            "sweeps": sweeps,
            "building, s": times[0],
            "in all, s": sum(times),
        }

    (ours, sweeps, marginals), _ = in_fresh_process(our_converged, folder, threads)
    rows, best = [row_of("Epigraph", sweeps, ours)], np.inf
    for damping in dampings:
        (theirs, sweeps, found), _ = in_fresh_process(
            sib_converged, folder, values, threads, damping, best
        )
        row = {"engine": f"sib, damping {damping}", "sweeps": f"over {sweeps}"}
        if found is not None:
            best, row = min(best, theirs.sum()), row_of(row["engine"], sweeps, theirs)
            row["times slower"] = theirs.sum() / ours.sum()
            row["largest difference"] = abs(found - marginals).max()
        rows.append(row)
        print(row, file=sys.stderr)  # each takes minutes
    print(f"To a tolerance of {TOLERANCE} on {folder.name}\n")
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
