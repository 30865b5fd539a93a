"""A model's data and assumptions, checked and not yet compiled."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from epigraph.errors import DataWarning, InputError
from epigraph.factors.disease.cells import band_of
from epigraph.factors.disease.courses import Supports, supports_of
from epigraph.factors.disease.stages import Disease, natural_history
from epigraph.factors.introductions import Chance
from epigraph.factors.mixing.contacts import Contacts, ContactTable
from epigraph.factors.mixing.ways import Way
from epigraph.factors.mixing.weights import WeightRules
from epigraph.factors.observations.protocol import Observed
from epigraph.limits import MOST_PEOPLE, check_count_limit
from epigraph.parameters import Parameter, parameter
from epigraph.tables.calendar import Day
from epigraph.tables.horizon import Horizon, find_horizon
from epigraph.tables.people import People, warn_of_strangers
from epigraph.tables.table import Table, suggestion


@dataclass(frozen=True, eq=False)
class Specification:
    """Variants of a model, such as a forecast or one without some row, are `replace`d copies."""

    contacts: ContactTable
    disease: Disease
    observations: dict[str, Observed]
    attributes: Table | None
    chances: tuple[Chance, ...]  # of being a seed, of an import, and perhaps of being immune
    weight_rules: WeightRules
    horizon: Horizon
    covariates: tuple[WeightRules, WeightRules]  # of susceptibility, and of infectiousness
    ways: list[Way] = field(default_factory=list)
    scale_imports: bool = False
    contact_probability: str | None = None
    recruited_by: str | None = None
    shared: Mapping[str, Sequence[str]] = field(
        default_factory=dict
    )  # the names that each stands for
    may_prune: bool = True
    least_band: int = 1  # days, for evidence that needs longer infections than the prior does
    mixing_from: int | None = None  # the day, if it is not the first
    apart: tuple[int, int] | None = None  # two people, by position, who never meet
    changed: Mapping[str, Parameter] = field(default_factory=dict)  # since it was built
    room: Mapping[str, float] = field(default_factory=dict)  # for what is being learned
    forecast_of: "Specification | None" = None  # whose days and people are the observed ones
    settings: dict[str, Any] | None = None  # those of the model file that it came from

    @cached_property
    def people(self) -> People:
        others = [part.mentioned for part in self.observations.values()]
        others += [chance.mentioned for chance in self.chances]
        return People(self._met + others, self.attributes)

    @property
    def _met(self) -> list[pd.Index]:
        return self.contacts.mentioned + [ids for way in self.ways for ids in way.mentioned]

    @property
    def has_immunity(self) -> bool:
        return len(self.chances) > 2

    @cached_property
    def parameters(self) -> dict[str, Parameter]:
        parts = [natural_history(self.disease).parameters, *(c.parameters for c in self.chances)]
        parts += [
            own for rules in (self.weight_rules, *self.covariates) for own in rules.parameters
        ]
        parts += [rule.parameters for way in self.ways for rule in way.rules]
        parts += [o.named_parameters(name) for name, o in self.observations.items()]
        collected: dict[str, Parameter] = {}
        for part in parts:
            for name in collected.keys() & part.keys():
                raise InputError(f"two parameters are both named {name!r}; rename one's owner")
            collected |= part
        for name, members in self.shared.items():
            for member in members:
                if member not in collected:
                    raise InputError(
                        f"there is no parameter {member!r} to share; "
                        f"{suggestion(member, collected)}"
                    )
            first, *others = (collected.pop(member) for member in members)
            if any(
                x.domain != first.domain or not np.array_equal(x.value, first.value) for x in others
            ):
                raise InputError(
                    f"the parameters shared as {name!r} must have the same value and domain"
                )
            if collected.setdefault(name, first) is not first:
                raise InputError(f"there is a parameter {name!r} already; share under another name")
        return collected | dict(self.changed)

    def unshared(self, values: Mapping[str, Any]) -> dict[str, Any]:
        """Under the names by which the parts of the model know them."""
        return {own: x for name, x in values.items() for own in self.shared.get(name, [name])}

    @cached_property
    def values(self) -> dict[str, np.ndarray]:
        return self.unshared({name: given.value for name, given in self.parameters.items()})

    @property
    def supports(self) -> Supports:
        return supports_of(natural_history(self.disease), self.values, self.room)

    @cached_property
    def band(self) -> int:
        """The most days from an infection to its removal."""
        days = self.horizon.days + self.has_immunity
        needed = band_of(natural_history(self.disease), self.supports, self.values, self.room, days)
        return min(max(needed, self.least_band), days)

    def parameter_table(self) -> pd.DataFrame:
        texts = [", ".join(f"{x:.4g}" for x in p.value.ravel()) for p in self.parameters.values()]
        return pd.DataFrame({"parameter": list(self.parameters), "value": texts})

    def with_values(self, values: Mapping[str, object]) -> "Specification":
        changed = dict(self.changed)
        for name, value in values.items():
            if (old := self.parameters.get(name)) is None:
                raise InputError(
                    f"the model has no parameter {name!r}; {suggestion(name, self.parameters)}"
                )
            changed[name] = parameter(name, value, old.domain, lists=old.value.ndim > 0)
            if changed[name].value.shape != old.value.shape:
                raise InputError(f"{name} must keep its shape {old.value.shape}; build a new Model")
        return replace(self, changed=changed)

    def extended(
        self, contacts: Contacts | pd.DataFrame | None, last_day: Day | None
    ) -> "Specification":
        """With later contacts and days, and nothing more observed."""
        (first, last, calendar), past = self.horizon, self.contacts.table
        frames, mentioned = [past.frame[(past.days() >= first) & (past.days() < last)]], []
        end = None if last_day is None else calendar.number(last_day, "last_day")
        if contacts is not None:
            rows = self.contacts.read_alike(contacts)
            planned, mentioned = rows.table, rows.mentioned
            if len(planned) and rows.calendar != calendar:
                raise InputError("the planned contacts must give their days as the model's do")
            mend = f"planned contacts start on day {calendar.text(last)}; put others in the model"
            calendar.reject(planned, planned.days() < last, mend)
            frames.append(planned.frame)
            if end is None and len(planned):
                end = int(planned.days().max()) + 1
        if end is None or end < last:
            raise InputError(
                f"a forecast needs planned contacts, or a last_day after {calendar.text(last)}"
            )
        both = replace(self.contacts, mentioned=self.contacts.mentioned + mentioned)
        return replace(
            self,
            contacts=both.with_rows(*frames),
            horizon=find_horizon([], calendar, first, end),
            forecast_of=self.forecast_of or self,
        )

    def check(self) -> None:
        """Refuses what is wrong with the people or the names, and warns of misspelt ids."""
        people, _ = self.people, self.parameters
        if not len(people):
            raise InputError("the model has no people: the contacts and observations are empty")
        check_count_limit(len(people), MOST_PEOPLE, "people", "split the model by region")
        listed = [] if self.attributes is None else [self.attributes.ids("person")[1]]
        everyone_meets = any(not way.by and not way.tables for way in self.ways)
        is_met = np.zeros(len(people), bool)
        for ids in self._met + listed:
            is_met[people.find(ids)] = True
        for observation in self.observations.values():
            ids = observation.mentioned
            if not everyone_meets and is_met.any() and (strange := ~is_met[people.find(ids)]).any():
                met = people.ids[is_met]
                warn_of_strangers(observation.table.name, ids[strange], met, strange.all())
        weights = self.contacts.table.frame.get("weight")
        sure = (
            np.all(self.values["transmission"] == 1) and not natural_history(self.disease).profile
        )
        if sure and weights is not None and weights.between(0, 1, "neither").all():
            message = (
                "with a transmission of 1 every contact transmits, whatever its weight; if the "
                "weights are probabilities, rename that column and give it as contact_probability"
            )
            warnings.warn(message, DataWarning, stacklevel=3)
        if self.recruited_by not in (None, "any"):
            people.attribute(str(self.recruited_by))
