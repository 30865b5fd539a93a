"""The variances of counts, from how BP's beliefs respond to a tilt.

Multiplying every epidemic by exp(theta * N) moves the mean of any count M by theta * Cov(M, N). A
few such N explain the part of each count's variance that people share. The rest is taken to be as
among independent people.
"""

import numpy as np

from epigraph.factors.compiled import CompiledGraph, StandIn
from epigraph.inference.bp.arrays import State
from epigraph.inference.bp.engine import Engine

_SHIFT = 0.1  # of a count's standard deviation among independent people
_SETTLED, _MOST_SWEEPS, _REMEMBERED = 0.02, 40, 6


def _totals(engine: Engine) -> np.ndarray:
    """[ever infected / I / R / new, day]"""
    new, infected, removed = engine.state.marginals.sum(axis=0)[:, :-1]
    return np.array([np.cumsum(new), infected, np.cumsum(removed), new])


def _tilted(graph: CompiledGraph, factor: np.ndarray) -> CompiledGraph:
    own = graph.own._replace(weights=graph.own.weights * factor / factor.max())
    return CompiledGraph(graph.spec, graph.structure, StandIn(graph.tables, own, {}))


def _limit(steps: list[np.ndarray]) -> np.ndarray:
    """Where a linear iteration is heading, by reduced rank extrapolation.

    Plain sweeps may circle that point for ever, as evidence pulls back whatever the tilt adds.
    """
    recent = np.array(steps[-_REMEMBERED - 1 :]).reshape(-1, steps[0].size)
    moves = np.diff(recent, axis=0)
    shares = np.linalg.lstsq((moves[:-1] - moves[-1]).T, -moves[-1], rcond=1e-6)[0]
    return np.asarray(recent[-1] + shares @ (recent[1:-1] - recent[-1])).reshape(steps[0].shape)


def _follow(
    engine: Engine, state: State, base: np.ndarray, floor: float
) -> tuple[np.ndarray, bool]:
    """How far the totals move from `base` as the messages adapt, and whether that settled."""
    steps, limits = [_totals(engine) - base], list[np.ndarray]()
    for _ in range(_MOST_SWEEPS):
        engine.sweep(state)
        steps.append(_totals(engine) - base)
        limits.append(_limit(steps))
        allowed = _SETTLED * (1 - state.damping) * max(abs(limits[-1]).max(), floor)
        if len(limits) > 2 and abs(limits[-1] - limits[-3:-1]).max() <= allowed:
            return limits[-1], True
    return limits[-1], False


def count_variances(engine: Engine, damping: float) -> tuple[np.ndarray, bool]:
    """[ever infected / I / R / new, day], and whether the responses settled."""
    graph, cells, last = engine.graph, engine.structure.cells, engine.graph.days - 1
    new, infected, removed = engine.marginals()
    chances = [np.cumsum(new[:, :-1], axis=1), infected, np.cumsum(removed, axis=1), new[:, :-1]]
    alone = np.array([(p * (1 - p)).sum(axis=0) for p in chances]).clip(min=0)
    knots = [(0, last // 3), (0, 2 * last // 3), (0, last), (2, last)]
    knots = [knot for knot in dict.fromkeys(knots) if alone[knot] > 1e-6]
    state, kept = engine.state._replace(damping=damping), engine.state.messages.copy()
    base, direct, whole = _totals(engine), [], []
    try:
        # What a loose tolerance has left undone is no response.
        undone, settled = _follow(engine, state, base, _SHIFT * np.sqrt(alone.max()))
        engine.state.messages[:] = kept
        for kind, day in knots:
            theta = _SHIFT / np.sqrt(max(alone[kind, day], 1.0))
            engine.use(_tilted(graph, np.exp(theta * ((cells.r if kind else cells.t) <= day))))
            engine.read(engine.everyone)
            direct.append((_totals(engine) - base) / theta)
            moved, still = _follow(engine, state, base + undone, 0.0)
            whole.append(moved / theta)
            settled &= still
            engine.state.messages[:] = kept
    finally:
        engine.state.messages[:] = kept
        engine.use(graph)
        for _ in range(0 if engine.has_only_links else _MOST_SWEEPS):  # pools and crowds moved too
            if engine.sweep(state)[0] < 1e-7:
                break
        engine.finish()

    def explained(covariances: list[np.ndarray]) -> np.ndarray:
        flat = np.reshape(covariances, (len(knots), alone.size))
        among = flat[:, [kind * graph.days + day for kind, day in knots]]
        sizes, axes = np.linalg.eigh((among + among.T) / 2)
        clear = sizes > 0.01 * sizes.max(initial=0)  # the others are the responses' own error
        return np.asarray(
            ((axes[:, clear].T @ flat) ** 2 / sizes[clear, None]).sum(axis=0).reshape(alone.shape)
        )

    return (
        alone if not knots else (alone - explained(direct)).clip(min=0) + explained(whole)
    ), settled
