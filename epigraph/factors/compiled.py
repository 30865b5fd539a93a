"""The one object that every back end reads."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from epigraph.errors import InputError, TooLargeError
from epigraph.factors.disease.cells import Cells, has_endless_tail
from epigraph.factors.dynamics import Dynamics, dynamics_of, spread
from epigraph.factors.mixing.meetings import LARGEST_PAIRED, Crowd, Reduction
from epigraph.factors.observations.evidence import OwnTables
from epigraph.factors.sources.clues import Clues
from epigraph.factors.specification import Specification
from epigraph.factors.structure import Structure, Tables
from epigraph.factors.windows import window_of
from epigraph.limits import check_memory
from epigraph.parameters import safe_log

_MOST_UNPRUNED = 1_000_000  # meetings
_STRAIN = 1e-7


class StandIn(NamedTuple):
    """Tables that were worked out elsewhere, as under the values that learning tries."""

    tables: Tables
    own: OwnTables
    learned: dict[int, np.ndarray]  # the logs of some factors, numbered as in `log_factor`
    clues: "tuple[Clues, np.ndarray] | None" = None  # with the logs of their entries


class CompiledGraph:
    """A model as arrays, each worked out when it is first read. Get it from `FactorGraph.compiled`.

    People are numbered from 0 in the order of `people`, and days from 0. A *cell* is a trajectory
    as others feel it. The weight of an epidemic, one cell for each person, is the product of

    - each person's `own.weights[group_of[person], cell]`, times `exp(own.log_scale[group])`;
    - the chance of each person's infection day, given the others' cells, under `dynamics`;
    - for each pooled test, its entry in `tables.pools`;
    - with evidence on sources, the mean of `dynamics.ratios` over who may have infected each
    person.

    Those attributes, with `people`, `days` and `cells`, are public. The rest may change.

    >>> graph = eg.Model({"i": [0], "j": [1], "day": [0]}, eg.SIR(0.3, 0.1)).graph.compiled
    >>> graph.cells.t, graph.cells.r, graph.own.weights[graph.group_of[0]]
    (array([0, 0, 1, 2]), array([1, 2, 2, 2]), array([0.1, 0.9, 1. , 1. ]))
    """

    def __init__(
        self,
        spec: Specification,
        structure: Structure | None = None,
        stand_in: StandIn | None = None,
    ) -> None:
        self.spec, self._shared, self.stand_in = spec, structure, stand_in
        self.values = spec.values
        self.first_messages: np.ndarray | None = None  # for BP to start from
        self.days: int = spec.horizon.days + spec.has_immunity

    def __reduce__(self) -> tuple[type, tuple[Specification]]:
        return CompiledGraph, (self.spec,)

    def with_values(self, values: Mapping[str, object]) -> "CompiledGraph":
        return self.with_spec(self.spec.with_values(values))

    def with_spec(self, spec: Specification) -> "CompiledGraph":
        """One that differs from its own in `changed`, `room` or `least_band` alone."""
        return CompiledGraph(spec, self.structure.suited_to(spec))

    @property
    def is_cut(self) -> bool:
        """Whether the band leaves out any infections that could happen."""
        return self.spec.band < self.days and has_endless_tail(self.structure.courses.disease)

    def with_band(self, days: int) -> "CompiledGraph":
        return self.with_spec(replace(self.spec, least_band=days))

    def wide_enough(self) -> "CompiledGraph":
        """With a band at whose edge nobody's own evidence puts any weight to speak of."""
        if not self.is_cut:
            return self
        try:
            cells, own, prior = self.cells, self.own.weights, self.prior_cells
        except InputError as error:  # such as a row that only a longer infection explains
            if isinstance(error, TooLargeError):
                raise
            return self.with_band(self.days)
        edge = cells.r - cells.t == cells.longest
        least = max(_STRAIN, 100 * prior[:, edge].max())  # another route may really end there
        if (own[:, edge].max(axis=1) < least * own.max(axis=1)).all():
            return self
        return self.with_band(2 * cells.longest).wide_enough()

    def reduced(self, *, pooled: bool, learned: Collection[str] | None = None) -> "CompiledGraph":
        """With fewer meetings of its ways to mix, and nearly the same posterior.

        Large groups are `pooled`. For learning, or if there are very many meetings, those go that
        the evidence makes idle whatever the `learned` parameters are.
        """
        meetings = self.structure.meetings
        if not self.spec.ways or meetings.reduction.cases is not None or self.is_pruned:
            return self
        sizes = [roster.sizes.astype(float) for roster in meetings.rosters.values()]
        large = any(size.max(initial=0) > LARGEST_PAIRED for size in sizes)
        only_own = not self.structure.pools and not self.structure.clues
        reduction = Reduction(self.suspects if pooled and large and only_own else None)
        many = sum((size**2).sum() for size in sizes) > 2 * _MOST_UNPRUNED
        # Traced pairs count those who meet.
        if self.spec.may_prune and not self.structure.clues and (learned is not None or many):
            window = window_of(self.structure, self.values, learned or ())
            if (~window.susceptible).mean() > 0.1 or (
                learned is not None and (~window.susceptible).any()
            ):
                reduction = reduction._replace(window=window)
        other = CompiledGraph(self.spec, self.structure.reduced(reduction))
        other.own = self.own
        return other

    @cached_property
    def without_cases(self) -> "CompiledGraph":
        """With every member of a large group pooled, as for drawing from the prior."""
        nobody = Reduction(np.zeros(len(self.people), bool))
        return CompiledGraph(self.spec, self.structure.reduced(nobody)) if self.spec.ways else self

    @property
    def is_pruned(self) -> bool:
        """If so, it is wrong for the model without some observation."""
        return len(self.structure.meetings.reduction.window.infectious) > 0

    @property
    def crowds(self) -> list[Crowd]:
        return self.structure.meetings.crowds

    @cached_property
    def structure(self) -> Structure:
        return self._shared or Structure(self.spec)

    @property
    def people(self) -> pd.Index:
        """The ids."""
        return self.structure.people.ids

    @property
    def cells(self) -> Cells:
        """Each cell's infection day `t`, removal day `r` and transmission `profile`."""
        return self.structure.cells

    @property
    def group_of(self) -> np.ndarray:
        """[person]: their row of `own`, which those with the same evidence share."""
        return self.structure.evidence.group_of

    @cached_property
    def tables(self) -> Tables:
        """Contact `weights`, transmission `profiles`, outside `hazards` and `pools`."""
        return self.stand_in.tables if self.stand_in else self.structure.tables(self.values)

    @cached_property
    def own(self) -> OwnTables:
        """The prior of course and duration, times the observations."""
        if self.stand_in:
            return self.stand_in.own
        evidence = self.structure.evidence
        what = f"the tables of {len(evidence.example):,} different kinds of evidence"
        check_memory(
            8 * len(evidence.example) * len(evidence.cells), what, "use fewer or longer steps"
        )
        return evidence.tables(self.values, evidence.groups)

    @cached_property
    def dynamics(self) -> Dynamics:
        """The network, and all else that the spread depends on, as numba takes it."""
        structure, tables = self.structure, self.tables
        return dynamics_of(
            structure.network,
            tables.weights,
            tables.profiles,
            structure.introductions.class_of,
            tables.hazards,
            structure.cells,
            self.clues.ratios(self.clue_logs) if self.clues else None,
        )

    @cached_property
    def clues(self) -> Clues | None:
        """The evidence on sources, if there is any."""
        if self.stand_in and self.stand_in.clues:
            return self.stand_in.clues[0]
        return Clues(self.structure.clues, self.structure.network) if self.structure.clues else None

    @property
    def clue_logs(self) -> np.ndarray:
        assert self.clues is not None
        given = self.stand_in and self.stand_in.clues
        return given[1] if given else np.asarray(self.clues.logs(self.values))

    @cached_property
    def prior_cells(self) -> np.ndarray:
        evidence = self.structure.evidence
        return evidence.to_cells(np.exp(evidence.log_priors(self.values)))

    @property
    def suspects(self) -> np.ndarray:
        """[person]: whether their own observations speak for an infection."""
        evidence, own = self.structure.evidence, self.own.weights
        priors = self.prior_cells[self.structure.courses.class_of[evidence.example]]
        likelihood = np.divide(own, priors, out=np.zeros_like(own), where=priors > 0)
        return np.asarray((likelihood[:, -1] < likelihood.max(axis=1) / 3)[evidence.group_of])

    def log_factor(self, source: int, row: int) -> np.ndarray:
        """[trajectory]: one class's prior (source 0), or one distinct row of an observation."""
        evidence = self.structure.evidence
        if self.stand_in and source in self.stand_in.learned:
            return np.asarray(self.stand_in.learned[source][row])
        if source == 0:
            return np.asarray(evidence.log_priors(self.values)[row])
        return np.asarray(
            evidence.observations[source - 1].log_likelihoods(self.values, np.array([row]))[0]
        )

    def prior_histories(self, count: int, rng: np.random.Generator) -> np.ndarray:
        odds = self.prior_cells
        return spread(self.dynamics, self.structure.courses.class_of, odds, count, rng)

    def pools_hit(self, histories: np.ndarray) -> np.ndarray:
        """[history, pool]: whether any member is I."""
        pools, cells = self.structure.pools, self.structure.cells
        day, members = pools.day[pools.members.owners], histories[:, pools.members.items]
        infected = (cells.t[members] <= day) & (day < cells.r[members])
        return np.logical_or.reduceat(infected, pools.members.starts[:-1], axis=1)

    def log_pools(self, histories: np.ndarray) -> np.ndarray | float:
        logs = safe_log(self.tables.pools)
        if not len(logs):
            return 0.0
        return np.where(self.pools_hit(histories), logs[:, 1], logs[:, 0]).sum(axis=1)
