"""One worker's part, from the files that it reads to those that it writes."""

import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from epigraph.errors import DataWarning, InputError
from epigraph.factors.mixing.contacts import contacts_of
from epigraph.factors.model import graph_of
from epigraph.factors.span import span_of
from epigraph.factors.specification import Specification
from epigraph.inference.common.beliefs import Marginals, in_batches
from epigraph.inference.partitioned.compiling import graph_of_part
from epigraph.inference.partitioned.solving import PartSolver, Solution
from epigraph.io.data_sections import ROLES, data_sections, table_of
from epigraph.io.model_file import model_from_settings
from epigraph.io.tables import column_called
from epigraph.parts.reading import UNLISTED, own_contacts, parts_by
from epigraph.parts.writing import part_file, write_part
from epigraph.posterior.sources import source_rows, source_table
from epigraph.tables.calendar import Calendar
from epigraph.tables.people import People
from epigraph.tables.table import Table, shown

_NOTING = threading.Lock()  # the warning filters are the whole process's


class Job(NamedTuple):
    settings: dict[str, Any]  # of the model file, with all the files named in it
    source: str
    by: str
    seed: int | None  # None solves no regions
    least_band: int = 1
    number: int = 0
    workers: int = 1


class ContactDays(NamedTuple):
    """What the parts must agree on."""

    first: int
    last: int
    calendar: Calendar
    directed: bool


class Report(NamedTuple):
    """All that the client learns of a part's answer."""

    people: int
    counts: pd.DataFrame
    log_evidence: float
    people_in_regions: int
    errors: np.ndarray  # [region]
    echo: float
    hidden_echo: float


class FilePart:
    """Its steps are `read_contacts`, `compile`, those of its `solver` and `part`, and `write`."""

    def __init__(self, job: Job, threads: int) -> None:
        self._job, self._threads, self._doubts = job, threads, list[str]()
        self._sections = data_sections(job.settings, job.source)
        with self._noting():
            self._tables = [table_of(self._sections[role], None, role) for role in ROLES[1:]]
            self._people = People([], Table(self._tables[-1], "people", ["person"]))
        if not len(self._people):
            raise InputError(f"the people table has no rows, and {UNLISTED}")
        self._part_of = parts_by(self._people, column_called(self._tables[-1], job.by), job.workers)

    def parts(self) -> int:
        return int(self._part_of.max()) + 1

    def read_contacts(self) -> ContactDays | None:
        section, self._rows = self._sections["contacts"], None
        if "file" not in section.values:
            return None
        with self._noting():
            rows = own_contacts(section, self._people, self._part_of == self._job.number)
        self._rows, days = rows, rows.table.days()
        if not len(days):
            return None
        directed = "directed" in rows.table.frame
        return ContactDays(int(days.min()), int(days.max()), rows.calendar, directed)

    def compile(self, days: ContactDays | None) -> list[str]:
        """`days` are those of all parts. Gives the warnings about the data."""
        with self._noting():
            spec = replace(self._specification(days), least_band=self._job.least_band)
            if len(extra := spec.people.ids[self._people.find(spec.people.ids) < 0]):
                raise InputError(f"the data mention {shown(extra[0])}, and {UNLISTED}")
            # An id may be spelt 7 in one table and "7" in another, and then sorts otherwise.
            if not np.array_equal(self._people.find(spec.people.ids), np.arange(len(spec.people))):
                raise InputError(
                    "the ids are numbers in one table and text in another; a run in parts needs "
                    "them alike"
                )
            self._graph = graph_of_part(spec, self._part_of == self._job.number)
            self.solver = PartSolver(
                self._graph, self._part_of, self._job.number, self._threads, self._job.seed
            )
        self.part = self.solver.part
        return self._doubts

    def blind_spots(self) -> tuple[bool, bool]:
        """Whether draws, or the band, may have missed what would explain a contradiction."""
        sampled = hasattr(self, "solver") and self.solver.has_sampled_messages()
        return sampled, self._graph.is_cut

    def write(self, folder: Path, threshold: float | None) -> Report:
        echo, solution = self.solver.echo(), self.solver.finish()
        structure, own, number = self._graph.structure, self.part.own, self._job.number
        days = structure.day_labels(np.arange(structure.past, structure.days)).rename("day")
        counts = pd.DataFrame(0.0, days, ["S", "I", "R", "new"])
        write_part(self._states(solution.marginals, counts), part_file(folder, "states", number))
        if threshold is not None:
            sources = self._sources(solution, days, threshold)
            write_part(sources, part_file(folder, "sources", number))
        solved = len(self.solver.regions.items)
        return Report(len(own), counts, solution.log_evidence, solved, solution.errors, *echo)

    @contextmanager
    def _noting(self) -> Iterator[None]:
        with _NOTING, warnings.catch_warnings(record=True) as raised:
            warnings.simplefilter("always", DataWarning)
            yield
        self._doubts += [str(one.message) for one in raised if one.category is DataWarning]

    def _specification(self, days: ContactDays | None) -> Specification:
        settings, rows = self._job.settings, self._rows
        first, last = given = settings.get("first_day"), settings.get("last_day")
        if rows is not None and days is not None and not len(rows.table):
            rows = replace(rows, calendar=days.calendar)
            first = days.calendar.label(days.first) if first is None else first
            last = days.calendar.label(days.last + 1) if last is None else last
        contacts = None if rows is None else contacts_of(rows)
        tests, symptoms, people = self._tables
        model = model_from_settings(
            settings, self._job.source, contacts, tests, symptoms, people, first, last
        )
        spec = graph_of(model).spec
        if days is None:
            return spec
        ends = Table(pd.DataFrame({"day": [days.first, days.last]}), spec.contacts.table.name)
        fixed = (None if day is None else days.calendar.number(day) for day in given)
        horizon = span_of(replace(spec, contacts=replace(spec.contacts, table=ends)), *fixed)
        return replace(spec, horizon=horizon)

    def _states(self, marginals: Marginals, counts: pd.DataFrame) -> Iterator[pd.DataFrame]:
        """It adds to the counts as it goes."""
        ids, days, past = self._people.ids[self.part.own], counts.index, self._graph.structure.past
        for batch in in_batches(np.arange(len(ids)), 4 * len(days)):
            theirs = Marginals(*(table[batch, past:] for table in marginals))
            total = theirs.infection.sum(axis=1) + theirs.removal[:, 0]
            table = np.dstack([theirs.states(), theirs.infection[:, :-1] / total[:, None]])
            counts += table.sum(axis=0)
            labels = {"person": ids[batch].repeat(len(days)), "day": np.tile(days, len(batch))}
            chances = zip(("p_S", "p_I", "p_R", "p_new"), table.reshape(-1, 4).T, strict=True)
            yield pd.DataFrame(labels | dict(chances))

    def _sources(
        self, solution: Solution, days: pd.Index, threshold: float
    ) -> Iterator[pd.DataFrame]:
        graph, own = self._graph, self.part.own
        # Nobody's row can exceed their chance of an infection on that day.
        likely = own[solution.marginals.infection[:, :-1].max(axis=1) > threshold]
        settings = list(graph.structure.meetings.settings) if graph.spec.ways else []
        rows = source_rows(
            graph, solution.attribution(likely), (), likely, threshold, bool(settings)
        )
        rows = rows.where((rows.probability > threshold) & (rows.t >= 0))
        yield source_table(rows, self._people.ids, days, settings)
