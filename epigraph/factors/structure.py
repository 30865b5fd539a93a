"""The part of a compiled model that does not depend on its parameters."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from epigraph.factors.columns import Table
from epigraph.factors.courses import Courses
from epigraph.factors.evidence import Evidence
from epigraph.factors.horizon import BYTES_A_CONTACT, check_memory
from epigraph.factors.introductions import Introductions
from epigraph.factors.network import ContactRows, build_network
from epigraph.factors.observation import BoundObservation, Observation
from epigraph.factors.parameters import Array, Values
from epigraph.factors.pools import PooledTests, Pools
from epigraph.factors.trajectories import Trajectories
from epigraph.factors.weights import RowWeights

if TYPE_CHECKING:
    from epigraph.factors.model import Model


class Tables(NamedTuple):
    """The numbers that the parameters decide, apart from each person's own factors."""

    weights: Array  # [weight class]
    profiles: Array  # [profile, day since infection]
    hazards: Array  # [class of introduction, day]
    pools: Array  # [pool, whether any member is I]


class Structure:
    """Built once for a model, and shared by its copies with other parameters."""

    def __init__(self, model: "Model") -> None:
        people, horizon = model._people, model._horizon
        first, last, self.calendar = horizon
        self.people, self.first_day, self.days = people, first, horizon.days
        check_memory(
            BYTES_A_CONTACT * len(model.contacts),
            f"{len(model.contacts):,} contacts",
            "use fewer days",
        )
        self.courses = Courses(model.disease, self.days, people)
        candidates = len(self.courses) * self.days * (self.days + 1) / 2
        check_memory(
            160 * candidates, f"{candidates:,.0f} trajectories", "use fewer or longer steps"
        )
        self.trajectories = x = Trajectories(self.courses, horizon)
        self.introductions = Introductions(
            *model._chances, people, self.calendar.labels(np.arange(first, last + 1))
        )

        until, named = (
            horizon._replace(last=model._observed_until),
            model._named_observations.items(),
        )
        own = [
            BoundObservation(o, name, people, x, until, (model._watched or people).frame())
            for name, o in named
            if isinstance(o, Observation)
        ]
        self.evidence = Evidence(own, x, self.courses)
        self.cells = self.evidence.cells
        pooled = {name: o for name, o in named if isinstance(o, PooledTests)}
        self.pools = Pools(pooled, people, until)

        table = model.contacts._table
        table = table.skip(
            (table.days() < first) | (table.days() >= last), f"whose effect falls outside {horizon}"
        )
        self._row_weights = RowWeights(model._weight_rules, table)
        self._susceptibility = model.disease._susceptibility
        susceptibility_of = self._susceptibility.codes_of_people(people).astype(np.int32)
        self.network, self._weight_classes = build_network(
            self._contact_rows(table), self.days, susceptibility_of
        )

    def _contact_rows(self, table: Table) -> ContactRows:
        day = np.subtract(
            table.days(),
            np.int64(self.first_day),
            out=np.empty(len(table), np.int16),
            casting="unsafe",
        )
        directed = table.frame["directed"].to_numpy(bool) if "directed" in table.frame else None
        kind = vars(self._row_weights).pop("kind_of")  # as long as the contacts, and needed no more
        return ContactRows(
            self.people.of_rows(table, "i"), self.people.of_rows(table, "j"), day, directed, kind
        )

    def day_labels(self, days: np.ndarray) -> pd.Index:
        """The user's labels for days counted from 0."""
        return self.calendar.labels(days.astype(np.int64) + self.first_day)

    def day_text(self, day: int) -> str:
        return self.calendar.text(int(day) + self.first_day)

    def tables(self, values: Values) -> Tables:
        """Works on numpy values and on jax values alike."""
        of_kinds = self._row_weights.of_kinds(values)
        return Tables(
            self._weight_classes.weights(of_kinds, self._susceptibility.options(values)),
            self.courses.profiles(values),
            self.introductions.hazards(values),
            self.pools.likelihoods(values),
        )
