"""PPTO: random chains of infection, traced by devices that never reveal whom they met."""

from collections import deque
from dataclasses import dataclass

import numpy as np

from epigraph.factors.parameters import parameter
from epigraph.inference.options import check_count
from epigraph.tracing.window import Window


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
        recent = window.contacts[window.contacts["day"] >= window.day - days]
        owner, day = np.concatenate([recent["i"], recent["j"]]), np.tile(recent["day"], 2)
        sent = window.rng.permutation(len(owner))
        self._owner_of = np.empty_like(owner)
        self._owner_of[sent] = owner
        chance = np.tile(1 - (1 - transmission) ** recent["weight"].to_numpy(), 2)
        self._records = (day, sent, np.roll(sent, len(recent)), chance)
        self._order = np.argsort(owner.astype(np.int64) * (days + 1) + (day - window.day + days))
        self._starts = np.concatenate(
            [[0], np.cumsum(np.bincount(owner, minlength=len(window.people)))]
        )
        self.devices: dict[int, Device] = {}

    def device(self, person: int) -> Device:
        if person not in self.devices:
            own = self._order[self._starts[person] : self._starts[person + 1]]
            self.devices[person] = Device(*(column[own] for column in self._records))
        return self.devices[person]

    def listener(self, token: int) -> Device:
        return self.device(int(self._owner_of[token]))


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
        uploads = [tokens for case in cases if len(tokens := air.device(int(case)).received)]
        for round_ in range(self.rounds if uploads else 0):
            requests = deque([rng.choice(uploads[rng.integers(len(uploads))])])
            while requests:
                token = requests.popleft()
                requests.extend(air.listener(token).answer(round_, token, rng))
        for person, device in air.devices.items():
            scores[person] = device.score
        return scores
