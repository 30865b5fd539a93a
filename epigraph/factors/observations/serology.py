"""Antibody tests."""

import numpy as np
import pandas as pd

from epigraph.errors import InputError
from epigraph.factors.disease.trajectories import Trajectories
from epigraph.factors.observations.protocol import Observation
from epigraph.factors.observations.results import (
    Sensitivity,
    by_age,
    drawn_results,
    result_likelihood,
    with_results,
)
from epigraph.parameters import Array, parameter, safe_log
from epigraph.tables.rows import Row


class Serology(Observation):
    """Antibody tests, in columns `person`, `day` and `result`.

    From `delay` days after infection, removed or not, a test is positive with probability
    `sensitivity` (a number, or a list by days since then); before it, with `1 - specificity`.

    >>> eg.Serology(tests, sensitivity=0.9, specificity=0.98, delay=10)
    <Serology 'serology': 2 rows>
    """

    def __init__(
        self,
        frame: pd.DataFrame,
        sensitivity: Sensitivity = 1.0,
        specificity: float = 1.0,
        *,
        delay: int = 0,
        name: str = "serology",
    ) -> None:
        if parameter(f"{name}.delay", delay, "positive").value % 1:
            raise InputError(f"{name}.delay must be a whole number of days, not {delay}")
        parameter(f"{name}.specificity", specificity, "probability")
        self._delay = int(delay)
        super().__init__(
            with_results(frame, name).frame,
            name=name,
            domains={"sensitivity": "probability", "specificity": "probability"},
            sensitivity=sensitivity,
            specificity=specificity,
        )
        self._arguments = self._arguments | {"delay": delay}

    def log_likelihood(
        self, x: Trajectories, row: Row, sensitivity: Array, specificity: Array
    ) -> Array:
        age = x.days_since_infection(row.day) - self._delay
        curve = by_age(sensitivity, age)
        return safe_log(result_likelihood(row.result, age >= 0, curve, specificity))

    def draw(
        self, x: Trajectories, row: Row, rng: np.random.Generator, **parameters: Array
    ) -> dict[str, np.ndarray]:
        return drawn_results(self.log_likelihood, x, row, rng, **parameters)
