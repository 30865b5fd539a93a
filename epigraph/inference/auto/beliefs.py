"""The answer of a model with regions, put together from its solvers'."""

from typing import Any

import numpy as np

from epigraph.inference.auto import exactly, leave_out
from epigraph.inference.auto.solver import LARGEST_ERROR, Solver
from epigraph.inference.auto.sources import credit_region
from epigraph.inference.beliefs import Beliefs, Credit, Marginals, no_credit
from epigraph.inference.bp.leave_out import read_without
from epigraph.inference.bp.settling import Settled
from epigraph.inference.bp.sources import credit_sources
from epigraph.inference.exact.backend import credit_part, solve_or_refuse
from epigraph.inference.regions.region import CHAINED, LISTED


def _describe(solver: Solver, summary: dict[str, Any]) -> None:
    """Add to the summary what solved whom, and with what error."""
    ids, engine, (errors, log_errors, _) = solver.graph.people, solver.engine, solver.audit()
    rows = [(solver.apart.at(n), LISTED, 0, 0.0) for n in range(len(solver.apart.starts) - 1)]
    for n, draws in engine.draws.items() if engine else ():
        count = len(draws) * (draws.solver != LISTED)
        rows.append((draws.region.people, draws.solver, count, float(errors[n])))
    rows.sort(key=lambda row: row[0][0])
    solved = {"bp": len(ids) - len(solver.regions.items)}
    for people, name, *_ in rows:
        solved[name] = solved.get(name, 0) + len(people)
    summary["diagnostics"] |= {
        "people_by_solver": {name: count for name, count in solved.items() if count},
        "monte_carlo_error": float(errors.max(initial=0)),
        "log_evidence_monte_carlo_error": min(float(np.linalg.norm(log_errors)), 1e6),
        "regions": [
            {"people": ids[people].tolist(), "solver": name, "draws": count, "error": error}
            for people, name, count, error in rows
        ],
    }
    if vague := int((errors > LARGEST_ERROR).sum()):
        summary["trouble"] = summary["trouble"] or (
            f"in {vague:,} of {len(rows):,} regions a sampled probability has a standard error of "
            f"up to {errors.max():.2g} (at most {LARGEST_ERROR} is wanted); diagnostics['regions'] "
            "says who is in them. Raise draws, or use gibbs"
        )


class RegionBeliefs(Beliefs):
    _method = "auto"

    def __init__(self, solver: Solver, settled: Settled, tolerance: float) -> None:
        graph, engine, summary = solver.graph, solver.engine, settled.summary("BP", tolerance)
        self._solver, people, days = solver, len(graph.people), graph._structure.days
        _describe(solver, summary)
        log_evidence = engine.finish() if engine else 0.0
        marginals = (
            engine.marginals()
            if engine
            else Marginals(*(np.empty((people, days + n)) for n in (1, 0, 0)))
        )
        self._exact = solver.exact_solvers()
        for part in self._exact:
            log_evidence += solve_or_refuse(graph, part)
            for whole, own in zip(marginals, part.marginals(), strict=True):
                whole[part.part.people] = own
        if engine is None:
            summary["sweeps"] = None
            del summary["diagnostics"]["largest_move"], summary["diagnostics"]["damping"]
        # Chains would have to run again for many of the rows.
        self._explains_at_once = CHAINED not in summary["diagnostics"]["people_by_solver"]
        super().__init__(marginals, log_evidence=log_evidence, **summary)

    def _cells(self, people: np.ndarray) -> np.ndarray | None:
        # Forward-backward has none, but its disease has one stage, and then nobody asks.
        engine = self._solver.engine
        return None if self._exact or engine is None else engine.cell_beliefs(people)

    def _credit(self, people: np.ndarray) -> Credit:
        solver, engine = self._solver, self._solver.engine
        if engine is None:
            credit = no_credit(solver.graph._structure)
        else:
            credit = credit_sources(engine, np.setdiff1d(people, solver.regions.items))
            for region in np.setdiff1d(engine.region_of[people], [-1]):
                credit_region(engine, region, credit)
        wanted = np.isin(np.arange(len(solver.graph.people)), people)
        for part in self._exact:
            if wanted[part.part.people].any():
                credit_part(part, credit)
        return credit

    def _infected_without(self, person: int, day: int) -> np.ndarray:
        solver, engine = self._solver, self._solver.engine
        for part in self._exact:
            if person in part.part.people:
                return exactly.infected_without(solver.graph, part.part, person, day)
        assert engine is not None
        if engine.region_of[person] >= 0:
            return leave_out.infected_without(solver, person, day)
        return read_without(engine, person, day)
