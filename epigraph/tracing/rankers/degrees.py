"""First- and second-degree risk, after Bayolo Soler, Dávila Felipe and Gayraud.

The paper dates an infection by its contact, and tests after the day's contacts. So its day t is
our yesterday, and its infection and test days are one less than ours.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from epigraph.errors import InputError
from epigraph.grouping import Lists
from epigraph.jit import compiled
from epigraph.options import check_count
from epigraph.parameters import parameter
from epigraph.tracing.window import Window

_INFECTIOUS_FOR = 21
_ALMOST_SURE = 1 - 1e-16


@dataclass(frozen=True)
class DegreeRisk:
    """The chance of infection in the last `gamma` days, by a known case (`degree` 1) or also by
    someone whom a known case infected in the last `zeta` days (`degree` 2).

    `transmission` is a number, or a list by days since the first infected day. People not yet
    detected transmit `undetected` times as much. A case found by symptoms is taken to have been
    infected `incubation` days before, and one found by a test at their first risky contact.

    >>> tracker = eg.Tracker(eg.rankers.DegreeRisk(0.05, degree=2))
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

        def ways_out_of(sources: np.ndarray, since: int) -> list[np.ndarray]:
            """To people who are not known, and have not been cleared since."""
            ways = window.ways(since, sources=sources)
            at_risk = np.flatnonzero(ways[2] > np.where(known, np.inf, cleared).take(ways[1]))
            return [column.take(at_risk) for column in ways]

        infectious = known & (infected_on > t - _INFECTIOUS_FOR)
        source, target, day, weight = ways_out_of(infectious, t - self.zeta)
        age = day - infected_on[source] - 1
        first = (age >= 0) & (age < _INFECTIOUS_FOR - 1)
        target, column = target[first], day[first] - t + self.zeta
        misses = weight[first] * self._log_misses(1, _INFECTIOUS_FOR)[age[first].astype(int)]
        cells, shape = target * np.int64(self.zeta + 1) + column, (count, self.zeta + 1)
        # By person and day: whether a known case met them, and log P(none infected them).
        met = np.bincount(cells, minlength=np.prod(shape)).reshape(shape) > 0
        escapes = 1.0 * np.bincount(cells, misses, np.prod(shape)).reshape(shape)

        recent = self.zeta - self.gamma
        log_safe = escapes[:, recent:].sum(axis=1)
        risky = np.where(met[:, recent:].any(axis=1), met[:, recent:].argmax(axis=1), np.inf)
        risky += t - self.gamma
        if self.degree == 2:
            source, target, day, weight = ways_out_of(np.any(met, axis=1), t - self.gamma)
            second, earliest = _second_degree(
                Lists.positions(source, count),
                target,
                day - t + self.zeta,
                weight,
                met.argmax(axis=1),
                -np.expm1(escapes) * np.exp(np.cumsum(escapes, axis=1) - escapes),
                self._log_misses(self.undetected, self.zeta),
            )
            log_safe += second
            risky = np.where(np.isfinite(risky), risky, earliest + t - self.zeta)
        window.memory["first_risky_contact"] = risky
        return pd.DataFrame(
            {
                "score": abs(np.expm1(log_safe)),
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

    def _log_misses(self, factor: float, ages: int) -> np.ndarray:
        """[age]: log P(a contact of weight 1 does not transmit)."""
        curve = np.asarray(self.transmission, float)
        chance = np.append(curve, np.zeros(ages))[:ages] if curve.ndim else np.full(ages, curve)
        return np.asarray(np.log1p(-np.minimum(factor * chance, _ALMOST_SURE)))


@compiled
def _second_degree(
    source_rows: Lists,
    target: np.ndarray,
    day: np.ndarray,
    weight: np.ndarray,
    exposed_on: np.ndarray,
    infected_on: np.ndarray,
    log_misses: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """[person]: log P(no first-degree contact infects them), and their first day at that risk.

    It sums over `infected_on[source, day]`, the chance that a known case infected the source then.
    """
    count, days = infected_on.shape
    log_safe, earliest, row_of = np.zeros(count), np.full(count, np.inf), np.full(count, -1)
    misses = np.zeros((np.diff(source_rows.starts).max(), days))  # [target, source's infection day]
    for source in range(count):
        ways = source_rows.items[source_rows.starts[source] : source_rows.starts[source + 1]]
        for row, way in enumerate(ways):
            if day[way] > exposed_on[source]:
                earliest[target[way]] = min(earliest[target[way]], day[way])
                if row_of[target[way]] < 0:
                    row_of[target[way]] = row
                for when in range(day[way]):
                    misses[row_of[target[way]], when] += (
                        weight[way] * log_misses[day[way] - when - 1]
                    )
        for row, way in enumerate(ways):
            if row_of[target[way]] == row:
                passes, row_of[target[way]] = 0.0, -1
                for when in range(days):
                    if infected_on[source, when] > 0 and misses[row, when] < 0:
                        passes -= infected_on[source, when] * np.expm1(misses[row, when])
                    misses[row, when] = 0.0
                log_safe[target[way]] += np.log1p(-min(passes, _ALMOST_SURE))
    return log_safe, earliest
