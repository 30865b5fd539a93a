"""The built-in laboratory observations, each written as a user would write it."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from epigraph.errors import InputError
from epigraph.factors.columns import Table, as_text
from epigraph.factors.observation import Observation
from epigraph.factors.parameters import Array, Domain, namespace, parameter, safe_log
from epigraph.factors.rows import Row
from epigraph.factors.trajectories import Trajectories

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
    results = table.choices("result", _RESULTS, "write positive or negative")
    table.frame["result"] = results == _POSITIVE
    return table.skip(results == _NO_RESULT, "with an empty or inconclusive result")


def _by_age(curve: Array, age: np.ndarray) -> Array:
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
            return result_likelihood(row.result, infected, _by_age(sensitivity, age), specificity)

        if not self._types:
            return safe_log(likelihood(""))
        return safe_log(sum((row.type == kind) * likelihood(kind) for kind in self._types))


class Serology(Observation):
    """Antibody tests, in columns `person`, `day` and `result`.

    From `delay` days after infection, removed or not, a test is positive with probability
    `sensitivity` (a number, or a list by days since then); before it, with `1 - specificity`.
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
        curve = _by_age(sensitivity, age)
        return safe_log(result_likelihood(row.result, age >= 0, curve, specificity))


class KnownStates(Observation):
    """States known for certain, in columns `person`, `day` and `state` (S, I or R)."""

    def __init__(self, frame: pd.DataFrame, *, name: str = "states") -> None:
        table = Table(frame, name, required=("person", "day", "state"))
        meanings = {"s": 0, "susceptible": 0, "i": 1, "infected": 1}
        meanings |= {"r": 2, "removed": 2, "recovered": 2}
        codes = table.choices("state", meanings, "write S, I or R")
        table.frame["state"] = np.array(["S", "I", "R"])[codes]
        super().__init__(table.frame, name=name)

    def log_likelihood(self, x: Trajectories, row: Row) -> Array:
        return np.where(x.state(row.day) == row.state.astype(str), 0.0, -np.inf)


class CtValues(Observation):
    """PCR cycle thresholds, in columns `person`, `day` and `ct` (empty: not detected).

    While a person is I, the mean Ct falls in a line from `limit` on the day of the infecting
    contact to `peak` on day `peak_day` since infection, and then rises by `decline` a day. A
    reading is normal about it, and one of `limit` or more is "not detected". Anyone else reads a
    Ct uniform below `limit` with probability `1 - specificity`. The defaults are illustrative.
    """

    def __init__(
        self,
        frame: pd.DataFrame,
        *,
        peak: float = 22.0,
        peak_day: float = 4.0,
        decline: float = 1.5,
        noise: float = 3.0,
        specificity: float = 0.999,
        limit: float = 40.0,
        name: str = "ct",
    ) -> None:
        table = Table(frame, name, required=("person", "day", "ct"))
        mend = "write a positive number, or leave it empty for 'not detected'"
        ct = table.numbers("ct", mend, gaps=True)
        table.reject(ct <= 0, "ct", mend)
        shape: dict[str, Any] = {
            "peak": peak,
            "peak_day": peak_day,
            "decline": decline,
            "noise": noise,
        }
        for key, value in (shape | {"limit": limit}).items():
            if parameter(f"{name}.{key}", value, "positive").value == 0 and key in (
                "noise",
                "limit",
            ):
                raise InputError(f"{name}.{key} must be above 0")
        self._limit = limit
        table.frame["ct"] = np.fmin(ct, limit)
        domains: dict[str, Domain] = dict.fromkeys(shape, "positive")
        domains["specificity"] = "probability"
        super().__init__(table.frame, name=name, domains=domains, specificity=specificity, **shape)
        self._arguments = self._arguments | {"limit": limit}

    def log_likelihood(
        self,
        x: Trajectories,
        row: Row,
        peak: Array,
        peak_day: Array,
        decline: Array,
        noise: Array,
        specificity: Array,
    ) -> Array:
        xp = namespace(peak, peak_day, decline, noise, specificity)
        if xp is np:
            from scipy.special import log_ndtr
        else:
            from jax.scipy.special import log_ndtr  # type: ignore[assignment]
        late = x.days_since_infection(row.day) - peak_day
        slope = xp.where(late < 0, (peak - self._limit) / (peak_day + 1), decline)
        z = (row.ct - peak - slope * late) / noise
        detected = row.ct < self._limit
        density = -0.5 * z**2 - xp.log(noise * np.sqrt(2 * np.pi))
        if_infected = xp.where(detected, density, log_ndtr(-z))
        otherwise = safe_log(xp.where(detected, (1 - specificity) / self._limit, specificity))
        return xp.where(x.infected(row.day), if_infected, otherwise)
