"""The ordinary engines on one part's graph, with its close-knit groups solved whole."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from epigraph.factors.compiled import CompiledGraph
from epigraph.grouping import Lists
from epigraph.inference.auto import drawing
from epigraph.inference.auto.beliefs import beliefs_of
from epigraph.inference.auto.solver import Solver
from epigraph.inference.bp.engine import Engine
from epigraph.inference.bp.settling import Settled
from epigraph.inference.bp.sources import attribute_sources
from epigraph.inference.common.beliefs import Attribution, Marginals
from epigraph.inference.partitioned.cuts import hidden_echo
from epigraph.inference.partitioned.part import Part
from epigraph.inference.partitioned.stepping import settle_parts
from epigraph.inference.partitioned.workers import Workers
from epigraph.inference.regions.choice import choose_regions
from epigraph.inference.regions.echo import echo_share, mean_infectiousness, spread_of

_ROUNDS = 4  # of drawing, after the first
_ROUGHLY, _SWEEPS_A_ROUND = 0.02, 5
_SLACK = 1.3  # by which an error may grow before its region is drawn again
_SMALLEST_LOOP = 3


class Solution(NamedTuple):
    marginals: Marginals  # of its own people
    attribution: Callable[[np.ndarray], Attribution]
    log_evidence: float  # its terms
    errors: np.ndarray  # [region]: a probability's largest standard error


def _own_regions(graph: CompiledGraph, is_own: np.ndarray) -> Lists:
    found = choose_regions(graph)
    groups = (found.at(n) for n in range(len(found.starts) - 1))
    return Lists.of([g[is_own[g]] for g in groups if is_own[g].sum() >= _SMALLEST_LOOP])


class PartSolver:
    """With no `seed` it solves no regions."""

    def __init__(
        self, graph: CompiledGraph, part_of: np.ndarray, number: int, threads: int, seed: int | None
    ) -> None:
        self._graph, self._is_own = graph, part_of == number
        self.regions = Lists.of([]) if seed is None else _own_regions(graph, self._is_own)
        self._solver, own = None, np.flatnonzero(self._is_own)
        if seed is not None and len(self.regions.items):
            own_seed = seed * (int(part_of.max()) + 1) + number
            self._solver = Solver(graph, self.regions, threads, seed=own_seed)
        if self._solver and (engine := self._solver.engine):
            self._engine: Engine = engine
            self.part = Part(engine, part_of, number, own, engine.consult)
        else:  # a solver with no engine has solved everyone exactly
            self._engine = Engine(graph, threads)
            self.part = Part(self._engine, part_of, number, own[:0] if self._solver else own)

    def draw(self, turn: int) -> tuple[int, int]:
        """One round of `Solver.draw`. How many regions hear others, and how many drew anew."""
        solver, renewed = self._solver, list[int]()
        if solver is None or (engine := solver.engine) is None:
            return 0, 0

        def renew(n: int, outside: np.ndarray) -> None:
            error = engine.draws[n].error(engine.draws[n].weigh(outside).shares)
            if error > _SLACK * max(solver.effort.error, solver.first_errors[n]):
                rng = solver.rng(n, turn)
                draws = drawing.draw(engine.regions[n], outside, solver.effort, rng)
                engine.draws[n] = draws
                solver.first_errors[n] = draws.error(draws.weigh(outside).shares)
                renewed.append(n)

        if turn > 1:
            engine.attend(renew)
        elif turn == 0 or engine.is_coupled:
            solver.draw(1, lambda change: None)  # which leaves it no sweeps of its own
        engine.lenient = engine.is_coupled
        return len(engine.regions) * engine.is_coupled, len(renewed)

    def hold_draws(self) -> None:
        if self._solver and self._solver.engine:
            self._solver.engine.lenient = False

    def has_sampled_messages(self) -> bool:
        return bool(self._solver and self._solver.has_sampled_messages)

    def echo(self) -> tuple[float, float]:
        """The share that is left among its people, and a bound on what the cut hides."""
        graph, own = self._graph, self.part.own
        infectiousness = mean_infectiousness(graph, graph.tables.profiles)
        spread = spread_of(graph.dynamics, infectiousness, graph.group_of, graph.own.weights)
        return echo_share(spread, own, self.regions), hidden_echo(spread, self._is_own)

    def finish(self) -> Solution:
        """No sweep may follow."""
        graph, engine, own = self._graph, self._engine, self.part.own
        engine.everyone = own  # a ghost has too few of their contacts here to be read
        if self._solver is None:
            log_evidence, marginals, errors = engine.finish(), engine.marginals(), []
            attribution: Callable[[np.ndarray], Attribution] = partial(attribute_sources, engine)
        else:
            found = beliefs_of(self._solver, Settled(True, 0, 0.0, 0.0), 0.0)
            assert found.log_evidence is not None
            assert found.details.attribution is not None
            log_evidence, marginals = found.log_evidence, found.marginals
            errors = [region["error"] for region in (found.diagnostics or {})["regions"]]
            attribution = found.details.attribution
        log_evidence += self.part.pairs_counted_elsewhere()
        log_evidence -= float(graph.own.log_scale[graph.group_of[~self._is_own]].sum())
        marginals = Marginals(*(table[own] for table in marginals))
        return Solution(marginals, attribution, log_evidence, np.array(errors))


def draw_regions(workers: Workers, max_sweeps: int, report: Callable[[float], None]) -> int:
    """Give the regions of each part's `solver` their draws, and say how many sweeps that took."""
    sweeps = 0
    for turn in range(_ROUNDS + 1):
        coupled, renewed = np.sum(workers.call("solver.draw", turn), axis=0)
        allowed = min(_SWEEPS_A_ROUND, max_sweeps - sweeps - 1)
        if not coupled or turn == _ROUNDS or (turn > 1 and renewed <= coupled / 50) or allowed < 1:
            break
        sweeps += settle_parts(workers, _ROUGHLY, allowed, None, report).sweeps
    workers.call("solver.hold_draws")
    return sweeps
