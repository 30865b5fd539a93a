"""Results that are positive or negative."""

from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd

from epigraph.factors.disease.trajectories import Trajectories
from epigraph.parameters import Array, namespace
from epigraph.tables.rows import Row
from epigraph.tables.table import Table

Sensitivity = float | Sequence[float]

_NEGATIVE, _POSITIVE, _NO_RESULT = range(3)
_RESULTS = (
    dict.fromkeys(["positive", "pos", "+", "detected", "1", "true", "yes"], _POSITIVE)
    | dict.fromkeys(["negative", "neg", "-", "not detected", "undetected"], _NEGATIVE)
    | dict.fromkeys(["0", "false", "no"], _NEGATIVE)
    | dict.fromkeys(["", "inconclusive", "indeterminate", "invalid", "void", "pending"], _NO_RESULT)
    | dict.fromkeys(["na", "n/a"], _NO_RESULT)
)


def with_results(frame: pd.DataFrame, name: str, *also: str) -> Table:
    """A table of tests whose `result` is True or False, less the rows that have no result."""
    table = Table(frame, name, required=("person", "day", "result", *also))
    mend = "write positive or negative, or map your own under `codes` in the model file"
    results = table.choices("result", _RESULTS, mend)
    table.frame["result"] = results == _POSITIVE
    return table.skip(results == _NO_RESULT, "with an empty or inconclusive result")


def by_age(curve: Array, age: np.ndarray) -> Array:
    """A number, or the entry of a list for each day since infection; the last one holds."""
    return curve[np.clip(age, 0, len(curve) - 1)] if curve.ndim else curve


def result_likelihood(
    result: np.ndarray, carries: np.ndarray, sensitivity: Array, specificity: Array
) -> Array:
    xp = namespace(sensitivity, specificity)
    return xp.where(
        carries,
        xp.where(result, sensitivity, 1 - sensitivity),
        xp.where(result, 1 - specificity, specificity),
    )


def drawn_results(
    log_likelihood: Callable[..., Array],
    x: Trajectories,
    row: Row,
    rng: np.random.Generator,
    **parameters: Array,
) -> dict[str, np.ndarray]:
    positive = Row(lambda name: np.ones(len(x), bool) if name == "result" else row[name])
    return {"result": rng.random(len(x)) < np.exp(log_likelihood(x, positive, **parameters))}
