"""Joint draws of the whole epidemic, under whatever method gave the answer."""

import warnings
from typing import NamedTuple

import numpy as np
import pandas as pd

from epigraph.errors import ConvergenceWarning, TooLargeError
from epigraph.factors.compiled import CompiledGraph
from epigraph.factors.epidemics import Epidemics, trees_of
from epigraph.inference.exact.backend import exact, is_cheap
from epigraph.inference.gibbs.backend import gibbs
from epigraph.inference.methods import suited
from epigraph.limits import check_memory
from epigraph.options import check_count
from epigraph.posterior.answer import LiveAnswer

_CHAINS, _LEAST_A_CHAIN = 4, 150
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


def _cells(
    answer: LiveAnswer, count: int, rng: np.random.Generator
) -> tuple[CompiledGraph, np.ndarray, str]:
    with answer.details() as details:
        graph = answer.graph
        if details.draw is not None:
            return graph, details.draw(count, rng), f"draws by {answer.method}"
    histories = details.histories
    if histories is None and not graph.crowds and is_cheap(graph):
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
        graph = suited(CompiledGraph(graph.spec), "gibbs", {}) if graph.crowds else graph
        each = max(-(-count // _CHAINS), _LEAST_A_CHAIN)
        found = gibbs(graph, draws=each, chains=_CHAINS, seed=int(rng.integers(2**31)))
        for warning in found.warnings:
            warnings.warn(f"in drawing epidemics, {warning}", ConvergenceWarning, stacklevel=5)
        histories = found.details.histories
        assert histories is not None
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


def samples_of(answer: LiveAnswer, count: int, seed: int) -> list[Sample]:
    """One for each set of parameters that the answer is over."""
    check_count("draws", count)
    check_count("seed", seed, 0)
    check_memory(200 * count * len(answer.people), f"{count:,} draws of everyone", "ask for fewer")
    rng, members, found = np.random.default_rng(seed), answer.members, []
    for member, share in zip(members, np.array_split(np.arange(count), len(members)), strict=True):
        if len(share):
            graph, cells, how = _cells(member, len(share), rng)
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
    return answer.kept((count, seed), lambda: samples_of(answer, count, seed))
