"""One outbreak's log evidence and expected counts, under one set of parameters after another."""

from collections.abc import Callable

import numpy as np

from epigraph.factors.compiled import CompiledGraph
from epigraph.grouping import Lists
from epigraph.inference.auto import expectations as by_regions
from epigraph.inference.auto.solver import LARGEST_ERROR, LEARNING, Solver
from epigraph.inference.bp import expectations as by_bp
from epigraph.inference.bp.backend import converge
from epigraph.inference.bp.engine import Engine
from epigraph.inference.bp.settling import Settled
from epigraph.inference.common.counts import Counts
from epigraph.inference.exact.markov import as_markov
from epigraph.inference.regions.caution import echo_caution
from epigraph.inference.regions.choice import choose_regions

_FURTHEST = np.log(2.0)  # that a rate may move before the regions and their draws are reviewed
_RARE = 1e-4  # hazards and rates below this hardly shape the draws
_LEAST_WORTH = 0.4  # of what the draws were worth when they were made


def _rates(graph: CompiledGraph) -> np.ndarray:
    weights, profiles, hazards, _ = graph.tables
    totals = np.append(weights * profiles.sum(axis=1).mean(), profiles.sum(axis=1))
    return np.log(np.append(totals, hazards) + _RARE)


def _impossibilities(graph: CompiledGraph) -> list[np.ndarray]:
    """What the parameters rule out, and so what draws made under them can never show."""
    weights, profiles, hazards, pools = graph.tables
    chances = [table == bound for table in (profiles, hazards, pools) for bound in (0, 1)]
    return [weights == 0, graph.own.weights == 0, *chances]


class Propagation:
    """BP from its last messages, between regions whose draws are held, if `whole` says so.

    Held draws make the evidence a smooth function. They suit parameters near those that they were
    made under: `is_stale` says when that no longer holds, and `renew` makes new ones.
    """

    def __init__(self, graph: CompiledGraph, threads: int, whole: bool) -> None:
        self._threads, self._whole = threads, whole
        self._solver: Solver | None = None
        self.regions = Lists.of([])
        self._start(graph, choose_regions(graph) if whole else self.regions)

    def _start(self, graph: CompiledGraph, regions: Lists) -> None:
        self.regions, self._drawn, self._solver, self._engine = regions, False, None, None
        if len(regions.items):
            self._solver = Solver(graph, regions, self._threads, LEARNING)
        else:
            self._engine = Engine(graph, self._threads, whole_table=True)
        self._anchor(graph)

    def _anchor(self, graph: CompiledGraph) -> None:
        self.graph, self._rates, self._ruled_out = graph, _rates(graph), _impossibilities(graph)

    @property
    def is_sampled(self) -> bool:
        return self._solver is not None and self._solver.is_sampled

    def use(self, graph: CompiledGraph) -> None:
        solver = self._solver
        if solver is not None and (
            any(
                (now < then).any()
                for now, then in zip(_impossibilities(graph), self._ruled_out, strict=True)
            )
            or (len(solver.apart.items) and as_markov(graph) is None)
        ):
            self._start(graph, self.regions)
        else:
            self.graph = graph
            (solver or self._plain).use(graph)

    @property
    def _plain(self) -> Engine:
        assert self._engine is not None
        return self._engine

    def settle(self, tolerance: float, max_sweeps: int, report: Callable[[float], None]) -> Settled:
        if self._solver is None:
            return converge(self._plain, tolerance, max_sweeps, report=report)
        if not self._drawn:
            self._solver.draw(100, report)
            self._drawn = True
        return self._solver.converge(tolerance, max_sweeps, None, report)

    def expectations(self) -> tuple[float, Counts, np.ndarray]:
        if self._solver is None:
            return by_bp.expectations(self._plain, self._plain.everyone)
        return by_regions.expectations(self._solver)

    def is_stale(self) -> bool:
        """At the parameters last used."""
        if not self._whole:
            return False
        if abs(_rates(self.graph) - self._rates).max() > _FURTHEST:
            if self.is_sampled or self._chooses_otherwise():
                return True
            self._rates = _rates(self.graph)
        if self._solver is None or not self.is_sampled:
            return False
        errors, _, worth = self._solver.audit()
        first, aim = self._solver.first_worth, self._solver.effort.error
        both = np.isfinite(worth + first)
        lost = both.any() and np.log(worth[both] / first[both]).mean() < np.log(_LEAST_WORTH)
        return bool(lost or (errors > 3 * np.maximum(aim, self._solver.first_errors)).any())

    def _chooses_otherwise(self) -> bool:
        return not all(map(np.array_equal, choose_regions(self.graph), self.regions))

    def renew(self) -> bool:
        """Choose and draw the regions at the parameters last used. True if anything changes."""
        if self._whole and self._chooses_otherwise():
            self._start(self.graph, choose_regions(self.graph))
            return True
        self._anchor(self.graph)
        self._drawn &= not self.is_sampled
        return self.is_sampled

    def cautions(self) -> list[str]:
        """What may be wrong with the evidence at the parameters last used, though BP settled."""
        if not self._whole:
            found = [echo_caution(self.graph, self._plain.marginals())]
        else:
            found = [echo_caution(self.graph, None, self.regions)]
        if self._solver and (error := self._solver.audit()[0].max(initial=0)) > 2 * LARGEST_ERROR:
            found.append(
                f"a region's draws leave a probability with a standard error of {error:.2g}, so "
                "the estimates are noisy; check them with sample_parameters"
            )
        return [text for text in found if text]
