"""The log evidence and the expected counts of several outbreaks, by BP, regions or exactly."""

import threading
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from epigraph.errors import ImpossibleEvidenceError, InputError
from epigraph.factors.compiled import CompiledGraph
from epigraph.inference.auto.drawing import NoEpidemicError
from epigraph.inference.common.counts import Counts
from epigraph.inference.common.threads import thread_count
from epigraph.inference.exact import expectations as exactly
from epigraph.inference.exact.backend import plan
from epigraph.inference.methods import solve, suited
from epigraph.learning.outbreak import Inputs, Outbreak, Tallies, no_tallies
from epigraph.learning.propagation import Propagation
from epigraph.options import check_count, check_tolerance


class Expected(NamedTuple):
    log_evidence: float  # -inf where the inputs describe no model, or rule the evidence out
    tallies: list[Tallies]
    settled: bool


class Expectation:
    """BP starts each time from the messages that it last reached.

    Regions' draws are made anew whenever they have gone stale, unless `holding` is set: whoever
    sets that is left to call `renew`.
    """

    def __init__(
        self,
        outbreaks: Sequence[Outbreak],
        backend: str = "auto",
        tolerance: float = 1e-7,
        max_sweeps: int = 1000,
        threads: int | None = None,
    ) -> None:
        if backend not in ("auto", "bp", "exact"):
            raise InputError(f"the backend for learning must be auto, bp or exact, not {backend!r}")
        check_tolerance(tolerance)
        check_count("max_sweeps", max_sweeps)
        self.outbreaks, self.backend, self.tolerance = outbreaks, backend, tolerance
        self._max_sweeps, self._threads = max_sweeps, thread_count(threads)
        self.propagations: dict[int, Propagation] = {}
        self.evaluations = self.unsettled = self.unsettled_in_a_row = self.sweeps = 0
        self.holding, self.cancelled = False, threading.Event()
        self.report: Callable[[float], None] = lambda change: None  # after each sweep

    @property
    def backend_used(self) -> str:
        plain = not any(len(one.regions.items) for one in self.propagations.values())
        return "bp" if plain and self.backend == "auto" else self.backend

    def __call__(self, inputs: Sequence[Inputs], *, one_sweep: bool = False) -> Expected:
        total, tallies, settled = 0.0, [], True
        for n, outbreak in enumerate(self.outbreaks):
            graph, log_evidence = outbreak.graph(inputs[n], self._threads), -np.inf
            if self.cancelled.is_set():  # so that a long NUTS step ends at once
                graph = None
            if graph is not None and self.backend == "exact":
                log_evidence, counts, cells = exactly.expectations(graph, plan(graph))
            elif graph is not None:
                try:
                    converged, (log_evidence, counts, cells) = self._propagate(n, graph, one_sweep)
                    settled &= converged
                except (ImpossibleEvidenceError, NoEpidemicError):
                    del self.propagations[n]  # its zeros would rule things out elsewhere too
            self.report(np.nan)
            if not log_evidence > -np.inf:
                return Expected(-np.inf, [no_tallies(given) for given in inputs], True)
            total += outbreak.sign * log_evidence + float(inputs[n].offset)
            tallies.append(outbreak.tallies(counts, cells))
        self.evaluations += 1
        failed = not (settled or one_sweep)
        self.unsettled += failed
        self.unsettled_in_a_row = (self.unsettled_in_a_row + 1) * failed
        return Expected(total, tallies, settled)

    def is_stale(self) -> bool:
        return any(one.is_stale() for one in self.propagations.values())

    def renew(self) -> bool:
        """At the parameters last given. Says whether the function is now another."""
        return sum(one.renew() for one in self.propagations.values()) > 0

    def cautions(self) -> list[str]:
        """At the parameters last given; one of each kind."""
        found = (text for one in self.propagations.values() for text in one.cautions())
        return list({text[:20]: text for text in found}.values())

    def _propagate(
        self, n: int, graph: CompiledGraph, one_sweep: bool
    ) -> tuple[bool, tuple[float, Counts, np.ndarray]]:
        if n in self.propagations:
            self.propagations[n].use(graph)
        else:
            self.propagations[n] = Propagation(graph, self._threads, self.backend == "auto")
        one, given = self.propagations[n], (self.tolerance, 1 if one_sweep else self._max_sweeps)
        settled = one.settle(*given, self.report)
        if not self.holding and one.is_stale() and one.renew():
            settled = one.settle(*given, self.report)
        self.sweeps += settled.sweeps
        return (
            settled.change <= 100 * self.tolerance if one_sweep else settled.converged,
            one.expectations(),
        )

    def explain_impossible(self, values: dict[str, np.ndarray]) -> InputError:
        """The usual error for a start at which the likelihood is zero, which names the cause."""
        for outbreak in self.outbreaks:
            solve(suited(outbreak.at(values), self.backend, {}), self.backend, {})
        return InputError("the likelihood is zero at the starting values; start from others")
