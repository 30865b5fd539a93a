"""First- and second-degree risk, after Bayolo Soler, Dávila Felipe and Gayraud.

The paper dates an infection by its contact, and tests after the day's contacts. So its day t is
our yesterday, and its infection and test days are one less than ours.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from epigraph.errors import InputError
from epigraph.factors.parameters import parameter
from epigraph.inference.options import check_count
from epigraph.tracing.window import Window

_INFECTIOUS_FOR = 21


@dataclass(frozen=True)
class DegreeRisk:
    """The chance of infection in the last `gamma` days, by a known case (`degree` 1) or also by
    someone whom a known case infected in the last `zeta` days (`degree` 2).

    `transmission` is a number, or a list by days since the first infected day. People not yet
    detected transmit `undetected` times as much. A case found by symptoms is taken to have been
    infected `incubation` days before, and one found by a test at their first risky contact.
    """

    transmission: float | Sequence[float]
    degree: int = 2
    gamma: int = 6
    zeta: int = 9
    incubation: int = 6
    undetected: float = 1.0

    def __post_init__(self) -> None:
        parameter("transmission", self.transmission, "probability", lists=True)
        check_count("gamma", self.gamma, 0)
        check_count("zeta", self.zeta, self.gamma)
        if self.degree not in (1, 2):
            raise InputError(f"degree must be 1 or 2, not {self.degree!r}")

    @property
    def days(self) -> int:
        return self.zeta + 1

    def rank(self, window: Window) -> pd.DataFrame:
        t, count = window.day - 1, len(window.people)
        cleared = window.people["last_negative"].to_numpy() - 1
        known = window.people["detected"].to_numpy() <= window.day
        infected_on = self._infection_days(window, known, cleared)
        source, target, day, weight = window.ways(t - self.zeta)
        open_to_risk = ~known[target] & (day > cleared[target])

        age = day - infected_on[source] - 1
        first = (
            open_to_risk
            & (age >= 0)
            & (age < _INFECTIOUS_FOR - 1)
            & (infected_on[source] > t - _INFECTIOUS_FOR)
        )
        escapes = np.zeros((count, self.zeta + 1))  # log P(no known case infects them that day)
        np.add.at(
            escapes,
            (target[first], day[first] - t + self.zeta),
            self._log_miss(age[first].astype(int), weight[first], 1),
        )
        log_safe = escapes[:, self.zeta - self.gamma :].sum(axis=1)

        recent = day >= t - self.gamma
        exposed = np.full((2, count), np.inf)
        np.minimum.at(exposed[0], target[first], day[first])
        second = open_to_risk & recent & (day > exposed[0][source]) & (self.degree == 2)
        log_safe += self._second_degree(
            escapes, source[second], target[second], day[second] - t + self.zeta, weight[second]
        )

        exposed[:] = np.inf
        for row, risky in zip(exposed, (first & recent, second), strict=True):
            np.minimum.at(row, target[risky], day[risky])
        window.memory["first_risky_contact"] = np.where(np.isfinite(exposed[0]), *exposed)
        return pd.DataFrame(
            {
                "score": -np.expm1(log_safe),
                "infection_day": np.where(known, infected_on + 1, np.nan),
            }
        )

    def _infection_days(self, window: Window, known: np.ndarray, cleared: np.ndarray) -> np.ndarray:
        """The paper's estimator, which is settled once, when a case becomes known."""
        estimate, risky = (
            window.recall("infected_on", np.inf),
            window.recall("first_risky_contact", np.inf),
        )
        found = window.people["detected"].to_numpy() - 1
        by_test = np.where(risky <= found, risky, found - self.gamma)
        guess = np.where(window.people["by_symptoms"], found - self.incubation, by_test)
        new = known & np.isinf(estimate)
        estimate[new] = np.maximum(guess, np.where(cleared < found, cleared + 1, -np.inf))[new]
        window.memory["infected_on"] = estimate
        return estimate

    def _log_miss(self, age: np.ndarray, weight: np.ndarray, factor: float) -> np.ndarray:
        curve = np.asarray(self.transmission, float)
        chance = np.append(curve, 0)[np.clip(age, 0, curve.size)] if curve.ndim else curve
        return np.asarray(weight * np.log1p(-np.minimum(factor * chance, 1 - 1e-16)) * (age >= 0))

    def _second_degree(
        self,
        escapes: np.ndarray,
        source: np.ndarray,
        target: np.ndarray,
        day: np.ndarray,
        weight: np.ndarray,
    ) -> np.ndarray:
        """log P(no first-degree contact infects the target), over when each was infected."""
        count = len(escapes)
        pairs, pair_of = np.unique(source.astype(np.int64) * count + target, return_inverse=True)
        infected = -np.expm1(escapes) * np.exp(np.cumsum(escapes, axis=1) - escapes)
        passes = np.zeros(len(pairs))
        for when in range(self.zeta):
            misses = np.bincount(
                pair_of, self._log_miss(day - when - 1, weight, self.undetected), len(pairs)
            )
            passes -= infected[pairs // count, when] * np.expm1(misses)
        return np.bincount(pairs % count, np.log1p(-np.minimum(passes, 1 - 1e-16)), count)
