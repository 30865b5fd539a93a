"""Guided forward sampling: a group's epidemic drawn day by day, with an eye on the evidence.

It starts from a given first introduction. A member who is still S is then infected on day t with
odds `onset(t) * hazard : escape * ahead(t + 1)`, where `ahead` is the weight of all that may yet
become of them under the force of those already drawn. Their course and removal follow at once.
A poor guide costs draws and biases nothing, as each draw comes with its probability.
"""

from typing import NamedTuple

import numpy as np

from epigraph.inference.regions.ties import Ties, exposure
from epigraph.jit import compiled, step

_TINY = 1e-100


class Guide(NamedTuple):
    """Its days are days of infection: a contact acts on the day after it."""

    ties: Ties
    weights: np.ndarray  # [weight class]
    rates: np.ndarray  # [profile, day since infection]
    onset: np.ndarray  # [member, t]: the weight of being infected then; the last t is "never"
    outside: np.ndarray  # [member, t]: the hazard from outside the group
    hope: np.ndarray  # [member, t]: a guess at the hazard from members who are not yet infected
    hopeful: np.ndarray  # [member, t]: `ahead` under that guess alone
    idle: np.ndarray  # [member, t]: `ahead` once the outbreak has died out
    profile_odds: np.ndarray  # [member, t, profile]
    removal_odds: np.ndarray  # [member, cell], given its t and profile
    first: np.ndarray  # [member, t]: the share of draws with that first introduction
    t: np.ndarray  # [cell]
    starts: np.ndarray  # as in `Dynamics`


class Scratch(NamedTuple):
    hit: np.ndarray  # [member, t]: the chance of an attempt from those drawn so far
    miss: np.ndarray  # 1 - hit, kept apart so that each is precise when it is small
    ahead: np.ndarray  # [member, t]
    outdated: np.ndarray  # [member]: the last t at which `ahead` is
    escaped: np.ndarray  # [member]: the guide's chance that they are still S; -1 once infected
    luck: np.ndarray  # [member, for the day or for the course]: uniform numbers


@compiled
def new_scratch(members: int, days: int) -> Scratch:
    return Scratch(
        np.empty((members, days + 1)),
        np.empty((members, days + 1)),
        np.empty((members, days + 1)),
        np.empty(members, np.int64),
        np.empty(members),
        np.empty((members, 2)),
    )


@compiled
def cast_lots(work: Scratch, rng: np.random.Generator) -> None:
    for member in range(len(work.luck)):
        work.luck[member, 0], work.luck[member, 1] = rng.random(), rng.random()


@compiled
def within(guide: Guide, low: int, high: int) -> Guide:
    """One group's part of a guide over several."""
    ties, days = guide.ties, guide.outside.shape[1]
    return Guide(
        Ties(ties.start[low * days : high * days + 1], ties.target, ties.weight_class, ties.slot),
        guide.weights,
        guide.rates,
        guide.onset[low:high],
        guide.outside[low:high],
        guide.hope[low:high],
        guide.hopeful[low:high],
        guide.idle[low:high],
        guide.profile_odds[low:high],
        guide.removal_odds[low:high],
        guide.first[low:high],
        guide.t,
        guide.starts,
    )


@step
def _look_ahead(guide: Guide, work: Scratch, member: int, today: int, hopeful: bool) -> None:
    onset, outside, hope = guide.onset[member], guide.outside[member], guide.hope[member]
    hit, miss, ahead = work.hit[member], work.miss[member], work.ahead[member]
    for day in range(work.outdated[member], today, -1):
        t = np.uintp(day)
        extra = miss[t] * hope[t] * hopeful
        hazard = outside[t] + (1 - outside[t]) * (hit[t] + extra)
        ahead[t] = onset[t] * hazard + (miss[t] - extra) * ahead[t + np.uintp(1)]
    work.outdated[member] = 0


@step
def _pick(odds: np.ndarray, luck: float) -> tuple[int, float]:
    """A position by its odds, which sum to 1, and a fresh uniform number."""
    picked, left = 0, 0.0
    for n in range(len(odds)):
        if odds[n] > 0:
            picked, left, luck = n, luck, luck - odds[n]
            if luck < 0:
                break
    return picked, left / odds[picked]


