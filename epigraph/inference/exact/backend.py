"""`method="exact"`: the true posterior, for small models or many small groups."""

from functools import cache

import numpy as np

from epigraph.errors import InputError, TooLargeError
from epigraph.factors.compiled import CompiledGraph
from epigraph.inference.bp.backend import look_for_contradiction
from epigraph.inference.common.beliefs import (
    Attribution,
    Beliefs,
    Details,
    Marginals,
    no_attribution,
)
from epigraph.inference.common.components import components
from epigraph.inference.common.impossible import impossible_near
from epigraph.inference.exact.enumeration import Enumeration
from epigraph.inference.exact.markov import ForwardBackward, Markov, as_markov
from epigraph.inference.exact.parts import Part, part_of

MOST_EPIDEMICS = 2 * 10**8
MOST_MARKOV_PEOPLE = 12
MOST_MARKOV_STEPS = 10**10
_MOST_PEOPLE = 64  # in one group; beyond this, even counting the epidemics is wasted time
_STEPS_AN_EPIDEMIC = 30  # their relative cost

_FEW_PEOPLE, _CHEAP = 2_000, 10**7
Solver = Enumeration | ForwardBackward


def _too_large(problem: str) -> TooLargeError:
    return TooLargeError(
        f"too large for exact inference: {problem}. The limits are {MOST_EPIDEMICS:.0e} epidemics "
        f"to enumerate, or for Markov SIR {MOST_MARKOV_PEOPLE} connected people and "
        f"{MOST_MARKOV_STEPS:.0e} steps (people x 4^people x days); use auto or gibbs, or fewer "
        "people or days"
    )


def forward_backward_cost(people: int, days: int) -> float:
    """In epidemics enumerated. Each person's day has a fixed cost too, of about a thousand."""
    return people * days * (4.0**people / _STEPS_AN_EPIDEMIC + 1000)


def cheaper(graph: CompiledGraph, part: Part, chain: Markov | None) -> Solver:
    listing, people = Enumeration(graph, part), len(part.people)
    if chain is None or people > MOST_MARKOV_PEOPLE:
        return listing
    pays = forward_backward_cost(people, graph.structure.days) < listing.size
    return ForwardBackward(graph, part, chain) if pays else listing


def plan(graph: CompiledGraph, algorithm: str | None = None) -> list[Solver]:
    """The cheaper algorithm for each connected group. Refuses before any real work is done."""
    if algorithm not in (None, Enumeration.name, ForwardBackward.name):
        raise InputError(f"algorithm must be enumeration or forward-backward, not {algorithm!r}")
    groups = components(graph)
    if (largest := np.diff(groups.starts).max()) > _MOST_PEOPLE:
        raise _too_large(f"{largest:,} people are connected")
    chain = None if algorithm == Enumeration.name else as_markov(graph)
    if chain is None and algorithm == ForwardBackward.name:
        raise InputError(
            "forward-backward needs SIR with constant transmission and recovery, and observations "
            "that each depend on one day's state; leave `algorithm` out"
        )
    solvers: list[Solver] = []
    work = {Enumeration.name: 0, ForwardBackward.name: 0}
    for n in range(len(groups.starts) - 1):
        part = part_of(graph, groups.at(n))
        forced = chain is not None and algorithm is not None
        solver = (
            ForwardBackward(graph, part, chain) if chain and forced else cheaper(graph, part, chain)
        )
        solvers.append(solver)
        work[solver.name] += solver.size
        crowded = isinstance(solver, ForwardBackward) and len(part.people) > MOST_MARKOV_PEOPLE
        if (
            crowded
            or work[Enumeration.name] > MOST_EPIDEMICS
            or work[ForwardBackward.name] > MOST_MARKOV_STEPS
        ):
            unit = "epidemics" if isinstance(solver, Enumeration) else "steps"
            raise _too_large(
                f"with {len(part.people)} connected people over {graph.structure.days} days it "
                f"comes to about 1e{len(str(work[solver.name])) - 1} {unit}"
            )
    return solvers


def is_cheap(graph: CompiledGraph) -> bool:
    """Whether it takes about a second."""
    try:
        solvers = plan(graph) if len(graph.people) <= _FEW_PEOPLE else None
    except TooLargeError:
        return False
    if solvers is None:
        return False
    costs = (
        s.size
        if isinstance(s, Enumeration)
        else forward_backward_cost(len(s.part.people), graph.days)
        for s in solvers
    )
    return sum(costs) <= _CHEAP


def solve_or_refuse(graph: CompiledGraph, solver: Solver) -> float:
    """The part's log evidence. BP, where it too sees a contradiction, can say whereabouts."""
    if (log_evidence := solver.solve()) == -np.inf:
        look_for_contradiction(graph)
        raise impossible_near(graph, solver.part.people)
    return log_evidence


def attribute_part(solver: Solver, attribution: Attribution) -> None:
    """Fill in the part's share of the whole model's attribution."""
    own = Attribution(
        attribution.contacts[solver.part.slots], attribution.outside[solver.part.people]
    )
    solver.add_attribution(own)
    attribution.contacts[solver.part.slots], attribution.outside[solver.part.people] = own


def exact(graph: CompiledGraph, *, algorithm: str | None = None) -> Beliefs:
    """`algorithm` forces "enumeration" or "forward-backward"."""
    solvers, marginals = plan(graph, algorithm), Marginals.empty(len(graph.people), graph.days)
    log_evidence = sum(solve_or_refuse(graph, solver) for solver in solvers)
    for solver in solvers:
        marginals.fill(solver.part.people, solver.marginals())

    @cache
    def attribution() -> Attribution:
        everyone = no_attribution(graph.structure)
        for solver in solvers:
            attribute_part(solver, everyone)
        return everyone

    def draw(count: int, rng: np.random.Generator) -> np.ndarray:
        cells = np.empty((count, len(graph.people)), np.int32)
        for solver in solvers:
            cells[:, solver.part.people] = solver.draw(count, rng)
        return cells

    details = Details(attribution=lambda people: attribution(), draw=draw)
    if len(tables := [s.cells for s in solvers if s.cells is not None]) == len(solvers):
        order = np.argsort(np.concatenate([solver.part.people for solver in solvers]))
        details = details._replace(cells=lambda people: np.concatenate(tables)[order[people]])
    used = {"algorithm": ", ".join(sorted({solver.name for solver in solvers}))}
    return Beliefs(marginals, log_evidence=log_evidence, diagnostics=used, details=details)
