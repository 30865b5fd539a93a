"""The moving population of Prasse and Van Mieghem's BETIS paper, with its appendix B's values."""

from typing import Any

import numpy as np
import pandas as pd

from epigraph.worlds.world import check_chances, check_people, infections, without

STAGES = ("healthy", "other_illness", "exposed", "symptomatic", "asymptomatic", "removed")
HEALTHY, OTHER, EXPOSED, SYMPTOMATIC, ASYMPTOMATIC, REMOVED = range(6)
_TRANSMISSION, _CURE, _PROGRESSION, _ASYMPTOMATIC, _OTHER_ILLNESS, _MOVES = (
    0.5,
    0.25,
    0.5,
    0.1,
    0.05,
    0.1,
)


class Moving:
    """People in a unit square who meet everyone within a radius, and now and then move at random.

    Besides the epidemic there is another illness with like symptoms. Whoever has symptoms says so
    every day, and `symptoms` has a column `kind`: "other" where they were judged to be that
    illness. The radius shrinks as the population grows, to keep the paper's number of contacts.

    >>> today = eg.worlds.Moving(1000).step()
    """

    def __init__(
        self, people: int, seed: int = 0, *, true_positive: float = 0.9, false_alarm: float = 0.1
    ) -> None:
        check_people(people)
        check_chances(true_positive=true_positive, false_alarm=false_alarm)
        self._rng = rng = np.random.default_rng(seed)
        self._radius, self._judged = 0.7 / np.sqrt(people), np.zeros(6)
        self._judged[[SYMPTOMATIC, OTHER]] = true_positive, false_alarm
        self._places, self._isolated = rng.random((people, 2)), np.zeros(people, bool)
        start = [0.99 - 0.01 * _ASYMPTOMATIC, 0, 0, 0.01, 0.01 * _ASYMPTOMATIC, 0]
        self.stages: np.ndarray = rng.choice(6, people, p=start)  # hidden: positions in STAGES
        self._judgement = rng.random(people)
        self.people = pd.DataFrame(index=range(people))
        self.assumptions: dict[str, Any] = {
            "model": {
                "seed_probability": 0.011,
                "import_probability": 1e-4,
                "disease": {
                    "transmission": _TRANSMISSION,
                    "progression": _PROGRESSION,
                    "recovery": _CURE,
                },
            },
            "transmission": _TRANSMISSION,
            "recovery": _CURE,
            "betis": {
                "true_positive": true_positive,
                "false_alarm": false_alarm,
                "daily_reports": True,
            },
            "tests_per_day": 0.01,
            "start_day": 1,
        }

    def states(self) -> np.ndarray:
        return np.array([0, 0, 1, 1, 1, 2])[self.stages]

    def symptoms(self) -> pd.DataFrame:
        ill = np.flatnonzero((self.stages == SYMPTOMATIC) | (self.stages == OTHER))
        alarming = self._judgement[ill] < self._judged[self.stages[ill]]
        return pd.DataFrame(
            {"person": ill, "severe": True, "kind": np.where(alarming, "epidemic", "other")}
        )

    def isolate(self, people: np.ndarray) -> None:
        self._isolated[people] = True

    def step(self) -> pd.DataFrame:
        from scipy.spatial import KDTree

        rng, was = self._rng, self.stages
        pairs = (
            KDTree(self._places).query_pairs(self._radius, output_type="ndarray").astype(np.int32)
        )
        contacts = pd.DataFrame(pairs, columns=["i", "j"])
        happen = without(self._isolated, contacts)
        chance = _TRANSMISSION * np.isin(was, [SYMPTOMATIC, ASYMPTOMATIC])[pairs] * happen[:, None]
        caught = infections(contacts, chance, was <= OTHER, rng.random(len(pairs)))

        luck, self._judgement, moves = rng.random((3, len(was)))
        leaves = luck < np.array([_OTHER_ILLNESS, _CURE, _PROGRESSION, _CURE, _CURE, 0])[was]
        self.stages = np.where(
            leaves, np.array([OTHER, HEALTHY, SYMPTOMATIC, REMOVED, REMOVED, REMOVED])[was], was
        )
        self.stages[(was == EXPOSED) & (luck < _PROGRESSION * _ASYMPTOMATIC)] = ASYMPTOMATIC
        self.stages[caught] = EXPOSED
        self._places = np.where(
            moves[:, None] < _MOVES, rng.random(self._places.shape), self._places
        )
        return contacts[happen]
