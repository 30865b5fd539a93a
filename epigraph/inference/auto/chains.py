"""Draws of a region by Gibbs, for when its evidence is too rich for guided sampling."""

from functools import partial

import numpy as np

from epigraph.factors.introductions import arrival_tables
from epigraph.factors.mixing.network import subnetwork
from epigraph.inference.common.threads import in_threads
from epigraph.inference.gibbs.blocks import whole_block
from epigraph.inference.gibbs.mixing import batch_errors
from epigraph.inference.gibbs.sampler import Sampler, target_from
from epigraph.inference.gibbs.update import Target
from epigraph.inference.regions.guided import Guide, log_chances
from epigraph.inference.regions.proposal import Sample
from epigraph.inference.regions.region import CHAINED, Draws, Region
from epigraph.parameters import safe_log

_CHAINS = 4
_FIRST_DRAWS = 200  # of each chain, after as many sweeps of warming up
_MOST_WORK = 1.5e10  # cells and slots swept
_WORK_AT_ONCE = 5e7  # so that Ctrl-C is heard
_TEMPERED_MOVES = 0.05
_SUREST = 0.99  # of a hazard from outside
_BRIDGED = 2_000  # of the chains' draws


def _as_if_alone(region: Region, outside: np.ndarray, guide: Guide) -> tuple[Target, np.ndarray]:
    """A model of the region alone, whose imports stand for the outside, and its `outside` tables.

    They differ from the true ones only where a repeated tie leads out; the weights mend that.
    """
    dynamics, people = region.dynamics, np.arange(len(region.people), dtype=np.int32)
    hazards = np.minimum(guide.outside, _SUREST)
    arrives, spared = arrival_tables(hazards)
    share = np.hstack([hazards, np.ones((len(people), 1))])[:, dynamics.t]
    own = outside.sum(axis=1)
    network = subnetwork(dynamics.network, region.people)[0]
    alone = dynamics._replace(
        network=network, entry_of=people, hazards=hazards, arrives=arrives, spared=spared
    )
    log_own = safe_log(own) - np.log(np.maximum(arrives + spared, 1e-300))[:, dynamics.t]
    target = target_from(
        alone, people, log_own, region.pool_members, region.pool_day, region.pool_odds
    )
    return target, np.ascontiguousarray(np.stack([own * share, own * (1 - share)], axis=1))


def _bridge(proposed: np.ndarray, count: int, drawn: np.ndarray) -> tuple[float, float]:
    """log Z and its standard error (Bennett 1976; Meng and Wong 1996), from log(weight / chance)
    of the guide's `count` draws and of the chains'."""
    proposed, shift = proposed[proposed > -np.inf], np.log(len(drawn) / count)
    both = np.concatenate([proposed, drawn]).clip(max=1e5)
    low, high = both.min() - 50, both.max() + 50
    for _ in range(60):
        middle = (low + high) / 2
        of_chains = (1 + np.tanh((both + shift - middle) / 2)) / 2
        low, high = (middle, high) if of_chains.sum() > len(drawn) else (low, middle)
    overlap = max(float((of_chains * (1 - of_chains)).sum()), 1e-300)
    error = np.sqrt(max(1 / overlap - 1 / count - 1 / len(drawn), 0.0))
    if not len(proposed):
        return float(both.min()), np.inf
    return middle, float(min(error, max(both[len(proposed) :].min() - proposed.max(), 2) / 2))


class Chains:
    """They start from the heaviest guided draws, and one from "nobody" where that is possible."""

    def __init__(
        self, outside: np.ndarray, guide: Guide, sample: Sample, rng: np.random.Generator
    ) -> None:
        self._region, self._guide, self._sample = sample.draws.region, guide, sample
        target, self._outside = _as_if_alone(self._region, outside, guide)
        blocks = whole_block(guide, len(self._region.pools), 1)
        self._samplers = [
            Sampler(target, blocks, own, _TEMPERED_MOVES) for own in rng.spawn(_CHAINS)
        ]
        self._logs = sample.draws.log_weights(self._outside)

    def start(self) -> bool:
        """Whether each chain found an epidemic that fits the evidence."""
        for n, sampler in enumerate(self._samplers):
            mine = np.arange(n, len(self._logs), _CHAINS)
            mine = mine[self._logs[mine] > -np.inf]
            if len(mine):
                best = 0 if mine[0] == 0 else mine[self._logs[mine].argmax()]
                sampler.chain.cells[:] = self._sample.draws.cells[best]
            elif not sampler.cool():
                return False
        return True

    def draw(self, aim: float, least: int, most: int, threads: int) -> Draws:
        """Run on until the error is under `aim`, keeping from `least` to about `most` draws."""
        work, thin = self._samplers[0].work * _CHAINS, 1
        aim = max(aim, 0.9 / np.sqrt(most))  # the draws that are kept could do no better
        self._run(_FIRST_DRAWS, 1, threads)
        cells = self._run(max(_FIRST_DRAWS, least // _CHAINS), 1, threads)
        while True:
            error, dependence = batch_errors(self._region.dynamics, cells)
            left = _MOST_WORK / (work * thin) - cells.shape[1]
            more = int(min(cells.shape[1] * min(1.2 * (error / aim) ** 2 - 1, 3), left))
            if error <= aim or more < _FIRST_DRAWS // 20:
                break
            more = max(more, cells.shape[1] // 4)
            while _CHAINS * (cells.shape[1] + more) > most and cells.shape[1] > _FIRST_DRAWS:
                cells, more, thin = cells[:, 1::2], more // 2, 2 * thin
            cells = np.concatenate([cells, self._run(more, thin, threads)], axis=1)
        return self._held(np.concatenate(cells), dependence)

    def _run(self, count: int, thin: int, threads: int) -> np.ndarray:
        """[chain, draw, member]"""
        length = int(max(_WORK_AT_ONCE // (thin * self._samplers[0].work), 1))

        def record(draws: int, n: int) -> np.ndarray:
            return self._samplers[n].record(draws, thin)

        stretches = [
            in_threads(partial(record, min(length, count - done)), _CHAINS, threads)
            for done in range(0, count, length)
        ]
        return np.concatenate(stretches, axis=1)

    def _held(self, cells: np.ndarray, dependence: float) -> Draws:
        logs = Draws(self._region, cells, np.zeros(len(cells)), CHAINED).log_weights(self._outside)
        # For the bridge, "nobody" is proposed once for each ten other draws.
        count, some = max(self._sample.tried, 10), slice(None, None, -(-len(cells) // _BRIDGED))
        copies = count // 10
        proposed = np.append(np.full(copies, self._logs[0] - np.log(copies)), self._logs[1:])
        chances = log_chances(self._guide, np.ascontiguousarray(cells[some]))
        drawn = logs[some] - np.where(np.isnan(chances), np.log(copies), chances + np.log(count))
        whole = np.log(count + copies)
        log_total, error = _bridge(proposed + whole, count + copies, drawn + whole)
        log_base = log_total - np.log(len(cells)) - logs
        return Draws(
            self._region, cells, log_base, CHAINED, dependence=dependence, log_total_error=error
        )
