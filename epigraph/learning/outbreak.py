"""One model, split between jax (parameters to tables) and the compiled code (tables to counts)."""

import copy
import warnings
from collections.abc import Collection, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import chain
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from scipy.sparse import csr_array

from epigraph.errors import ConvergenceWarning, InputError, TooLargeError
from epigraph.factors.compiled import CompiledGraph, StandIn
from epigraph.factors.introductions import arrival_tables
from epigraph.factors.model import Model, graph_of
from epigraph.factors.observations.evidence import OwnTables
from epigraph.factors.sources.clues import Clues
from epigraph.factors.structure import Structure, Tables
from epigraph.grouping import Lists
from epigraph.inference.common.counts import Counts
from epigraph.inference.common.threads import in_threads
from epigraph.inference.methods import refuse_sources
from epigraph.learning.recruitment import AnyInfection, of_index_cases
from epigraph.limits import check_memory
from epigraph.parameters import Array, Values

_NUMBERS_IN_CACHE = 2**17


class Inputs(NamedTuple):
    """`own` has [row, trajectory] log tables, for the priors and observations being learned."""

    tables: Tables
    own: dict[int, Array]
    chances: Array  # the entries of the profiles that can differ; attempts are counted by these
    offset: Array  # what recruitment and the baseline of evidence on sources add
    clues: Array  # the log ratios of that evidence


class Tallies(NamedTuple):
    """The counts that go with `Inputs`."""

    counts: Counts
    own: dict[int, Array]


def _weighted_log(counts: Array, chances: Array) -> Array:
    return (counts * jnp.log(jnp.where(counts > 0, chances, 1.0))).sum()


def complete_log_likelihood(inputs: Inputs, tallies: Tallies) -> Array:
    """The log probability of an epidemic with these counts: EM's Q, for expected counts."""
    (weights, _, hazards, pools), counts = inputs.tables, tallies.counts
    sure = inputs.chances >= 1  # a sure attempt has a log chance of 0, whatever the weight
    exposure = weights[:, None] * -jnp.log1p(-jnp.where(sure, 0.0, inputs.chances))
    arrives, spared = arrival_tables(jnp.asarray(hazards))
    total = (
        _weighted_log(counts.hits * ~sure, -jnp.expm1(-exposure)) - (counts.misses * exposure).sum()
    )
    total += _weighted_log(counts.introduced, arrives) + _weighted_log(counts.caught, spared)
    total += (counts.sources * jnp.where(counts.sources > 0, inputs.clues, 0.0)).sum()
    total += _weighted_log(counts.pools, pools) + inputs.offset
    for source, table in inputs.own.items():
        total += (tallies.own[source] * jnp.where(tallies.own[source] > 0, table, 0.0)).sum()
    return total


def _with_room(graph: CompiledGraph, learned: Collection[str], room: float) -> CompiledGraph:
    try:
        return graph.with_spec(replace(graph.spec, room=dict.fromkeys(learned, room)))
    except TooLargeError:
        if room < np.inf:
            raise
    message = (
        "the stages have too many combinations of lengths to allow for all, so those being "
        "learned are cut at 1.5 times their longest; start from the longest that is plausible"
    )
    warnings.warn(message, ConvergenceWarning, stacklevel=4)
    return _with_room(graph, learned, 1.5)


