"""A model as one part sees it: everyone, but only its own people's meetings and observations."""

from dataclasses import replace

import numpy as np
import pandas as pd

from epigraph.errors import InputError
from epigraph.factors.compiled import CompiledGraph
from epigraph.factors.mixing.meetings import Meetings, Scene
from epigraph.factors.mixing.network import ContactRows
from epigraph.factors.observations.protocol import Observed
from epigraph.factors.specification import Specification
from epigraph.inference.partitioned.splitting import touching


class _OwnMeetings(Meetings):
    def __init__(self, scene: Scene, is_own: np.ndarray) -> None:
        super().__init__(scene)
        self._is_own = is_own

    def rows(self) -> ContactRows:
        return touching(super().rows(), self._is_own)


def graph_of_part(spec: Specification, is_own: np.ndarray) -> CompiledGraph:
    """`spec` needs all the contacts of these people, and may have any others."""

    def own_rows(name: str, observed: Observed) -> Observed:
        if (every_row := observed.rows) is None or observed.on_sources:
            kind = "evidence on sources" if observed.on_sources else "pooled tests"
            raise InputError(
                f"a run in parts takes no {kind}, and the model has {name!r}; leave that out, or "
                "use one process"
            )

        def rows(people: pd.DataFrame, first_day: int, last_day: int) -> pd.DataFrame:
            frame = every_row(people[is_own], first_day, last_day)
            return frame[is_own[spec.people.positions(frame["person"])]]

        return replace(observed, rows=rows)

    observations = {name: own_rows(name, one) for name, one in spec.observations.items()}
    graph = CompiledGraph(replace(spec, observations=observations))
    graph.structure.meetings = _OwnMeetings(graph.structure.meetings.scene, is_own)
    return graph.wide_enough()  # messages have the same form under any band
