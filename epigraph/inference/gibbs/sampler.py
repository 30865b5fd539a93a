"""One Gibbs chain: its start, and its sweeps."""

import numpy as np

from epigraph.errors import InputError
from epigraph.factors.graph import FactorGraph
from epigraph.factors.grouping import Lists
from epigraph.factors.histories import log_spread
from epigraph.factors.parameters import safe_log
from epigraph.inference.bp.backend import belief_propagation
from epigraph.inference.gibbs.tempering import LARGEST_GROUP, soften, tempered_move
from epigraph.inference.gibbs.update import Chain, Target, new_chain, redraw, refresh_forces
from epigraph.inference.impossible import impossible_near
from epigraph.jit import compiled, kernel

_TRIES_AT_A_START = 12
_WORK_A_DRAW = 32_000  # cells and slots; a model smaller than this gets several sweeps a draw


@compiled
def _sweeps(
    target: Target,
    chain: Chain,
    count: int,
    slack: float,
    centres: np.ndarray,
    moves: float,
    beliefs: np.ndarray,
    rng: np.random.Generator,
) -> tuple[int, int]:
    """Sweeps, each with about `moves` tempered moves. Returns how many were tried and accepted."""
    tried = accepted = 0
    refresh_forces(target, chain, slack)
    for _ in range(count):
        for _ in range(int(moves + rng.random())):
            tried += 1
            accepted += tempered_move(target, chain, centres[int(rng.random() * len(centres))], rng)
        for person in range(len(chain.cells)):
            scale = redraw(target, chain, person, slack, rng.random())
            # The distribution drawn from has the same mean as the draw, and less noise.
            for cell in range(beliefs.shape[1]):
                beliefs[person, cell] += scale * chain.weights[cell]
    return tried, accepted


@kernel
def _soften_all(target: Target, count: int, depth: float) -> None:
    for row in range(count):
        soften(target, row, row, depth)


def target_of(graph: FactorGraph) -> Target:
    structure, dynamics, members = graph._structure, graph._dynamics, graph._structure.pools.members
    own, cells = graph._own.weights, structure.cells
    starts = np.flatnonzero(cells.r[:-1] == cells.t[:-1] + 1)
    possible = np.add.reduceat(own[:, :-1], starts, axis=1) > 0
    return Target(
        dynamics,
        structure.evidence.group_of,
        safe_log(own),
        np.ascontiguousarray(possible.reshape(len(own), cells.profiles, cells.days)),
        Lists.gather(members.items, members.owners, len(graph.people)),
        members,
        structure.pools.day,
        np.ascontiguousarray(graph._tables.pools),
        len(dynamics.hazards),
        max(1e-4 * float(dynamics.hazards.min(where=dynamics.hazards > 0, initial=0.1)), 1e-300),
        bool(np.isinf(dynamics.rates).any()),
    )


def _private(target: Target) -> Target:
    """A copy that one chain may soften, with spare rows for that."""
    dynamics, spare = target.dynamics, np.zeros((LARGEST_GROUP, target.dynamics.arrives.shape[1]))
    arrives, spared = np.vstack([dynamics.arrives, spare]), np.vstack([dynamics.spared, spare])
    return target._replace(
        dynamics=dynamics._replace(
            entry_of=dynamics.entry_of.copy(), arrives=arrives, spared=spared
        )
    )


class Sampler:
    """`use` swaps in other parameters, as a joint sampler needs."""

    def __init__(
        self,
        graph: FactorGraph,
        target: Target,
        rng: np.random.Generator,
        moves: float | None = None,
    ) -> None:
        self.rng, people = rng, len(graph.people)
        self.use(graph, target)
        own = target.log_own
        self.chain = new_chain(target, own[:, ::-1].argmax(axis=1)[target.group_of])
        self.chain.cells[:] = own.shape[1] - 1 - self.chain.cells
        # Half of the tempered moves are made around people who seem to have been infected.
        suspects = np.flatnonzero((own[:, -1] < own.max(axis=1) - 1)[target.group_of])
        self._centres = np.concatenate(
            [np.arange(people), np.resize(suspects, people * (len(suspects) > 0))]
        )
        self._moves = 0.5 + people / 400 if moves is None else float(moves)
        self.tried = self.accepted = 0
        self.work = people * own.shape[1] + len(target.dynamics.network.day)  # of one sweep
        self.sweeps_a_draw = int(np.clip(_WORK_A_DRAW // self.work, 1, 4))

    def use(self, graph: FactorGraph, target: Target) -> None:
        self._graph, self._target = graph, _private(target)

    def sweep(self, count: int, beliefs: np.ndarray | None = None) -> None:
        tally = np.zeros((0, 0)) if beliefs is None else beliefs
        tried, accepted = _sweeps(
            self._target, self.chain, count, 0.0, self._centres, self._moves, tally, self.rng
        )
        self.tried, self.accepted = self.tried + tried, self.accepted + accepted

    def log_weight(self) -> float:
        """Of the current state, up to a constant."""
        graph, cells = self._graph, self.chain.cells[None]
        own = self._target.log_own[self._target.group_of, cells[0]].sum()
        return float((own + log_spread(graph._dynamics, cells) + graph._log_pools(cells))[0])

    def find_start(self) -> None:
        """Cool from a model that allows everything, until the true model allows the state."""
        hopeless = np.flatnonzero(
            (self._target.log_own.max(axis=1) == -np.inf)[self._target.group_of]
        )
        if len(hopeless):
            raise impossible_near(self._graph, hopeless)
        soft, rows = _private(self._target)._replace(soft_from=0), self._target.soft_from
        warmest = np.log(10 + len(self.chain.cells) * self._graph._structure.days / 10)
        for attempt in range(_TRIES_AT_A_START):
            for depth in [*(warmest * np.geomspace(1, 8, 12)), 200.0]:
                _soften_all(soft, rows, depth)
                _sweeps(
                    soft,
                    self.chain,
                    2 + 3 * attempt,
                    np.exp(-depth),
                    self._centres,
                    0.0,
                    np.zeros((0, 0)),
                    self.rng,
                )
            if self.log_weight() > -np.inf:
                return
            if attempt == 1:  # raises if it can prove that there is no start
                belief_propagation(self._graph, max_sweeps=30, progress=False)
        raise InputError(
            "gibbs found no epidemic that fits the evidence, which may be impossible; allow for "
            "imports or for test errors, or use bp"
        )
