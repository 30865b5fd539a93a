"""The part of a compiled model that does not depend on its parameters."""

import copy
import warnings
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from epigraph.errors import DataWarning
from epigraph.factors.disease.courses import Courses
from epigraph.factors.disease.stages import natural_history
from epigraph.factors.disease.trajectories import Trajectories
from epigraph.factors.introductions import Introductions
from epigraph.factors.mixing.network import ContactRows, Network, WeightClasses, build_network
from epigraph.factors.mixing.weights import RowWeights
from epigraph.factors.observations.bound import BoundObservation
from epigraph.factors.observations.evidence import Evidence
from epigraph.factors.observations.pools import Pools
from epigraph.factors.specification import Specification
from epigraph.limits import check_contacts, check_memory
from epigraph.parameters import Array, Values


class Tables(NamedTuple):
    """The numbers that the parameters decide, apart from each person's own factors."""

    weights: Array  # [weight class]
    profiles: Array  # [profile, day since infection]
    hazards: Array  # [class of introduction, day]
    pools: Array  # [pool, whether any member is I]


class Structure:
    """Built once for a model, and shared by its copies with other parameters."""

    def __init__(self, spec: Specification) -> None:
        people, horizon, disease = spec.people, spec.horizon, natural_history(spec.disease)
        first, last, self.calendar = horizon
        self.people, self.first_day, self.days = people, first, horizon.days
        self.follow_the_disease(spec)
        self.introductions = Introductions(
            *spec.chances, people, self.calendar.labels(np.arange(first, last + 1))
        )

        seen, named = spec.forecast_of or spec, spec.observations.items()
        self.pools = Pools({name: o for name, o in named if not o.function}, people, seen.horizon)

        table = spec.contacts.table
        self._contacts = table.skip(
            (table.days() < first) | (table.days() >= last), f"whose effect falls outside {horizon}"
        )
        self._row_weights = RowWeights(spec.weight_rules, self._contacts)
        self._susceptibility = disease.susceptibility
        self.susceptibility_of = self._susceptibility.codes_of_people(people).astype(np.int32)

    def follow_the_disease(self, spec: Specification) -> None:
        people, horizon, disease = spec.people, spec.horizon, natural_history(spec.disease)
        self.courses = Courses(disease, self.days, people, spec.supports)
        candidates = len(self.courses) * self.days * (self.days + 1) / 2
        check_memory(
            160 * candidates, f"{candidates:,.0f} trajectories", "use fewer or longer steps"
        )
        self.trajectories = Trajectories(self.courses, horizon)
        seen, named = spec.forecast_of or spec, spec.observations.items()
        own = [
            BoundObservation(o, name, people, self.courses, seen.horizon, seen.people.frame())
            for name, o in named
            if o.function
        ]
        self.evidence = Evidence(own, self.courses)
        self.cells = self.evidence.cells

    def suited_to(self, spec: Specification) -> "Structure":
        """Itself, unless other values give the stages other lengths. It keeps the contacts."""
        if spec.supports == self.courses.supports:
            return self
        other = copy.copy(self)
        with warnings.catch_warnings(action="ignore", category=DataWarning):  # said already
            other.follow_the_disease(spec)
        return other

    @cached_property
    def _linked(self) -> tuple[Network, WeightClasses]:
        """Put off until it is needed: on a cluster each worker builds only its own part."""
        check_contacts(len(self._contacts), "use fewer days, or BP on a cluster")
        return build_network(self.contact_rows(), self.days, self.susceptibility_of)

    @property
    def network(self) -> Network:
        return self._linked[0]

    def contact_rows(self) -> ContactRows:
        table = self._contacts
        day = np.subtract(
            table.days(),
            np.int64(self.first_day),
            out=np.empty(len(table), np.int16),
            casting="unsafe",
        )
        directed = table.frame["directed"].to_numpy(bool) if "directed" in table.frame else None
        i, j = (self.people.of_rows(table, end) for end in "ij")
        return ContactRows(i, j, day, directed, self._row_weights.take_kinds())

    def weight_factors(self, values: Values) -> tuple[Array, Array]:
        """The weight of each kind of row, and the susceptibilities."""
        return self._row_weights.of_kinds(values), self._susceptibility.options(values)

    def day_labels(self, days: np.ndarray) -> pd.Index:
        """The user's labels for days counted from 0."""
        return self.calendar.labels(days.astype(np.int64) + self.first_day)

    def day_text(self, day: int) -> str:
        return self.calendar.text(int(day) + self.first_day)

    def tables(self, values: Values) -> Tables:
        """Works on numpy values and on jax values alike."""
        return Tables(
            self._linked[1].weights(*self.weight_factors(values)),
            self.courses.profiles(values),
            self.introductions.hazards(values),
            self.pools.likelihoods(values),
        )
