"""Everything that is believed about one outbreak."""

import copy
import warnings
from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from epigraph.errors import DataWarning, InputError, TooLargeError
from epigraph.factors.columns import Table, as_text, shown, suggestion
from epigraph.factors.contacts import Contacts
from epigraph.factors.disease import Disease
from epigraph.factors.graph import FactorGraph
from epigraph.factors.introductions import Chance, Probability
from epigraph.factors.observation import Observation, named_parameters
from epigraph.factors.parameters import Parameter, parameter
from epigraph.factors.people import People
from epigraph.factors.pools import PooledTests
from epigraph.factors.structure import Structure
from epigraph.factors.weights import ContactWeight, WeightRules

MOST_DAYS = 1_500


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
        first_day: int | None = None,
        last_day: int | None = None,
    ) -> None:
        if not isinstance(disease, Disease):
            raise InputError(f"the disease must be such as SIR(0.05, 0.1), not {disease!r}")
        self.contacts: Contacts = contacts if isinstance(contacts, Contacts) else Contacts(contacts)
        self.disease: Disease = disease
        self._named_observations = _by_name(observations)
        self._attributes = None if people is None else _people_table(people)
        self._chances = (
            Chance("seed_probability", seed_probability, daily=False),
            Chance("import_probability", import_probability, daily=True),
        )
        self._weight_rules = WeightRules(contact_weight)
        self._parameters = self._collect_parameters()
        self.first_day, self.last_day = self._horizon(first_day, last_day)
        # In a forecast, neither the new days nor the new people have been observed.
        self._observed_until = self.last_day
        self._watched: People | None = None
        if not len(self._people):
            raise InputError("the model has no people: the contacts and observations are empty")
        self._warn_of_strangers()

    @property
    def observations(self) -> tuple[Observation | PooledTests, ...]:
        return tuple(self._named_observations.values())

    @property
    def parameters(self) -> dict[str, Any]:
        """Every named number in the model, with its value."""
        return {name: given.value.tolist() for name, given in self._parameters.items()}

    def with_parameters(self, values: Mapping[str, Any] | None = None, **more: Any) -> "Model":
        """A copy with other values for some `parameters`. It shares the compiled contacts."""
        changed = dict(self._parameters)
        for name, value in {**(values or {}), **more}.items():
            old = self._parameter(name)
            changed[name] = parameter(name, value, old.domain, lists=old.value.ndim > 0)
            if changed[name].value.shape != old.value.shape:
                raise InputError(f"{name} must keep its shape {old.value.shape}; build a new Model")
        model = copy.copy(self)
        model._parameters, model._structure = changed, self._structure
        vars(model).pop("graph", None)
        return model

    @cached_property
    def graph(self) -> FactorGraph:
        """The factor graph, compiled on first use."""
        return FactorGraph(self._structure, {n: p.value for n, p in self._parameters.items()})

    def __repr__(self) -> str:
        observed = ", ".join(self._named_observations) or "no observations"
        return (
            f"<Model: {len(self._people):,} people, {len(self.contacts):,} contacts, days "
            f"{self.first_day} to {self.last_day}, {type(self.disease).__name__}, {observed}>"
        )

    @cached_property
    def _people(self) -> People:
        others = [o._mentioned for o in self.observations] + [c.mentioned for c in self._chances]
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

    def _extended(self, contacts: Contacts | pd.DataFrame | None, last_day: int | None) -> "Model":
        """This model with later contacts and days, and nothing more observed."""
        past = self.contacts._table
        frames = [past.frame[(past.days() >= self.first_day) & (past.days() < self.last_day)]]
        if contacts is not None:
            planned = (contacts if isinstance(contacts, Contacts) else Contacts(contacts))._table
            mend = f"planned contacts start on day {self.last_day}; put earlier ones in the model"
            planned.reject(planned.days() < self.last_day, "day", mend)
            frames.append(planned.frame)
            if last_day is None and len(planned):
                last_day = int(planned.days().max()) + 1
        if last_day is None or last_day < self.last_day:
            raise InputError(
                f"a forecast needs planned contacts, or a last_day after {self.last_day}"
            )
        model = self._replace(
            contacts=self.contacts._with_rows(*frames), _watched=self._watched or self._people
        )
        model.first_day, model.last_day = model._horizon(self.first_day, last_day)
        return model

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

    def _horizon(self, first_day: int | None, last_day: int | None) -> tuple[int, int]:
        for name, day in (("first_day", first_day), ("last_day", last_day)):
            if day is not None and parameter(name, day, "real").value % 1:
                raise InputError(f"{name} must be a whole number, not {day}")
        tables = [self.contacts._table, *(o._table for o in self.observations)]
        dated = [(table, table.days()) for table in tables if len(table) and "day" in table.frame]
        ends = [int(days.max()) + (table is tables[0]) for table, days in dated]
        if not dated and (first_day is None or last_day is None):
            raise InputError("the data have no rows to take days from; give first_day and last_day")
        first = min(int(days.min()) for _, days in dated) if first_day is None else int(first_day)
        last = max(ends) if last_day is None else int(last_day)
        if last < first:
            raise InputError(f"the last day, {last}, is before the first, {first}; change one")
        if last - first >= MOST_DAYS:
            blame = ""
            if dated and (first_day is None or last_day is None):
                middle = np.median(np.concatenate([days for _, days in dated]))
                table, days = max(dated, key=lambda dated: abs(dated[1] - middle).max())
                row = int(abs(days - middle).argmax())
                blame = f"{table.where(row)}: day {days[row]} is far from the rest, and "
            raise TooLargeError(
                f"{blame}days {first} to {last} are more than the limit of {MOST_DAYS:,}; "
                "correct the day, set the first and last day, or use longer steps"
            )
        return first, last

    def _warn_of_strangers(self) -> None:
        """Ids spelt differently in two files would otherwise pass for people with no contacts."""
        met = pd.Index([]).append([as_text(ids) for ids in self.contacts._mentioned]).unique()
        for observation in self.observations:
            ids = observation._mentioned
            if len(met) and len(ids) and not as_text(ids).isin(met).any():
                warnings.warn(
                    f"{observation._table.name}: none of its ids (such as {shown(ids[0])}) is in "
                    "the contacts; they are kept as people with no contacts",
                    DataWarning,
                    stacklevel=3,
                )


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