class Outbreak:
    """Sources of own factors are numbered: 0 is the prior, then the observations."""

    def __init__(
        self,
        graph: CompiledGraph,
        learned: Collection[str],
        room: float,
        pooled: bool,
        sign: int = 1,
    ) -> None:
        """Stages whose length is learned may grow to `room` times their longest at the start.

        With a `sign` of -1 its likelihood divides the others'.
        """
        self._given, self.sign = graph, sign
        learned = list(graph.spec.unshared(dict.fromkeys(learned)))
        graph = (
            _with_room(graph, learned, room).wide_enough().reduced(pooled=pooled, learned=learned)
        )
        self._recruitment = (
            AnyInfection(self._given.reduced(pooled=True))
            if graph.spec.recruited_by == "any"
            else None
        )
        self._alike = graph.structure.courses.alike_in_chance(graph.values)
        self.start, self.structure = graph, graph.structure
        self._fixed = graph.values
        self._own = graph.own  # which also checks the observations, with clear errors
        evidence, dynamics = self.structure.evidence, graph.dynamics
        what = f"learning with {len(dynamics.weights):,} different contact weights"
        check_memory(
            dynamics.weights.size * (60 * dynamics.rates.size + 140 * len(self._alike.example)),
            what,
            "round the covariates",
        )

        names: list[Collection[str]] = [self.structure.courses.prior_parameters]
        names += [o.observed.named_parameters(o.name) for o in evidence.observations]
        self.sources = [
            n
            for n, own in enumerate(names)
            if set(own) & set(learned) and np.diff(evidence.offsets)[n]
        ]
        if not self.sources:
            return
        groups = evidence.groups
        rows = len(evidence.example) + np.diff(evidence.offsets)[self.sources].sum()
        check_memory(
            40 * rows * len(self.structure.trajectories),
            "learning these parameters",
            "round the observations",
        )
        source_of = np.searchsorted(evidence.offsets, groups.items, side="right") - 1
        kept = ~np.isin(source_of, self.sources)
        others = Lists.gather(groups.owners[kept], groups.items[kept], len(evidence.example))
        self._constant = evidence.log_weights(
            self._fixed, others, np.ascontiguousarray(evidence.log_priors(self._fixed))
        )
        shape = (len(evidence.example), evidence.offsets[-1])
        uses = csr_array((np.ones(len(groups.items)), (groups.owners, groups.items)), shape)
        learned_rows = [np.arange(*evidence.offsets[n : n + 2]) for n in self.sources]
        self._uses = uses[:, np.concatenate(learned_rows)]
        self._source_ends = np.cumsum([len(rows) for rows in learned_rows])[:-1]
        # [group, trajectory] tables are large: they are filled in place, a few groups at a time.
        size = max(1, _NUMBERS_IN_CACHE // self._constant.shape[1])
        blocks = [slice(at, at + size) for at in range(0, shape[0], size)]
        self._blocks = [(block, self._uses[block]) for block in blocks]
        self._within_cells, self._people = np.empty((2, *self._constant.shape))

    @cached_property
    def _for_float32(self) -> tuple[Structure, Values, Clues | None]:
        """jax remembers a numpy constant by its identity, in the precision that it first saw it in,
        and a model may be traced both in float64 and under the user's float32."""
        meetings = self.structure.meetings
        shared = [
            self.structure.network,
            meetings.scene.contacts,
            *self.start.spec.observations.values(),
        ]
        return copy.deepcopy(
            (self.structure, self._fixed, self.start.clues), {id(part): part for part in shared}
        )

    def at(self, values: Values) -> CompiledGraph:
        """The model with those of the values that it has."""
        return self._given.with_values(
            {n: v for n, v in values.items() if n in self._given.spec.parameters}
        )

    def outgrown_at(self, values: Values) -> bool:
        """Whether some stage may then last longer than there is room for."""
        spec = self._given.spec.with_values(
            {n: v for n, v in values.items() if n in self._given.spec.parameters}
        )
        pairs = zip(chain(*spec.supports), chain(*self.structure.courses.supports), strict=True)
        if spec.band > self.structure.cells.longest:
            return True
        return any(min(needed[-1], self.structure.days) > held[-1] for needed, held in pairs)

    def inputs(self, learned: Values) -> Inputs:
        """In jax."""
        double = jnp.result_type(float) == np.float64
        given = self.structure, self._fixed, self.start.clues
        structure, fixed, clues = given if double else self._for_float32
        values, evidence = {**fixed, **self.start.spec.unshared(learned)}, structure.evidence
        own = {}
        tables = structure.tables(values)
        for n in self.sources:
            if n == 0:
                own[n] = evidence.log_priors(values)
                continue
            observation = evidence.observations[n - 1]
            shape = (len(observation.distinct), len(self.structure.trajectories))
            own[n] = jnp.broadcast_to(observation.call(observation.distinct.view(), values), shape)
        chances = tables.profiles.ravel()[self._alike.example.copy()]
        offset = -self._recruitment.log_chance(tables.hazards) if self._recruitment else 0.0
        offset += clues.baseline(values) if clues else 0.0
        parts = tables, own, chances, offset, clues.logs(values) if clues else np.zeros(0)
        return Inputs(*jax.tree.map(lambda x: jnp.asarray(x, float), parts))

    def graph(self, inputs: Inputs, threads: int = 1) -> CompiledGraph | None:
        """From numpy inputs. None if they describe no model, as with a probability above 1."""
        tables = inputs.tables
        if (
            not all(np.isfinite(t).all() and (t >= 0).all() for t in tables)
            or tables.profiles.max() > 1
        ):
            return None
        if not all((table < np.inf).all() for table in (*inputs.own.values(), inputs.clues)):
            return None
        own = self._own_tables(inputs.own, threads) if self.sources else self._own
        clues = (self.start.clues, inputs.clues) if self.start.clues else None
        return CompiledGraph(
            self.start.spec, self.structure, StandIn(tables, own, inputs.own, clues)
        )

    def _own_tables(self, learned: dict[int, Array], threads: int) -> OwnTables:
        rows = np.concatenate([learned[n] for n in self.sources])

        def fill(n: int) -> OwnTables:
            block, uses = self._blocks[n]
            logs = uses @ rows
            logs += self._constant[block]
            own, self._within_cells[block] = self.structure.evidence.from_log_weights(logs)
            return own

        parts = in_threads(fill, len(self._blocks), threads)
        return OwnTables(*map(np.concatenate, zip(*parts, strict=True)))

    def tallies(self, counts: Counts, cells: np.ndarray) -> Tallies:
        """From [group, cell] expected people, under the inputs last given to `graph`."""
        if not self.sources:
            return self._by_source(counts)
        for block, _ in self._blocks:
            spread = cells[block].take(self.structure.evidence.cell_of, axis=1)
            np.multiply(spread, self._within_cells[block], out=self._people[block])
        return self._by_source(counts)

    def drawn_tallies(
        self, counts: Counts, history: np.ndarray, rng: np.random.Generator
    ) -> Tallies:
        """From one epidemic, with each person's course drawn given their cell."""
        if not self.sources:
            return self._by_source(counts)
        evidence = self.structure.evidence
        chosen = evidence.draw_trajectories(history, self._within_cells, evidence.group_of, rng)
        self._people.fill(0.0)
        np.add.at(self._people, (evidence.group_of, chosen), 1.0)
        return self._by_source(counts)

    def _by_source(self, counts: Counts) -> Tallies:
        alike, size = self._alike.of, (len(self._alike.of), len(self._alike.example))
        merge = csr_array((np.ones(len(alike)), (np.arange(len(alike)), alike)), size)
        hits, misses = (x.reshape(len(x), -1) @ merge for x in (counts.hits, counts.misses))
        sources = self.start.clues.uses.T @ counts.sources if self.start.clues else counts.sources
        counts = counts._replace(hits=hits, misses=misses, sources=sources)
        if not self.sources:
            return Tallies(counts, {})
        parts = np.split(self._uses.T @ self._people, self._source_ends)
        return Tallies(counts, dict(zip(self.sources, parts, strict=True)))


def no_tallies(inputs: Inputs, zeros: Any = np.zeros) -> Tallies:
    """Zero counts, of the shapes that go with these inputs."""
    weights, _, hazards, pools = inputs.tables
    attempts, introductions = (
        (len(weights), len(inputs.chances)),
        (len(hazards), hazards.shape[1] + 1),
    )
    counts = Counts(
        *map(
            zeros,
            (attempts, attempts, introductions, introductions, pools.shape, inputs.clues.shape),
        )
    )
    return Tallies(counts, {n: zeros(table.shape) for n, table in inputs.own.items()})


def outbreaks_of(
    models: Sequence[Model], learned: Collection[str], backend: str, room: float = np.inf
) -> list[Outbreak]:
    """One for each model, and after them those that stand for recruitment by index cases."""
    graphs, options = (
        [graph_of(model) for model in models],
        (learned, room, backend in ("auto", "bp")),
    )
    for graph in graphs:
        refuse_sources(
            graph,
            f"learning by {backend}" if backend not in ("auto", "bp") else backend,
            ("auto", "bp"),
        )
    conditions = [given for graph in graphs if (given := of_index_cases(graph)) is not None]
    if conditions and backend == "gibbs":
        raise InputError('with index cases in recruited_by, sample with method="auto"')
    return [Outbreak(g, *options) for g in graphs] + [Outbreak(g, *options, -1) for g in conditions]
