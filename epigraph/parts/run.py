"""The client's side of a run in parts."""

import os
import time
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple
from uuid import uuid4

import numpy as np
import pandas as pd

from epigraph.errors import ConvergenceWarning, DataWarning, ImpossibleEvidenceError, InputError
from epigraph.inference.auto.drawing import NoEpidemicError
from epigraph.inference.auto.solver import LARGEST_ERROR
from epigraph.inference.bp.backend import check_options
from epigraph.inference.bp.settling import Settled
from epigraph.inference.common.threads import thread_count
from epigraph.inference.partitioned.solving import draw_regions
from epigraph.inference.partitioned.stepping import settle_parts, traffic
from epigraph.inference.partitioned.workers import Workers, on_workers
from epigraph.inference.regions.caution import ECHO, LOUD, too_loud
from epigraph.io.data_sections import data_sections
from epigraph.io.model_file import settings_of
from epigraph.io.writers import write_json
from epigraph.limits import MOST_DAYS
from epigraph.options import check_count, sweep_progress
from epigraph.parts.reading import check_keys
from epigraph.parts.worker import ContactDays, FilePart, Job, Report
from epigraph.parts.writing import SUMMARY, TABLES, part_file, replacing_folder
from epigraph.storage.atomic import File
from epigraph.tables.calendar import Day

_NO_DRAW_FITS = (
    "sampling found no epidemic of some close-knit group that fits the evidence, which may be "
    "impossible, so these are plain BP's numbers; allow for imports or for test errors"
)


class Options(NamedTuple):
    by: str
    method: str = "auto"
    sources: float | None = 1e-3
    tolerance: float = 1e-6
    max_sweeps: int = 1000
    threads: int | None = None
    seed: int = 0


@dataclass(frozen=True)
class Outcome:
    """What `infer_in_parts` returns."""

    converged: bool
    sweeps: int
    log_evidence: float
    seconds: float
    counts: pd.DataFrame
    diagnostics: dict[str, Any]
    warnings: list[str]


class _Found(NamedTuple):
    settled: Settled
    reports: list[Report]
    doubts: list[list[str]]  # [part]
    diagnostics: dict[str, Any]


class _NarrowBandError(Exception):
    """The evidence may need longer infections than the band allows."""


def _agreed(found: list[ContactDays | None]) -> ContactDays | None:
    if not (known := [days for days in found if days]):
        return None
    if len({days.directed for days in known}) > 1:
        raise InputError(
            "in some parts every contact is listed in both directions, and in others not; say "
            "whether the rows are directed, under [data.contacts] or with --[no-]directed"
        )
    if len({days.calendar for days in known}) > 1:
        raise InputError("some contacts have dates and others numbers; use the same in all")
    first, last = min(days.first for days in known), max(days.last for days in known)
    return known[0]._replace(first=first, last=last)


def _solve(
    workers: Workers, job: Job, options: Options, folder: Path, report: Callable[[float], None]
) -> _Found:
    jobs = [job._replace(number=n, workers=len(workers)) for n in range(len(workers))]
    workers.build(FilePart, jobs, options.threads)
    workers.keep(workers.call("parts")[0])
    days = _agreed(workers.call("read_contacts"))
    try:
        doubts = workers.call("compile", days)
        sweeps = draw_regions(workers, options.max_sweeps, report)
        left = options.max_sweeps - sweeps
        settled = settle_parts(workers, options.tolerance, left, None, report)
        diagnostics, reports = traffic(workers), _write(workers, folder, options.sources)
    except ImpossibleEvidenceError:
        sampled, cut = np.any(workers.call("blind_spots"), axis=0)
        if cut or sampled:
            raise (_NarrowBandError if cut else NoEpidemicError) from None
        raise
    return _Found(settled._replace(sweeps=settled.sweeps + sweeps), reports, doubts, diagnostics)


