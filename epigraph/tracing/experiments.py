"""Many runs of the loop, side by side, resumed where they stopped."""

import hashlib
import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from epigraph.errors import InputError
from epigraph.inference.partitioned.cluster import connected
from epigraph.io.writers import write_table
from epigraph.options import check_count, progress_bar
from epigraph.storage.atomic import File
from epigraph.tracing.loop import (
    Plan,
    WorldMaker,
    quietly,
    simulate,
    warn_of_unsettled,
    world_maker,
)
from epigraph.tracing.policies import check_policy
from epigraph.tracing.recipes import recipe
from epigraph.tracing.window import Ranker

Run = tuple[str, int]


def _one(run: Run, job: Callable[[], pd.DataFrame]) -> tuple[Run, pd.DataFrame]:
    return run, quietly(job)


def _finished(
    jobs: Mapping[Run, Any], workers: int, scheduler: Any
) -> Iterator[tuple[Run, pd.DataFrame]]:
    if scheduler is None:
        from joblib import Parallel, delayed

        yield from Parallel(workers, return_as="generator_unordered")(
            delayed(_one)(*job) for job in jobs.items()
        )
        return
    with connected(scheduler) as client:
        from distributed import as_completed

        futures = [client.submit(_one, *job, pure=False) for job in jobs.items()]
        for future in as_completed(futures, loop=client.loop):
            yield future.result()


def _file(folder: Path, run: Run, job: partial[pd.DataFrame]) -> Path:
    """Named after everything that decides the result, so that no other run can be taken for it."""
    name = re.sub(r"\W", "_", run[0])[:40]
    digest = hashlib.sha256(recipe(job).encode()).hexdigest()
    return folder / f"{name}-{run[1]}-{digest[:12]}.csv"


def simulate_many(
    world: str | WorldMaker,
    policies: Iterable[str] | Mapping[str, str | Ranker],
    seeds: int | Iterable[int] = 5,
    *,
    people: int = 10_000,
    days: int = 100,
    plan: Plan | None = None,
    folder: File | None = None,
    workers: int = 1,
    scheduler: Any = None,
    progress: bool | None = None,
) -> pd.DataFrame:
    """`simulate` for each policy and seed, as one table with the columns `policy` and `seed` too.

    `policies` are names, or a dict from labels to names or rankers. Runs go to `workers` local
    processes, or to a Dask cluster if `scheduler` is its address or client. Each finished run is
    kept in `folder`, and is not run again with the same settings. Empty it after an upgrade, or a
    change to the code of a ranker's or world's class.

    >>> len(eg.simulate_many("geometric", ["random", "contacts"], 2, people=200, days=3))
    12
    """
    check_count("workers", workers)
    world_maker(world)
    listed = [policies] if isinstance(policies, str) else policies
    named = dict(policies) if isinstance(policies, Mapping) else {name: name for name in listed}
    for label, policy in named.items():
        if not isinstance(label, str):
            raise InputError("give rankers in a dict, each under a label")
        if isinstance(policy, str):
            check_policy(policy)
    settings: dict[str, Any] = {
        "people": people,
        "days": days,
        "plan": plan or Plan(),
        "progress": False,
    }
    jobs = {
        (label, seed): partial(simulate, world, policy, seed=seed, **settings)
        for seed in (range(seeds) if isinstance(seeds, int) else list(seeds))
        for label, policy in named.items()
    }
    if not jobs:
        raise InputError("give at least one policy and one seed")
    files = {}
    if folder is not None:
        try:
            Path(folder).mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"cannot make the folder {folder}: {error.strerror}") from None
        files = {run: _file(Path(folder), run, job) for run, job in jobs.items()}
    done = {run: pd.read_csv(path) for run, path in files.items() if path.exists()}
    left = {run: job for run, job in jobs.items() if run not in done}
    with progress_bar(progress, "simulating", " runs", len(left)) as bar:
        for run, rows in _finished(left, workers, scheduler):
            if run in files:
                write_table(rows, files[run])
            done[run] = rows
            bar.update()
    table = pd.concat({run: done[run] for run in jobs}, names=["policy", "seed"]).reset_index(
        ["policy", "seed"]
    )
    warn_of_unsettled(table, "rankers")
    return table.reset_index(drop=True)
