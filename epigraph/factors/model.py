"""Everything that is believed about one outbreak."""

import copy
from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from epigraph.display import card
from epigraph.errors import InputError
from epigraph.factors.calendar import Calendar, Day
from epigraph.factors.columns import Table, suggestion
from epigraph.factors.contacts import Contacts
from epigraph.factors.disease import Disease
from epigraph.factors.graph import FactorGraph
from epigraph.factors.horizon import MOST_PEOPLE, Horizon, check_count_limit, find_horizon
from epigraph.factors.introductions import Chance, Probability
from epigraph.factors.observation import Observation, named_parameters
from epigraph.factors.parameters import Parameter, parameter
from epigraph.factors.people import People, warn_of_strangers
from epigraph.factors.pools import PooledTests
from epigraph.factors.structure import Structure
from epigraph.factors.weights import ContactWeight, WeightRules


class Model:
    """Contacts, a disease and observations.

    Args:
        contacts: `Contacts`, or a DataFrame for them.
        disease: `SIR`, `SEIR` or any other `Disease`.
        observations: `Tests`, `Symptoms`, `PooledTests` or any other `Observation`.
        people: a table with a `person` column and attributes.
        seed_probability: of being infected on the first day. A number, a `By`, or a Series or
            dict by person.
        import_probability: of being infected from outside on each later day. The same forms, a
            Series whose index is named "day", or a DataFrame of people by days.
        contact_weight: multiplies the contacts' weights. A `By`, a function of their rows such as
            `lambda row, reach=2.0: np.exp(-row.distance / reach)`, or a list of these.
        first_day: by default the earliest day in the data.
        last_day: by default the later of the last contact's day + 1 and the last observation.

    >>> import epigraph as eg
    >>> contacts = pd.DataFrame({"i": ["ann", "bo"], "j": ["bo", "cy"], "day": [0, 1]})
    >>> Model(contacts, eg.SIR(transmission=0.3, recovery=0.1)).parameters["recovery"]
    0.1
    """

    def __init__(
        self,
        contacts: Contacts | pd.DataFrame,
        disease: Disease,
        observations: Iterable[Observation | PooledTests] = (),
        *,
        people: pd.DataFrame | None = None,
        seed_probability: Probability = 0.01,
        import_probability: Probability = 0.0,
        contact_weight: ContactWeight = None,
        first_day: Day | None = None,
        last_day: Day | None = None,
    ) -> None:
        if not isinstance(disease, Disease):
            raise InputError(f"the disease must be such as SIR(0.05, 0.1), not {disease!r}")
        self.contacts: Contacts = contacts if isinstance(contacts, Contacts) else Contacts(contacts)
        self.disease: Disease = disease
        self._named_observations = _by_name(observations)
        self.observations: tuple[Observation | PooledTests, ...] = tuple(
            self._named_observations.values()
        )
        self._attributes = None if people is None else _people_table(people)
        self._chances = (
            Chance("seed_probability", seed_probability, daily=False),
            Chance("import_probability", import_probability, daily=True),
        )
        self._weight_rules = WeightRules(contact_weight)
        self._parameters = self._collect_parameters()
        self._horizon = self._dated(first_day, last_day)
        # In a forecast, neither the new days nor the new people have been observed.
        self._observed_until = self._horizon.last
        self._watched: People | None = None
        self._settings: dict[str, Any] | None = None  # those of the model file it came from
        if not len(self._people):
            raise InputError("the model has no people: the contacts and observations are empty")
        check_count_limit(len(self._people), MOST_PEOPLE, "people", "split the model by region")
        self._warn_of_strangers()

    @property
    def first_day(self) -> Day:
        return self._horizon.calendar.label(self._horizon.first)

    @property
    def last_day(self) -> Day:
        return self._horizon.calendar.label(self._horizon.last)

    @property
    def parameters(self) -> dict[str, Any]:
        """Every named number in the model, with its value."""
        return {name: given.value.tolist() for name, given in self._parameters.items()}

    def with_parameters(self, values: Mapping[str, Any] | None = None, **more: Any) -> "Model":
        """A copy with other values for some `parameters`. It shares the compiled contacts."""
        model = self._with_values({**(values or {}), **more})
        model._structure = self._structure
        return model

    def _with_values(self, values: Mapping[str, Any]) -> "Model":
        changed = dict(self._parameters)
        for name, value in values.items():
            old = self._parameter(name)
            changed[name] = parameter(name, value, old.domain, lists=old.value.ndim > 0)
            if changed[name].value.shape != old.value.shape:
                raise InputError(f"{name} must keep its shape {old.value.shape}; build a new Model")
        model = copy.copy(self)
        model._parameters = changed
        vars(model).pop("graph", None)
        return model

    @cached_property
    def graph(self) -> FactorGraph:
        """The factor graph, compiled on first use."""
        values = {name: given.value for name, given in self._parameters.items()}
        self._structure.courses.profiles(values)  # refuses bad values now; the tables can wait
        return FactorGraph(self._structure, values)

    def __repr__(self) -> str:
        observed = ", ".join(self._named_observations) or "no observations"
        return (
            f"<Model: {len(self._people):,} people, {len(self.contacts):,} contacts, "
            f"{self._horizon}, {type(self.disease).__name__}, {observed}>"
        )

    def _repr_html_(self) -> str:
        return card(repr(self)[1:-1], self._parameter_table(), notes=[repr(self.disease)[1:-1]])

    def _parameter_table(self) -> pd.DataFrame:
        texts = [
            ", ".join(f"{x:.4g}" for x in given.value.ravel())
            for given in self._parameters.values()
        ]
        return pd.DataFrame({"parameter": list(self._parameters), "value": texts})

    @cached_property
    def _people(self) -> People:
        others = [o._mentioned for o in self._named_observations.values()] + [
            c.mentioned for c in self._chances
        ]
        return People(self.contacts._mentioned + others, self._attributes)

    @cached_property
    def _structure(self) -> Structure:
        return Structure(self)

    def _parameter(self, name: str) -> Parameter:
        if name not in self._parameters:
            raise InputError(
                f"the model has no parameter {name!r}; {suggestion(name, self._parameters)}"
            )
        return self._parameters[name]

    def _replace(self, **attributes: Any) -> "Model":
        """A copy with other data, to be compiled anew."""
        model = copy.copy(self)
        for compiled in ("graph", "_structure", "_people"):
            vars(model).pop(compiled, None)
        vars(model).update(attributes)
        return model

    def _extended(self, contacts: Contacts | pd.DataFrame | None, last_day: Day | None) -> "Model":
        """This model with later contacts and days, and nothing more observed."""
        (first, last, calendar), past = self._horizon, self.contacts._table
        frames, mentioned = [past.frame[(past.days() >= first) & (past.days() < last)]], []
        end = None if last_day is None else calendar.number(last_day, "last_day")
        if contacts is not None:
            if not isinstance(contacts, Contacts):
                contacts = Contacts(contacts, step=calendar.seconds)
            planned, mentioned = contacts._table, contacts._mentioned
            if len(planned) and contacts._calendar != calendar:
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
        extended = self.contacts._with_rows(*frames)
        extended._mentioned = extended._mentioned + mentioned
        horizon = find_horizon([], calendar, first, end)
        return self._replace(
            contacts=extended, _horizon=horizon, _watched=self._watched or self._people
        )

    def _dated(self, first_day: Day | None, last_day: Day | None) -> Horizon:
        """Settle the calendar and the horizon, and date the observations in steps."""
        calendar = self.contacts._calendar
        if not len(self.contacts):
            days = [o.frame["day"].to_numpy() for o in self.observations if "day" in o.frame]
            calendar = Calendar.for_times(days[0]) if days else calendar
        named = self._named_observations
        self._named_observations = {name: _in_steps(o, calendar) for name, o in named.items()}
        first, last = (
            None if day is None else calendar.number(day, name)
            for name, day in (("first_day", first_day), ("last_day", last_day))
        )
        tables = [self.contacts._table, *(o._table for o in self._named_observations.values())]
        return find_horizon(tables, calendar, first, last)

    def _collect_parameters(self) -> dict[str, Parameter]:
        parts = [self.disease._parameters, *(chance.parameters for chance in self._chances)]
        parts += self._weight_rules.parameters
        parts += [named_parameters(o, name) for name, o in self._named_observations.items()]
        collected: dict[str, Parameter] = {}
        for part in parts:
            for name in collected.keys() & part.keys():
                raise InputError(f"two parameters are both named {name!r}; rename one's owner")
            collected |= part
        return collected

    def _warn_of_strangers(self) -> None:
        listed = [] if self._attributes is None else [self._attributes.ids("person")[1]]
        is_met = np.zeros(len(self._people), bool)
        for ids in self.contacts._mentioned + listed:
            is_met[self._people.find(ids)] = True
        for observation in self.observations:
            ids = observation._mentioned
            if is_met.any() and (strange := ~is_met[self._people.find(ids)]).any():
                met = self._people.ids[is_met]
                warn_of_strangers(observation._table.name, ids[strange], met, strange.all())


def _in_steps(observation: Any, calendar: Calendar) -> Any:
    converted = copy.copy(observation)
    converted._table = calendar.convert(observation._table)
    return converted


def _people_table(people: pd.DataFrame) -> Table:
    indexed = isinstance(people, pd.DataFrame) and people.index.name == "person"
    frame = people.reset_index() if indexed and "person" not in people else people
    return Table(frame, "people", required=["person"])


def _by_name(observations: Any) -> dict[str, Observation | PooledTests]:
    """The observations under names that differ: a second "tests" becomes "tests_2"."""
    single = isinstance(observations, Observation | PooledTests | pd.DataFrame)
    named: dict[str, Observation | PooledTests] = {}
    for observation in [observations] if single else observations:
        if not isinstance(observation, Observation | PooledTests):
            raise InputError(
                f"an observation must be such as Tests(frame) or Observation(frame, function), "
                f"not a {type(observation).__name__}"
            )
        names = [observation.name, *(f"{observation.name}_{n + 2}" for n in range(len(named)))]
        named[next(name for name in names if name not in named)] = observation
    return named
