"""BP in which each region is one factor: its held draws take the place of its inner messages."""

from collections.abc import Callable, Sequence

import numpy as np

from epigraph.factors.compiled import CompiledGraph
from epigraph.factors.mixing.network import Network
from epigraph.grouping import Lists
from epigraph.inference.auto.drawing import NoEpidemicError
from epigraph.inference.bp.arrays import Factors, State, lane_places, message_start, no_tally
from epigraph.inference.bp.engine import Engine
from epigraph.inference.common.threads import in_threads
from epigraph.inference.regions.region import LISTED, Draws, Weighed, pools_within, regions_of
from epigraph.jit import compiled

_LISTENING = 0  # the seat of a region that rules nothing out
_BENEFIT_OF_DOUBT = 1e-9


@compiled
def _cut(network: Network, state: State, group_of: np.ndarray) -> bool:
    """Silence the links within groups, and say whether any link leads out of one."""
    coupled = False
    for person in np.flatnonzero(group_of >= 0):
        for link in range(network.link_start[person], network.link_start[person + 1]):
            if group_of[network.neighbour[link]] != group_of[person]:
                coupled = True
                continue
            network.weight_class[network.slot_start[link] : network.slot_start[link + 1]] = 0
            start, state.outbox[link] = message_start(network, link), -1
            for n in range(message_start(network, link + 1) - start):
                state.messages[start + n] = n % 2 == 0  # n = b = 1 and a = 0: no news
    return coupled


class RegionEngine(Engine):
    """The people of `apart` are solved elsewhere, and what it holds for them means nothing.

    Each region needs its `draws` before the first sweep.
    """

    def __init__(
        self, graph: CompiledGraph, threads: int, regions: Lists, apart: Lists, *, whole_table: bool
    ) -> None:
        self._groups, self._apart = regions, apart.items
        self.regions = regions_of(graph, regions)
        self.draws: dict[int, Draws] = {}
        self._log_totals = np.zeros(len(self.regions))
        self.inner_pools = np.concatenate([pools_within(graph, g).items for g in (regions, apart)])
        self._seat_of = np.full(len(graph.people), -1)
        self._seat_of[apart.items] = _LISTENING
        self._seat_of[regions.items] = 1 + np.arange(len(regions.items))
        super().__init__(graph, threads, whole_table=whole_table)
        self.region_threads, cells = threads, self.structure.cells
        shape = self.factors.own.shape[1:]
        self._places = lane_places(cells)
        self._inside = np.zeros((1 + len(regions.items), 2, *shape))
        self._inside[_LISTENING, 0], self._inside[_LISTENING, 1] = 1.0, 0.5
        self._listening = np.minimum(self._seat_of, _LISTENING)
        self.factors = self.factors._replace(seat_of=self._seat_of, inside=self._inside)

        self.region_of = np.full(len(graph.people), -1)
        self.region_of[regions.items] = regions.owners
        self.region_of[apart.items] = len(self.regions) + apart.owners
        self.network = self.network._replace(weight_class=self.network.weight_class.copy())
        self.is_coupled = _cut(self.network, self.state, self.region_of)
        self.is_coupled |= len(self.inner_pools) < len(self.structure.pools) or bool(self.crowds)
        self.region_of[apart.items] = -1
        self._answered = False
        # While draws are still being made, what they have missed must not count as impossible.
        self.lenient = False

    def use(self, graph: CompiledGraph) -> None:
        super().use(graph)
        self.pool_odds = self.pool_odds.copy()
        self.pool_odds[self.inner_pools] = 1.0
        self._log_scale -= graph.own.log_scale[self.structure.evidence.group_of[self._apart]].sum()
        self.regions = [region.under(graph) for region in self.regions]
        if self.draws:
            self.factors = self.factors._replace(seat_of=self._seat_of, inside=self._inside)
            self._in_turn(lambda n: self.draws[n].use(self.regions[n]), range(len(self.regions)))
            self._answered = False

    def sweep(self, state: State, people: np.ndarray | None = None) -> tuple[float, float]:
        # First, so that the regions' answers follow the messages through any extrapolation.
        if people is None:
            self.consult()
        return super().sweep(state, people)

    def consult(self) -> None:
        """Have each region answer the messages as they stand."""
        if self.is_coupled or not self._answered:
            self.attend(lambda n, outside: None)

    def attend(self, task: Callable[[int, np.ndarray], object]) -> None:
        """Like `consult`, but first do task(region, its `outside` tables), which may draw anew."""
        seats = self._seat_of[self._groups.items]
        self._inside[1:] = 0.0
        self._listen(self._groups.items, self._inside, seats, self.factors)
        self._refuse_stuck(self._groups.items)
        flat = self._inside.reshape(len(self._inside), 2, -1)

        def answer(n: int) -> None:
            tables = flat[1 + self._groups.starts[n] : 1 + self._groups.starts[n + 1]]
            outside = tables.take(self._places, axis=2)
            task(n, outside)
            gains = np.zeros_like(outside)
            self._log_totals[n] = self.draws[n].weigh(outside, gains).log_total
            if self.lenient and self.draws[n].solver != LISTED:
                gains += _BENEFIT_OF_DOUBT
                self._log_totals[n] = 0.0
            tables[:, :, self._places] = gains

        self._in_turn(answer, range(len(self.regions)))
        self._answered = True
        for n in np.flatnonzero(self._log_totals == -np.inf).tolist():
            if self.draws[n].solver == LISTED:
                self._impossible(self.regions[n].people)
            raise NoEpidemicError

    def outside_of(self, people: np.ndarray, factors: Factors | None = None) -> np.ndarray:
        """[person, 2, cell]: members' tables as `importance` describes them; zero if impossible."""
        tables = np.zeros((len(people), *self._inside.shape[1:]))
        self._listen(people, tables, np.arange(len(people)), factors or self.factors)
        return tables.reshape(len(people), 2, -1).take(self._places, axis=2)

    def weighed(self, region: int) -> tuple[np.ndarray, Weighed]:
        """Its `outside` tables, and its draws' weights under them."""
        outside = self.outside_of(self.regions[region].people)
        return outside, self.draws[region].weigh(outside)

    def finish(self) -> float:
        self.consult()
        return super().finish()

    def log_evidence(self) -> float:
        # A region's tables are each member's Z_i times what they would be on their own scale.
        elsewhere = self.state.log_weight[self._apart].sum()
        return float(super().log_evidence() + self._log_totals.sum() - elsewhere)

    def _listen(
        self, people: np.ndarray, tables: np.ndarray, rows: np.ndarray, factors: Factors
    ) -> None:
        if len(people):
            factors = factors._replace(seat_of=self._listening, inside=self._inside)
            tally = no_tally()._replace(outside=tables)
            self.read(people, tally, rows, factors=factors, state=self.scratch_state)

    def _refuse_stuck(self, people: np.ndarray) -> None:
        if len(stuck := people[self.scratch_state.log_weight[people] == -np.inf]):
            self._impossible(stuck)

    def _in_turn(self, task: Callable[[int], None], regions: Sequence[int]) -> None:
        in_threads(lambda n: task(regions[n]), len(regions), self.region_threads)