def _write(workers: Workers, folder: Path, threshold: float | None) -> list[Report]:
    # A worker of an attempt that has failed may still be writing.
    scratch, tables = folder.with_name(uuid4().hex), TABLES[: 1 + (threshold is not None)]
    for table in tables:
        (scratch / table).mkdir(parents=True)
    reports = workers.call("write", scratch, threshold)
    for table in tables:
        if not all(part_file(scratch, table, n).exists() for n in range(len(workers))):
            raise InputError("the workers' files are not here; write to a disk that all share")
        (scratch / table).rename(folder / table)
    return reports


def _data_doubts(doubts: list[list[str]]) -> list[str]:
    """What only some parts say is about their own rows. A contact may be in two parts."""
    texts = (
        text if all(text in others for others in doubts) else f"in part {n}, {text}"
        for n, own in enumerate(doubts)
        for text in own
    )
    return list(dict.fromkeys(texts))


def _troubles(found: _Found, tolerance: float) -> list[str]:
    errors = np.concatenate([report.errors for report in found.reports])
    troubles = (
        [] if found.settled.converged else [found.settled.summary("BP", tolerance)["trouble"]]
    )
    if vague := int((errors > LARGEST_ERROR).sum()):
        troubles.append(
            f"in {vague:,} of {len(errors):,} regions a sampled probability has a standard error "
            f"of up to {errors.max():.2g} (at most {LARGEST_ERROR} is wanted)"
        )
    return troubles


def _cautions(reports: list[Report], options: Options) -> list[str]:
    mend = "use the default method, auto, which solves close-knit groups whole"
    if options.method == "auto":
        mend = "they cross between parts, or are too many or too tangled to solve whole"
    cautions = [too_loud(max(report.echo for report in reports), mend)]
    if max(report.hidden_echo for report in reports) > LOUD:
        cautions.append(
            f"{ECHO} in any short loop of contacts that crosses between parts, and parts by "
            f"{options.by!r} cut many close ties, so risks and counts may be far too high; make "
            "them by a column that keeps close-knit groups together"
        )
    return list(filter(None, cautions))


def _check(settings: dict[str, Any], source: str, scheduler: Any, options: Options) -> None:
    check_options(options.tolerance, options.max_sweeps, None)
    check_count("seed", options.seed, 0)
    thread_count(options.threads)
    if options.method not in ("auto", "bp"):
        raise InputError(f"a run in parts has the methods auto and bp, not {options.method!r}")
    least = options.sources
    if least is not None and (isinstance(least, bool) or not isinstance(least, int | float)):
        raise InputError(f"sources must be the least probability to write, or None, not {least!r}")
    if least is not None and not 0 <= least < 1:
        raise InputError(f"sources must be at least 0 and below 1, not {least!r}")
    if scheduler is None:
        raise InputError("a run in parts needs the scheduler of a Dask cluster; give its address")
    sections = data_sections(settings, source)
    if "file" not in sections["people"].values:
        raise InputError(f"parts by {options.by!r} need a people table with that column; give one")
    check_keys(sections["contacts"])


def with_data(
    settings: dict[str, Any], source: str, given: Mapping[str, Mapping[str, Any]]
) -> dict[str, Any]:
    """The settings, with these keys of each table's section where they are not None."""
    data = {role: section.values for role, section in data_sections(settings, source).items()}
    for role, keys in given.items():
        data[role] |= {key: value for key, value in keys.items() if value is not None}
        if (path := keys.get("file")) is not None:
            if not isinstance(path, str | os.PathLike):
                raise InputError(
                    f"the workers read the {role} themselves; give a path, not a "
                    f"{type(path).__name__}"
                )
            data[role]["file"] = os.path.abspath(path)
    return settings | {"data": data}


