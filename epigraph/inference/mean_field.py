"""`method="mean_field"`: each person under the force of infection of their neighbours' marginals.

Evidence flows forward only: a positive test raises the risk of later contacts, but says nothing
about who the source was.
"""

from typing import NamedTuple

import numpy as np

from epigraph.factors.attribution import source_shares
from epigraph.factors.compiled import CompiledGraph
from epigraph.factors.dynamics import Dynamics
from epigraph.inference.bp import arrays
from epigraph.inference.bp.arrays import Factors, block_rows, fill_transmission, row_zero
from epigraph.inference.bp.lanes import WIDTH, first, load, prefetch, total
from epigraph.inference.bp.pooling import PoolMessages
from epigraph.inference.bp.settling import settle
from epigraph.inference.common.beliefs import (
    Attribution,
    Beliefs,
    Details,
    Marginals,
    no_attribution,
)
from epigraph.inference.common.impossible import impossible_near
from epigraph.inference.common.threads import (
    Schedule,
    colours,
    counters,
    finish_batch,
    in_threads,
    next_batch,
    schedule,
    thread_count,
)
from epigraph.jit import compiled, step
from epigraph.options import check_count, check_tolerance, sweep_progress

_FIRST_HAZARD = 1e-6  # not zero, which would make evidence look impossible


class _Field(NamedTuple):
    hazard: np.ndarray  # [slot]: the chance that the neighbour makes an attempt
    outbox: np.ndarray  # [link]: the neighbour's first slot for this pair
    timing: np.ndarray  # [person, t]: their belief in a cell is this times their own table
    infection: np.ndarray  # these three are the Marginals
    infected: np.ndarray
    removal: np.ndarray
    change: np.ndarray  # [person]; inf if their evidence is impossible


@step
def _log_timing(person: int, dynamics: Dynamics, field: _Field, daily: np.ndarray) -> None:
    """Leave log P(first infected on day t), under the neighbours' hazards, in `timing`."""
    network, entry = dynamics.network, dynamics.entry_of[person]
    escapes, struck, log_shift = daily[0], daily[1], daily[2]
    escapes[:], struck[:], log_shift[:] = 1.0, 0.0, 0.0
    slots = (
        network.slot_start[network.link_start[person]],
        network.slot_start[network.link_start[person + 1]],
    )
    for slot in range(*slots):
        day, hazard = np.uintp(network.day[slot] + 1), field.hazard[slot]
        struck[day] += hazard * (1 - struck[day])
        escapes[day] *= 1 - hazard
        if escapes[day] < 1e-200:
            log_shift[day], escapes[day] = log_shift[day] + np.log(escapes[day]), 1.0
    escaped = 0.0
    for t in range(len(escapes)):
        falls = dynamics.arrives[entry, t] + dynamics.spared[entry, t] * struck[t]
        field.timing[person, t] = escaped + np.log(falls)
        escaped += np.log(escapes[t]) + log_shift[t]


