"""The part of a compiled model that does not depend on its parameters."""

import copy
import warnings
from typing import NamedTuple

import numpy as np
import pandas as pd

from epigraph.errors import DataWarning
from epigraph.factors.disease.courses import Courses
from epigraph.factors.disease.stages import natural_history
from epigraph.factors.disease.trajectories import Trajectories
from epigraph.factors.introductions import Introductions
from epigraph.factors.mixing.covariates import Covariates
from epigraph.factors.mixing.meetings import Meetings, Reduction, Scene
from epigraph.factors.mixing.network import Network
from epigraph.factors.observations.bound import BoundObservation
from epigraph.factors.observations.evidence import Evidence
from epigraph.factors.observations.pools import Pools
from epigraph.factors.sources.clues import Clue
from epigraph.factors.specification import Specification
from epigraph.limits import check_memory
from epigraph.parameters import Array, Values
from epigraph.tables.table import Table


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
        # With immunity at the start, day 0 stands for the past: who is infected then is R next day.
        self.past = int(spec.has_immunity)
        self.people, self.first_day, self.days = people, first - self.past, horizon.days + self.past
        self.follow_the_disease(spec)

        days = pd.DataFrame({"day": self.day_labels(np.arange(self.days))})
        table, daily = spec.contacts.table, self.calendar.convert(Table(days, "the days"))
        outside = (table.days() < first) | (table.days() >= last)
        opens = first if spec.mixing_from is None else spec.mixing_from
        scene = Scene(
            people,
            daily,
            range(opens - self.first_day, self.days - 1),
            table.skip(outside, f"whose effect falls outside {horizon}"),
            spec.weight_rules.rules,
            (spec.contact_probability, disease.peak_rate) if spec.contact_probability else None,
            spec.ways,
            disease.susceptibility.of_people(people),
            Covariates(spec.covariates[0], people, daily),
            Covariates(spec.covariates[1], people, daily),
            spec.apart,
        )
        self.meetings = Meetings(scene)
        labels = self.calendar.labels(np.arange(first, last + 1))
        scaled_by = (scene.levels, scene.susceptibility) if spec.scale_imports else None
        self.introductions = Introductions(spec.chances, people, labels, scaled_by)

        seen, named = spec.forecast_of or spec, spec.observations.items()
        pooled = {name: o for name, o in named if not o.function and not o.on_sources}
        self.pools = Pools(pooled, people, seen.horizon, self.first_day)
        self.clues = [Clue(name, o, people, spec.values) for name, o in named if o.on_sources]

    def follow_the_disease(self, spec: Specification) -> None:
        people, horizon, disease = spec.people, spec.horizon, natural_history(spec.disease)
        self.courses = Courses(disease, self.days, people, spec.supports, self.past, spec.band)
        candidates = len(self.courses) * spec.band * (self.days - (spec.band - 1) / 2)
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
        if (spec.supports, spec.band) == (self.courses.supports, self.courses.longest):
            return self
        other = copy.copy(self)
        with warnings.catch_warnings(action="ignore", category=DataWarning):  # said already
            other.follow_the_disease(spec)
        return other

    def reduced(self, reduction: Reduction) -> "Structure":
        other = copy.copy(self)
        other.meetings = Meetings(self.meetings.scene, reduction)
        return other

    @property
    def network(self) -> Network:
        return self.meetings.linked[0]

    def day_labels(self, days: np.ndarray) -> pd.Index:
        """The user's labels for days counted from 0."""
        return self.calendar.labels(days.astype(np.int64) + self.first_day)

    def day_text(self, day: int) -> str:
        return self.calendar.text(int(day) + self.first_day)

    def tables(self, values: Values) -> Tables:
        """Works on numpy values and on jax values alike."""
        return Tables(
            self.meetings.weights(values),
            self.courses.profiles(values),
            self.introductions.hazards(values),
            self.pools.likelihoods(values),
        )