def run_in_parts(
    settings: dict[str, Any], source: str, out: File, scheduler: Any, options: Options
) -> Outcome:
    _check(settings, source, scheduler, options)
    start, with_regions = time.perf_counter(), options.method == "auto"
    job = Job(settings, source, options.by, options.seed if with_regions else None)
    with replacing_folder(out) as folder, sweep_progress(None, "BP", options.tolerance) as report:
        while True:  # each way round is taken once at most
            solve = partial(_solve, job=job, options=options, folder=folder, report=report)
            try:
                found, restarts = on_workers(scheduler, solve)
                break
            except _NarrowBandError:
                job = job._replace(least_band=MOST_DAYS + 1)
            except NoEpidemicError:  # plain BP raises if it too sees a contradiction
                job = job._replace(seed=None)
        troubles = [_NO_DRAW_FITS] * (with_regions and job.seed is None)
        reports, troubles = found.reports, troubles + _troubles(found, options.tolerance)
        doubts, cautions = _data_doubts(found.doubts), troubles + _cautions(reports, options)
        outcome = Outcome(
            not troubles,
            found.settled.sweeps,
            sum(report.log_evidence for report in reports),
            time.perf_counter() - start,
            sum((report.counts for report in reports[1:]), reports[0].counts),
            found.settled.summary("BP", options.tolerance)["diagnostics"]
            | found.diagnostics
            | {
                "part_people": [report.people for report in reports],
                "people_in_regions": sum(report.people_in_regions for report in reports),
                "monte_carlo_error": max(float(r.errors.max(initial=0)) for r in reports),
                "restarts": restarts,
            },
            doubts + cautions,
        )
        counts = outcome.counts.reset_index().to_dict("list")
        write_json(vars(outcome) | {"counts": counts}, folder / SUMMARY)
        # Before the old results go, as a warning may have been made an error.
        for category, texts in ((DataWarning, doubts), (ConvergenceWarning, cautions)):
            for text in texts:
                warnings.warn(text, category, stacklevel=3)
    return outcome


def infer_in_parts(
    model: File,
    contacts: File | None = None,
    *,
    out: File,
    scheduler: Any,
    people: File | None = None,
    by: str = "household",
    tests: File | None = None,
    symptoms: File | None = None,
    first_day: Day | None = None,
    last_day: Day | None = None,
    method: str = "auto",
    sources: float | None = 1e-3,
    tolerance: float = 1e-6,
    max_sweeps: int = 1000,
    threads: int | None = None,
    seed: int = 0,
) -> Outcome:
    """`read_model` and `infer` on a Dask cluster, for data that no one machine can hold.

    Each worker reads the contacts of its own people, and writes their results. Every machine must
    see the files at the same paths. See docs/clusters.md.

    Args:
        model: a model file, which may name the other files itself, or a preset.
        contacts: a Parquet file, or a folder of them.
        out: a folder for the Parquet data sets `states` and `sources`, and `summary.json`. Earlier
            results in it are replaced once the run has succeeded.
        scheduler: its address, or a `Client`.
        people: a table that lists everyone.
        by: a column of the people. Those who share a value are in one part.
        method: "auto", which solves the close-knit groups within each part whole, or "bp".
        sources: rows of who infected whom are written above this probability. None writes none.

    Returns:
        A record of `converged`, `sweeps`, `log_evidence`, `seconds`, the expected `counts` by day,
        `diagnostics` and `warnings`.

    >>> from distributed import Client
    >>> contacts.to_parquet("contacts.parquet")
    >>> homes = pd.DataFrame({"person": ["ann", "bo", "cy"], "household": [1, 1, 2]})
    >>> homes.to_parquet("people.parquet")
    >>> local = {"processes": False, "protocol": "tcp", "host": "127.0.0.1"}
    >>> with Client(n_workers=2, dashboard_address=None, **local) as dask:
    ...     run = eg.infer_in_parts(
    ...         "sir", "contacts.parquet", people="people.parquet", out="results", scheduler=dask
    ...     )
    >>> run.converged, list(pd.read_parquet("results/states"))
    (True, ['person', 'day', 'p_S', 'p_I', 'p_R', 'p_new'])
    """
    files = {"contacts": contacts, "people": people, "tests": tests, "symptoms": symptoms}
    settings = with_data(settings_of(model), str(model), {r: {"file": f} for r, f in files.items()})
    days = {"first_day": first_day, "last_day": last_day}
    settings |= {name: day for name, day in days.items() if day is not None}
    options = Options(by, method, sources, tolerance, max_sweeps, threads, seed)
    return run_in_parts(settings, str(model), out, scheduler, options)
