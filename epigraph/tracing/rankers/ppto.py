"""PPTO: random chains of infection, traced by devices that never reveal whom they met."""

from collections import deque
from dataclasses import dataclass

import numpy as np

from epigraph.factors.grouping import Lists
from epigraph.factors.parameters import parameter
from epigraph.inference.options import check_count
from epigraph.tracing.records import on_days
from epigraph.tracing.window import Window

_TOKENS = 2**31


class Device:
    """One phone. For each contact it holds the day, both tokens and the chance of transmission."""

    def __init__(
        self, day: np.ndarray, sent: np.ndarray, received: np.ndarray, chance: np.ndarray
    ) -> None:
        self._day, self._sent, self.received, self._chance = day, sent, received, chance
        self._last_round, self.score = -1, 0
        # The paper's equation 4: this contact transmitted, and none of an earlier day did.
        survived = np.concatenate([[1.0], np.cumprod(1 - chance)])[np.searchsorted(day, day)]
        self._first_cause = np.cumsum(survived * chance)

    def answer(self, round_: int, token: int, rng: np.random.Generator) -> list[int]:
        """Score a request for one of this device's tokens, and give the tokens to request next."""
        if self._last_round == round_:
            return []
        self._last_round, self.score = round_, self.score + 1
        day = self._day[(self._sent == token).argmax()]
        before, after = np.searchsorted(self._day, [day, day + 1])
        onward = self.received[after:][
            rng.random(len(self._day) - after) < self._chance[after:]
        ].tolist()
        if before and self._first_cause[before - 1] > 0:
            cause = np.searchsorted(self._first_cause, rng.random() * self._first_cause[before - 1])
            return [self.received[cause], *onward]
        return list(onward)


class _Air:
    """Hands each broadcast to the one device that recognises its token. No device sees this."""

    def __init__(self, window: Window, days: int, transmission: float) -> None:
        recent = on_days(window.contacts, window.day - days, None)
        self._day, self._weight = recent["day"].to_numpy(), recent["weight"].to_numpy()
        self._transmission = transmission
        # The two ends of contact n are 2n and 2n + 1. An end's token is its number, scrambled.
        self._owner = np.column_stack([recent["i"], recent["j"]]).ravel()
        self._ends_of = Lists.positions(self._owner, len(window.people))
        self.has_contacts = np.diff(self._ends_of.starts) > 0
        self._key = 2 * int(window.rng.integers(_TOKENS // 2)) + 1
        self._unkey = pow(self._key, -1, _TOKENS)
        self.devices: dict[int, Device] = {}

    def device(self, person: int) -> Device:
        if person not in self.devices:
            ends = self._ends_of.at(person)
            sent, received = ends * self._key % _TOKENS, (ends ^ 1) * self._key % _TOKENS
            chance = 1 - (1 - self._transmission) ** self._weight[ends // 2]
            self.devices[person] = Device(self._day[ends // 2], sent, received, chance)
        return self.devices[person]

    def listener(self, token: int) -> Device:
        return self.device(int(self._owner[int(token) * self._unkey % _TOKENS]))


@dataclass(frozen=True)
class Ppto:
    """In each of `rounds`, a case of the last `days` days names one token that they received.

    The device that sent it scores a point, and asks for one earlier contact (who may have infected
    it) and for each later one that it would have infected. The score is the points.
    """

    transmission: float
    rounds: int = 100
    days: int = 14

    def __post_init__(self) -> None:
        parameter("transmission", self.transmission, "probability")
        check_count("rounds", self.rounds)
        check_count("days", self.days)

    def rank(self, window: Window) -> np.ndarray:
        air, rng, scores = (
            _Air(window, self.days, self.transmission),
            window.rng,
            np.zeros(len(window.people)),
        )
        cases = np.flatnonzero(
            window.people["detected"].between(window.day - self.days, window.day)
        )
        cases = cases[air.has_contacts[cases]]
        for round_ in range(self.rounds if len(cases) else 0):
            requests = deque([rng.choice(air.device(int(rng.choice(cases))).received)])
            while requests:
                token = requests.popleft()
                requests.extend(air.listener(token).answer(round_, token, rng))
        for person, device in air.devices.items():
            scores[person] = device.score
        return scores
