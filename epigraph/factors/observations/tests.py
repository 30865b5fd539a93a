"""Tests for a current infection."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from epigraph.factors.disease.trajectories import Trajectories
from epigraph.factors.observations.protocol import Observation
from epigraph.factors.observations.results import (
    Sensitivity,
    by_age,
    drawn_results,
    result_likelihood,
    with_results,
)
from epigraph.parameters import Array, Domain, parameter, safe_log
from epigraph.tables.rows import Row
from epigraph.tables.table import as_text


class Tests(Observation):
    """Tests for a current infection, in columns `person`, `day` and `result`.

    A test is positive with probability `sensitivity` when the person is I, and `1 - specificity`
    when S or R. `sensitivity` may be a list by days since infection, whose last value holds from
    then on. Either may be a dict by the table's `type` column.

    >>> results = pd.DataFrame({"person": [1, 2], "day": [4, 4], "result": ["positive", "neg"]})
    >>> Tests(results, sensitivity=[0.1, 0.6, 0.9], specificity=0.99)
    <Tests 'tests': 2 rows>
    """

    __test__ = False  # pytest would take it for a class of tests

    def __init__(
        self,
        frame: pd.DataFrame,
        sensitivity: Sensitivity | Mapping[str, Sensitivity] = 1.0,
        specificity: float | Mapping[str, float] = 1.0,
        *,
        name: str = "tests",
    ) -> None:
        table = with_results(frame, name)
        accuracy: dict[str, Any] = {}
        self._types: list[str] = []
        for key, given in (("sensitivity", sensitivity), ("specificity", specificity)):
            if not isinstance(given, Mapping):
                accuracy[key] = given
                continue
            table.require("type")
            codes, labels = table.ids("type")
            self._types, known = list(as_text(labels)), as_text(given)
            table.frame["type"] = pd.Categorical.from_codes(codes, pd.Index(self._types))
            mend = f"give a {key} for it; there is one for {', '.join(known)}"
            table.reject(~table.frame["type"].isin(known), "type", mend)
            accuracy |= {f"{key}.{kind}": v for kind, v in zip(known, given.values(), strict=True)}
        for key, value in accuracy.items():
            parameter(f"{name}.{key}", value, "probability", lists=key.startswith("sensitivity"))
        domains: dict[str, Domain] = dict.fromkeys(accuracy, "probability")
        super().__init__(table.frame, name=name, domains=domains, **accuracy)
        self._arguments = {"sensitivity": sensitivity, "specificity": specificity}

    def log_likelihood(self, x: Trajectories, row: Row, **accuracy: Array) -> Array:
        infected, age = x.infected(row.day), x.days_since_infection(row.day)

        def likelihood(kind: str) -> Array:
            sensitivity, specificity = (
                accuracy[key] if key in accuracy else accuracy[f"{key}.{kind}"]
                for key in ("sensitivity", "specificity")
            )
            return result_likelihood(row.result, infected, by_age(sensitivity, age), specificity)

        if not self._types:
            return safe_log(likelihood(""))
        return safe_log(sum((row.type == kind) * likelihood(kind) for kind in self._types))

    def draw(
        self, x: Trajectories, row: Row, rng: np.random.Generator, **parameters: Array
    ) -> dict[str, np.ndarray]:
        return drawn_results(self.log_likelihood, x, row, rng, **parameters)
