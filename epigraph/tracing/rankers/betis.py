"""BETIS, the six-state Bayesian filter of Prasse and Van Mieghem."""

from collections.abc import Sequence
from dataclasses import dataclass, fields

import numpy as np
import pandas as pd

from epigraph.parameters import parameter
from epigraph.tracing.window import Window

_STATES = ("healthy", "other_illness", "exposed", "symptomatic", "asymptomatic", "removed")
_HEALTHY, _OTHER, _EXPOSED, _SYMPTOMATIC, _ASYMPTOMATIC, _REMOVED = range(6)
_INFECTED = np.array([0, 0, 1, 1, 1, 0], bool)


@dataclass(frozen=True)
class Betis:
    """Each day, predicts from the contacts and then corrects by the reports. Defaults: the paper's.

    `non_users` is the distribution of the daily number of contacts with people outside the app,
    who are taken to be infectious as often as users are on average. The ranking has a column for
    each state, whose mean is the paper's estimate of prevalence; the score is that of being
    infected without symptoms.

    With `daily_reports`, as in the paper, anyone with symptoms reports every day. Without it there
    are onsets only, and silence after one says nothing. Tests are an addition to the paper; as a
    filter cannot go back, a late result is applied to the day on which it arrives.

    >>> tracker = eg.Tracker(eg.rankers.Betis(transmission=0.1))
    """

    transmission: float = 0.5
    recovery: float = 0.25
    progression: float = 0.5
    asymptomatic_share: float = 0.1
    other_illness: float = 0.05
    true_positive: float = 0.9
    false_alarm: float = 0.1
    seed_probability: float = 0.01
    sensitivity: float = 0.99
    specificity: float = 0.999
    non_users: Sequence[float] = (1.0,)
    daily_reports: bool = False
    days: int = 7

    def __post_init__(self) -> None:
        for field in fields(self)[:10]:
            parameter(field.name, getattr(self, field.name), "probability")
        parameter("non_users", self.non_users, "distribution", lists=True)

    def rank(self, window: Window) -> pd.DataFrame:
        seeds = self.seed_probability * np.array([0, 0, 0, 1, self.asymptomatic_share, 0])
        belief = window.recall("belief", seeds + (1 - seeds.sum()) * (np.arange(6) == _HEALTHY))
        done = int(window.memory.get("day", window.first_day - 1))
        seen = window.memory.get("tests_seen", np.zeros((0, 2), np.int64))
        keys = window.tests[["person", "day"]].to_numpy(np.int64)
        fresh = window.tests[
            ~pd.MultiIndex.from_arrays(keys.T).isin(pd.MultiIndex.from_arrays(seen.T))
        ]
        for day in range(done + 1, window.day + 1):
            if day > window.first_day:
                belief = self._predict(belief, *window.ways(day - 1, day))
            belief = self._corrected(belief, self._report_odds(window, day))
            belief = self._corrected(
                belief,
                self._test_odds(fresh[fresh["day"].clip(lower=done + 1) == day], len(belief)),
            )
        if done == window.day:
            belief = self._corrected(belief, self._test_odds(fresh, len(belief)))
        window.memory.update(belief=belief, day=np.array(window.day), tests_seen=keys)
        table = pd.DataFrame(belief, columns=[f"p_{state}" for state in _STATES])
        return table.assign(score=belief[:, _EXPOSED] + belief[:, _ASYMPTOMATIC])

    def _predict(
        self,
        belief: np.ndarray,
        source: np.ndarray,
        target: np.ndarray,
        _: np.ndarray,
        weight: np.ndarray,
    ) -> np.ndarray:
        healthy, other, exposed, symptomatic, asymptomatic, removed = belief.T
        infectious = symptomatic + asymptomatic
        # The paper's sum over the number of infectious neighbours collapses to this product.
        chance = np.minimum(infectious[source] * (1 - (1 - self.transmission) ** weight), 1 - 1e-16)
        escapes = np.exp(np.bincount(target, np.log1p(-chance), len(belief)))
        escapes *= np.polynomial.polynomial.polyval(
            1 - self.transmission * infectious.mean(), self.non_users
        )
        cure, onset = self.recovery, self.progression * exposed
        states = [
            escapes * (healthy * (1 - self.other_illness) + other * cure),
            escapes * (healthy * self.other_illness + other * (1 - cure)),
            (1 - escapes) * (healthy + other) + exposed - onset,
            symptomatic * (1 - cure) + onset * (1 - self.asymptomatic_share),
            asymptomatic * (1 - cure) + onset * self.asymptomatic_share,
            removed + infectious * cure,
        ]
        return np.stack(states, axis=1)

    def _report_odds(self, window: Window, day: int) -> np.ndarray:
        odds = np.ones((len(window.people), 6))
        if window.symptoms is None:
            return odds
        ill = np.isin(np.arange(6), [_OTHER, _SYMPTOMATIC])
        alarm = np.array([0, self.false_alarm, 0, self.true_positive, 0, 0])
        odds[self.daily_reports | (window.people["detected"].to_numpy() >= day)] = ~ill
        today = window.symptoms[window.symptoms["day"] == day]
        odds[today["person"]] = np.where(
            (today["kind"] == "other").to_numpy()[:, None], ill - alarm, alarm
        )
        return odds

    def _test_odds(self, tests: pd.DataFrame, count: int) -> np.ndarray:
        odds, positive = (
            np.ones((count, 6)),
            np.where(_INFECTED, self.sensitivity, 1 - self.specificity),
        )
        np.multiply.at(
            odds,
            tests["person"].to_numpy(int),
            np.where(tests["result"].to_numpy(bool)[:, None], positive, 1 - positive),
        )
        return odds

    @staticmethod
    def _corrected(belief: np.ndarray, odds: np.ndarray) -> np.ndarray:
        """Where the prediction ruled the report out, the report alone is believed."""
        joint = belief * odds
        joint = np.where(joint.any(axis=1, keepdims=True), joint, odds)
        return np.asarray(joint / joint.sum(axis=1, keepdims=True))
