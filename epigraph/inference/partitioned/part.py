"""One worker's side of BP in parts: short turns of work, between which messages are exchanged."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from epigraph.errors import InputError
from epigraph.factors.mixing.network import Network
from epigraph.inference.bp import passes
from epigraph.inference.bp.arrays import RESIDUAL_UNIT, State
from epigraph.inference.bp.extrapolation import Extrapolation
from epigraph.inference.bp.oscillation import Oscillations
from epigraph.inference.bp.passing import MessagePassing
from epigraph.inference.partitioned import border
from epigraph.inference.partitioned.border import Parcel
from epigraph.jit import kernel

_ROUND_COST = 1_000  # of choosing whom to visit, in `MessagePassing.cost`
_TURN, _LEAST_TURN = 0.25, 25 * _ROUND_COST  # the most work between two exchanges; in sweeps
# By how often one run has visited the person: who keeps coming back is probably oscillating.
_OWN_DAMPING = np.repeat([0.0, 0.5, 0.75], [2, 13, 1])
_MOST_VISITS = 200


class Progress(NamedTuple):
    moved: float  # the largest move of a marginal in this sweep
    drift: float  # and of a log Z
    residual: float  # the largest that is left, the ghosts' included
    spent: float  # on visits by residual since the sweep, in sweeps


@kernel
def _log_pair_weights_of(network: Network, state: State, people: np.ndarray) -> float:
    total = 0.0
    for person in people:
        first, end = network.link_start[person], network.link_start[person + 1]
        total += passes.log_pair_weights(network, state, first, end)
    return total


class Part:
    """`visited` are its own people, less any who are solved without BP."""

    def __init__(
        self,
        engine: MessagePassing,
        part_of: np.ndarray,
        number: int,
        visited: np.ndarray,
        before_a_sweep: Callable[[], None] = lambda: None,
    ) -> None:
        self._engine, self._part_of, self._parts = engine, part_of, int(part_of.max()) + 1
        self.own, self._ghosts = (np.flatnonzero((part_of == number) == x) for x in (True, False))
        self._visited, self._before_a_sweep = visited, before_a_sweep
        self._cost = max(int(engine.cost[visited].sum()), 1)
        self._history, self._oscillations = Extrapolation(engine.state), Oscillations(engine)
        self._watching = engine.state._replace(
            residual=np.zeros(len(part_of), np.int64), own_damping=np.zeros(len(part_of))
        )
        self._state = self._sweeping = engine.state
        self._unsent, self._visits = np.zeros(len(part_of), bool), np.zeros(len(part_of), np.int64)
        self._moves, self._spent = np.zeros(2), 0.0

    def hear(self, parcels: Iterable[Parcel | None]) -> None:
        for parcel in filter(None, parcels):
            if not border.unpack(self._engine.network, self._state, parcel):
                raise InputError(
                    "two workers disagree on the contacts between their people; give all the same "
                    "files, unchanged during the run, and the same version of Epigraph"
                )

    def tell(self) -> list[Parcel | None]:
        """[part]: the messages to it that have changed since the last time."""
        senders = np.flatnonzero(self._unsent)
        self._unsent[senders] = False
        return border.pack(self._engine.network, self._state, senders, self._part_of, self._parts)

    def sweep(
        self, turn: int, turns: int, damping: float, record: bool, watch: bool, negligible: float
    ) -> Progress:
        """Visit one slice of its people. Few neighbours in other parts are in the same turn."""
        if turn == 0:
            state = self._watching if watch else self._engine.state
            self._state = self._sweeping = state._replace(
                damping=damping, least_residual=negligible
            )
            if record and not self._history.ready:
                self._sweeping = self._history.recording(self._state)
            self._moves[:], self._visits[:], self._spent = 0, 0, 0.0
            self._before_a_sweep()
        if len(people := np.array_split(self._visited, turns)[turn]):
            self._moves = np.maximum(self._moves, self._engine.sweep(self._sweeping, people))
            self._unsent[people] = True
        return self._progress()

    def visit_above(self, bar: float, aim: float, negligible: float) -> Progress:
        """Round after round, those whose residual is over the bar and half of the greatest."""
        state = self._state = self._state._replace(least_residual=negligible)
        visits, before, spent = self._visits, self._visits.copy(), 0.0
        while spent < max(_TURN * self._cost, _LEAST_TURN):
            residual = self._residuals()
            pending = self._visited[
                residual > max(bar * RESIDUAL_UNIT, residual.max(initial=0) / 2)
            ]
            if not len(pending):
                break
            pending = self._oscillations.attend(state, pending, visits, aim)
            if len(pending):
                state.own_damping[pending] = _OWN_DAMPING.take(visits[pending], mode="clip")
                self._engine.sweep(state, pending)
                visits[pending] += 1
            spent += self._engine.cost[pending].sum() + _ROUND_COST + len(residual) / 100
        state.own_damping[:] = 0
        self._unsent |= visits > before
        self._spent += spent / max(self._cost, _LEAST_TURN / _TURN)
        return self._progress()

    def is_large(self) -> bool:
        return _TURN * self._cost > _LEAST_TURN

    def gram(self) -> np.ndarray | None:
        """Of the recorded moves, once there are enough."""
        return self._history.gram() if self._history.ready else None

    def take_back(self, shares: np.ndarray) -> None:
        self._history.take_back(shares, self._engine.network, self._state, self._engine.threads)
        self._unsent[self._visited] = True

    def forget(self) -> None:
        self._history.recorded = 0

    def pairs_counted_elsewhere(self) -> float:
        """Of the Bethe log evidence. A pair counts in the part of the first of its two people."""
        return _log_pair_weights_of(self._engine.network, self._engine.state, self._ghosts)

    def sizes(self) -> tuple[int, int, int, int]:
        """Bytes of graph and messages, bytes sent in a sweep, slots, and slots that cross."""
        network = self._engine.network
        slots = np.diff(network.slot_start[network.link_start])
        sent = 8 * border.crossing(network, self.own, self._part_of)
        ours, theirs = (int(slots[people].sum()) for people in (self.own, self._ghosts))
        return self._engine.bytes_held(), sent, ours, theirs

    def _residuals(self) -> np.ndarray:
        """[visited person]. Whoever still oscillates would keep the bar above everyone else."""
        residual, visits = self._state.residual[self._visited], self._visits[self._visited]
        return np.where(visits < _MOST_VISITS, residual, 0)

    def _progress(self) -> Progress:
        largest = 0
        if len(residual := self._state.residual):
            # What was added to a ghost's is what their own part is about to hear.
            largest = max(self._residuals().max(initial=0), residual[self._ghosts].max(initial=0))
            residual[self._ghosts] = 0
        moved, drift = self._moves.tolist()
        return Progress(moved, drift, largest / RESIDUAL_UNIT, self._spent)