@step
def _infect(
    guide: Guide, work: Scratch, member: int, t: int, cells: np.ndarray, given: bool
) -> tuple[float, int]:
    """Settle the member's cell and add their force. Gives its chance and their removal day."""
    days, ties = guide.outside.shape[1], guide.ties
    spans, first = guide.starts[-1], guide.starts[t]
    if given:
        profile, lasts = cells[member] // spans, cells[member] % spans - first + 1
    else:
        profile, luck = _pick(guide.profile_odds[member, t], work.luck[member, 1])
        at = profile * spans + first
        lasts = (
            _pick(guide.removal_odds[member, at : at + guide.starts[t + 1] - first], luck)[0] + 1
        )
        cells[member] = at + lasts - 1
    work.escaped[member], known, hit, miss = -1.0, 0.0, 0.0, 1.0
    for day in range(t, min(t + lasts, days - 1)):
        rate, row = guide.rates[profile, day - t], member * days + day
        for tie in range(ties.start[row], ties.start[row + 1] if rate > 0 else 0):
            other, when = np.uintp(ties.target[np.uintp(tie)]), np.uintp(day + 1)
            if work.escaped[other] >= 0:
                force = exposure(ties, tie, guide.weights, rate)
                if force != known:
                    known, miss = force, np.exp(-force)
                    hit = 1 - miss if force > 1e-6 else force
                work.hit[other, when] += work.miss[other, when] * hit
                work.miss[other, when] *= miss
                work.outdated[other] = max(work.outdated[other], day + 1)
    chance = guide.profile_odds[member, t, profile] * guide.removal_odds[member, cells[member]]
    return chance, t + lasts


@compiled
def follow(
    guide: Guide, work: Scratch, index: int, start: int, cells: np.ndarray, given: bool
) -> float:
    """log P(the epidemic under the guide), if member `index` is its first case, on day `start`.

    It is drawn into `cells` from `work.luck`, unless `given`. At a dead end the result is -inf.
    """
    members, days = guide.outside.shape
    for member in range(members):
        work.outdated[member], work.escaped[member] = 0, 1.0
        for day in range(start, days + 1):
            t, row = np.uintp(day), np.uintp(member)
            work.hit[row, t], work.miss[row, t], work.ahead[row, t] = 0, 1, guide.hopeful[row, t]
        if given:  # its day takes the place of luck
            work.luck[member, 0] = guide.t[cells[member]]
        else:
            cells[member] = guide.removal_odds.shape[1] - 1
    chance, active_until = _infect(guide, work, index, start, cells, given)
    chance, log_chance, left = chance * guide.first[index, start], 0.0, members - 1
    for day in range(start, days):
        t = np.uintp(day)
        for member in range(index + 1 if day == start else 0, members if left else 0):
            row = np.uintp(member)
            if work.escaped[row] < 0:
                continue
            if work.outdated[row] > day:
                _look_ahead(guide, work, member, day, left > 1)
            outside, later = guide.outside[row, t], t + np.uintp(1)
            now = guide.onset[row, t] * (outside + (1 - outside) * work.hit[row, t])
            ahead = work.ahead[row, later] if day <= active_until else guide.idle[row, later]
            wait = work.miss[row, t] * ahead
            if not now + wait > 0:
                return -np.inf
            escaped = work.escaped[row] * (wait / (now + wait))
            if day != work.luck[row, 0] if given else escaped > work.luck[row, 0]:
                work.escaped[row] = escaped
                continue
            chance *= work.escaped[row] * now / (now + wait)
            course, removal = _infect(guide, work, member, day, cells, given)
            chance, active_until, left = chance * course, max(active_until, removal), left - 1
            if chance < _TINY:
                chance, log_chance = 1.0, log_chance + np.log(chance)
            if left == 1:  # the last has nobody to hope for
                work.outdated[:members] = days - 1
    for member in range(members):
        if work.escaped[member] >= 0:
            chance *= work.escaped[member]
            if chance < _TINY:
                chance, log_chance = 1.0, log_chance + np.log(chance)
    return log_chance + np.log(chance)  # type: ignore[no-any-return]


@compiled
def log_chance_of(guide: Guide, work: Scratch, cells: np.ndarray) -> float:
    """Of an epidemic under the guide; NaN if nobody is infected, which the guide never draws."""
    days, index = guide.outside.shape[1], 0
    start = days
    for member, cell in enumerate(cells):
        t = guide.t[cell]
        if t < start:
            index, start = member, t
    return follow(guide, work, index, start, cells, True) if start < days else np.nan


@compiled
def log_chances(guide: Guide, histories: np.ndarray) -> np.ndarray:
    work = new_scratch(*guide.outside.shape)
    return np.array([log_chance_of(guide, work, cells) for cells in histories])


@compiled
def draw_guided(
    guide: Guide, rng: np.random.Generator, cells: np.ndarray, logs: np.ndarray, firsts: np.ndarray
) -> None:
    """Fill in [draw, member] cells, their log chances, and each one's member * days + day of
    first introduction. Those are spaced evenly through their shares."""
    days = guide.outside.shape[1]
    work, shares = new_scratch(len(guide.outside), days), np.cumsum(guide.first)
    offset, first, last = rng.random(), 0, np.searchsorted(shares, shares[-1])
    for draw in range(len(cells)):
        while first < last and shares[first] <= (draw + offset) / len(cells):
            first += 1
        cast_lots(work, rng)
        logs[draw] = follow(guide, work, first // days, first % days, cells[draw], False)
        firsts[draw] = first
