"""How often each method is wrong on small outbreaks, and whether it says so."""

import argparse
import hashlib
import multiprocessing
import os
import tempfile
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import cache, partial
from pathlib import Path

import numpy as np
import pandas as pd
from common import show
from particle_reference import Reference, reference
from small_cases import case
from tqdm import tqdm

import epigraph as eg

CACHE = Path(tempfile.gettempdir()) / "epigraph-references"
RIGHT, WRONG, FAR_OFF = 0.02, 0.03, 0.1


def cached_reference(seed, folder=CACHE):
    """The `Reference` of `case(seed)`, computed only if the folder lacks it."""
    description = case(seed).description
    path = Path(folder) / f"{seed}-{_digest(description)}.npz"
    if not path.exists():
        path.parent.mkdir(parents=True, exist_ok=True)
        draft = path.with_suffix(f".{os.getpid()}.part")  # another run may be reading the folder
        with draft.open("wb") as file:
            np.savez(file, **reference(description, seed=seed)._asdict())
        draft.replace(path)
    with np.load(path) as saved:
        return Reference(**{name: saved[name][()] for name in Reference._fields})


def _digest(description):
    """So that a case that has changed does not meet its old reference."""
    weights, introduction, pathways, *evidence = description
    parts = [weights, introduction, *(part for way in pathways for part in way)]
    numbers = np.concatenate([np.ravel(part) for part in parts]).round(9) + 0.0
    return hashlib.sha256(numbers.tobytes() + repr(evidence).encode()).hexdigest()[:8]


def measure(seed, method, truth):
    model, _, labels = case(seed)  # afresh, so that each method pays for compiling the graph
    row = {"seed": seed, **labels, "method": method, "reference_error": truth.errors.max()}
    with warnings.catch_warnings(record=True) as raised:
        warnings.simplefilter("always")
        start = time.perf_counter()
        try:
            posterior = eg.infer(model, method)
        except (eg.TooLargeError, eg.ImpossibleEvidenceError) as refusal:
            failed = {"error": np.nan, "warned": True, "converged": False, "seconds": np.nan}
            return row | failed | {"warnings": repr(refusal)}
        seconds = time.perf_counter() - start
    states = np.stack([posterior.states(day).sort_index() for day in posterior.days], axis=1)
    return row | {
        "error": np.nan_to_num(abs(states - truth.states), nan=1).max(),
        "warned": bool(raised),
        "converged": posterior.converged,
        "seconds": seconds,
        "posterior_method": posterior.method,
        "diagnostics": " ".join(str(posterior.diagnostics).split()),
        "warnings": "; ".join(f"{w.category.__name__}: {w.message}" for w in raised),
    }


@cache
def _warm_up(method):
    """Keeps imports and numba's compiling out of the seconds, as far as one case can."""
    with warnings.catch_warnings(action="ignore"):
        eg.infer(case(6, people=3, days=10).model, method)


def rows_of(seed, methods, folder):
    truth = cached_reference(seed, folder)
    for method in methods:
        _warm_up(method)
    return [measure(seed, method, truth) for method in methods]


def sweep(seeds, methods, folder=CACHE, processes=1):
    """Yields each seed's rows, in order."""
    task = partial(rows_of, methods=methods, folder=folder)
    if processes == 1:
        yield from map(task, seeds)
        return
    os.environ.setdefault("NUMBA_NUM_THREADS", "1")  # or the processes fight over the cores
    with ProcessPoolExecutor(processes, multiprocessing.get_context("spawn")) as pool:
        yield from pool.map(task, seeds)


def _summary(runs):
    error, silent = runs["error"], runs["error"][~runs["warned"]]
    return {
        "cases": len(runs),
        "warned, %": 100 * runs["warned"].mean(),
        f"silently off by over {WRONG}": (silent > WRONG).sum(),
        "median error, silent": silent.median(),
        "worst error, silent": silent.max(),
        "median error": error.median(),
        "worst error": error.max(),
        "median seconds": runs["seconds"].median(),
        "worst seconds": runs["seconds"].max(),
    }


def _mistakes(runs):
    return {
        f"warned with an error under {RIGHT}": (runs["warned"] & (runs["error"] < RIGHT)).sum(),
        f"silent with an error over {FAR_OFF}": (~runs["warned"] & (runs["error"] > FAR_OFF)).sum(),
        "refused (counted as warned)": runs["error"].isna().sum(),
    }


def report(runs):
    def table(columns, summarise):
        groups = runs.groupby(columns)
        show([dict(zip(columns, key, strict=True)) | summarise(group) for key, group in groups])

    noise = runs.groupby("seed")["reference_error"].first()
    print(
        "An error is the largest over people, days and states. The reference's largest standard "
        f"error is {noise.median():.2g} in the median case, and {noise.max():.2g} in the worst.\n"
    )
    table(["method"], _summary)
    table(["method"], _mistakes)
    table(["method", "disease", "evidence"], _summary)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--methods", default="auto,gibbs,bp", help='"" only fills the cache')
    parser.add_argument("--seeds", type=int, nargs=2, default=(0, 500), metavar=("START", "STOP"))
    parser.add_argument("--processes", type=int, default=1)
    parser.add_argument("--cache", type=Path, default=CACHE, help="the folder of references")
    parser.add_argument("--rows", type=Path, help="a CSV file, with a row for each case and method")
    arguments = parser.parse_args()
    seeds, methods = range(*arguments.seeds), list(filter(None, arguments.methods.split(",")))
    results, rows = sweep(seeds, methods, arguments.cache, arguments.processes), []
    for found in tqdm(results, total=len(seeds), disable=None):
        rows += found
        if arguments.rows:  # as it goes, so that a long run can be read or cut short
            pd.DataFrame(rows).to_csv(arguments.rows, index=False)
    if rows:
        report(pd.DataFrame(rows))
