"""BP on a whole model: its tables, its pooled tests, and its people's beliefs."""

from functools import cached_property
from typing import NoReturn

import numpy as np

from epigraph.factors.compiled import CompiledGraph
from epigraph.factors.dynamics import Dynamics
from epigraph.inference.bp import arrays, passes
from epigraph.inference.bp.arrays import FIRST_HAZARD, State, no_tally
from epigraph.inference.bp.crowds import CrowdMessages
from epigraph.inference.bp.lanes import PLAIN
from epigraph.inference.bp.passing import Job, MessagePassing
from epigraph.inference.bp.pooling import PoolMessages
from epigraph.inference.bp.sourced import visit_sourced
from epigraph.inference.common.beliefs import Attribution
from epigraph.inference.common.impossible import impossible_near
from epigraph.inference.common.threads import Schedule, depths
from epigraph.limits import check_memory, release_freed_memory


class Engine(MessagePassing):
    """Loopy BP on one model's structure. `use` swaps the parameters and keeps the messages."""

    def __init__(
        self,
        graph: CompiledGraph,
        threads: int,
        *,
        whole_table: bool = False,
        first_hazard: float = FIRST_HAZARD,
    ) -> None:
        self.structure, self._whole_table = graph.structure, whole_table
        network, pools = self.structure.network, self.structure.pools
        check_memory(arrays.bytes_needed(graph), "BP", "use fewer days or contacts")
        self.pools = PoolMessages(pools) if len(pools) else None
        self.crowds = CrowdMessages(graph) if graph.crowds else None
        self.has_only_links = self.pools is None and self.crowds is None and not graph.clues
        if len(network.day) > 10**6:
            release_freed_memory()
        self.is_forest, orders = False, None
        if len(network.neighbour) < 2 * len(graph.people):
            depth = depths(network, np.arange(len(graph.people)))
            self.is_forest = len(network.neighbour) == 2 * np.count_nonzero(depth)
        if self.is_forest:  # a sweep from the leaves and one back from the roots are exact
            orders = [-depth, depth] if self.has_only_links else [-depth]
        given = graph.first_messages
        messages = passes.first_messages(network, first_hazard) if given is None else given.copy()
        outbox = network.opposite + 2 * network.slot_start[network.opposite]
        super().__init__(network, self.structure.days, threads, messages, outbox, orders)
        self.use(graph)

    def use(self, graph: CompiledGraph) -> None:
        self.graph, self.pool_odds = graph, graph.tables.pools
        self._log_scale = float(graph.own.log_scale[self.structure.evidence.group_of].sum())
        self.factors = arrays.factors_of(graph, self.pools, whole=self._whole_table)
        if self.crowds is not None:
            self.factors = self.crowds.take_over(graph, self.factors)

    @property
    def dynamics(self) -> Dynamics:
        """The model's, with any crowds' force among the hazards from outside."""
        return self.graph.dynamics if self.crowds is None else self.crowds.dynamics

    @property
    def crowd_shares(self) -> list[np.ndarray]:
        return [] if self.crowds is None else self.crowds.shares()

    def sweep(self, state: State, people: np.ndarray | None = None) -> tuple[float, float]:
        change, drift = super().sweep(state, people)
        if self.pools is not None:
            self._listen_to_pools()
            change = max(change, float(state.change.max()))
            drift = max(drift, self.pools.answer(self.pool_odds, state.damping))
        if self.crowds is not None:
            self._listen_to_crowds()
            change = max(change, float(state.change.max()))
            drift = max(drift, self.crowds.answer(state.damping))
        return change, drift

    def cavities(self, people: np.ndarray) -> np.ndarray:
        """Like `Factors.own`, by person: their belief, divided by their own table."""
        tally = no_tally()._replace(cavity=np.zeros((len(people), *self.factors.own.shape[1:])))
        self.read(people, tally, np.arange(len(people)))
        return tally.cavity

    def cell_beliefs(self, people: np.ndarray) -> np.ndarray:
        beliefs = self.cavities(people) * self.factors.own[self.factors.group_of[people]]
        return arrays.to_cells(self.structure.cells, beliefs)

    def finish(self) -> float:
        """Read everyone, and give the Bethe log evidence."""
        self.refresh(self.everyone)
        return self.log_evidence()

    def log_evidence(self) -> float:
        total = super().log_evidence() + (self.crowds.log_evidence() if self.crowds else 0.0)
        if self.pools is not None:
            self._listen_to_pools()
            total += self.pools.log_evidence(self.pool_odds)
        return total

    @cached_property
    def scratch_state(self) -> State:
        """The same messages, for reads whose beliefs must not replace the real ones."""
        names = ("marginals", "log_weight", "change", "drift")
        return self.state._replace(**{n: np.zeros_like(getattr(self.state, n)) for n in names})

    def outside_weights(self, people: np.ndarray) -> np.ndarray:
        """[person, cell]: its weight under all but the person's own table, up to a constant."""
        cells, ones = self.structure.cells, np.atleast_2d(self.graph.prior_cells.any(axis=0)) * 1.0
        own, last_row = arrays.own_lanes(cells, ones)
        factors = self.factors._replace(
            own=own, last_row=last_row, group_of=np.zeros_like(self.factors.group_of)
        )
        tally = no_tally()._replace(cavity=np.zeros((len(people), *own.shape[1:])))
        self.read(people, tally, np.arange(len(people)), factors=factors, state=self.scratch_state)
        members = self.structure.pools.members.items
        for n in np.flatnonzero(np.isin(people, members)).tolist() if self.pools else ():
            assert self.pools is not None
            tally.cavity[n] *= self.pools.field(np.flatnonzero(members == people[n]))
        weights = arrays.to_cells(cells, tally.cavity)
        for n, person in enumerate(people) if self.crowds else ():
            assert self.crowds is not None
            weights[n] *= self.crowds.gains_of(person)
        return weights

    def attribute_sourced(self, people: np.ndarray, found: Attribution) -> None:
        """For people who have evidence on their source."""
        job = Job(False, self._no_rows, self.factors, self.scratch_state, no_tally())
        self._visit_sourced(people, job, 0, found)

    def _visit(
        self,
        people: np.ndarray,
        rounds: np.ndarray,
        job: Job,
        plan: Schedule | None = None,
        spaces: list[int] | None = None,
    ) -> None:
        if self.graph.clues is None:
            return super()._visit(people, rounds, job, plan, spaces)
        sourced = self.graph.clues.has_evidence[people]
        if not sourced.all():
            super()._visit(people[~sourced], rounds, job, None, spaces)
        order = people[sourced][np.argsort(rounds[people[sourced]], kind="stable")]
        nothing = Attribution(np.zeros(0), np.zeros((0, 0)))
        return self._visit_sourced(order, job, spaces[0] if spaces else 0, nothing)

    def _visit_sourced(self, people: np.ndarray, job: Job, space: int, found: Attribution) -> None:
        given = (
            self.graph.dynamics,
            arrays.lane_places(self.structure.cells),
            job.factors,
            job.state,
        )
        visit_sourced(
            people.astype(np.int64),
            job.send,
            job.row_of,
            *given,
            self._workspace(PLAIN, space),
            job.tally,
            found,
        )

    def _listen_to_pools(self) -> None:
        assert self.pools is not None
        cavities = self.cavities(self.pools.people)
        self._refuse_impossible(self.pools.people)
        self.pools.listen(cavities)

    def _listen_to_crowds(self) -> None:
        assert self.crowds is not None
        people, (entries, width) = self.crowds.people, self.factors.arrives.shape
        tally = no_tally()._replace(
            cavity=np.zeros((len(people), *self.factors.own.shape[1:])),
            introductions=np.zeros((entries, 2, width)),
        )
        self.read(people, tally, np.arange(len(people)))
        self._refuse_impossible(people)
        self.crowds.listen(tally.cavity, tally.introductions)

    def _impossible(self, people: np.ndarray) -> NoReturn:
        raise impossible_near(self.graph, people)
