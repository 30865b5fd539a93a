"""What the benchmark scripts share: the data, fresh processes, and tables."""

import argparse
import multiprocessing
import resource
import sys
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import epigraph as eg
from epigraph.inference.bp.engine import Engine

RUNS = ["openabm-10k-a", "openabm-10k-b", "openabm-50k"]


def parser(description):
    made = argparse.ArgumentParser(description=description)
    default = Path(__file__).parents[2] / "shared" / "data"
    made.add_argument("--data", type=Path, default=default, help="the folder of data sets")
    return made


def require(path):
    if not path.exists():
        sys.exit(f"{path} is absent; see docs/benchmarks.md for the data, and give it with --data")
    return path


def openabm(folder, preset):
    """An OpenABM run under the preset "sir" (tests alone), or another (all the evidence)."""
    model = eg.read_model(
        preset,
        require(folder / "contacts.parquet"),
        tests=folder / "tests.csv",
        symptoms=folder / "symptoms.csv" if preset != "sir" else None,
        people=folder / "people.csv",
    )
    return model.with_parameters(recovery=1 / 12) if preset == "sir" else model


def enlarged(folder, copies):
    """The tables of several copies of a run. Each random-setting contact goes to any copy."""
    rng, rows = np.random.default_rng(0), pd.read_parquet(folder / "contacts.parquet")
    tables = {n: pd.read_csv(folder / f"{n}.csv") for n in ("tests", "symptoms", "people")}
    roams, size = (rows["setting"] == "random").to_numpy(), np.int32(len(tables["people"]))
    shift = rng.integers(copies, size=len(rows), dtype=np.int32) * roams
    columns = {name: np.concatenate([rows[name]] * copies) for name in ("i", "j", "day", "weight")}
    for n, part in enumerate(np.split(columns["i"], copies)):
        part += n * size
    for n, part in enumerate(np.split(columns["j"], copies)):
        part += (n + shift) % copies * size
    return {"contacts": pd.DataFrame(columns, copy=False)} | {
        name: pd.concat([table.assign(person=table["person"] + n * size) for n in range(copies)])
        for name, table in tables.items()
    }


def openabm_truth(folder, day=21):
    """Who is infected on that day, and who has not tested positive. For scoring only."""
    people = pd.read_csv(folder / "people.csv")["person"]
    truth = pd.read_csv(folder / "truth.csv", index_col="person").reindex(people)
    infected = (truth["infected_day"] <= day) & ~(truth["removed_day"] <= day)
    positive = pd.read_csv(folder / "tests.csv").query("result == 'positive'")["person"]
    return infected, ~infected.index.isin(positive)


def in_fresh_process(function, *arguments):
    """The function's result, and the peak memory of its whole process in GB."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_measured, function, arguments).result()


def _measured(function, arguments):
    return function(*arguments), peak_memory()


def peak_memory():
    status = Path("/proc/self/status")
    if status.exists():  # ru_maxrss would start from the parent's
        return int(status.read_text().split("VmHWM:")[1].split()[0]) * 1024 / 1e9
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e9


def seconds(function):
    start = time.perf_counter()
    function()
    return time.perf_counter() - start


def run_noting_warnings(function, *arguments, **options):
    """Its result, and whether it raised a ConvergenceWarning."""
    with warnings.catch_warnings(record=True) as raised:
        warnings.simplefilter("always", eg.ConvergenceWarning)
        result = function(*arguments, **options)
    return result, any(one.category is eg.ConvergenceWarning for one in raised)


def sweep_seconds(model, threads, repeats=7):
    """The median time of a sweep over everyone, after two that warm up."""
    engine = Engine(model.graph.compiled, threads)
    return np.median([seconds(lambda: engine.sweep(engine.state)) for _ in range(repeats + 2)][2:])


def sweeps_side_by_side(engines, repeats=15):
    """[repeat, engine]: sweep times, taken in turn so that all meet the same load."""
    rounds = [[seconds(partial(e.sweep, e.state)) for e in engines] for _ in range(repeats + 2)]
    return np.array(rounds[2:])


def show(rows, digits=3):
    """Print records, or a DataFrame, as a Markdown table."""
    frame = pd.DataFrame(rows)
    lines = [list(map(str, frame.columns)), ["---"] * frame.shape[1]]
    for row in frame.astype(object).itertuples(index=False):
        lines.append([_cell(value, digits) for value in row])
    print("\n".join("| " + " | ".join(line) + " |" for line in lines) + "\n", flush=True)


def _cell(value, digits):
    if not isinstance(value, float):
        return str(value)
    return (
        ""
        if np.isnan(value)
        else f"{value:,.0f}"
        if abs(value) >= 10**digits
        else f"{value:.{digits}g}"
    )


def picture(name):
    """Where a benchmark keeps the picture that the docs show."""
    folder = Path(__file__).parents[1] / "docs" / "pictures"
    folder.mkdir(exist_ok=True)
    return folder / name


def random_contacts(rng, people, days, each_day):
    """Meetings between random pairs, about `each_day` for each person and day."""
    count = people * days * each_day // 2
    i = rng.integers(people, size=count)
    j = (i + rng.integers(1, people, count)) % people
    return pd.DataFrame({"i": i, "j": j, "day": np.arange(count) % days})


def with_tests(rng, contacts, disease, tests, accuracy=(0.9, 0.99), **settings):
    """A model with noisy tests, at random, of an epidemic drawn from that model."""
    contacts = eg.Contacts(contacts, directed=False)
    prior = eg.Model(contacts, disease, **settings)
    truth = prior.graph.sample(rng)
    t, r = (truth[c].to_numpy(float, na_value=np.inf) for c in ("infection_day", "removal_day"))
    who, day = rng.integers(len(truth), size=tests), rng.integers(prior.last_day + 1, size=tests)
    chance = np.where((t[who] <= day) & (day < r[who]), accuracy[0], 1 - accuracy[1])
    rows = pd.DataFrame(
        {"person": truth.index[who], "day": day, "result": rng.random(tests) < chance}
    )
    return eg.Model(contacts, disease, [eg.Tests(rows, *accuracy)], **settings)
