"""`method="gibbs"`: draws from the true posterior, for models too large to be exact."""

from functools import cache, partial

import numpy as np

from epigraph.errors import InputError
from epigraph.factors.compiled import CompiledGraph
from epigraph.inference.common.beliefs import (
    Attribution,
    Beliefs,
    Details,
    marginals_of_cells,
    no_attribution,
)
from epigraph.inference.common.epidemics import add_attribution
from epigraph.inference.common.threads import in_threads, thread_count
from epigraph.inference.gibbs.blocks import blocks_of
from epigraph.inference.gibbs.mixing import diagnose
from epigraph.inference.gibbs.sampler import Sampler, target_of
from epigraph.limits import check_memory
from epigraph.options import check_count, progress_bar

# Standard errors of a probability, over that of an even chance under independent draws.
_GOOD_ENOUGH, _TOO_VAGUE = 1.4, 2.0
_MOST_WORK_A_DRAW = 600_000


def _run(
    graph: CompiledGraph,
    samplers: list[Sampler],
    warmup: int,
    draws: int,
    thin: int,
    threads: int,
    progress: bool | None,
) -> tuple[np.ndarray, np.ndarray]:
    """[person, cell] beliefs, and [chain, draw, person] cells."""
    histories = np.empty((len(samplers), draws, len(graph.people)), np.int32)
    beliefs = np.zeros((len(samplers), len(graph.people), len(graph.structure.cells)))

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
    graph: CompiledGraph,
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
    needed = chains * len(graph.people) * (8 * len(graph.structure.cells) + 4 * draws)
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

    @cache
    def attribution() -> Attribution:
        everyone, drawn = no_attribution(graph.structure), np.concatenate(histories)
        add_attribution(graph.dynamics, drawn, np.full(len(drawn), 1 / len(drawn)), everyone)
        return everyone

    details = Details(beliefs.__getitem__, None, lambda people: attribution(), histories=histories)
    marginals = marginals_of_cells(graph.cells, beliefs)
    return Beliefs(marginals, sweeps=sweeps, details=details, **summary)
