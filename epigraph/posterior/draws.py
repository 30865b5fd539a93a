"""Joint draws of the whole epidemic, under whatever method gave the answer."""

import warnings
from typing import NamedTuple

import numpy as np
import pandas as pd

from epigraph.errors import ConvergenceWarning, TooLargeError
from epigraph.factors.compiled import CompiledGraph
from epigraph.factors.epidemics import Epidemics, trees_of
from epigraph.inference.common.mcmc import mixing
from epigraph.inference.exact.backend import exact, is_cheap
from epigraph.inference.gibbs.backend import gibbs
from epigraph.inference.methods import suited
from epigraph.limits import check_memory
from epigraph.options import check_count
from epigraph.posterior.answer import LiveAnswer
from epigraph.posterior.onward import carried_forward

_CHAINS, _LEAST_A_CHAIN = 4, 150
_LEAST_WORTH = 1 / 6  # of a draw, for the totals
_WORK_OF_A_RETRY = 3e5  # sweeps a draw, times their work
_FEW = 40  # people; many small groups are drawn far sooner by Gibbs's block moves than exactly
_MOST_WORK = 2e7  # people times cells, and slots, that Gibbs may have to sweep


class Sample(NamedTuple):
    graph: CompiledGraph  # whose trajectories and settings they are
    epidemics: Epidemics
    how: str


def sampling_work(answer: LiveAnswer) -> float:
    """What a sweep of Gibbs would take; 0 if there is a quicker way, and inf if there is none."""
    graph = answer.graph
    if answer.beliefs.details.histories is not None or answer.method in ("exact", "monte_carlo"):
        return 0.0
    if graph.clues:
        return 0.0 if is_cheap(graph) else np.inf
    pooled = sum(len(crowd.people) ** 2 * graph.days for crowd in graph.crowds)
    return float(len(graph.people) * len(graph.cells) + len(graph.structure.network.day) + pooled)


