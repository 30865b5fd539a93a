"""Small groups whose fixed point repels BP, however heavily it is damped.

A household with one unexplained case can do that. Anderson acceleration finds the point all the
same, as it solves for where the steps vanish and does not just follow them.
"""

from collections import deque

import numpy as np

from epigraph.factors.mixing.network import Network
from epigraph.grouping import spans
from epigraph.inference.bp.arrays import State
from epigraph.inference.bp.extrapolation import FURTHEST
from epigraph.inference.bp.passing import MessagePassing

_SUSPECT_AT = (40, 120)  # visits to one person in one run of residual scheduling
_VISITS_A_SOLVE = 7  # what one counts as
_LARGEST = 100  # people
_MARGIN = 20  # a sweep over everyone enlarges the error that is left
_MEMORY, _MOST_JUMPS, _DAMPING = 8, 40, 0.5
_TINY = 1e-300


def _group_around(network: Network, person: int, among: np.ndarray) -> np.ndarray | None:
    """Everyone connected to the person through people flagged in `among`, if they are few."""
    group = newest = np.array([person])
    while len(newest) and len(group) <= _LARGEST:
        met = network.neighbour[spans(network.link_start, newest).items]
        newest = np.setdiff1d(met[among[met]], group)
        group = np.union1d(group, newest)
    return None if len(newest) else group


def _entries_within(network: Network, group: np.ndarray) -> np.ndarray:
    """Where the messages between the group's own people are."""
    links = spans(network.link_start, group).items
    links = links[np.isin(network.neighbour[links], group)]
    ends = np.add.outer(links, [0, 1]).ravel()
    return spans(ends + 2 * network.slot_start[ends], np.arange(0, len(ends), 2)).items


def _solve(passing: MessagePassing, state: State, group: np.ndarray, aim: float) -> bool:
    """Whether the group's marginals came to move by under `aim`."""
    at, state = _entries_within(passing.network, group), state._replace(damping=_DAMPING)
    history: deque[tuple[np.ndarray, np.ndarray]] = deque(maxlen=_MEMORY + 1)
    furthest = np.log(FURTHEST)
    for _ in range(_MOST_JUMPS):
        if len(history) > 1:
            points, steps = (np.diff(np.array(rows), axis=0) for rows in zip(*history, strict=True))
            mix = np.linalg.lstsq(steps @ steps.T, steps @ history[-1][1], rcond=1e-14)[0]
            state.messages[at] *= np.exp((-mix @ points).clip(-furthest, furthest))
        before = np.log(state.messages[at] + _TINY)
        passing.sweep(state, group)
        # A second sweep shows how the marginals move when no jump has come between.
        if passing.sweep(state, group)[0] <= aim * (1 - _DAMPING):
            return True
        after = np.log(state.messages[at] + _TINY)
        history.append((after, (after - before) * (state.messages[at] > 0)))
    return False


class Oscillations:
    """Those found so far. Their people are solved together, as visits would set them off again."""

    def __init__(self, passing: MessagePassing) -> None:
        self._passing, self._of = passing, dict[int, np.ndarray]()

    def attend(
        self, state: State, pending: np.ndarray, visits: np.ndarray, aim: float
    ) -> np.ndarray:
        """Solve the groups that the pending are in, and give those who are in none."""
        for person in pending[np.isin(visits[pending], _SUSPECT_AT)].tolist():
            if person not in self._of:
                among = visits >= visits[person] // 4
                among[list(self._of)] = True
                if (found := _group_around(self._passing.network, person, among)) is not None:
                    self._of |= dict.fromkeys(found.tolist(), found)
        while len(members := pending[np.isin(pending, list(self._of))]):
            group = self._of[members[0]]
            state.own_damping[group] = 0
            if _solve(self._passing, state, group, aim / _MARGIN):
                state.residual[group] = 0
            else:
                for person in group.tolist():
                    del self._of[person]
            visits[group] += _VISITS_A_SOLVE
            pending = np.setdiff1d(pending, group)
        return pending
