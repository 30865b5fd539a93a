"""BP on a whole model: its tables, its pooled tests, and its people's beliefs."""

from functools import cached_property
from typing import NoReturn

import numpy as np

from epigraph.factors.compiled import CompiledGraph
from epigraph.factors.dynamics import Dynamics
from epigraph.inference.bp import arrays, passes
from epigraph.inference.bp.arrays import FIRST_HAZARD, State, no_tally
from epigraph.inference.bp.crowds import CrowdMessages
from epigraph.inference.bp.passing import MessagePassing
from epigraph.inference.bp.pooling import PoolMessages
from epigraph.inference.common.impossible import impossible_near
from epigraph.inference.common.threads import depths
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
        self.has_only_links = self.pools is None and self.crowds is None
        if len(network.day) > 10**6:
            release_freed_memory()
        self.is_forest, orders = False, None
        if len(network.neighbour) < 2 * len(graph.people):
            depth = depths(network, np.arange(len(graph.people)))
            self.is_forest = len(network.neighbour) == 2 * np.count_nonzero(depth)
        if self.is_forest:  # a sweep from the leaves and one back from the roots are exact
            orders = [-depth, depth] if self.has_only_links else [-depth]
        messages = passes.first_messages(network, first_hazard)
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
        """[person, profile, r, t]: their belief, divided by their own table."""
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
