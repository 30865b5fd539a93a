"""One Gibbs chain: its start, and its sweeps."""

import numpy as np

from epigraph.errors import InputError
from epigraph.factors.compiled import CompiledGraph
from epigraph.factors.dynamics import Dynamics
from epigraph.grouping import Lists
from epigraph.inference.bp.backend import look_for_contradiction
from epigraph.inference.common.impossible import impossible_near
from epigraph.inference.gibbs.blocks import Blocks, block_move, log_factors
from epigraph.inference.gibbs.tempering import LARGEST_GROUP, soften, tempered_move
from epigraph.inference.gibbs.update import Chain, Target, new_chain, redraw, refresh_forces
from epigraph.jit import compiled, kernel
from epigraph.parameters import safe_log

_NO_BELIEFS, _NO_RECORD = np.zeros((0, 0)), np.zeros((0, 0), np.int32)
_TRIES_AT_A_START = 12
_WORK_OF_MOVES = 4_000  # in a sweep of the smallest model
_WORK_A_DRAW = 32_000  # cells and slots; a model smaller than this gets several sweeps a draw


@compiled
def _sweeps(
    target: Target,
    chain: Chain,
    count: int,
    slack: float,
    centres: np.ndarray,
    moves: float,
    blocks: Blocks,
    beliefs: np.ndarray,
    record: np.ndarray,
    rng: np.random.Generator,
) -> tuple[int, int]:
    """Sweeps, each with a move of every block and about `moves` tempered moves.

    Returns how many of the latter were tried and accepted. The rows of `record`, if any, get the
    cells at even steps.
    """
    tried = accepted = 0
    refresh_forces(target, chain, slack)
    for sweep in range(count):
        for block in range(len(blocks.tries) if slack == 0 else 0):
            block_move(target, chain, blocks, block, rng)
        for _ in range(int(moves + rng.random())):
            tried += 1
            accepted += tempered_move(target, chain, centres[int(rng.random() * len(centres))], rng)
        for person in range(len(chain.cells)):
            scale = redraw(target, chain, person, slack, rng.random())
            # The distribution drawn from has the same mean as the draw, and less noise.
            for cell in range(beliefs.shape[1]):
                beliefs[person, cell] += scale * chain.weights[cell]
        for person in range(record.shape[1]):
            record[sweep * len(record) // count, person] = chain.cells[person]
    return tried, accepted


@kernel
def _soften_all(target: Target, count: int, depth: float) -> None:
    for row in range(count):
        soften(target, row, row, depth)


def target_of(graph: CompiledGraph) -> Target:
    structure = graph.structure
    pools = structure.pools.members, structure.pools.day, graph.tables.pools
    log_own = safe_log(graph.own.weights)
    return target_from(graph.dynamics, structure.evidence.group_of, log_own, *pools)


def target_from(
    dynamics: Dynamics,
    group_of: np.ndarray,
    log_own: np.ndarray,
    members: Lists,
    pool_day: np.ndarray,
    pool_odds: np.ndarray,
) -> Target:
    starts = np.flatnonzero(dynamics.r[:-1] == dynamics.t[:-1] + 1)
    possible = np.logical_or.reduceat(log_own[:, :-1] > -np.inf, starts, axis=1)
    return Target(
        dynamics,
        group_of,
        np.ascontiguousarray(log_own),
        np.ascontiguousarray(possible.reshape(len(log_own), *dynamics.rates.shape)),
        Lists.gather(members.items, members.owners, len(group_of)),
        members,
        pool_day,
        np.ascontiguousarray(pool_odds),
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
        target: Target,
        blocks: Blocks,
        rng: np.random.Generator,
        moves: float | None = None,
    ) -> None:
        self.rng, self._blocks, people = rng, blocks, len(target.group_of)
        self.use(target)
        own = target.log_own
        self.chain = new_chain(target, own[:, ::-1].argmax(axis=1)[target.group_of])
        self.chain.cells[:] = own.shape[1] - 1 - self.chain.cells
        # Half of the tempered moves are made around people who seem to have been infected.
        suspects = np.flatnonzero((own[:, -1] < own.max(axis=1) - 1)[target.group_of])
        self._centres = np.concatenate(
            [np.arange(people), np.resize(suspects, people * (len(suspects) > 0))]
        )
        # Where a block is a whole part, its own move does their work at a far lower cost.
        alone = np.diff(blocks.members.starts)[blocks.tries > 1].sum() / people
        self._moves = (0.5 + people / 400) * (1 - 0.9 * alone) if moves is None else float(moves)
        self.tried = self.accepted = 0
        self.work = people * own.shape[1] + len(target.dynamics.network.day) + _WORK_OF_MOVES
        self.sweeps_a_draw = int(np.clip(_WORK_A_DRAW // self.work, 1, 4))
        if moves is None:  # each costs some ten sweeps of a small model, so they go by the draw
            self._moves /= self.sweeps_a_draw

    def use(self, target: Target) -> None:
        self._target = _private(target)

    def sweep(
        self, count: int, beliefs: np.ndarray = _NO_BELIEFS, record: np.ndarray = _NO_RECORD
    ) -> None:
        given = self._centres, self._moves, self._blocks, beliefs, record
        tried, accepted = _sweeps(self._target, self.chain, count, 0.0, *given, self.rng)
        self.tried, self.accepted = self.tried + tried, self.accepted + accepted

    def record(self, count: int, thin: int, beliefs: np.ndarray = _NO_BELIEFS) -> np.ndarray:
        """[draw, person]: the cells after every `thin` sweeps."""
        cells = np.empty((count, len(self.chain.cells)), np.int32)
        self.sweep(count * thin, beliefs, cells)
        return cells

    def is_possible(self) -> bool:
        """Whether the model allows the current state."""
        everyone, pools = np.arange(len(self.chain.cells)), np.arange(len(self._target.pool_day))
        return log_factors(self._target, self.chain, everyone, everyone[:0], pools) > -np.inf

    def cool(self, attempts: range = range(_TRIES_AT_A_START)) -> bool:
        """Cool from a model that allows everything, until the true model allows the state."""
        soft, rows = _private(self._target)._replace(soft_from=0), self._target.soft_from
        warmest = np.log(10 + len(self.chain.cells) * soft.dynamics.rates.shape[1] / 10)
        moves = self._centres, 0.0, self._blocks, _NO_BELIEFS, _NO_RECORD
        for attempt in attempts:
            for depth in [*(warmest * np.geomspace(1, 8, 12)), 200.0]:
                _soften_all(soft, rows, depth)
                _sweeps(soft, self.chain, 2 + 3 * attempt, np.exp(-depth), *moves, self.rng)
            if self.is_possible():
                return True
        return False

    def find_start(self, graph: CompiledGraph) -> None:
        """Cool, or say why that finds no start."""
        hopeless = np.flatnonzero(
            (self._target.log_own.max(axis=1) == -np.inf)[self._target.group_of]
        )
        if len(hopeless):
            raise impossible_near(graph, hopeless)
        if self.cool(range(2)):
            return
        look_for_contradiction(graph)
        if not self.cool(range(2, _TRIES_AT_A_START)):
            raise InputError(
                "gibbs found no epidemic that fits the evidence, which may be impossible; allow "
                "for imports or for test errors, or use bp"
            )

    def put_out(self) -> None:
        """Go to the other mode: leave nobody infected in each block where the model allows it."""
        blocks, cells = self._blocks, self.chain.cells
        for block in range(len(blocks.tries)):
            people = blocks.members.at(block)
            before, cells[people] = cells[people], len(self.chain.weights) - 1
            touched = blocks.neighbours.at(block), blocks.pools.at(block)
            if log_factors(self._target, self.chain, people, *touched) == -np.inf:
                cells[people] = before
