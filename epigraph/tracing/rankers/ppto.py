"""PPTO: random chains of infection, traced by devices that never reveal whom they met."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from epigraph.grouping import counting_sort
from epigraph.jit import compiled
from epigraph.options import check_count
from epigraph.parameters import parameter
from epigraph.tracing.records import on_days
from epigraph.tracing.window import Window

# A token is the number of the sender's record, scrambled. Only the air can unscramble it.
_TOKENS = 2**31
_KEY = 1_640_531_527
_UNKEY = pow(_KEY, -1, _TOKENS)
_STRIDE = 128  # records, between the entries of the index to their devices
_RECORD = np.dtype([("received", np.int32), ("first_cause", np.float32), ("exposure", np.float32)])


class _Device(NamedTuple):
    """All that one phone holds: a record of each of its contacts, in day order.

    A record has the token `received`, and two running sums: `first_cause`, of the chance that a
    contact transmitted and none of an earlier day did (the paper's equation 4), and `exposure`,
    of -log P(it does not transmit).
    """

    records: np.ndarray
    day_start: np.ndarray  # [day + 1]: its first record of that day
    has_scored: np.ndarray  # [round]


class _Phones(NamedTuple):
    """Everyone's devices, end to end."""

    starts: np.ndarray  # [person + 1]
    records: np.ndarray
    day_start: np.ndarray  # [person, day + 1]
    has_scored: np.ndarray  # [person, round]


@compiled
def _device(phones: _Phones, person: int) -> _Device:
    own = phones.records[phones.starts[person] : phones.starts[person + 1]]
    return _Device(own, phones.day_start[person], phones.has_scored[person])


@compiled
def _record(
    i: np.ndarray, j: np.ndarray, day_start: np.ndarray, exposure: np.ndarray, phones: _Phones
) -> None:
    """Fill the devices in, from contacts in day order."""
    free = phones.starts[:-1].copy()
    causes, exposed = np.zeros((2, len(free)))
    last_exposure = chance = 0.0
    for day in range(len(day_start) - 1):
        survived = np.exp(-exposed)
        for n in range(day_start[day], day_start[day + 1]):
            if exposure[n] != last_exposure:
                last_exposure, chance = exposure[n], -np.expm1(-exposure[n])
            for person, own, other in (
                (i[n], free[i[n]], free[j[n]]),
                (j[n], free[j[n]], free[i[n]]),
            ):
                causes[person] += survived[person] * chance
                exposed[person] += last_exposure
                made, free[person] = phones.records[own], own + 1
                made.received = other * _KEY % _TOKENS
                made.first_cause, made.exposure = causes[person], exposed[person]
        phones.day_start[:, day + 1] = free - phones.starts[:-1]


@compiled
def _answer(device: _Device, requests: np.ndarray, rng: np.random.Generator, air: Any) -> None:
    """Hear [request, round or own record], and put (round, token) on the air for each new round."""
    records, day_start, has_scored = device
    for n in range(len(requests)):
        round_, record = requests[n, 0], requests[n, 1]
        if has_scored[round_]:
            continue
        has_scored[round_], day = True, 0
        for later in range(1, len(day_start)):
            day += day_start[later] <= record
        before, after = day_start[day], day_start[day + 1]
        if before and records[before - 1].first_cause > 0:
            share = rng.random()
            drawn, cause = share * records[before - 1].first_cause, int(share * before)
            while records[cause].first_cause <= drawn:
                cause += 1
            while cause and records[cause - 1].first_cause > drawn:
                cause -= 1
            air.append((round_, records[cause].received))
        # One draw skips all the later contacts up to the next one that transmits.
        reach = records[after - 1].exposure + rng.standard_exponential()
        while reach < records[-1].exposure:
            while records[after].exposure <= reach:
                after += 1
            air.append((round_, records[after].received))
            reach = records[after].exposure + rng.standard_exponential()


@compiled
def _broadcast(phones: _Phones, first_tokens: np.ndarray, rng: np.random.Generator) -> None:
    """Hand each request to the device that sent its token, until none is left.

    All rounds travel together, a hop at a time, so that a device hears many requests at once.
    """
    air = [(np.int32(round_), token) for round_, token in enumerate(first_tokens)]
    near = np.searchsorted(phones.starts, np.arange(0, len(phones.records), _STRIDE), "right") - 1
    while air:
        owners, heard = np.empty(len(air), np.int32), np.empty((len(air), 2), np.int32)
        for n, (_, token) in enumerate(air):
            record = token * _UNKEY % _TOKENS
            owners[n] = near[record // _STRIDE]
            while phones.starts[owners[n] + 1] <= record:
                owners[n] += 1
        starts, order = counting_sort(owners, len(phones.day_start))
        for n, request in enumerate(order):
            round_, token = air[request]
            heard[n, 0], heard[n, 1] = round_, token * _UNKEY % _TOKENS
        air.clear()
        for person in np.flatnonzero(np.diff(starts)):
            requests = heard[starts[person] : starts[person + 1]]
            requests[:, 1] -= phones.starts[person]
            _answer(_device(phones, int(person)), requests, rng, air)


@dataclass(frozen=True)
class Ppto:
    """In each of `rounds`, a case of the last `days` days names one token that they received.

    The device that sent it scores a point, and asks for one earlier contact (who may have infected
    it) and for each later one that it would have infected. The score is the points.

    >>> tracker = eg.Tracker(eg.rankers.Ppto(0.05))
    """

    transmission: float
    rounds: int = 100
    days: int = 14

    def __post_init__(self) -> None:
        parameter("transmission", self.transmission, "probability")
        check_count("rounds", self.rounds)
        check_count("days", self.days)

    def rank(self, window: Window) -> np.ndarray:
        people, since = len(window.people), window.day - self.days
        recent = on_days(window.contacts, since, None)
        i, j = recent["i"].to_numpy(), recent["j"].to_numpy()
        held = np.bincount(i, minlength=people) + np.bincount(j, minlength=people)
        phones = _Phones(
            np.append(0, held.cumsum()),
            np.empty(2 * len(recent), _RECORD),
            np.zeros((people, self.days + 1), np.int32),
            np.zeros((people, self.rounds), bool),
        )
        rate = -np.log1p(-min(self.transmission, 1 - 1e-16))
        day_start = recent["day"].searchsorted(range(since, window.day + 1))
        _record(i, j, day_start, rate * recent["weight"].to_numpy(), phones)

        cases = np.flatnonzero(window.people["detected"].between(since, window.day) & (held > 0))
        chosen = window.rng.choice(cases, self.rounds) if len(cases) else cases
        named = phones.starts[chosen] + window.rng.integers(held[chosen])
        _broadcast(phones, phones.records["received"][named], window.rng)
        return 1.0 * phones.has_scored.sum(axis=1)
