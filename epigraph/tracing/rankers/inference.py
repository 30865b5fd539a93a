"""Ranking by the posterior over a sliding window."""

import copy
import os
import re
import warnings
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from epigraph.errors import ConvergenceWarning, DataWarning, InputError
from epigraph.factors.compiled import CompiledGraph
from epigraph.factors.mixing.contacts import ContactTable, contacts_of
from epigraph.factors.mixing.network import Network
from epigraph.factors.model import graph_of
from epigraph.grouping import Lists
from epigraph.inference.bp.backend import catch_up
from epigraph.inference.bp.engine import Engine
from epigraph.inference.common.beliefs import Marginals
from epigraph.inference.common.threads import thread_count
from epigraph.inference.methods import Backend, name_of
from epigraph.inference.regions.caution import ECHO, LOUD, echo_caution
from epigraph.inference.regions.choice import choose_regions
from epigraph.io.model_file import model_from_settings
from epigraph.io.settings import load_settings, with_preset
from epigraph.limits import MOST_DAYS
from epigraph.options import check_count, check_tolerance
from epigraph.parameters import parameter
from epigraph.posterior.answer import LiveAnswer
from epigraph.tables.calendar import Calendar
from epigraph.tables.table import Table
from epigraph.tracing import past, unrecorded
from epigraph.tracing.ages import MOST_AGES, ages_needed
from epigraph.tracing.records import TRACKERS_OWN, on_days
from epigraph.tracing.sliding import add_yesterdays, carry_messages
from epigraph.tracing.window import Window

UNREAD_REPORTS = "the model has no symptoms section to read the reports by"
_ECHO_IN_THE_PAST = (
    f"{ECHO} in close-knit groups, and it is BP that carries the days which have left the window: "
    "p_R may be far too high there, and today's risks somewhat; raise window to cover the outbreak"
)
_FOR_INFER_ONLY = {"immune_probability", "members", "ties", "unlisted", "sources"}
_FIRST_HAZARD = 1e-4


def _overstates(believed: Marginals, better: Marginals, people: np.ndarray) -> bool:
    theirs, ours = (m.infection[people, :-1].sum() for m in (believed, better))
    return bool(ours < (1 - LOUD) * theirs)


def is_warm_start(name: str) -> bool:
    """Whether a tracker can do without that memory, at the cost of one slow day."""
    return name == "messages" or name.startswith("network.")


