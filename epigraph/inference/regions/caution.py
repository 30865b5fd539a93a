"""The warning that BP's echo is likely to matter."""

import numpy as np

from epigraph.factors.compiled import CompiledGraph
from epigraph.grouping import Lists
from epigraph.inference.common.beliefs import Marginals
from epigraph.inference.common.components import components, has_loops
from epigraph.inference.regions.echo import echo_share, mean_infectiousness, spread_of
from epigraph.inference.regions.groups import SMALL
from epigraph.inference.regions.proposal import Proposal
from epigraph.inference.regions.region import Region, left_alone, regions_of

ECHO = "BP hears its own echo"  # how each such warning starts
LOUD = 0.15  # a share of the infections
_GAP = 0.05  # in a probability
_TRIED, _SURVEYED = 10, 50  # small parts that are solved, and larger ones that chains follow
_STRONG_TIE, _SURE_START = 0.1, 3  # a pair's exposure in all; expected introductions
_PILOT, _DRAWS = 500, 3_000


def too_loud(share: float, mend: str) -> str | None:
    text = (
        f"{ECHO} in short loops of contacts: about {share:.0%} of the infections that it expects "
        f"may be counted twice, so risks and counts may be far too high; {mend}"
    )
    return text if share > LOUD else None


def _gap(graph: CompiledGraph, region: Region, believed: Marginals) -> tuple[float, float]:
    """BP's largest error in a probability, and its share of echo, less what sampling may owe."""
    outside, rng = left_alone(graph, region.people), np.random.default_rng(0)
    proposal = Proposal(region, outside)
    pilot = proposal.draw(_PILOT, rng)
    proposal.learn(pilot, pilot.draws.weigh(outside).shares)
    draws = proposal.draw(_DRAWS, rng).draws
    shares = draws.weigh(outside).shares
    found = Marginals(*(table[region.people] for table in believed)).states().transpose(0, 2, 1)
    found[:, 0], right = 1 - found[:, 0], draws.states(shares)
    ever, noise = found[:, 0, -1].sum(), 2 * draws.error(shares)
    share = 1 - (right[:, 0, -1] + noise).sum() / ever if ever > 0 else 0.0
    return float(abs(found - right).max() - noise), float(share)


def _spread_over(order: np.ndarray, count: int) -> np.ndarray:
    return order[np.unique(np.linspace(0, len(order) - 1, min(count, len(order))).astype(int))]


def _crowd_caution(graph: CompiledGraph) -> str | None:
    """Where a pooled group has strong ties, or an outbreak that may well never have begun."""
    dynamics = graph.dynamics
    for crowd in graph.crowds:
        classes = np.where(crowd.source_class < 0, 0, crowd.source_class + crowd.target_code.max())
        tie = (
            dynamics.weights[classes].mean(axis=1).max()
            * mean_infectiousness(graph, graph.tables.profiles).sum()
        )
        name, size = graph.structure.meetings.settings[crowd.setting], len(crowd.people)
        if tie > _STRONG_TIE:
            return (
                f"{ECHO} in mixing.{name}: a case infects each of {size:,} members with a chance "
                f"of up to {-np.expm1(-tie):.2f}, which is too strong for a pooled group; lower "
                f"its weight, or use gibbs"
            )
        starts = dynamics.hazards[dynamics.entry_of[crowd.people], graph.structure.past :].sum()
        if tie * size > 1.2 and starts < _SURE_START and not graph.suspects.any():
            return (
                f"{ECHO} in mixing.{name}: there is no case and an outbreak may never begin, but "
                f"BP lets a fraction of one grow, so counts may be far too high; use monte_carlo "
                f"or gibbs"
            )
    return None


def echo_caution(
    graph: CompiledGraph, believed: Marginals | None, solved: Lists | None = None
) -> str | None:
    """For plain BP's marginals, or for a run in which these regions were `solved` whole."""
    if caution := _crowd_caution(graph):
        return caution
    parts = components(graph)
    sizes, looped = np.diff(parts.starts), has_loops(graph, parts)
    mend = "use the default method, auto, which solves close-knit groups whole"
    if solved is not None:
        mend = "they are too many or too tangled to solve whole, so check the answer with gibbs"
        mend = "with evidence on sources they are not solved whole" if graph.clues else mend
        first = solved.items[solved.starts[:-1]]
        size_at = np.zeros(len(graph.people), np.int64)
        size_at[first] = np.diff(solved.starts)
        looped &= size_at[parts.items[parts.starts[:-1]]] < sizes
    if (
        believed is not None
        and not graph.clues
        and len(small := np.flatnonzero(looped & (sizes <= SMALL)))
    ):
        # These are cheap to solve, so the error is measured and not guessed.
        ever = np.add.reduceat(believed.infection[parts.items, :-1].sum(axis=1), parts.starts[:-1])
        tried = _spread_over(small[np.argsort(-ever[small], kind="stable")], _TRIED)
        gaps = [_gap(graph, region, believed) for region in regions_of(graph, parts.take(tried))]
        gap, share = np.max(gaps, axis=0)
        if gap > _GAP:
            return f"{ECHO} in a close-knit group, where a probability is off by {gap:.2f}; {mend}"
        if caution := too_loud(share, mend):
            return caution
        looped[small] = False
    if not looped.any():
        return None
    infectiousness = mean_infectiousness(graph, graph.tables.profiles)
    group_of = graph.structure.evidence.group_of
    spread = spread_of(graph.dynamics, infectiousness, group_of, graph.own.weights)
    order = np.flatnonzero(looped)[np.argsort(-sizes[looped], kind="stable")]
    shares = [echo_share(spread, parts.at(n), solved) for n in _spread_over(order, _SURVEYED)]
    return too_loud(max(shares), mend)
