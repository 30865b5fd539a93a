"""The SAPSR world of the PPTO paper, with the values of its experiment 1."""

from typing import Any

import numpy as np
import pandas as pd

from epigraph.worlds.world import check_chances, check_people, infections, symptom_table, without

# By stage (not infectious, asymptomatic, presymptomatic, symptomatic) and class of distance.
_TRANSMISSION = np.array([[0, 0], [0.02, 0.03], [0.05, 0.06], [0.07, 0.08]])
_CONTACTS_A_DAY = 10
_NEVER = 2**30


class Sapsr:
    """Random meetings, ten a day each, and five in 10,000 who start with symptoms.

    Those five are not newly ill, so they do not report; if they did, there would be no outbreak.

    The paper's table gives an asymptomatic share of 0.1, but its figure 2a shows nearly nine in
    ten, so the default is 0.9. It gives no length for the symptomatic stage, which here is that
    of the asymptomatic one; and it never uses its beta, which is left out.

    >>> today = eg.worlds.Sapsr(1000).step()
    """

    def __init__(self, people: int, seed: int = 0, *, asymptomatic_share: float = 0.9) -> None:
        check_people(people)
        check_chances(asymptomatic_share=asymptomatic_share)
        self._rng = rng = np.random.default_rng(seed)
        self._quiet = rng.random(people) < asymptomatic_share
        self._incubation, self._lasts = rng.integers(1, 13, people), rng.integers(5, 16, people)
        self._since, self._isolated, self._day = np.full(people, _NEVER), np.zeros(people, bool), 0
        seeds = rng.choice(people, max(1, round(people / 2000)), replace=False)
        self._since[seeds], self._quiet[seeds], self._incubation[seeds] = 0, False, 0
        self._incubation[self._quiet] = 0
        self.people = pd.DataFrame(index=range(people))
        disease = {"kind": "sapsr", "transmission": 0.075, "asymptomatic_share": asymptomatic_share}
        disease |= {"asymptomatic_infectiousness": 1 / 3, "presymptomatic_infectiousness": 0.73}
        self.assumptions: dict[str, Any] = {
            "model": {
                "seed_probability": len(seeds) / people,
                "import_probability": 1e-5,
                "disease": disease,
                "symptoms": {"reporting": {"symptomatic": 1.0}, "false_alarm": 1e-5},
            },
            "transmission": 0.025 * asymptomatic_share + 0.065 * (1 - asymptomatic_share),
            "recovery": 0.1,
            "tests_per_day": 0.01,
            "start_day": 1,
        }

    def stages(self) -> np.ndarray:
        """Hidden: 1 asymptomatic, 2 presymptomatic, 3 symptomatic, and 0 for S or R."""
        stage = np.where(self._quiet, 1, 2 + (self._since + self._incubation <= self._day))
        return np.asarray(stage * (self.states() == 1))

    def states(self) -> np.ndarray:
        over = self._since + self._incubation + self._lasts <= self._day
        return np.asarray(1 * (self._since <= self._day) + over)

    def symptoms(self) -> pd.DataFrame:
        onset = ~self._quiet & (self._since + self._incubation == self._day)
        return symptom_table(np.flatnonzero(onset & (self._since > 0)), True)

    def isolate(self, people: np.ndarray) -> None:
        self._isolated[people] = True

    def step(self) -> pd.DataFrame:
        rng, people = self._rng, len(self._since)
        i = rng.integers(people, size=rng.poisson(people * _CONTACTS_A_DAY / 2))
        pairs = np.stack([i, (i + rng.integers(1, people, len(i))) % people], axis=1).astype(
            np.int32
        )
        contacts, near = pd.DataFrame(pairs, columns=["i", "j"]), rng.integers(2, size=len(i))
        happen = without(self._isolated, contacts)
        chance = _TRANSMISSION[self.stages()[pairs], near[:, None]] * happen[:, None]
        caught = infections(contacts, chance, self.states() == 0, rng.random(len(i)))
        self._day += 1
        self._since[caught] = self._day
        return contacts.assign(weight=np.array([0.8, 1.2])[near])[happen]