@step
def _believe(
    person: int, factors: Factors, field: _Field, active: np.ndarray, daily: np.ndarray
) -> bool:
    """Turn `timing` into the belief, and fill `active`, by day in place of r: P(I then, t)."""
    own, days, timing = factors.own[factors.group_of[person]], factors.days, field.timing[person]
    (mass, removal, infected), rows = (daily[0], daily[1], daily[2]), block_rows(factors)
    mass[:] = 0.0
    for profile in range(len(own)):
        for t in range(days + 1):
            zero = row_zero(factors, t // WIDTH)
            for r in range(min(t + 1, days), min(t // WIDTH * WIDTH + rows, days + 1)):
                mass[t] += own[profile, zero + r, t % WIDTH]
    peak = -np.inf
    for t in range(days + 1):
        peak = max(peak, timing[t] + np.log(mass[t]))
    if peak == -np.inf:
        return False
    weight = 0.0
    for t in range(days + 1):
        timing[t] = np.exp(min(timing[t] - peak, 700)) if mass[t] > 0 else 0.0
        weight += timing[t] * mass[t]
    for t in range(days + 1):
        timing[t] /= weight
    ever = moved = 0.0
    for t in range(days + 1):
        ever += timing[t] * mass[t] - field.infection[person, t]
        moved, field.infection[person, t] = max(moved, abs(ever)), timing[t] * mass[t]
    removal[:] = infected[:] = 0.0
    for profile in range(len(own)):
        for t in range(days):
            zero, lasting = row_zero(factors, t // WIDTH), 0.0
            for r in range(min(t // WIDTH * WIDTH + rows - 1, days), t, -1):
                belief = timing[t] * own[profile, zero + r, t % WIDTH]
                lasting += belief
                active[profile, zero + r - 1, t % WIDTH] = lasting
                infected[r - 1] += lasting
                removal[r] += belief
    for day in range(days):
        moved = max(moved, abs(infected[day] - field.infected[person, day]))
        field.infected[person, day] = infected[day]
    for day in range(1, days):
        field.removal[person, day] = removal[day]
    field.change[person] = moved
    return True


@step
def _emit(
    person: int,
    dynamics: Dynamics,
    factors: Factors,
    field: _Field,
    damping: float,
    active: np.ndarray,
    one_row: np.ndarray,
) -> None:
    """Each slot's hazard: the transmission probability, averaged over the person's belief."""
    network, (profiles, rows, _) = dynamics.network, active.shape
    shared, ages = len(factors.transmission) > 0, len(factors.begun)
    table = factors.transmission if shared else one_row
    for link in range(network.link_start[person], network.link_start[person + 1]):
        there = field.outbox[link] - network.slot_start[link]
        for slot in range(network.slot_start[link], network.slot_start[link + 1]):
            day, row = network.day[slot], network.weight_class[slot]
            if not shared:
                fill_transmission(one_row, 0, factors.weights[row], factors.rates, day)
            chance = load(factors.begun, 0) * 0.0
            for profile in range(profiles):
                hit_at = (row * shared * profiles + profile) * 2 * ages + factors.days - 1 - day
                for number in range(
                    max(day - block_rows(factors), -1) // WIDTH + 1, day // WIDTH + 1
                ):
                    row_at = (profile * rows + row_zero(factors, number) + day) * WIDTH
                    chance += load(table, hit_at + number * WIDTH) * load(active, row_at)
            new, at = min(first(total(chance)), 1.0), np.uintp(there + slot)
            field.hazard[at] = new + damping * (field.hazard[at] - new) * (0 < new < 1)


@compiled
def _sweep(
    plan: Schedule,
    progress: np.ndarray,
    dynamics: Dynamics,
    factors: Factors,
    field: _Field,
    damping: float,
) -> None:
    daily, active = np.empty((3, factors.days + 1)), np.zeros(factors.own.shape[1:])
    one_row, network = np.zeros((1, *factors.transmission.shape[1:])), dynamics.network
    while True:
        batch = next_batch(plan, progress)
        if batch < 0:
            return
        for person in plan.batches.items[
            plan.batches.starts[batch] : plan.batches.starts[batch + 1]
        ]:
            for link in range(network.link_start[person], network.link_start[person + 1]):
                prefetch(field.hazard, field.outbox[link])
            _log_timing(person, dynamics, field, daily)
            if _believe(person, factors, field, active, daily):
                _emit(person, dynamics, factors, field, damping, active, one_row)
            else:
                field.change[person] = np.inf
        finish_batch(progress)


@compiled
def _add_attribution(
    dynamics: Dynamics, field: _Field, people: np.ndarray, out: Attribution
) -> None:
    network = dynamics.network
    for person in people:
        start, stop = network.slot_start[network.link_start[person : person + 2]]
        for t in np.flatnonzero(field.infection[person, :-1]):
            slots = start + np.flatnonzero(network.day[start:stop] == t - 1)
            chances = np.append(field.hazard[slots], dynamics.hazards[dynamics.entry_of[person], t])
            shares = np.empty(len(chances))
            source_shares(chances, len(chances), shares)
            for m, slot in enumerate(slots):
                out.contacts[slot] = field.infection[person, t] * shares[m]
            out.outside[person, t] = field.infection[person, t] * shares[-1]


class _MeanField:
    def __init__(self, graph: CompiledGraph, threads: int) -> None:
        self.graph, structure = graph, graph.structure
        network, people, days = structure.network, len(graph.people), structure.days
        self._pools = PoolMessages(structure.pools) if len(structure.pools) else None
        self.factors = arrays.factors_of(graph, self._pools)
        self.field = _Field(
            np.full(len(network.day), _FIRST_HAZARD),
            network.slot_start[network.opposite],
            timing=np.zeros((people, days + 1)),
            infection=np.zeros((people, days + 1)),
            infected=np.zeros((people, days)),
            removal=np.zeros((people, days)),
            change=np.zeros(people),
        )
        self._plan = schedule(
            np.arange(people), colours(network), np.diff(network.link_start) + days, 1000
        )
        self._threads = threads if len(network.day) > 50_000 else 1

    def sweep(self, damping: float, record: bool, watch: bool) -> tuple[float, float]:
        given = (self._plan, counters(), self.graph.dynamics, self.factors, self.field, damping)
        in_threads(lambda _: _sweep(*given), self._threads, self._threads)
        if len(stuck := np.flatnonzero(self.field.change == np.inf)):
            raise impossible_near(self.graph, stuck)
        drift = 0.0
        if self._pools is not None:
            self._pools.listen(self.cavities(self._pools.people))
            drift = self._pools.answer(self.graph.tables.pools, damping)
        return float(self.field.change.max()), drift

    def jump(self) -> bool:
        return False

    def schedule(self) -> None:
        pass

    def forget(self) -> None:
        """Nothing is recorded."""

    def cavities(self, people: np.ndarray) -> np.ndarray:
        shape = (len(people), *self.factors.own.shape[1:])
        timing = self.field.timing[people][:, arrays.lane_days(self.graph.cells)[0]]
        return np.broadcast_to(timing[:, None], shape)

    def cell_beliefs(self, people: np.ndarray) -> np.ndarray:
        beliefs = self.cavities(people) * self.factors.own[self.factors.group_of[people]]
        cells = arrays.to_cells(self.graph.cells, beliefs)
        return np.asarray(cells / cells.sum(axis=1, keepdims=True))

    def attribution(self, people: np.ndarray) -> Attribution:
        attribution = no_attribution(self.graph.structure)
        _add_attribution(self.graph.dynamics, self.field, people, attribution)
        return attribution


def mean_field(
    graph: CompiledGraph,
    *,
    tolerance: float = 1e-6,
    max_sweeps: int = 1000,
    threads: int | None = None,
    progress: bool | None = None,
) -> Beliefs:
    """Sweep until no P(S) or P(I) of anyone on any day moves by more than `tolerance`."""
    check_tolerance(tolerance)
    check_count("max_sweeps", max_sweeps)
    solver = _MeanField(graph, thread_count(threads))
    with sweep_progress(progress, "mean field", tolerance) as report:
        settled = settle(solver, tolerance, max_sweeps, extrapolate=False, report=report)
    marginals = Marginals(solver.field.infection, solver.field.infected, solver.field.removal)
    details = Details(solver.cell_beliefs, attribution=solver.attribution)
    return Beliefs(marginals, details=details, **settled.summary("mean_field", tolerance))
