"""The posterior under uncertain parameters: the mean of those under several draws of them."""

import time
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from epigraph.errors import DataWarning
from epigraph.factors.compiled import CompiledGraph
from epigraph.factors.specification import Specification
from epigraph.inference.common.beliefs import Marginals
from epigraph.inference.methods import Backend
from epigraph.posterior.answer import LiveAnswer
from epigraph.posterior.sources import SourceRows


class MixedAnswer(LiveAnswer):
    """Explanations and checks are those at the graph's own parameters."""

    def __init__(
        self,
        graph: CompiledGraph,
        drawn: Sequence[Mapping[str, Any]],
        asked: str | Backend,
        options: dict[str, Any],
    ) -> None:
        start, self._drawn = time.perf_counter(), drawn
        self._centre = LiveAnswer(graph, asked, options)
        vars(self).update(vars(self._centre), _kept={})
        with warnings.catch_warnings(action="ignore", category=DataWarning):
            self._members = [
                LiveAnswer(graph.with_values(values), asked, options) for values in drawn
            ]
        tables = zip(*(member.beliefs.marginals for member in self._members), strict=True)
        notes: dict[str, Any] = {
            kind: next(filter(None, (getattr(m.beliefs, kind) for m in self._members)), None)
            for kind in ("trouble", "caution")
        }
        self.beliefs = replace(
            self.beliefs,
            marginals=Marginals(*(np.mean(table, axis=0) for table in tables)),
            log_evidence=None,
            diagnostics={**(self.beliefs.diagnostics or {}), "draws_of_the_parameters": len(drawn)},
            **notes,
        )
        self.seconds = time.perf_counter() - start

    @property
    def members(self) -> list[LiveAnswer]:
        return self._members

    @property
    def at_the_estimate(self) -> LiveAnswer:
        return self._centre

    def rerun(self, spec: Specification) -> LiveAnswer:
        return MixedAnswer(CompiledGraph(spec), self._drawn, self._asked, self._options)

    def stages(self, days: list[int]) -> np.ndarray | None:
        found = [table for member in self._members if (table := member.stages(days)) is not None]
        return np.mean(found, axis=0) if found else None

    def explanation(self, person: int, day: int) -> pd.DataFrame:
        return self._centre.explanation(person, day)

    def source_rows(
        self, people: np.ndarray, threshold: float, by_setting: bool = False
    ) -> SourceRows | None:
        found = (member.source_rows(people, threshold / 10, by_setting) for member in self._members)
        if not (frames := [pd.DataFrame(rows._asdict()) for rows in found if rows is not None]):
            return None
        total = (
            pd.concat(frames).groupby(["person", "source", "t", "setting"], as_index=False).sum()
        )
        total["probability"] /= len(frames)
        rows = SourceRows(*(total[name].to_numpy() for name in SourceRows._fields))
        return rows.where(rows.probability > threshold)
