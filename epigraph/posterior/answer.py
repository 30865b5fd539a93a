"""What is behind a `Posterior`: beliefs, with their labels and the means to learn more."""

import time
import warnings
from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from epigraph.errors import ConvergenceWarning, InputError
from epigraph.factors.compiled import CompiledGraph
from epigraph.factors.specification import Specification
from epigraph.inference.common.beliefs import Beliefs, in_batches
from epigraph.inference.methods import Backend, name_of, solve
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

    @cached_property
    def states(self) -> np.ndarray:
        """[person, day, S / I / R]"""
        return self.beliefs.marginals.states()

    @cached_property
    def infection(self) -> np.ndarray:
        """[person, t]; the last t is "never"."""
        infection = self.beliefs.marginals.infection
        return np.asarray(infection / infection.sum(axis=1, keepdims=True))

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
        self.graph, self._asked, self._options = graph, asked, options
        self.beliefs = solve(graph, asked, options)
        self.seconds = time.perf_counter() - start
        self.method = self.beliefs.method or name_of(asked)
        self.people, self.horizon = graph.structure.people, graph.spec.horizon
        self.stage_names = ["S", *graph.spec.disease.stages, "R"]
        for warning in self.beliefs.warnings:
            warnings.warn(warning, ConvergenceWarning, stacklevel=3)

    def rerun(self, spec: Specification) -> "LiveAnswer":
        return LiveAnswer(CompiledGraph(spec), self._asked, self._options)

    def stages(self, days: list[int]) -> np.ndarray | None:
        codes = self.graph.structure.courses.stage_codes(np.array(days)[:, None])
        count = len(self.stage_names)
        in_stage = 1.0 * (codes.T[:, :, None] == np.arange(count)).reshape(codes.shape[1], -1)
        table = np.empty((len(self.people), in_stage.shape[1]))
        for batch in in_batches(np.argsort(self.graph.group_of, kind="stable"), len(in_stage)):
            if (beliefs := self._trajectories(batch)) is None:
                return None
            table[batch] = beliefs @ in_stage
        return table.reshape(len(self.people), len(days), count)

    def source_rows(self, people: np.ndarray, threshold: float) -> SourceRows | None:
        attribute, structure = self.beliefs.details.attribution, self.graph.structure
        return attribute and source_rows(structure.network, attribute(people), people, threshold)

    def explanation(self, person: int, day: int) -> pd.DataFrame:
        details, risk = self.beliefs.details, self.states[person, day, 1]
        if details.infected_without is not None:
            without = details.infected_without(person, day)
        else:
            without = explain.infected_without_by_rerun(
                self.graph, person, lambda spec: self.rerun(spec).states[person, day, 1]
            )
        attribution = details.attribution and details.attribution(np.array([person]))
        return explain.explanation(self.graph.structure, person, risk, without, attribution)

    def _trajectories(self, people: np.ndarray) -> np.ndarray | None:
        details, evidence = self.beliefs.details, self.graph.structure.evidence
        if details.cells is None:
            return details.trajectories and details.trajectories(people)
        beliefs, group_of = details.cells(people)[:, evidence.cell_of], evidence.group_of[people]
        for groups, shares in evidence.within_cells(self.graph.values, np.unique(group_of)):
            inside = (group_of >= groups[0]) & (group_of <= groups[-1])
            beliefs[inside] *= shares[np.searchsorted(groups, group_of[inside])]
        return beliefs