def _worth_of_totals(graph: CompiledGraph, histories: np.ndarray) -> float:
    """The effective draws of the numbers infected by the middle day and by the last."""
    t = graph.cells.t[histories]
    totals = np.stack([(t < day).sum(axis=2) for day in (graph.days // 2, graph.days)], axis=2)
    return float(mixing(totals).sample_size.min())


def _by_gibbs(
    graph: CompiledGraph, count: int, rng: np.random.Generator, work: float | None
) -> np.ndarray:
    """Given a sweep's `work`, the chains need mix in the totals alone, which takes far less."""

    def run(thin: int | None) -> tuple[np.ndarray, list[str]]:
        each, seed = max(-(-count // _CHAINS), _LEAST_A_CHAIN), int(rng.integers(2**31))
        found = gibbs(graph, draws=each, chains=_CHAINS, thin=thin, seed=seed)
        assert found.details.histories is not None
        return found.details.histories, found.warnings

    histories, troubles = run(None if work is None else 1)
    if work is not None:
        worth, enough = _worth_of_totals(graph, histories), _LEAST_WORTH * count
        thin = int(min(np.ceil(1.5 * enough / worth), _WORK_OF_A_RETRY / work))
        if worth < enough and thin > 1:
            worth = _worth_of_totals(graph, histories := run(thin)[0])
        troubles = [
            f"the chains mixed poorly: the number infected has {worth:.0f} effective draws, so "
            "intervals may be too narrow; infer with gibbs and more draws"
        ] * (worth < enough / 3)
    for trouble in troubles:
        warnings.warn(f"in drawing epidemics, {trouble}", ConvergenceWarning, stacklevel=6)
    return histories


def _unpooled(graph: CompiledGraph) -> CompiledGraph:
    return suited(CompiledGraph(graph.spec), "gibbs", {}) if graph.crowds else graph


def link_forecast(ahead: LiveAnswer, present: LiveAnswer) -> None:
    """So that its draws can start from the present's. One too large to draw from is let go."""
    if sampling_work(present) <= _MOST_WORK and ahead.people.ids.equals(present.people.ids):
        for later, now in zip(ahead.members, present.members, strict=True):
            later.kept("present", [now].copy)


def _cells(
    answer: LiveAnswer, count: int, seed: tuple[int, int], for_totals: bool
) -> tuple[CompiledGraph, np.ndarray, str]:
    def draw() -> tuple[CompiledGraph, np.ndarray, str]:
        return _draw_cells(answer, count, seed, for_totals)

    return answer.kept(("cells", count, seed), draw) if for_totals else draw()


def _draw_cells(
    answer: LiveAnswer, count: int, seed: tuple[int, int], for_totals: bool
) -> tuple[CompiledGraph, np.ndarray, str]:
    rng = np.random.default_rng([*seed, answer.graph.days])
    with answer.details() as details:
        graph = answer.graph
        if details.draw is not None:
            return graph, details.draw(count, rng), f"draws by {answer.method}"
    histories = details.histories
    for present in answer.kept("present", list[LiveAnswer]) if histories is None else ():
        before, cells, how = _cells(present, count, seed, for_totals)
        return (graph := _unpooled(graph)), carried_forward(before, graph, cells, rng), how
    few = len(graph.people) <= _FEW or graph.clues or not for_totals
    if histories is None and few and not graph.crowds and is_cheap(graph):
        draw = exact(graph).details.draw
        assert draw is not None
        return graph, draw(count, rng), "exact draws"
    if histories is None:
        if (work := sampling_work(answer)) > _MOST_WORK:
            why = (
                "gibbs takes no evidence on sources" if work == np.inf else "the model is too large"
            )
            raise TooLargeError(
                f"there are no joint draws, as {why}; counts(interval=) and summary() need none"
            )
        graph = _unpooled(graph)
        histories = _by_gibbs(graph, count, rng, work if for_totals else None)
    flat = np.concatenate(histories)
    return graph, flat[np.linspace(0, len(flat) - 1, count).round().astype(int)], "draws by gibbs"


def with_courses(graph: CompiledGraph, cells: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """[draw, person]: a trajectory within each cell."""
    evidence, courses = graph.structure.evidence, graph.structure.courses
    chosen = np.empty(len(evidence.cells), np.int64)
    chosen[evidence.cell_of] = np.arange(len(evidence.cell_of))
    chosen = chosen[cells]
    if len(courses) == courses.profile_count:
        return chosen
    draw, person = np.nonzero(cells != len(evidence.cells) - 1)
    group_of = evidence.group_of[person]
    for groups, shares in evidence.within_cells(graph.values, np.unique(group_of)):
        at = np.flatnonzero((group_of >= groups[0]) & (group_of <= groups[-1]))
        rows = np.searchsorted(groups, group_of[at])
        chosen[draw[at], person[at]] = evidence.draw_trajectories(
            cells[draw[at], person[at]], shares, rows, rng
        )
    return chosen


def samples_of(answer: LiveAnswer, count: int, seed: int, for_totals: bool = False) -> list[Sample]:
    """One for each set of parameters that the answer is over."""
    check_count("draws", count)
    check_count("seed", seed, 0)
    check_memory(200 * count * len(answer.people), f"{count:,} draws of everyone", "ask for fewer")
    rng, members, found = np.random.default_rng(seed), answer.members, []
    for n, share in enumerate(np.array_split(np.arange(count), len(members))):
        if len(share):
            graph, cells, how = _cells(members[n], len(share), (seed, n), for_totals)
            cells = np.ascontiguousarray(cells, np.int32)
            tree = trees_of(graph, graph.dynamics, cells, rng)
            found.append(Sample(graph, Epidemics(with_courses(graph, cells, rng), *tree), how))
    return found


def as_frame(samples: list[Sample]) -> pd.DataFrame:
    frames = [sample.epidemics.to_frame(sample.graph) for sample in samples]
    firsts = np.cumsum([0, *(len(sample.epidemics.source) for sample in samples)])
    frame = pd.concat(
        [f.assign(draw=f["draw"] + n) for f, n in zip(frames, firsts, strict=False)],
        ignore_index=True,
    )
    frame.attrs["how"] = samples[0].how
    return frame


def days_of(sample: Sample) -> tuple[np.ndarray, np.ndarray]:
    """[draw, person]: the days of infection and of removal, from the model's first."""
    x, past = sample.graph.structure.courses.trajectories, sample.graph.structure.past
    return x.t[sample.epidemics.trajectory] - past, x.r[sample.epidemics.trajectory] - past


def kept_samples(answer: LiveAnswer, count: int, seed: int) -> list[Sample]:
    """So that the intervals and the summary of one answer rest on the same draws."""
    return answer.kept((count, seed), lambda: samples_of(answer, count, seed, for_totals=True))
