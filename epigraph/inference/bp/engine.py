"""The messages of one model, and the passes that update or read them."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from epigraph.factors.graph import FactorGraph
from epigraph.factors.horizon import check_memory, release_freed_memory
from epigraph.inference.beliefs import Marginals
from epigraph.inference.bp import arrays, passes
from epigraph.inference.bp.arrays import Factors, State, Tally, Workspace, no_tally
from epigraph.inference.bp.lanes import PLAIN, WIDE
from epigraph.inference.bp.pooling import PoolMessages
from epigraph.inference.bp.visit import SMALLEST_PLAIN_WEIGHT
from epigraph.inference.impossible import impossible_near
from epigraph.inference.threads import Schedule, colours, counters, depths, in_threads, schedule

_BATCH_COST = 1000  # links: about a tenth of a millisecond
_WORTH_A_THREAD = 5_000


class _Job(NamedTuple):
    send: bool
    row_of: np.ndarray
    factors: Factors
    state: State
    tally: Tally


class Engine:
    """Loopy BP on one model's structure. `use` swaps the parameters and keeps the messages."""

    def __init__(
        self,
        graph: FactorGraph,
        threads: int,
        *,
        whole_table: bool = False,
        first_hazard: float = 1e-3,
    ) -> None:
        self.structure = structure = graph._structure
        self.network = network = structure.network
        people = len(structure.people)
        self.everyone = np.arange(people)
        self.cost = np.diff(network.link_start) + structure.days  # [person]: of a visit
        self.threads = max(1, min(threads, int(self.cost.sum()) // _WORTH_A_THREAD))
        self._whole_table = whole_table
        check_memory(arrays.bytes_needed(graph), "BP", "use fewer days or contacts")
        self._workspaces: dict[tuple[np.dtype, int], Workspace] = {}
        self._needs_wide = np.zeros(people, bool)
        self._no_rows = np.zeros(people, np.int64)
        self.pools = PoolMessages(structure.pools) if len(structure.pools) else None
        if len(network.day) > 10**6:
            release_freed_memory()
        self.state = State(
            passes.first_messages(network, first_hazard),
            network.opposite + 2 * network.slot_start[network.opposite],
            marginals=np.zeros((people, 3, structure.days + 1)),
            log_weight=np.zeros(people),
            change=np.zeros(people),
            drift=np.zeros(people),
            damping=0.0,
            unrest=np.zeros(0, np.int64),
            restraint=np.zeros(0),
            least_surprise=0.0,
            moves=np.zeros((0, 0), np.float32),
            steps=np.zeros(0, np.uint16),
        )
        depth = depths(network, self.everyone)
        self.is_forest = len(network.neighbour) == 2 * np.count_nonzero(depth)
        # On a forest, a sweep from the leaves and one back from the roots are exact.
        self._rounds = [-depth, depth] if self.is_forest else [colours(network)]
        self._plans = [schedule(self.everyone, r, self.cost, _BATCH_COST) for r in self._rounds]
        self._sweeps = 0
        self.use(graph)

    def use(self, graph: FactorGraph) -> None:
        self.graph = graph
        self._log_scale = float(graph._own.log_scale[self.structure.evidence.group_of].sum())
        self.factors = arrays.factors_of(graph, self.pools, whole=self._whole_table)

    def sweep(self, state: State, people: np.ndarray | None = None) -> tuple[float, float]:
        """Update the messages out of everyone, or of some people.

        Returns the largest moves of a marginal and of a log Z.
        """
        people = self.everyone if people is None else people
        # Turning back hides half of a message's slow approach, so only exact sweeps do it.
        exact = state.damping == 0 and self.pools is None
        turn = self._sweeps % len(self._plans) if exact else 0
        self._sweeps += 1
        job = _Job(True, self._no_rows, self.factors, state, no_tally())
        self._visit(
            people,
            self._rounds[turn],
            job,
            self._plans[turn] if len(people) == len(self.everyone) else None,
        )
        self._refuse_impossible(people)
        change, drift = (
            float(state.change[people].max()),
            float(np.nan_to_num(state.drift[people], nan=1).max()),
        )
        if self.pools is not None:
            self._listen_to_pools()
            change = max(change, float(state.change.max()))
            drift = max(drift, self.pools.answer(self.graph._tables.pools, state.damping))
        return change, drift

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
        job = _Job(False, row_of, factors or self.factors, state or self.state, tally or no_tally())
        self._visit(people, self._no_rows, job, spaces=None if alone_in is None else [alone_in])

    def cavities(self, people: np.ndarray) -> np.ndarray:
        """[person, profile, r, t]: their belief, divided by their own table."""
        tally = no_tally()._replace(cavity=np.zeros((len(people), *self.factors.own.shape[1:])))
        self.read(people, tally, np.arange(len(people)))
        return tally.cavity

    def cell_beliefs(self, people: np.ndarray) -> np.ndarray:
        beliefs = self.cavities(people) * self.factors.own[self.factors.group_of[people]]
        return arrays.to_cells(self.structure.cells, beliefs)

    def read_everyone(self) -> float:
        """Bring all beliefs up to date with the messages, and give a marginal's largest move."""
        self.read(self.everyone)
        self._refuse_impossible(self.everyone)
        return float(self.state.change.max())

    def finish(self) -> float:
        """Read everyone, and give the Bethe log evidence."""
        self.read_everyone()
        return self.log_evidence()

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
        total = float(self.state.log_weight.sum()) + self._log_scale - sum(pairs)
        if self.pools is not None:
            self._listen_to_pools()
            total += self.pools.log_evidence(self.graph._tables.pools)
        return total

    def marginals(self) -> Marginals:
        both = self.state.marginals
        return Marginals(
            both[:, arrays.INFECTED_ON].copy(),
            both[:, arrays.INFECTED, :-1].copy(),
            both[:, arrays.REMOVED_ON, :-1].copy(),
        )

    @cached_property
    def scratch_state(self) -> State:
        """The same messages, for reads whose beliefs must not replace the real ones."""
        names = ("marginals", "log_weight", "change", "drift")
        return self.state._replace(**{n: np.zeros_like(getattr(self.state, n)) for n in names})

    def _listen_to_pools(self) -> None:
        assert self.pools is not None
        cavities = self.cavities(self.pools.people)
        self._refuse_impossible(self.pools.people)
        self.pools.listen(cavities)

    def _visit(
        self,
        people: np.ndarray,
        rounds: np.ndarray,
        job: _Job,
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
        stuck = people[self.state.log_weight[people] == -np.inf]
        if len(stuck):
            raise impossible_near(self.graph, stuck)
