"""What is behind a `Posterior`: beliefs, with their labels and the means to learn more."""

import threading
import time
import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from epigraph.errors import ConvergenceWarning, ImpossibleEvidenceError, InputError
from epigraph.factors.compiled import CompiledGraph
from epigraph.factors.specification import Specification
from epigraph.inference.common.beliefs import Beliefs, Details, Marginals, in_batches
from epigraph.inference.common.influences import influences
from epigraph.inference.methods import Backend, name_of, solve, suited
from epigraph.posterior import explain
from epigraph.posterior.sources import SourceRows, source_rows
from epigraph.tables.horizon import Horizon
from epigraph.tables.people import People

T = TypeVar("T")


class Answer(ABC):
    """People and days are given by position."""

    beliefs: Beliefs
    method: str
    seconds: float
    people: People
    horizon: Horizon
    stage_names: list[str]
    misfits: list[str]  # how the data contradict the model
    settings: list[str]  # the names by which sources are told apart, if they are

    @cached_property
    def states(self) -> np.ndarray:
        """[person, day, S / I / R]"""
        return self.beliefs.marginals.states()

    @cached_property
    def infection(self) -> np.ndarray:
        """[person, t]; the last t is "never"."""
        infection = self.beliefs.marginals.infection
        return np.asarray(infection / (infection.sum(axis=1) + self.immune)[:, None])

    @property
    def immune(self) -> np.ndarray:
        """[person]: the chance that they were infected before the first day."""
        return self.beliefs.marginals.removal[:, 0]

    @property
    def live(self) -> "LiveAnswer":
        if not isinstance(self, LiveAnswer):
            raise InputError(
                "a saved posterior does not hold its model and data; run infer again for this"
            )
        return self

    def given(self, detail: T | None, what: str) -> T:
        if detail is None:
            mend = self.beliefs.details.mend
            raise InputError(f"this run of {self.method} gives no {what}; {mend}")
        return detail

    @abstractmethod
    def stages(self, days: list[int]) -> np.ndarray | None:
        """[person, day, stage], if the method can say."""

    @abstractmethod
    def source_rows(self, people: np.ndarray, threshold: float) -> SourceRows | None:
        """If the method can say."""


class LiveAnswer(Answer):
    """Making one runs the method. The details are worked out when they are asked for."""

    def __init__(self, graph: CompiledGraph, asked: str | Backend, options: dict[str, Any]) -> None:
        start = time.perf_counter()
        self.graph, self._asked, self._options = suited(graph, asked, options), asked, options
        self._kept: dict[Any, Any] = {}
        self.misfits = []
        self._lock = threading.RLock()  # the details work in the back end's own scratch memory
        try:
            self.beliefs = solve(self.graph, asked, options)
        except ImpossibleEvidenceError:
            if not self.graph.is_cut:
                raise
            self.graph = suited(graph.with_band(graph.days), asked, options)
            self.beliefs = solve(self.graph, asked, options)
        self.past = graph.structure.past
        if self.past:
            self.beliefs.marginals = Marginals(*(table[:, 1:] for table in self.beliefs.marginals))
        self._details: Details | None = self.beliefs.details
        self.seconds = time.perf_counter() - start
        self.method = self.beliefs.method or name_of(asked)
        self.people, self.horizon = graph.structure.people, graph.spec.horizon
        self.stage_names = ["S", *graph.spec.disease.stages, "R"]
        self.settings = list(self.graph.structure.meetings.settings) if graph.spec.ways else []
        for warning in self.beliefs.warnings:
            warnings.warn(warning, ConvergenceWarning, stacklevel=3)

    def __getstate__(self) -> dict[str, Any]:
        """Without the back end's messages. It runs again if the details are asked for."""
        plain = self.beliefs.details._replace(
            cells=None,
            trajectories=None,
            attribution=None,
            infected_without=None,
            draw=None,
            outside=None,
            count_variances=None,
        )
        dropped: dict[str, Any] = {
            "_lock": None,
            "_details": None,
            "_kept": {},
            "beliefs": replace(self.beliefs, details=plain),
        }
        if not isinstance(self._options.get("scheduler", ""), str):
            dropped["_options"] = self._options | {"scheduler": None}
        return vars(self) | dropped

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _lock=threading.RLock())

    @contextmanager
    def details(self) -> Iterator[Details]:
        """For one thread at a time."""
        with self._lock:
            if self._details is None:
                self.graph = suited(self.graph, self._asked, self._options)
                self._details = solve(self.graph, self._asked, self._options).details
            yield self._details

    def rerun(self, spec: Specification) -> "LiveAnswer":
        return LiveAnswer(CompiledGraph(spec), self._asked, self._options)

    @property
    def members(self) -> "list[LiveAnswer]":
        """The equally likely answers, one for each value of the parameters, that this one mixes."""
        return [self]

    @property
    def at_the_estimate(self) -> "LiveAnswer":
        return self

    def kept(self, key: Any, make: Callable[[], T]) -> T:
        """What `make` gives, worked out once."""
        with self._lock:
            if key not in self._kept:
                self._kept[key] = make()
            return self._kept[key]

    def stages(self, days: list[int]) -> np.ndarray | None:
        courses, count = self.graph.structure.courses, len(self.stage_names)
        table, size = np.empty((len(self.people), len(days), count)), len(courses.trajectories)
        for batch in in_batches(np.argsort(self.graph.group_of, kind="stable"), size):
            if (beliefs := self.trajectories(batch)) is None:
                return None
            table[batch] = courses.stage_sums(beliefs)[:, self.past :][:, days]
        return table

    def source_rows(
        self, people: np.ndarray, threshold: float, by_setting: bool = False
    ) -> SourceRows | None:
        with self.details() as details:
            attribution = details.attribution and details.attribution(people)
        if attribution is None:
            return None
        rows = source_rows(
            self.graph,
            attribution,
            details.crowd_shares,
            people,
            threshold,
            by_setting or bool(self.settings),
        )
        return rows.where((rows.probability > threshold) & (rows.t >= 0))

    def explanation(self, person: int, day: int) -> pd.DataFrame:
        def rerun(first: int) -> np.ndarray:
            return explain.infected_without_by_rerun(
                self.graph, person, lambda spec: self.rerun(spec).states[person, day, 1], first
            )

        with self.details() as details:
            at_once = details.infected_without
            without = rerun(0) if at_once is None else at_once(person, day + self.past)
            if at_once is not None and self.graph.is_pruned:  # by those very observations
                links = len(influences(self.graph.structure, person).links)
                without[links:] = rerun(links)
            attribution = details.attribution and details.attribution(np.array([person]))
        risk = self.states[person, day, 1]
        return explain.explanation(self.graph, person, risk, without, attribution)

    def trajectories(self, people: np.ndarray) -> np.ndarray | None:
        """[person, trajectory], if the method can say."""
        evidence = self.graph.structure.evidence
        with self.details() as details:
            if details.cells is None:
                return details.trajectories and details.trajectories(people)
            beliefs, group_of = (
                details.cells(people)[:, evidence.cell_of],
                evidence.group_of[people],
            )
        for groups, shares in evidence.within_cells(self.graph.values, np.unique(group_of)):
            inside = (group_of >= groups[0]) & (group_of <= groups[-1])
            beliefs[inside] *= shares[np.searchsorted(groups, group_of[inside])]
        return beliefs
