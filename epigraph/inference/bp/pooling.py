"""BP's messages to and from pooled tests: two numbers for each member, "not I" and "I"."""

import numpy as np

from epigraph.factors.observations.evidence import OwnTables
from epigraph.factors.observations.pools import Pools
from epigraph.grouping import Lists
from epigraph.jit import compiled


@compiled
def _fields(days: np.ndarray, messages: np.ndarray, lanes: np.ndarray, skip: int) -> np.ndarray:
    """[row, lane]: the product of a person's pools' messages, but for one."""
    field = np.ones(lanes.shape[1:])
    for n, day in enumerate(days):
        if n != skip:
            for at in np.ndindex(field.shape):
                field[at] *= messages[n, 1 if lanes[0][at] <= day < lanes[1][at] else 0]
    return field


@compiled
def _weigh_members(
    mine: Lists,
    days: np.ndarray,
    to_member: np.ndarray,
    lanes: np.ndarray,
    base: np.ndarray,
    own: np.ndarray,
) -> None:
    for person in range(len(base)):
        seats = mine.items[mine.starts[person] : mine.starts[person + 1]]
        field = _fields(days[seats], to_member[seats], lanes, -1)
        for profile, row, lane in np.ndindex(base.shape[1:]):
            own[person, profile, row, lane] = base[person, profile, row, lane] * field[row, lane]


@compiled
def _to_pools(
    mine: Lists, days: np.ndarray, to_member: np.ndarray, lanes: np.ndarray, weight: np.ndarray
) -> np.ndarray:
    to_pool = np.zeros((len(days), 2))
    for person in range(len(weight)):
        seats = mine.items[mine.starts[person] : mine.starts[person + 1]]
        for n, seat in enumerate(seats):
            field = _fields(days[seats], to_member[seats], lanes, n)
            for at in np.ndindex(field.shape):
                infected = lanes[0][at] <= days[seat] < lanes[1][at]
                to_pool[seat, 1 if infected else 0] += weight[person][at] * field[at]
    return to_pool


@compiled
def _log_none(starts: np.ndarray, log_clear: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """log P(no member is I) for each pool, and for each seat with that member left out."""
    whole, others = np.zeros(len(starts) - 1), np.zeros(len(log_clear))
    for pool in range(len(whole)):
        for seat in range(starts[pool], starts[pool + 1]):
            others[seat] = whole[pool]
            whole[pool] += log_clear[seat]
        later = 0.0
        for seat in range(starts[pool + 1] - 1, starts[pool] - 1, -1):
            others[seat] += later
            later += log_clear[seat]
    return whole, others


def _log_by_case(likelihoods: np.ndarray, log_none: np.ndarray) -> np.ndarray:
    """[..., 2]: log P(the result, and no member is I / some member is)."""
    with np.errstate(divide="ignore"):
        cases = np.stack([log_none, np.log(-np.expm1(log_none))], axis=1)
        return np.asarray(np.log(likelihoods) + cases)


class PoolMessages:
    """A seat is one member of one pool. Each pooled person's own table includes these messages."""

    def __init__(self, pools: Pools) -> None:
        self._pools, self._pool_of = pools, pools.members.owners
        self.people, who = np.unique(pools.members.items, return_inverse=True)
        self.seats_of = Lists.gather(who, np.arange(len(who)), len(self.people))
        self._days = pools.day[self._pool_of]
        self.to_member = np.ones((len(who), 2))
        self._to_pool = np.full((len(who), 2), 0.5)

    def attach(self, own: OwnTables, group_of: np.ndarray) -> tuple[OwnTables, np.ndarray]:
        """Give pooled people tables of their own, after the shared ones."""
        rows = np.concatenate([np.arange(len(own.weights)), group_of[self.people]])
        group_of = group_of.copy()
        group_of[self.people] = np.arange(len(own.weights), len(rows))
        return OwnTables(own.weights[rows], own.log_scale[rows]), group_of

    def take_over(self, tables: np.ndarray, lanes: np.ndarray) -> None:
        """From now on, keep the messages multiplied into the attached tables, laid out in lanes."""
        self._tables, self._lanes = tables[-len(self.people) :], lanes
        self._base = self._tables.copy()
        self._weigh()

    def _weigh(self) -> None:
        _weigh_members(
            self.seats_of, self._days, self.to_member, self._lanes, self._base, self._tables
        )

    def field(self, seats: np.ndarray) -> np.ndarray:
        return _fields(self._days[seats], self.to_member[seats], self._lanes, -1)

    def listen(self, cavity: np.ndarray) -> None:
        weight = np.einsum("npij,npij->nij", self._base, cavity)
        heard = _to_pools(self.seats_of, self._days, self.to_member, self._lanes, weight)
        self._to_pool = heard / heard.sum(axis=1, keepdims=True)

    def answer(self, likelihoods: np.ndarray, damping: float) -> float:
        """Update the messages to the members, and say by what factor's log any moved most."""
        likelihoods = likelihoods[self._pool_of]
        if_clear = np.logaddexp(*_log_by_case(likelihoods, self._none()[1]).T)
        with np.errstate(divide="ignore", invalid="ignore"):
            logs = np.stack([if_clear, np.log(likelihoods[:, 1])], axis=1)
            new = np.nan_to_num(np.exp(logs - logs.max(axis=1, keepdims=True)))
            old = self.to_member
            self.to_member = np.where(new > 0, (1 - damping) * new + damping * old, 0.0)
            self._weigh()
            return float(np.abs(np.log(np.where(new == old, 1.0, new / old))).max())

    def beliefs(self, likelihoods: np.ndarray) -> np.ndarray:
        """[pool, 2]: the posterior that no member is I, and that some member is."""
        logs = _log_by_case(likelihoods, self._none()[0])
        return np.asarray(np.exp(logs - np.logaddexp(*logs.T)[:, None]))

    def log_evidence(self, likelihoods: np.ndarray) -> float:
        """The pools' terms of the Bethe log evidence."""
        pools = np.logaddexp(*_log_by_case(likelihoods, self._none()[0]).T)
        return float(pools.sum() - np.log((self._to_pool * self.to_member).sum(axis=1)).sum())

    def _none(self) -> tuple[np.ndarray, np.ndarray]:
        clear, infected = self._to_pool.T
        with np.errstate(divide="ignore"):
            log_clear = np.where(infected < 0.5, np.log1p(-infected), np.log(clear))
        return _log_none(self._pools.members.starts, log_clear)
