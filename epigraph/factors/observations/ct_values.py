"""PCR cycle thresholds."""

from typing import Any

import numpy as np
import pandas as pd

from epigraph.errors import InputError
from epigraph.factors.disease.trajectories import Trajectories
from epigraph.factors.observations.protocol import Observation
from epigraph.parameters import Array, Domain, namespace, parameter, safe_log
from epigraph.tables.rows import Row
from epigraph.tables.table import Table


class CtValues(Observation):
    """PCR cycle thresholds, in columns `person`, `day` and `ct` (empty: not detected).

    While a person is I, the mean Ct falls in a line from `limit` on the day of the infecting
    contact to `peak` on day `peak_day` since infection, and then rises by `decline` a day. A
    reading is normal about it, and one of `limit` or more is "not detected". Anyone else reads a
    Ct uniform below `limit` with probability `1 - specificity`. The defaults are illustrative.

    >>> eg.CtValues(pd.DataFrame({"person": ["ann", "bo"], "day": 3, "ct": [24.5, None]}))
    <CtValues 'ct': 2 rows>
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
        z = (row.ct - self._mean(x, row, peak, peak_day, decline)) / noise
        detected = row.ct < self._limit
        density = -0.5 * z**2 - xp.log(noise * np.sqrt(2 * np.pi))
        if_infected = xp.where(detected, density, log_ndtr(-z))
        otherwise = safe_log(xp.where(detected, (1 - specificity) / self._limit, specificity))
        return xp.where(x.infected(row.day), if_infected, otherwise)

    def draw(
        self,
        x: Trajectories,
        row: Row,
        rng: np.random.Generator,
        noise: Array,
        specificity: Array,
        **shape: Array,
    ) -> dict[str, np.ndarray]:
        false = np.where(
            rng.random(len(x)) < specificity, self._limit, rng.uniform(0, self._limit, len(x))
        )
        true = np.clip(rng.normal(self._mean(x, row, **shape), noise), 1e-3, self._limit)
        return {"ct": np.where(x.infected(row.day), true, false)}

    def _mean(
        self, x: Trajectories, row: Row, peak: Array, peak_day: Array, decline: Array
    ) -> Array:
        late = x.days_since_infection(row.day) - peak_day
        slope = namespace(peak, peak_day, decline).where(
            late < 0, (peak - self._limit) / (peak_day + 1), decline
        )
        return peak + slope * late
