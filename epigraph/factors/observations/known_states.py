"""States that are known for certain."""

import numpy as np
import pandas as pd

from epigraph.factors.disease.trajectories import Trajectories
from epigraph.factors.observations.protocol import Observation
from epigraph.parameters import Array
from epigraph.tables.rows import Row
from epigraph.tables.table import Table


class KnownStates(Observation):
    """States known for certain, in columns `person`, `day` and `state` (S, I or R).

    >>> eg.KnownStates(pd.DataFrame({"person": ["ann"], "day": [0], "state": ["I"]}))
    <KnownStates 'states': 1 rows>
    """

    def __init__(self, frame: pd.DataFrame, *, name: str = "states") -> None:
        table = Table(frame, name, required=("person", "day", "state"))
        meanings = {"s": 0, "susceptible": 0, "i": 1, "infected": 1}
        meanings |= {"r": 2, "removed": 2, "recovered": 2}
        codes = table.choices("state", meanings, "write S, I or R")
        table.frame["state"] = np.array(["S", "I", "R"])[codes]
        super().__init__(table.frame, name=name)

    def log_likelihood(self, x: Trajectories, row: Row) -> Array:
        return np.where(x.state(row.day) == row.state.astype(str), 0.0, -np.inf)

    def draw(self, x: Trajectories, row: Row, rng: np.random.Generator) -> dict[str, np.ndarray]:
        return {"state": x.state(row.day)}
