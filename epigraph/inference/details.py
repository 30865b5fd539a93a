"""What a posterior can tell beyond its marginals: from the model, or from a saved file."""

from collections.abc import Callable
from typing import TYPE_CHECKING, NoReturn

import numpy as np
import pandas as pd

from epigraph.errors import InputError
from epigraph.factors.model import Model
from epigraph.inference import explain
from epigraph.inference.beliefs import Beliefs, in_batches
from epigraph.inference.sources import Ways, ways_of

if TYPE_CHECKING:
    from epigraph.inference.posterior import Posterior


class LiveDetails:
    """Worked out when asked for. `stages` and `ways` are None where the method cannot say."""

    def __init__(
        self, model: Model, beliefs: Beliefs, rerun: Callable[[Model], "Posterior"]
    ) -> None:
        self.model, self._beliefs, self.rerun = model, beliefs, rerun
        self.people, self.horizon = model._people, model._horizon
        self.stage_names = ["S", *model.disease.stages, "R"]

    def stages(self, positions: list[int]) -> np.ndarray | None:
        """[person, day, stage]"""
        graph, count = self.model.graph, len(self.stage_names)
        codes = graph.trajectories._stage_codes(np.array(positions)[:, None] + self.horizon.first)
        in_stage = 1.0 * (codes.T[:, :, None] == np.arange(count)).reshape(codes.shape[1], -1)
        table = np.empty((len(self.people), in_stage.shape[1]))
        by_group = np.argsort(graph._structure.evidence.group_of, kind="stable")
        for batch in in_batches(by_group, len(in_stage)):
            if (beliefs := self._beliefs._trajectories(graph, batch)) is None:
                return None
            table[batch] = beliefs @ in_stage
        return table.reshape(len(self.people), len(positions), count)

    def ways(self, people: np.ndarray, threshold: float) -> Ways | None:
        credit = self._beliefs._credit(people)
        return credit and ways_of(self.model._structure.network, credit, people, threshold)

    def explanation(self, person: int, day: int, risk: float) -> pd.DataFrame:
        without = self._beliefs._infected_without(person, day)
        if without is None:
            without = explain.infected_without_by_rerun(
                self.model, person, lambda model: self.rerun(model)._states[person, day, 1]
            )
        credit = self._beliefs._credit(np.array([person]))
        return explain.explanation(self.model._structure, person, risk, without, credit)


def needs_the_model() -> NoReturn:
    raise InputError("a saved posterior does not hold its model and data; run infer again for this")
