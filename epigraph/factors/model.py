"""Everything that is believed about one outbreak."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from epigraph.display import card
from epigraph.errors import InputError
from epigraph.factors.compiled import CompiledGraph
from epigraph.factors.disease.stages import Disease
from epigraph.factors.epidemics import forward
from epigraph.factors.graph import FactorGraph
from epigraph.factors.introductions import Chance, Probability
from epigraph.factors.mixing.contacts import Contacts, contact_table, contacts_of, stack
from epigraph.factors.mixing.unlisted import with_unlisted
from epigraph.factors.mixing.ways import Mixing, given_days, way_of
from epigraph.factors.mixing.weights import ContactWeight, WeightRules
from epigraph.factors.observations.protocol import Observable, observed
from epigraph.factors.replicates import observations_of
from epigraph.factors.span import span_of
from epigraph.factors.specification import Specification
from epigraph.tables.calendar import Calendar, Day, Step, is_date
from epigraph.tables.horizon import Horizon
from epigraph.tables.table import Table

_DAYS = ("day", "earliest", "latest")


class Model:
    """Contacts, a disease and observations.

    Args:
        contacts: `Contacts`, a DataFrame for them, or None if `mixing` says who meets.
        disease: `SIR`, `SEIR` or any other `Disease`.
        observations: `Tests`, `Symptoms`, `PooledTests` or any other `Observation`.
        people: a table with a `person` column and attributes.
        seed_probability: of being infected on the first day. A number, a `By`, or a Series or
            dict by person.
        import_probability: of being infected from outside on each later day. The same forms, a
            Series whose index is named "day", or a DataFrame of people by days.
        contact_weight: multiplies the contacts' weights. A `By`, a function of their rows such as
            `lambda row, reach=2.0: np.exp(-row.distance / reach)`, or a list of these.
        mixing: households, classes, wards and other ways to mix, each a `Mixing` under a name.
        susceptibility, infectiousness: multiply the weight of every meeting towards a person, or
            from them. A `By`, a function of a row that has their attributes and the `day`, or a
            list.
        scale_imports: whether seeds and imports obey susceptibility too.
        immune_probability: of being R on the first day, from an earlier infection. It takes the
            forms of `seed_probability`.
        contact_probability: the contacts' column that holds each one's own chance to transmit, on
            the source's most infectious day.
        recruited_by: how the households of a study came into it, which learning then allows for:
            "any" infection in each, or a true/false column of the people that marks the index
            cases.
        shared: parameters that are one, under a new name: `{"accuracy": ["a.accuracy",
            "b.accuracy"]}`.
        first_day: by default the earliest day in the data, or earlier where an onset needs that.
        last_day: by default the later of the last contact's day + 1 and the last observation.

    >>> contacts = pd.DataFrame({"i": ["ann", "bo"], "j": ["bo", "cy"], "day": [0, 1]})
    >>> Model(contacts, eg.SIR(transmission=0.3, recovery=0.1)).parameters["recovery"]
    0.1
    """

    def __init__(
        self,
        contacts: Contacts | pd.DataFrame | None,
        disease: Disease,
        observations: Iterable[Observable] = (),
        *,
        people: pd.DataFrame | None = None,
        seed_probability: Probability = 0.01,
        import_probability: Probability = 0.0,
        contact_weight: ContactWeight = None,
        first_day: Day | None = None,
        last_day: Day | None = None,
        mixing: Mapping[str, Mixing] | None = None,
        susceptibility: ContactWeight = None,
        infectiousness: ContactWeight = None,
        scale_imports: bool = False,
        immune_probability: Probability | None = None,
        contact_probability: str | None = None,
        recruited_by: str | None = None,
        shared: Mapping[str, Sequence[str]] | None = None,
    ) -> None:
        if not isinstance(disease, Disease):
            raise InputError(f"the disease must be such as SIR(0.05, 0.1), not {disease!r}")
        if not isinstance(mixing := mixing or {}, Mapping):
            raise InputError('give mixing as a dict by name, such as {"home": Mixing("household")}')
        rows = contact_table(stack([]) if contacts is None else contacts)
        named, calendar = _by_name(observations), rows.calendar
        if not len(rows.table) and calendar.seconds is None:
            calendar = _calendar(
                named.values(), mixing.values(), first_day, last_day, rows.reading.get("step")
            )
            rows = replace(rows, calendar=calendar)
        records = {name: observed(observation, calendar) for name, observation in named.items()}
        first, last = (
            None if day is None else calendar.number(day, name)
            for name, day in (("first_day", first_day), ("last_day", last_day))
        )
        chances = [
            Chance("seed_probability", seed_probability, daily=False),
            Chance("import_probability", import_probability, daily=True),
        ]
        if immune_probability is not None:
            chances.append(Chance("immune_probability", immune_probability, daily=False))
        attributes, ways = with_unlisted(
            None if people is None else _people_table(people, calendar),
            [way_of(name, given, calendar) for name, given in mixing.items()],
        )
        spec = Specification(
            rows,
            disease,
            records,
            attributes,
            tuple(chances),
            WeightRules(contact_weight),
            Horizon(0, 0, calendar),
            (
                WeightRules(susceptibility, "susceptibility."),
                WeightRules(infectiousness, "infectiousness."),
            ),
            ways,
            bool(scale_imports),
            contact_probability,
            recruited_by,
            _checked_sharing(shared or {}),
        )
        spec = replace(spec, horizon=span_of(spec, first, last))
        spec.check()
        self._compiled = CompiledGraph(spec)

    @property
    def contacts(self) -> Contacts:
        """The contacts, as checked."""
        return contacts_of(self._compiled.spec.contacts)

    @property
    def disease(self) -> Disease:
        """As it was given; `parameters` has the present values."""
        return self._compiled.spec.disease

    @property
    def observations(self) -> tuple[Observable, ...]:
        """As they were given."""
        return tuple(o.source for o in self._compiled.spec.observations.values())

    @property
    def first_day(self) -> Day:
        first, _, calendar = self._compiled.spec.horizon
        return calendar.label(first)

    @property
    def last_day(self) -> Day:
        _, last, calendar = self._compiled.spec.horizon
        return calendar.label(last)

    @property
    def parameters(self) -> dict[str, Any]:
        """Every named number in the model, with its value."""
        return {
            name: given.value.tolist() for name, given in self._compiled.spec.parameters.items()
        }

    def with_parameters(self, values: Mapping[str, Any] | None = None, **more: Any) -> "Model":
        """A copy with other values for some `parameters`. It shares the compiled contacts."""
        return model_of(self._compiled.with_values({**(values or {}), **more}))

    def simulate(self, seed: int | np.random.Generator | None = 0) -> "Simulation":
        """An epidemic from the prior, and the observations that it would give.

        The same people are tested on the same days, and whoever could report symptoms may.
        """
        rng, graph = np.random.default_rng(seed), self._compiled
        epidemics = forward(graph, rng)
        drawn = observations_of(graph, epidemics.trajectory[0], rng)
        tables = {name: observation.frame for name, observation in drawn.items()}
        calendar, spec = graph.spec.horizon.calendar, graph.spec
        everyone = replace(spec.contacts, mentioned=[*spec.contacts.mentioned, spec.people.ids])
        records = {name: observed(observation, calendar) for name, observation in drawn.items()}
        again = CompiledGraph(replace(spec, observations=records, contacts=everyone))
        frame = epidemics.to_frame(graph).drop(columns="draw").set_index("person")
        return Simulation(frame, tables, model_of(again))

    @cached_property
    def graph(self) -> FactorGraph:
        """The factor graph, compiled on first use."""
        return FactorGraph(self._compiled)

    def __repr__(self) -> str:
        spec = self._compiled.spec
        observed = ", ".join(spec.observations) or "no observations"
        meetings = [f"{len(self.contacts):,} contacts"] * bool(len(self.contacts) or not spec.ways)
        meetings += [f"mixing.{way.name}" for way in spec.ways]
        return (
            f"<Model: {len(spec.people):,} people, {', '.join(meetings)}, "
            f"{spec.horizon}, {type(self.disease).__name__}, {observed}>"
        )

    def _repr_html_(self) -> str:
        table = self._compiled.spec.parameter_table()
        return card(repr(self)[1:-1], table, notes=[repr(self.disease)[1:-1]])


@dataclass(frozen=True)
class Simulation:
    """What `Model.simulate` returns.

    Attributes:
        epidemic: by person, their `infection_day`, `removal_day`, `course`, and the `kind`,
            `source` and `setting` of their infection. What does not happen by the last day is
            missing.
        observations: a table for each of the model's, by its name.
        model: the same model with those tables. It knows nothing of the epidemic.

    >>> list(model.simulate(seed=1).observations["tests"])
    ['person', 'day', 'result']
    """

    epidemic: pd.DataFrame
    observations: dict[str, pd.DataFrame]
    model: Model


def _checked_sharing(shared: Mapping[str, Sequence[str]]) -> dict[str, list[str]]:
    if not isinstance(shared, Mapping) or not all(
        isinstance(x, list | tuple) and x for x in shared.values()
    ):
        raise InputError(
            "shared must map each new name to a list of the parameters that it stands for"
        )
    return {name: list(members) for name, members in shared.items()}


def graph_of(model: Model) -> CompiledGraph:
    """What is behind a model. Nothing of it is compiled until it is read."""
    if not isinstance(model, Model):
        raise InputError(f"give a Model, not a {type(model).__name__}")
    return model._compiled  # noqa: SLF001


def model_of(graph: CompiledGraph) -> Model:
    model = Model.__new__(Model)
    model._compiled = graph  # noqa: SLF001
    return model


def _calendar(
    observations: Iterable[Observable],
    ways: Iterable[Mixing],
    first: Day | None,
    last: Day | None,
    step: Step | None,
) -> Calendar:
    """That of the first days that there are, where the contacts have none."""
    days = [o.frame[c].to_numpy() for o in observations for c in _DAYS if c in o.frame]
    days += [given for way in ways if isinstance(way, Mixing) for given in given_days(way)]
    if any(given.dtype.kind == "M" and not pd.isna(given).all() for given in days) or (
        all(pd.isna(given).all() for given in days) and (is_date(first) or is_date(last))
    ):
        return Calendar.for_times(np.zeros(0, "datetime64[s]"), step)
    return Calendar()


def _people_table(people: pd.DataFrame, calendar: Calendar) -> Table:
    indexed = isinstance(people, pd.DataFrame) and people.index.name == "person"
    frame = people.reset_index() if indexed and "person" not in people else people
    table = Table(frame, "people", required=["person"])
    # A column `day` is an attribute like any other here, and need not suit the calendar.
    converted = calendar.convert(Table(table.frame.drop(columns="day", errors="ignore"), "people"))
    if "day" in table.frame:
        converted.frame["day"] = table.frame["day"]
    return converted


def _by_name(observations: Iterable[Observable] | Observable) -> dict[str, Observable]:
    """The observations under names that differ: a second "tests" becomes "tests_2"."""
    named: dict[str, Observable] = {}
    for observation in (
        [observations] if isinstance(observations, Observable | pd.DataFrame) else observations
    ):
        if not isinstance(observation, Observable):
            raise InputError(
                f"an observation must be such as Tests(frame) or Observation(frame, function), "
                f"not a {type(observation).__name__}"
            )
        names = [observation.name, *(f"{observation.name}_{n + 2}" for n in range(len(named)))]
        named[next(name for name in names if name not in named)] = observation
    return named
