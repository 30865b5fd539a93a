"""The answer of a model with regions, put together from its solvers'."""

from functools import partial
from typing import Any

import numpy as np

from epigraph.inference.auto import exactly, leave_out
from epigraph.inference.auto.engine import RegionEngine
from epigraph.inference.auto.solver import LARGEST_ERROR, Solver
from epigraph.inference.auto.sources import attribute_region
from epigraph.inference.bp.leave_out import read_without
from epigraph.inference.bp.response import count_variances
from epigraph.inference.bp.settling import Settled
from epigraph.inference.bp.sources import attribute_sources
from epigraph.inference.common.beliefs import (
    Attribution,
    Beliefs,
    Details,
    Marginals,
    in_batches,
    no_attribution,
)
from epigraph.inference.common.components import components
from epigraph.inference.exact.backend import attribute_part, solve_or_refuse
from epigraph.inference.exact.markov import ForwardBackward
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


def _attribution(solver: Solver, exact: list[ForwardBackward], people: np.ndarray) -> Attribution:
    if (engine := solver.engine) is None:
        attribution = no_attribution(solver.graph.structure)
    else:
        attribution = attribute_sources(engine, np.setdiff1d(people, solver.regions.items))
        for region in np.setdiff1d(engine.region_of[people], [-1]):
            attribute_region(engine, region, attribution)
    wanted = np.isin(np.arange(len(solver.graph.people)), people)
    for part in exact:
        if wanted[part.part.people].any():
            attribute_part(part, attribution)
    return attribution


def _infected_without(
    solver: Solver, exact: list[ForwardBackward], person: int, day: int
) -> np.ndarray:
    for part in exact:
        if person in part.part.people:
            return exactly.infected_without(solver.graph, part.part, person, day)
    assert solver.engine is not None
    if solver.engine.region_of[person] >= 0:
        return leave_out.infected_without(solver, person, day)
    return read_without(solver.engine, person, day)


def _outside_weights(solver: Solver, engine: RegionEngine, people: np.ndarray) -> np.ndarray:
    """A region's draws have none of what its members' own evidence rules out."""
    weights = engine.outside_weights(people)
    weights[np.isin(people, solver.regions.items)] = np.nan
    return weights


def _draw(
    solver: Solver, exact: list[ForwardBackward], count: int, rng: np.random.Generator
) -> np.ndarray:
    """[draw, person]: cells, where no region and nobody else has a tie to the rest."""
    cells, engine = np.empty((count, len(solver.graph.people)), np.int32), solver.engine
    for part in exact:
        cells[:, part.part.people] = part.draw(count, rng)
    if engine is not None:
        for n, draws in engine.draws.items():
            shares = engine.weighed(n)[1].shares
            cells[:, draws.region.people] = draws.cells[rng.choice(len(shares), count, p=shares)]
        for batch in in_batches(
            np.setdiff1d(engine.everyone, solver.regions.items), len(solver.graph.cells)
        ):
            for person, belief in zip(batch, engine.cell_beliefs(batch), strict=True):
                cells[:, person] = rng.choice(len(belief), count, p=belief / belief.sum())
    return cells


def _is_in_pieces(solver: Solver) -> bool:
    parts = components(solver.graph)
    return len(parts.items) - len(parts.starts) == len(solver.regions.items) - len(
        solver.regions.starts
    )


def beliefs_of(solver: Solver, settled: Settled, tolerance: float) -> Beliefs:
    graph, engine, summary = solver.graph, solver.engine, settled.summary("BP", tolerance)
    _describe(solver, summary)
    if engine is None:
        log_evidence, marginals = 0.0, Marginals.empty(len(graph.people), graph.days)
        summary["sweeps"] = None
        del summary["diagnostics"]["largest_move"], summary["diagnostics"]["damping"]
    else:
        log_evidence, marginals = engine.finish(), engine.marginals()
    exact = solver.exact_solvers()
    for part in exact:
        log_evidence += solve_or_refuse(graph, part)
        marginals.fill(part.part.people, part.marginals())
    details = Details(
        # Forward-backward has no cells, but its disease has one stage, and then nobody asks.
        None if exact or engine is None else engine.cell_beliefs,
        attribution=partial(_attribution, solver, exact),
        infected_without=partial(_infected_without, solver, exact),
        draw=partial(_draw, solver, exact) if _is_in_pieces(solver) else None,
        outside=partial(_outside_weights, solver, engine) if engine else None,
        count_variances=partial(count_variances, engine, settled.damping)
        if engine and not exact
        else None,
        crowd_shares=engine.crowd_shares if engine else (),
        # Chains would have to run again for many of the rows.
        explains_at_once=CHAINED not in summary["diagnostics"]["people_by_solver"],
    )
    return Beliefs(marginals, log_evidence=log_evidence, details=details, **summary)
