"""One model, divided between forward-backward, regions and BP."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from epigraph.factors.compiled import CompiledGraph
from epigraph.grouping import Lists
from epigraph.inference.auto import drawing, exactly
from epigraph.inference.auto.drawing import Effort
from epigraph.inference.auto.engine import RegionEngine
from epigraph.inference.bp.backend import converge
from epigraph.inference.bp.settling import Settled
from epigraph.inference.exact.markov import ForwardBackward, as_markov
from epigraph.inference.regions.choice import is_isolated
from epigraph.inference.regions.region import LISTED

LARGEST_ERROR = 0.02  # a sampled probability's standard error, above which it is not vouched for
_ROUNDS = 4  # of drawing, after the first
_ROUGHLY, _SWEEPS_A_ROUND = 0.02, 5
_SLACK = 1.3  # by which an error may grow before its region is drawn again


class Purpose(NamedTuple):
    exact_budget: float  # in epidemics enumerated, of which ten million take a second
    loosest_error: float
    whole_table: bool


INFERENCE = Purpose(4e6, 0.01, False)
# It solves a model many times, and needs sums over the regions, not each one's marginals.
LEARNING = Purpose(4e5, 0.02, True)


class Solver:
    """`use` swaps the parameters, and keeps the messages and the draws."""

    def __init__(
        self,
        graph: CompiledGraph,
        regions: Lists,
        threads: int,
        purpose: Purpose = INFERENCE,
        *,
        seed: int = 0,
        draws: int | None = None,
    ) -> None:
        self.regions, self._seed, sizes = regions, seed, np.diff(regions.starts)
        isolated, exact = is_isolated(graph, regions), np.zeros(len(sizes), bool)
        exact[isolated] = exactly.cheap_parts(graph, sizes[isolated], purpose.exact_budget)
        self.apart, held = (regions.take(np.flatnonzero(which)) for which in (exact, ~exact))
        self.isolated = isolated[~exact]
        self.effort = Effort.shared_by(len(self.isolated), draws, purpose.loosest_error)
        self.engine: RegionEngine | None = None
        if len(self.apart.items) < len(graph.people):
            self.engine = RegionEngine(
                graph, threads, held, self.apart, whole_table=purpose.whole_table
            )
        self.first_errors, self.first_worth = np.zeros((2, len(self.isolated)))
        self.graph, self._threads = graph, threads

    def use(self, graph: CompiledGraph) -> None:
        self.graph = graph
        if self.engine is not None:
            self.engine.use(graph)

    @property
    def has_sampled_messages(self) -> bool:
        """If so a zero proves nothing, as the draws may have missed what the evidence needs."""
        return self.engine is not None and self.engine.is_coupled and self.is_sampled

    @property
    def is_sampled(self) -> bool:
        return bool(self.engine and any(d.solver != LISTED for d in self.engine.draws.values()))

    def exact_solvers(self) -> list[ForwardBackward]:
        if not len(self.apart.items):
            return []
        markov = as_markov(self.graph)
        assert markov is not None
        return exactly.solvers_for(self.graph, self.apart, markov)

    def rng(self, region: int, turn: int) -> np.random.Generator:
        return np.random.default_rng([self._seed, region, turn])

    def draw(self, max_sweeps: int, report: Callable[[float], None]) -> int:
        """Give each region draws that suit its messages, and say how many sweeps that took.

        The messages depend on the draws in their turn, so it takes a few rounds.
        """
        engine, sweeps = self.engine, 0
        if engine is None or not len(engine.regions):
            return 0
        threads = self._threads if len(engine.regions) == 1 else 1
        rough = self.effort._replace(error=3 * self.effort.error)
        first_turn = 1 if engine.draws and engine.is_coupled else 0

        def renew(n: int, outside: np.ndarray) -> None:
            final = self.isolated[n] or turn > 0
            if turn > max(first_turn, not self.isolated[n]):
                draws = engine.draws[n]
                error = draws.error(draws.weigh(outside).shares)
                if error <= _SLACK * max(self.effort.error, self.first_errors[n]):
                    return
            effort = self.effort if final else rough
            draws = drawing.draw(engine.regions[n], outside, effort, self.rng(n, turn), threads)
            engine.draws[n], shares = draws, draws.weigh(outside).shares
            self.first_errors[n], self.first_worth[n] = draws.error(shares), draws.worth(shares)
            renewed.append(n)
            report(np.nan)

        engine.lenient = engine.is_coupled
        for turn in range(first_turn, _ROUNDS + 1):
            renewed: list[int] = []
            engine.attend(renew)
            allowed = min(_SWEEPS_A_ROUND, max_sweeps - sweeps - 1)
            settled = turn == _ROUNDS or (turn > 1 and len(renewed) <= len(engine.regions) / 50)
            if not engine.is_coupled or settled or allowed < 1:
                break
            sweeps += converge(engine, _ROUGHLY, allowed, report=report).sweeps
        engine.lenient = False
        return sweeps

    def converge(
        self,
        tolerance: float,
        max_sweeps: int,
        damping: float | None,
        report: Callable[[float], None],
    ) -> Settled:
        if self.engine is None:
            return Settled(True, 0, 0.0, 0.0)
        return converge(self.engine, tolerance, max_sweeps, damping, report)

    def audit(self) -> np.ndarray:
        """[a probability's largest error / the log evidence's error / effective draws, region]"""
        found, engine = np.zeros((3, len(self.isolated))), self.engine
        if engine is None:
            return found

        def measure(n: int, outside: np.ndarray) -> None:
            draws = engine.draws[n]
            shares = draws.weigh(outside).shares
            found[:, n] = draws.error(shares), draws.log_total_error(shares), draws.worth(shares)

        engine.attend(measure)
        return found
