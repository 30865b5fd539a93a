"""The geometric SIR world of Baker et al., figure 1."""

from typing import Any

import numpy as np
import pandas as pd

from epigraph.errors import InputError
from epigraph.jit import compiled
from epigraph.worlds.world import check_chances, check_people, infections, symptom_table, without

_CELL = 2.0
_REACH = 7  # in cells; contacts further apart would be one in 80,000
_ONSET = 5
_NEVER = 2**30


@compiled
def _meet(
    places: np.ndarray, first: np.ndarray, members: np.ndarray, side: int, rng: np.random.Generator
) -> list[tuple[int, int]]:
    """Each pair with probability exp(-distance).

    For each offset between cells, candidates are skipped at the rate of the nearest possible
    pair, and then thinned to their own distance.
    """
    pairs = []
    for dx in range(_REACH + 1):
        for dy in range(-_REACH if dx else 0, _REACH + 1):
            bound = np.exp(-_CELL * np.hypot(max(dx - 1, 0), max(abs(dy) - 1, 0)))
            skip = rng.geometric(bound) - 1
            for x in range(side - dx):
                for y in range(max(-dy, 0), side - max(dy, 0)):
                    here, there = x * side + y, (x + dx) * side + y + dy
                    width = first[there + 1] - first[there]
                    candidates = (first[here + 1] - first[here]) * width
                    while skip < candidates:
                        i, j = (
                            members[first[here] + skip // width],
                            members[first[there] + skip % width],
                        )
                        distance = np.hypot(
                            places[i, 0] - places[j, 0], places[i, 1] - places[j, 1]
                        )
                        if (here != there or i < j) and rng.random() * bound < np.exp(-distance):
                            pairs.append((i, j))
                        skip += rng.geometric(bound)
                    skip -= candidates
    return pairs


@compiled
def _pairs(
    places: np.ndarray, first: np.ndarray, members: np.ndarray, side: int, rng: np.random.Generator
) -> np.ndarray:
    return np.array(_meet(places, first, members, side, rng), np.int32).reshape(-1, 2)


class Geometric:
    """People at fixed random points, one to a unit of area, who meet with chance exp(-distance).

    One in 2,500 starts infected, and symptoms come five days after infection.

    >>> today = eg.worlds.Geometric(1000, seed=1).step()
    """

    def __init__(
        self,
        people: int,
        seed: int = 0,
        *,
        transmission: float = 0.05,
        recovery: float = 0.02,
        seeds: int | None = None,
    ) -> None:
        check_people(people)
        check_chances(transmission=transmission, recovery=recovery)
        seeds = max(1, round(people / 2500)) if seeds is None else seeds
        if not (isinstance(seeds, int | np.integer) and 0 <= seeds <= people):
            raise InputError(f"seeds must be a whole number from 0 to {people:,}, not {seeds!r}")
        self._rng = rng = np.random.default_rng(seed)
        self._transmission, self._day = transmission, 0
        self._places = rng.random((people, 2)) * np.sqrt(people)
        self._side = int(np.sqrt(people) // _CELL) + 1
        cell = (self._places // _CELL).astype(int) @ [self._side, 1]
        self._members = np.argsort(cell, kind="stable")
        self._first = np.searchsorted(cell[self._members], np.arange(self._side**2 + 1))
        # Drawn for everyone now, so that policies change who is infected and nothing else.
        self._lasts = rng.geometric(recovery, people) if recovery else np.full(people, _NEVER)
        self._since, self._isolated = np.full(people, _NEVER), np.zeros(people, bool)
        self._since[rng.choice(people, seeds, replace=False)] = 0
        self.people = pd.DataFrame(index=range(people))
        self.assumptions: dict[str, Any] = {
            "model": {
                "seed_probability": seeds / people,
                "import_probability": 1e-6,
                "disease": {"transmission": transmission, "recovery": recovery},
                "symptoms": {"incubation": _ONSET, "reporting": (1 - recovery) ** _ONSET},
            },
            "transmission": transmission,
            "recovery": recovery,
            "mean_field_days": 15,
            "bp": {"window": 14, "recent": None},  # an old case spreads it as a new one does
            "tests_per_day": 0.003,
        }

    def states(self) -> np.ndarray:
        return np.asarray(1 * (self._since <= self._day) + (self._since + self._lasts <= self._day))

    def symptoms(self) -> pd.DataFrame:
        return symptom_table(
            np.flatnonzero((self._since + _ONSET == self._day) & (self._lasts > _ONSET)), False
        )

    def isolate(self, people: np.ndarray) -> None:
        self._isolated[people] = True

    def step(self) -> pd.DataFrame:
        pairs = _pairs(self._places, self._first, self._members, self._side, self._rng)
        contacts, luck, states = (
            pd.DataFrame(pairs, columns=["i", "j"]),
            self._rng.random(len(pairs)),
            self.states(),
        )
        happen = without(self._isolated, contacts)
        chance = self._transmission * (states[pairs] == 1) * happen[:, None]
        self._day += 1
        self._since[infections(contacts, chance, states == 0, luck)] = self._day
        return contacts[happen]
