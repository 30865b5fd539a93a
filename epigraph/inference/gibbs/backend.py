"""`method="gibbs"`: draws from the true posterior, for models too large to be exact."""

from functools import cached_property, partial
from typing import Any

import numpy as np

from epigraph.errors import InputError
from epigraph.factors.graph import FactorGraph
from epigraph.factors.horizon import check_memory
from epigraph.inference.beliefs import Beliefs, Credit, marginals_of_cells, no_credit
from epigraph.inference.chains import for_arviz, labelled
from epigraph.inference.gibbs.blocks import blocks_of
from epigraph.inference.gibbs.mixing import diagnose
from epigraph.inference.gibbs.sampler import Sampler, target_of
from epigraph.inference.options import check_count, progress_bar
from epigraph.inference.threads import in_threads, thread_count
from epigraph.inference.weighted import add_credit

# Standard errors of a probability, over that of an even chance under independent draws.
_GOOD_ENOUGH, _TOO_VAGUE = 1.4, 2.0
_MOST_WORK_A_DRAW = 600_000


def history_variables(graph: FactorGraph, histories: np.ndarray) -> dict[str, Any]:
    """What does not happen by the last day is dated a step after it."""
    structure, cells = graph._structure, graph._structure.cells
    labels = structure.day_labels(np.arange(cells.days + 1)).to_numpy()
    return {
        "infection_day": (("person",), labels[cells.t][histories]),
        "removal_day": (("person",), labels[cells.r][histories]),
        "ever_infected": ((), (cells.t < cells.days)[histories].sum(axis=2)),
        "infected_on_last_day": (
            (),
            ((cells.t < cells.days) & (cells.r == cells.days))[histories].sum(axis=2),
        ),
    }


class SampledBeliefs(Beliefs):
    def __init__(
        self, graph: FactorGraph, beliefs: np.ndarray, histories: np.ndarray, **summary: Any
    ) -> None:
        self._graph, self._beliefs, self.histories = graph, beliefs, histories
        super().__init__(marginals_of_cells(graph._structure.cells, beliefs), **summary)

    def _cells(self, people: np.ndarray) -> np.ndarray:
        return np.asarray(self._beliefs[people])

    def _credit(self, people: np.ndarray) -> Credit:
        return self._all_credit

    @cached_property
    def _all_credit(self) -> Credit:
        credit, histories = no_credit(self._graph._structure), np.concatenate(self.histories)
        add_credit(
            self._graph._dynamics, histories, np.full(len(histories), 1 / len(histories)), credit
        )
        return credit

    def _draws(self) -> Any:
        variables = history_variables(self._graph, self.histories)
        return for_arviz({"posterior": labelled(variables, person=self._graph.people.to_numpy())})


def _run(
    graph: FactorGraph,
    samplers: list[Sampler],
    warmup: int,
    draws: int,
    thin: int,
    threads: int,
    progress: bool | None,
) -> tuple[np.ndarray, np.ndarray]:
    """[person, cell] beliefs, and [chain, draw, person] cells."""
    histories = np.empty((len(samplers), draws, len(graph.people)), np.int32)
    beliefs = np.zeros((len(samplers), len(graph.people), len(graph._structure.cells)))

    def advance(stretch: range, n: int) -> None:
        if stretch.start < 0:
            samplers[n].sweep(len(stretch) * thin)
        else:
            histories[n, stretch] = samplers[n].record(len(stretch), thin, beliefs[n])

    # In stretches, so that the progress bar moves and Ctrl-C is heard.
    length = int(np.clip(2e7 // (thin * samplers[0].work), 1, 100))
    with progress_bar(progress, "Gibbs", " draws", warmup + draws) as bar:
        for start in [*range(-warmup, 0, length), *range(0, draws, length)]:
            stretch = range(start, min(start + length, 0 if start < 0 else draws))
            in_threads(partial(advance, stretch), len(samplers), threads)
            bar.update(len(stretch))
    return beliefs.sum(axis=0) / (len(samplers) * draws * thin), histories


def gibbs(
    graph: FactorGraph,
    *,
    draws: int = 1000,
    warmup: int | None = None,
    chains: int = 4,
    thin: int | None = None,
    tempered_moves: float | None = None,
    seed: int = 0,
    threads: int | None = None,
    progress: bool | None = None,
) -> Beliefs:
    """Each chain keeps `draws` states, `thin` sweeps apart, after `warmup` (half as many) more.

    With `thin` left out, a small model whose draws are worth too little runs on, further apart.
    """
    check_count("draws", draws, 8)
    warmup = draws // 2 if warmup is None else warmup
    check_count("warmup", warmup, 0)
    check_count("chains", chains)
    check_count("thin", 1 if thin is None else thin)
    check_count("seed", seed, 0)
    if tempered_moves is not None and not tempered_moves >= 0:
        raise InputError(f"tempered_moves must be 0 or more, not {tempered_moves}")
    needed = chains * len(graph.people) * (8 * len(graph._structure.cells) + 4 * draws)
    check_memory(needed, "the chains", "use fewer draws or chains, or bp")

    target, threads = target_of(graph), thread_count(threads)
    *streams, pilot = np.random.default_rng(seed).spawn(chains + 1)
    blocks = blocks_of(graph, pilot)
    samplers = [Sampler(target, blocks, rng, tempered_moves) for rng in streams]
    in_threads(lambda n: samplers[n].find_start(graph), chains, threads)
    for sampler in samplers[1::2]:  # cooling tends to end with an outbreak in each block
        sampler.put_out()
    apart, sweeps = thin or samplers[0].sweeps_a_draw, 0
    while True:
        beliefs, histories = _run(graph, samplers, warmup, draws, apart, threads, progress)
        summary, sweeps = diagnose(graph, histories), sweeps + (warmup + draws) * apart
        error = summary["diagnostics"]["monte_carlo_error"]
        excess, most = 2 * error * (chains * draws) ** 0.5, _MOST_WORK_A_DRAW // samplers[0].work
        if thin or most < 2 * apart or (excess < _GOOD_ENOUGH and not summary["trouble"]):
            break
        warmup, apart = 0, min(apart * int(np.clip(excess**2, 3, 8)), most)
    if not thin and most >= 2 * samplers[0].sweeps_a_draw and excess > _TOO_VAGUE:
        summary["trouble"] = summary["trouble"] or (
            f"the chains mixed slowly: with draws {apart} sweeps apart, a probability still has a "
            f"standard error of {error:.2g}; raise draws or thin"
        )
    if tried := sum(sampler.tried for sampler in samplers):
        summary["diagnostics"]["tempered_acceptance"] = sum(s.accepted for s in samplers) / tried
    return SampledBeliefs(graph, beliefs, histories, sweeps=sweeps, **summary)
