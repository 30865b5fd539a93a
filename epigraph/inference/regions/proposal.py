"""A guide for a region, made from its members' tables and improved by pilot runs."""

from typing import NamedTuple

import numpy as np

from epigraph.factors.dynamics import Dynamics
from epigraph.inference.common.threads import in_threads
from epigraph.inference.regions.guided import Guide, draw_guided
from epigraph.inference.regions.region import GUIDED, Draws, Region
from epigraph.inference.regions.ties import Ties, exposure
from epigraph.jit import compiled

_EVEN = 0.15  # of the draws go to all first introductions alike, whatever a pilot run has seen
_HOPE, _MOST_HOPE = 0.05, 0.1  # the first is times the hazard if all others were infectious
_IDLE_HOPE = 1e-4  # the same, while nobody is
_BATCHES, _WORTH_THREADS = 4, 2e6  # the second in member-days


class Sample(NamedTuple):
    """Draws, the first of which is "nobody is infected"."""

    draws: Draws
    tried: int  # with the dead ends, which are dropped
    firsts: np.ndarray  # [later draw]: its first introduction


@compiled
def _summed(
    dynamics: Dynamics, outside: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """The guide's `onset`, `outside`, `profile_odds` and `removal_odds`."""
    (members, _, cells), (profiles, days) = outside.shape, dynamics.rates.shape
    onset, hazard = np.zeros((members, days + 1)), np.zeros((members, days + 1))
    by_profile, odds = np.zeros((members, days + 1, profiles)), np.empty((members, cells))
    for member in range(members):
        for cell in range(cells):
            t, both = dynamics.t[cell], outside[member, 0, cell] + outside[member, 1, cell]
            hazard[member, t] += outside[member, 0, cell]
            odds[member, cell] = both
            by_profile[member, t, dynamics.profile[cell]] += both
            onset[member, t] += both
        for cell in range(cells):
            if odds[member, cell] > 0:
                odds[member, cell] /= by_profile[member, dynamics.t[cell], dynamics.profile[cell]]
        peak = onset[member].max()
        for t in range(days + 1):
            if onset[member, t] > 0:
                hazard[member, t] /= onset[member, t]
                for profile in range(profiles):
                    by_profile[member, t, profile] /= onset[member, t]
                onset[member, t] /= peak
    return onset, hazard[:, :days].copy(), by_profile, odds


@compiled
def _full_hazard(ties: Ties, dynamics: Dynamics, members: int) -> np.ndarray:
    """[member, t]: if all the others were at their most infectious."""
    days, rate = dynamics.rates.shape[1], dynamics.rates.max()
    hazard = np.zeros((members, days))
    for row in range(members * days):
        for tie in range(ties.start[row], ties.start[row + 1]):
            force = exposure(ties, tie, dynamics.weights, rate)
            hazard[ties.target[tie], row % days + 1] += min(force, 1.0)
    return hazard


@compiled
def _ahead(onset: np.ndarray, outside: np.ndarray, hope: np.ndarray) -> np.ndarray:
    ahead = onset.copy()
    for member in range(len(onset)):
        for t in range(outside.shape[1] - 1, -1, -1):
            hazard = outside[member, t] + (1 - outside[member, t]) * hope[member, t]
            later = (1 - hope[member, t]) * ahead[member, t + 1]
            ahead[member, t] = onset[member, t] * hazard + later
    return ahead


def _shares(weights: np.ndarray) -> np.ndarray:
    total = weights.sum()
    return weights / total if total > 0 else weights


class Proposal:
    """`outside` has the members' tables, as `importance` describes them."""

    def __init__(self, region: Region, outside: np.ndarray) -> None:
        self.region, self._outside = region, outside
        dynamics = region.dynamics
        onset, hazard, by_profile, by_cell = _summed(dynamics, outside)
        hope = np.minimum(_HOPE * _full_hazard(region.ties, dynamics, len(outside)), _MOST_HOPE)
        hopeful, idle = (_ahead(onset, hazard, h) for h in (hope, _IDLE_HOPE * hope))
        # A first case needs the others to be S until then.
        with np.errstate(divide="ignore", invalid="ignore"):
            waiting = np.log(hopeful[:, 1:] + hopeful[:, :-1] + 1e-300)
            logs = np.log(onset[:, :-1] * hazard) + waiting.sum(axis=0) - waiting
            self._guess = _shares(np.nan_to_num(np.exp(logs - logs.max())))
        open_to_all = (hopeful[:, :-1] > 0).all(axis=0)
        self._even = _shares(1.0 * (logs > -np.inf) * open_to_all)
        self.introductions = int(np.count_nonzero(self._even))
        self._guess = _shares(self._guess * (self._even > 0))
        given, first = (region.ties, dynamics.weights, dynamics.rates), self._guess + self._even
        self.guide = Guide(
            *given,
            onset,
            hazard,
            hope,
            hopeful,
            idle,
            by_profile,
            by_cell,
            _shares(first),
            dynamics.t,
            dynamics.starts,
        )

    def draw(self, count: int, rng: np.random.Generator, threads: int = 1) -> Sample:
        count *= self.introductions > 0
        cells = np.empty((count + 1, len(self._outside)), np.int32)
        logs, firsts = np.zeros(count + 1), np.zeros(count + 1, np.int64)
        cells[0] = self._outside.shape[2] - 1
        # The batches do not depend on the threads, so neither do the draws.
        streams = rng.spawn(_BATCHES) if count * self._even.size > _WORTH_THREADS else [rng]
        ends = np.linspace(1, count + 1, len(streams) + 1).astype(int)

        def fill(n: int) -> None:
            batch = slice(*ends[n : n + 2])
            draw_guided(self.guide, streams[n], cells[batch], logs[batch], firsts[batch])

        in_threads(fill, len(streams), threads)
        logs[1:] += np.log(max(count, 1))
        kept = logs > -np.inf
        return Sample(Draws(self.region, cells[kept], -logs[kept], GUIDED), count, firsts[kept][1:])

    def learn(self, sample: Sample, shares: np.ndarray) -> None:
        """Bring the shares of first introductions nearer to what the weighted draws say."""
        wanted = _shares(shares[1:])
        if not wanted.any():
            return
        worth = 1 / (wanted**2).sum()
        seen = np.bincount(sample.firsts, wanted, self._even.size).reshape(self._even.shape)
        smooth = self._guess + 1e-3 * self._even
        for axis in (0, 1):
            have = smooth.sum(axis, keepdims=True)
            smooth = smooth * seen.sum(axis, keepdims=True) / np.where(have > 0, have, 1)
        trust = worth / (worth + 10)
        first = trust * (seen + _shares(smooth)) / 2 + (1 - trust) * self._guess
        first = _shares((1 - _EVEN) * first + _EVEN * self._even)
        self.guide = self.guide._replace(first=first)
