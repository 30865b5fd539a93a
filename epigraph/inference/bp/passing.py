"""Visits to people, in threads, over one set of messages."""

from abc import ABC, abstractmethod
from typing import NamedTuple, NoReturn

import numpy as np

from epigraph.factors.mixing.network import Network
from epigraph.inference.bp import arrays, passes
from epigraph.inference.bp.arrays import Factors, State, Tally, Workspace, no_tally
from epigraph.inference.bp.lanes import PLAIN, WIDE
from epigraph.inference.bp.visit import SMALLEST_PLAIN_WEIGHT
from epigraph.inference.common.beliefs import Marginals
from epigraph.inference.common.threads import Schedule, colours, counters, in_threads, schedule

_BATCH_COST = 1000  # links: about a tenth of a millisecond
_WORTH_A_THREAD = 5_000


class Job(NamedTuple):
    send: bool
    row_of: np.ndarray
    factors: Factors
    state: State
    tally: Tally


class MessagePassing(ABC):
    """It knows arrays only: those of a whole model, or of one part of it.

    `orders` give each person's round, and sweeps take them in turn. By default it is their colour.
    """

    factors: Factors
    _log_scale: float  # what everyone's own tables were divided by

    def __init__(
        self,
        network: Network,
        days: int,
        threads: int,
        messages: np.ndarray,
        outbox: np.ndarray,
        orders: list[np.ndarray] | None = None,
    ) -> None:
        people = len(network.repeated_start)
        self.network, self.everyone = network, np.arange(people)
        self.cost = np.diff(network.link_start) + days  # [person]: of a visit
        self.threads = max(1, min(threads, int(self.cost.sum()) // _WORTH_A_THREAD))
        self.state = State(
            messages,
            outbox,
            marginals=np.zeros((people, 3, days + 1)),
            log_weight=np.zeros(people),
            change=np.zeros(people),
            drift=np.zeros(people),
            damping=0.0,
            residual=np.zeros(0, np.int64),
            own_damping=np.zeros(0),
            least_residual=0.0,
            moves=np.zeros((0, 0), np.float32),
            steps=np.zeros(0, np.uint16),
        )
        self._workspaces: dict[tuple[np.dtype, int], Workspace] = {}
        self._needs_wide = np.zeros(people, bool)
        self._no_rows = np.zeros(people, np.int64)
        self._rounds, self._sweeps = orders or [colours(network)], 0
        self._plans = [schedule(self.everyone, r, self.cost, _BATCH_COST) for r in self._rounds]

    def sweep(self, state: State, people: np.ndarray | None = None) -> tuple[float, float]:
        """Update the messages out of everyone, or of some people.

        Returns the largest moves of a marginal and of a log Z.
        """
        people = self.everyone if people is None else people
        # Turning back hides half of a message's slow approach, so only exact sweeps do it.
        turn = self._sweeps % len(self._plans) if state.damping == 0 else 0
        self._sweeps += 1
        job = Job(True, self._no_rows, self.factors, state, no_tally())
        plan = self._plans[turn] if len(people) == len(self.everyone) else None
        self._visit(people, self._rounds[turn], job, plan)
        self._refuse_impossible(people)
        drift = np.nan_to_num(state.drift[people], nan=1)
        return float(state.change[people].max()), float(drift.max())

    def read(
        self,
        people: np.ndarray,
        tally: Tally | None = None,
        rows: np.ndarray | None = None,
        *,
        factors: Factors | None = None,
        state: State | None = None,
        alone_in: int | None = None,
    ) -> None:
        """Work out beliefs and leave the messages alone. Person n adds to the tally's `rows[n]`.

        If people share rows, give `alone_in`: one thread then works, in that workspace.
        """
        row_of = self._no_rows
        if rows is not None:
            row_of = np.zeros_like(row_of)
            row_of[people] = rows
        job = Job(False, row_of, factors or self.factors, state or self.state, tally or no_tally())
        self._visit(people, self._no_rows, job, spaces=None if alone_in is None else [alone_in])

    def refresh(self, people: np.ndarray) -> np.ndarray:
        """Bring their beliefs up to date with the messages, and give each one's largest move."""
        self.read(people)
        self._refuse_impossible(people)
        return np.asarray(self.state.change[people])

    def with_neighbours(self, people: np.ndarray) -> np.ndarray:
        chosen = np.zeros(len(self.everyone), bool)
        chosen[people] = True
        links = np.repeat(chosen, np.diff(self.network.link_start))
        chosen[self.network.neighbour[links]] = True
        return np.flatnonzero(chosen)

    def log_evidence(self) -> float:
        """The Bethe log evidence, once everyone has been read."""
        self._refuse_impossible(self.everyone)
        parts = 16  # fixed, so that the sum does not depend on the threads
        ends = np.linspace(0, len(self.network.neighbour), parts + 1).astype(int)
        pairs = in_threads(
            lambda n: passes.log_pair_weights(self.network, self.state, ends[n], ends[n + 1]),
            parts,
            self.threads,
        )
        if sum(pairs) == -np.inf:  # two neighbours contradict each other: the next sweep says who
            self.sweep(self.state)
        return float(self.state.log_weight.sum()) + self._log_scale - sum(pairs)

    def marginals(self) -> Marginals:
        both = self.state.marginals
        return Marginals(
            both[:, arrays.INFECTED_ON].copy(),
            both[:, arrays.INFECTED, :-1].copy(),
            both[:, arrays.REMOVED_ON, :-1].copy(),
        )

    def bytes_held(self) -> int:
        """In the graph and the messages."""
        return sum(a.nbytes for a in (*self.network, self.state.messages, self.state.outbox))

    def _visit(
        self,
        people: np.ndarray,
        rounds: np.ndarray,
        job: Job,
        plan: Schedule | None = None,
        spaces: list[int] | None = None,
    ) -> None:
        """Visit with plain lanes, and then with wide ones those who turn out to need them."""

        def run(chosen: np.ndarray, dtype: np.dtype) -> None:
            whole = plan is not None and len(chosen) == len(people)
            own = (
                plan if whole else schedule(chosen, rounds[chosen], self.cost[chosen], _BATCH_COST)
            )
            assert own is not None
            progress = counters()
            work = [
                self._workspace(dtype, n) for n in (spaces or range(self.threads))[: len(own.ready)]
            ]
            given = (own, progress, job.send, job.row_of, self.network, job.factors, job.state)
            in_threads(
                lambda n: passes.visit_batches(*given, work[n], job.tally), len(work), len(work)
            )

        known, log_weight = self._needs_wide[people], job.state.log_weight
        if not known.all():
            run(people[~known], PLAIN)
        if (wide := known | np.isnan(log_weight[people])).any():
            run(people[wide], WIDE)
            if job.send:
                self._needs_wide[people] = log_weight[people] < np.log(SMALLEST_PLAIN_WEIGHT)

    def _workspace(self, dtype: np.dtype, thread: int) -> Workspace:
        if (dtype, thread) not in self._workspaces:
            self._workspaces[dtype, thread] = arrays.workspace(self.network, self.factors, dtype)
        return self._workspaces[dtype, thread]

    def _refuse_impossible(self, people: np.ndarray) -> None:
        if len(stuck := people[self.state.log_weight[people] == -np.inf]):
            self._impossible(stuck)

    @abstractmethod
    def _impossible(self, people: np.ndarray) -> NoReturn:
        """Raise, as these people have no trajectory left."""