@dataclass(frozen=True)
class Inference:
    """The probability of infection in the last `recent` days (Baker's delta_rank).

    With `recent=None` it is P(I) today, which suits a disease whose infectiousness does not fade.

    Args:
        model: a model file, a preset, or a dict of a model file's contents.
        window: the days of contacts and observations that are inferred afresh each day. What is
            older is kept as a prior.
        ages: for how many days before the window the day of an infection is remembered, at
            the least. It is raised where the disease lasts longer.
        method: the back end that scores, with its `options`. BP carries the prior in any case.
            "auto" runs only where there are close-knit groups, and else keeps BP's answer.
        tolerance, max_sweeps, threads: BP's. It starts from the day before's messages.
        adoption: the share of people whose contacts with each other are recorded. The rest of the
            contacts add imports, which rise and fall with the infections believed the day before.

    >>> tracker = eg.Tracker(eg.rankers.Inference("covid19", window=14))
    """

    model: Any = "sir"
    window: int = 21
    recent: int | None = 10
    ages: int = 8
    method: str | Backend = "auto"
    options: dict[str, Any] = field(default_factory=dict)
    tolerance: float = 0.01
    max_sweeps: int = 20
    threads: int | None = None
    adoption: float = 1.0

    def __post_init__(self) -> None:
        for name, least in (("window", 2), ("ages", 0), ("max_sweeps", 1)):
            check_count(name, getattr(self, name), least)
        if self.recent is not None:
            check_count("recent", self.recent)
        check_tolerance(self.tolerance)
        if parameter("adoption", self.adoption, "probability").value == 0:
            raise InputError("adoption must be above 0")
        name_of(self.method)
        named = isinstance(self.model, str | os.PathLike)
        # The contents are kept, so that a saved tracker does not depend on the file.
        object.__setattr__(
            self, "model", load_settings(self.model) if named else with_preset(self.model, "model")
        )
        ways = [way for way in self.model.get("mixing", {}).values() if isinstance(way, dict)]
        for key in set(self.model).union(*ways) & _FOR_INFER_ONLY:
            raise InputError(f"a tracker's model cannot have {key}; leave it out, or use infer")
        symptoms = self.model.get("symptoms")
        if isinstance(symptoms, dict) and not isinstance(symptoms.get("among", ""), str):
            raise InputError(
                "a tracker takes no list of ids as symptoms.among; name a true/false column of the "
                "people table"
            )

    @property
    def days(self) -> int:
        return self.window

    def rank(self, window: Window) -> pd.DataFrame:
        if "symptoms" not in self.model and (reports := len(window.onsets)):
            message = (
                f"{UNREAD_REPORTS}, so {reports:,} of them mark known cases and say nothing of "
                "their contacts; add one, or use the preset covid19"
            )
            warnings.warn(message, DataWarning, stacklevel=3)
        memory = window.memory
        last = int(memory.get("day", window.first_day - 1))
        # Days that were skipped still have to leave the window one by one.
        for day in range(max(last + 1, window.first_day + self.window), window.day):
            self._infer_day(window, day)
        marginals = self._infer_day(window, window.day)
        infection, infected, removal = marginals
        score = (
            infection[:, 1:-1][:, -self.recent :].sum(axis=1) if self.recent else infected[:, -1]
        )
        today = {"p_S": infection[:, -1], "p_I": infected[:, -1], "p_R": removal.sum(axis=1)}
        return pd.DataFrame(today).assign(score=score)

    def _infer_day(self, window: Window, day: int) -> Marginals:
        memory, opens = window.memory, max(day - self.window, window.first_day)
        past_days = "weights" if opens == memory.get("opens") else "tomorrow"
        start = opens - (memory[past_days].shape[1] - 2 if opens > window.first_day else 1)
        old = {name: memory.pop(name) for name in list(memory) if is_warm_start(name)}
        network = Network(*(old.get(f"network.{name}", np.zeros(0)) for name in Network._fields))
        shift = start - int(memory.get("start", start))
        slides = self._slides(window, opens, day, old)
        rows = on_days(window.contacts, day - 1 if slides else opens, day)
        graph = self._graph(window, start, opens, day, rows)
        if slides:
            add_yesterdays(graph, network, old["network.weights"], opens - start + shift, shift)
        weights = self._weights(window, graph, opens)
        past.with_past(graph, weights)
        if self.adoption < 1 and "incidence" in memory:
            unrecorded.add_imports(graph, self.adoption, memory["incidence"][shift:], opens - start)

        engine = Engine(graph, thread_count(self.threads), first_hazard=_FIRST_HAZARD)
        if old:
            carry_messages(network, old["messages"], shift, engine.network, engine.state.messages)
        del old, network
        settled = catch_up(engine, self.tolerance, self.max_sweeps)
        if not settled.converged:
            warnings.warn(
                settled.summary("BP", self.tolerance)["trouble"], ConvergenceWarning, stacklevel=4
            )
        marginals = engine.marginals()
        if self.adoption < 1:
            memory["incidence"] = unrecorded.incidence(graph, marginals)
        graph.first_messages = engine.state.messages  # for a further run, with regions
        regions = Lists.of([]) if self.method == "bp" else choose_regions(graph)
        if day == window.day:
            believed, marginals = marginals, self._score(graph, marginals, regions)
            if opens > window.first_day and _overstates(believed, marginals, regions.items):
                warnings.warn(_ECHO_IN_THE_PAST, ConvergenceWarning, stacklevel=4)

        if day - opens == self.window:
            remaining = self._graph(window, start, opens + 1, day, window.contacts[:0])
            tomorrow = past.after_dropping_in_groups(engine, weights, remaining, regions)
            full = opens - start > self._ages(remaining)
            memory["tomorrow"] = past.without_oldest(tomorrow, remaining) if full else tomorrow
        kept = engine.network._asdict() | {
            "weights": graph.tables.weights,
            "made_from": self._made_from(window, opens, day),
        }
        memory.update({f"network.{name}": array for name, array in kept.items()})
        memory.update(
            messages=engine.state.messages.astype(np.float32),
            weights=weights,
            day=np.array(day),
            start=np.array(start),
            opens=np.array(opens),
        )
        return marginals

    def _made_from(self, window: Window, since: int, until: int) -> np.ndarray:
        """A digest of the people's attributes, and then each day's number of contacts."""
        unread = [name for name in TRACKERS_OWN if name not in str(self.model)]
        people = window.people.drop(columns=unread, errors="ignore").dropna(how="all")
        digest = pd.util.hash_pandas_object(people).sum() if people.size else 0
        counts = [len(on_days(window.contacts, day, day + 1)) for day in range(since, until)]
        return np.array([int(digest) % 2**63, *counts], np.int64)

    def _slides(self, window: Window, opens: int, day: int, old: dict[str, np.ndarray]) -> bool:
        """Whether yesterday's network, with a day more and perhaps a day less, is today's."""
        plain = self.method in ("auto", "bp") and "scheduler" not in self.options
        if not (plain and "network.made_from" in old and window.memory["day"] == day - 1):
            return False
        left = opens - int(window.memory["opens"])
        then = np.delete(old["network.made_from"], slice(1, 1 + left))
        return not self.model.get("mixing") and np.array_equal(
            then, self._made_from(window, opens, day - 1)
        )

    def _score(self, graph: CompiledGraph, believed: Marginals, regions: Lists) -> Marginals:
        """Today's marginals. `believed` are BP's, which may do."""
        if self.method == "bp" or (self.method == "auto" and not len(regions.items)):
            given = (believed,) if self.method == "bp" else (None, regions)
            if caution := echo_caution(graph, *given):
                warnings.warn(caution, ConvergenceWarning, stacklevel=5)
            return believed
        options = self.options
        if self.method == "auto":
            options = {"tolerance": self.tolerance, "threads": self.threads} | options
        return LiveAnswer(graph, self.method, options).beliefs.marginals

    def _ages(self, graph: CompiledGraph) -> int:
        if (ages := ages_needed(graph, self.ages, self.window)) is None:
            message = (
                f"infections can last far longer than the {MOST_AGES + self.window} days that the "
                "tracker remembers, so old ones are removed at the wrong time; raise ages"
            )
            warnings.warn(message, ConvergenceWarning, stacklevel=5)
        return MOST_AGES if ages is None else ages

    def _weights(self, window: Window, graph: CompiledGraph, opens: int) -> np.ndarray:
        if opens == window.first_day:
            seeds = graph.tables.hazards[graph.structure.introductions.class_of, 0]
            return np.column_stack([0 * seeds, seeds, 1 - seeds])
        name = "weights" if opens == window.memory["opens"] else "tomorrow"
        return window.recall(name, np.eye(window.memory[name].shape[1])[-1])

    def _graph(
        self, window: Window, start: int, opens: int, day: int, contacts: pd.DataFrame
    ) -> CompiledGraph:
        """From day `start`, with the observations from `opens` and these contacts."""
        settings = copy.deepcopy(self.model)
        people = window.people.reset_index(drop=True).rename_axis("person").reset_index()
        onsets = None
        if window.symptoms is not None and "symptoms" in settings:
            # Somebody whose report has left the window is not silent.
            earlier = people["reported"] < opens
            among = settings["symptoms"].get("among")
            could = (
                Table(people, "people", [among]).flags(among) if isinstance(among, str) else True
            )
            people["could_report"], settings["symptoms"]["among"] = ~earlier & could, "could_report"
            onsets = people.loc[
                people["reported"].between(opens, day), ["person", "reported"]
            ].rename(columns={"reported": "day"})
        tests = window.tests[window.tests["day"].between(opens, day)]
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", DataWarning)  # the tracker has checked these rows
            rows = contacts if contacts["directed"].any() else contacts.drop(columns="directed")
            met = ContactTable(Table(rows, "contacts"), Calendar(), [pd.Index(people["person"])])
            given = contacts_of(met), tests, onsets, people
            model = model_from_settings(settings, "the tracker's model", *given, start, day)
        graph = CompiledGraph(
            replace(graph_of(model).spec, mixing_from=opens, least_band=MOST_DAYS)
        )
        with warnings.catch_warnings(record=True, action="always") as raised:
            _ = graph.structure
        for one in raised:  # people are known by number here, which would mislead
            warnings.warn(
                re.sub(r" \(first: .*?\)", "", str(one.message)), one.category, stacklevel=5
            )
        return graph
