"""`infer_in_parts` on a local Dask cluster, beside one process with a thread for each worker.

Both go from the same Parquet files to Parquet files of every day's states and of the sources.
"""

import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from common import enlarged, in_fresh_process, parser, peak_memory, require, show

import epigraph as eg

TOLERANCE, LEAST_SOURCE = 1e-4, 1e-3


def save(run, copies, folder):
    """The data, and a small piece of them on which each process loads the compiled code."""
    tables = enlarged(run, copies)
    people, contacts = tables["people"], tables["contacts"]
    copy = np.arange(len(people)) // (len(people) // copies)
    people["household"] += copy * (people["household"].max() + 1)
    for name, table in tables.items():
        ends = table[["i", "j"] if name == "contacts" else ["person"]]
        table.to_parquet(folder / f"all-{name}.parquet", index=False)
        table[(ends < 300).all(axis=1)].to_parquet(folder / f"few-{name}.parquet", index=False)
    return len(people), len(contacts)


def files(folder, size, preset):
    roles = ["contacts", "people", "tests", *["symptoms"] * (preset != "sir")]
    return {role: folder / f"{size}-{role}.parquet" for role in roles}


def one_process(folder, preset, method, threads):
    for size in ("few", "all"):
        start, used = time.perf_counter(), time.process_time()
        with warnings.catch_warnings(action="ignore" if size == "few" else "default"):
            model = eg.read_model(preset, **files(folder, size, preset))
            found = eg.infer(model, method, tolerance=TOLERANCE, threads=threads)
        states = pd.concat({day: found.states(day) for day in found.days}, names=["day"])
        states.reset_index().to_parquet(folder / "states.parquet")
        found.sources(threshold=LEAST_SOURCE).to_parquet(folder / "sources.parquet")
    times = time.perf_counter() - start, time.process_time() - used
    return *times, found.sweeps, found.converged, found.log_evidence


def in_parts(folder, preset, method, workers):
    """The scheduler is in this process, and so counts towards the client's memory."""
    from distributed import Client

    def cpu():
        return time.process_time() + sum(client.run(time.process_time).values())

    local = {"host": "127.0.0.1", "dashboard_address": None, "memory_limit": 0}
    options = {"method": method, "tolerance": TOLERANCE, "sources": LEAST_SOURCE}
    with Client(n_workers=workers, threads_per_worker=1, **local) as client:
        for size in ("few", "all"):
            start, used, given = time.perf_counter(), cpu(), files(folder, size, preset)
            with warnings.catch_warnings(action="ignore" if size == "few" else "default"):
                found = eg.infer_in_parts(
                    preset, **given, out=folder / "out", scheduler=client, **options
                )
        times = time.perf_counter() - start, cpu() - used
        facts = found.diagnostics | {"peak": max(client.run(peak_memory).values())}
    return (*times, found.sweeps, found.converged, found.log_evidence), facts


def largest_gap(folder, table, keys):
    """A row that only one of the two has is taken to be at the threshold in the other."""
    paths = folder / "out" / table, folder / f"{table}.parquet"
    ours, theirs = (pd.read_parquet(path) for path in paths)
    if table == "sources":
        ours, theirs = (rows.fillna({"source": -1}) for rows in (ours, theirs))
    both = ours.merge(theirs, "outer", keys, suffixes=("", "'"))
    columns = theirs.select_dtypes(float).columns
    pairs = (both[[name, f"{name}'"]].fillna(LEAST_SOURCE).to_numpy() for name in columns)
    return float(max(np.ptp(pair, axis=1).max() for pair in pairs))


def compare(run, copies, preset, method, workers):
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (people, contacts), _ = in_fresh_process(save, run, copies, folder)
        whole, peak = in_fresh_process(one_process, folder, preset, method, workers)
        (parts, facts), client = in_fresh_process(in_parts, folder, preset, method, workers)
        print(f"{people:,} people, {contacts:,} contacts, {preset}, {method}, {workers} workers\n")
        rows = [
            ("the client's peak memory, GB", client, peak),
            ("the largest worker's", facts["peak"], peak),
            *zip(("seconds", "CPU seconds", "sweeps"), parts, whole, strict=False),
        ]
        show({"": n, "in parts": a, "one process": b, "ratio": a / b} for n, a, b in rows)
        found = {
            "converged": parts[3] and whole[3],
            "largest difference in a state": largest_gap(folder, "states", ["person", "day"]),
            "in a source": largest_gap(folder, "sources", ["person", "source", "infection_day"]),
            "in the log evidence": abs(parts[4] - whole[4]),
            "people in regions": facts["people_in_regions"],
            "exchanges": facts["exchanges"],
            "share of contacts on a boundary": facts["boundary_share"],
            "bytes sent in a sweep, for each of those": facts["exchanged_bytes"]
            / (facts["boundary_share"] * contacts),
        }
        show({"": name, "in parts": value} for name, value in found.items())


if __name__ == "__main__":
    options = parser(__doc__)
    options.add_argument("--workers", type=int, default=2)
    options.add_argument("--run", default="openabm-50k")
    options.add_argument("--copies", type=int, default=2)
    options.add_argument("--preset", choices=["sir", "covid19"], default="sir")
    options.add_argument("--method", choices=["bp", "auto"], default="bp")
    given = options.parse_args()
    compare(
        require(given.data / given.run), given.copies, given.preset, given.method, given.workers
    )
