"""A region's draws: all its epidemics if they are few, else as many guided ones as its error
needs, else Gibbs's."""

from typing import NamedTuple

import numpy as np

from epigraph.inference.auto.chains import Chains
from epigraph.inference.regions.proposal import Proposal
from epigraph.inference.regions.region import LISTED, Draws, Region

_PILOTS = 2
_LEAST_EFFICIENCY = 0.02  # effective draws for each one; Gibbs does better below it


class NoEpidemicError(Exception):
    """No draw of a region fits the evidence. That does not prove it impossible."""


class Effort(NamedTuple):
    """For each region."""

    error: float  # the standard error of a probability to aim for
    least: int  # draws
    most_cells: int  # draws times members
    most_listed: int  # epidemics

    @classmethod
    def shared_by(cls, regions: int, least: int | None = None, loosest: float = 0.01) -> "Effort":
        """A few regions can afford more each than thousands."""
        share = 1 / np.sqrt(max(regions, 1))
        error = min(0.003 / np.sqrt(share), loosest)
        least = least or max(int(8_000 * share), 200)
        return cls(error, least, max(int(5e6 * share), 200_000), max(int(5e5 * share**2), 5_000))


def listed(region: Region, outside: np.ndarray) -> Draws:
    allowed = [np.flatnonzero(row).astype(np.int32) for row in outside.sum(axis=1)]
    cells, stride = np.empty((int(np.prod(list(map(len, allowed)))), len(allowed)), np.int32), 1
    for member, options in enumerate(allowed):
        cells[:, member] = options[np.arange(len(cells)) // stride % len(options)]
        stride *= len(options)
    # Only a tie can give an infection that the outside cannot.
    every = Draws(region, cells, np.zeros(len(cells)), LISTED)
    cells = cells[every.log_weights(outside) > -np.inf]
    return Draws(region, cells, np.zeros(len(cells)), LISTED)


def draw(
    region: Region, outside: np.ndarray, effort: Effort, rng: np.random.Generator, threads: int = 1
) -> Draws:
    options = outside.any(axis=1).sum(axis=1)
    if not options.all() or np.log(options).sum() <= np.log(effort.most_listed):
        return listed(region, outside)
    proposal = Proposal(region, outside)
    most = max(effort.most_cells // len(outside), effort.least)
    # The messages out need draws of every introduction, however unlikely the outside makes it.
    least = max(effort.least, min(4 * proposal.introductions, most // 4))
    count = max(least // 3, 8)
    for attempt in range(_PILOTS + 3):
        sample = proposal.draw(count, rng, threads)
        shares = sample.draws.weigh(outside).shares
        error, efficiency = sample.draws.error(shares), sample.draws.worth(shares) / count
        # A pilot's own draws are never kept: to stop when they look good would bias them.
        if attempt and error <= effort.error:
            return sample.draws
        needed = 1.3 * count * (error / effort.error) ** 2
        if attempt and (count == most or (efficiency < _LEAST_EFFICIENCY and needed > most)):
            break
        proposal.learn(sample, shares)
        count = int(np.clip(min(needed, 20 * count), least, most))
    if efficiency >= 5 * _LEAST_EFFICIENCY and shares.any():
        return sample.draws
    chains = Chains(outside, proposal.guide, sample, rng)
    if not chains.start():
        raise NoEpidemicError
    return chains.draw(max(effort.error, 0.0015 * len(outside) ** 0.4), effort.least, most, threads)
