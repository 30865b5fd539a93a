"""The log evidence and the expected counts of several outbreaks, by BP or exactly."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from epigraph.errors import ImpossibleEvidenceError, InputError
from epigraph.factors.graph import FactorGraph
from epigraph.inference.bp import expectations as by_bp
from epigraph.inference.bp.backend import converge
from epigraph.inference.bp.engine import Engine
from epigraph.inference.counts import Counts
from epigraph.inference.exact import expectations as exactly
from epigraph.inference.infer import infer
from epigraph.inference.options import check_count, check_tolerance
from epigraph.inference.threads import thread_count
from epigraph.learning.outbreak import Inputs, Outbreak, Tallies, no_tallies


class Expected(NamedTuple):
    log_evidence: float  # -inf where the inputs describe no model, or rule the evidence out
    tallies: list[Tallies]
    settled: bool


class Expectation:
    """BP starts each time from the messages that it last reached."""

    def __init__(
        self,
        outbreaks: Sequence[Outbreak],
        backend: str = "bp",
        tolerance: float = 1e-7,
        max_sweeps: int = 1000,
        threads: int | None = None,
    ) -> None:
        if backend not in ("bp", "exact"):
            raise InputError(f"the backend for learning must be bp or exact, not {backend!r}")
        check_tolerance(tolerance)
        check_count("max_sweeps", max_sweeps)
        self.outbreaks, self.backend, self.tolerance = outbreaks, backend, tolerance
        self._max_sweeps, self._threads = max_sweeps, thread_count(threads)
        self.engines: dict[int, Engine] = {}
        self.evaluations = self.unsettled = self.sweeps = 0

    def __call__(self, inputs: Sequence[Inputs], *, one_sweep: bool = False) -> Expected:
        total, tallies, settled = 0.0, [], True
        for n, outbreak in enumerate(self.outbreaks):
            graph, log_evidence = outbreak.graph(inputs[n], self._threads), -np.inf
            if graph is not None and self.backend == "exact":
                log_evidence, counts, cells = exactly.expectations(graph)
            elif graph is not None:
                try:
                    converged, (log_evidence, counts, cells) = self._propagate(n, graph, one_sweep)
                    settled &= converged
                except ImpossibleEvidenceError:
                    del self.engines[n]  # its zeros would rule things out under other parameters
            if not log_evidence > -np.inf:
                return Expected(-np.inf, [no_tallies(given) for given in inputs], True)
            total += log_evidence
            tallies.append(outbreak.tallies(counts, cells))
        self.evaluations += 1
        self.unsettled += not (settled or one_sweep)
        return Expected(total, tallies, settled)

    def _propagate(
        self, n: int, graph: FactorGraph, one_sweep: bool
    ) -> tuple[bool, tuple[float, Counts, np.ndarray]]:
        if n in self.engines:
            self.engines[n].use(graph)
        else:
            self.engines[n] = Engine(graph, self._threads, whole_table=True)
        settled = converge(self.engines[n], self.tolerance, 1 if one_sweep else self._max_sweeps)
        self.sweeps += settled.sweeps
        return (
            settled.change <= 100 * self.tolerance if one_sweep else settled.converged,
            by_bp.expectations(self.engines[n]),
        )

    def explain_impossible(self, values: dict[str, np.ndarray]) -> InputError:
        """The usual error for a start at which the likelihood is zero, which names the cause."""
        for outbreak in self.outbreaks:
            own = {
                name: value for name, value in values.items() if name in outbreak.model._parameters
            }
            infer(outbreak.model.with_parameters(own), self.backend)
        return InputError("the likelihood is zero at the starting values; start from others")
