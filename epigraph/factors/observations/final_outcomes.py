"""Who had been infected by the end of a study."""

from typing import Any

import numpy as np
import pandas as pd

from epigraph.factors.disease.trajectories import Trajectories
from epigraph.factors.observations.protocol import Observation
from epigraph.factors.observations.results import drawn_results, result_likelihood, with_results
from epigraph.parameters import Array, Domain, parameter, safe_log
from epigraph.tables.rows import Row
from epigraph.tables.table import Table


class FinalOutcomes(Observation):
    """Whether each person was infected at all, in columns `person` and `result`, with no dates.

    It speaks of the model's last day. If no table has days, the model runs for long enough that
    the outbreak in its largest group is over.

    >>> eg.FinalOutcomes(pd.DataFrame({"person": [1, 2], "result": ["positive", "negative"]}))
    <FinalOutcomes 'outcomes': 2 rows>
    """

    def __init__(
        self,
        frame: pd.DataFrame,
        sensitivity: float = 1.0,
        specificity: float = 1.0,
        *,
        name: str = "outcomes",
    ) -> None:
        table = Table(frame, name, required=("person", "result"))
        rows = with_results(table.frame.assign(day=0), name).frame.drop(columns="day")
        accuracy: dict[str, Any] = {"sensitivity": sensitivity, "specificity": specificity}
        for key, value in accuracy.items():
            parameter(f"{name}.{key}", value, "probability")
        domains: dict[str, Domain] = dict.fromkeys(accuracy, "probability")
        super().__init__(rows, name=name, domains=domains, **accuracy)

    def log_likelihood(
        self, x: Trajectories, row: Row, sensitivity: Array, specificity: Array
    ) -> Array:
        during = x.infected_between(x.first_day, x.last_day)
        return safe_log(result_likelihood(row.result, during, sensitivity, specificity))

    def draw(
        self, x: Trajectories, row: Row, rng: np.random.Generator, **parameters: Array
    ) -> dict[str, np.ndarray]:
        return drawn_results(self.log_likelihood, x, row, rng, **parameters)
