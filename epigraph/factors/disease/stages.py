"""A disease as pathways through stages."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from epigraph.errors import InputError
from epigraph.factors.disease.durations import (
    Curve,
    CurveDuration,
    Duration,
    DurationLike,
    GeometricDuration,
    as_duration,
)
from epigraph.limits import MOST_DAYS
from epigraph.parameters import Array, Parameter, Values, namespace, parameter
from epigraph.tables.attributes import By, Lookup

Transmission = float | Sequence[float] | np.ndarray


@dataclass(frozen=True)
class Stage:
    """One stage of an infection.

    It lasts `duration` (whole days, a list `[P(1 day), P(2 days), ...]` or a `Gamma`), or ends
    with probability `rate` each day. `infectiousness` multiplies the disease's transmission.

    >>> latent = eg.Stage("latent", eg.Gamma(3, 1), infectiousness=0)
    """

    name: str
    duration: DurationLike | None = None
    rate: float | None = None
    infectiousness: float = 1.0


@dataclass(frozen=True)
class Pathway:
    """The stages that some of the infected go through, in order, before they are removed.

    `probability` is a number or a `By` over the people's attributes. One pathway may leave it
    out, and takes the rest. `infectiousness` multiplies that of all its stages.

    >>> silent = eg.Pathway("silent", [eg.Stage("carrier", rate=0.1)], probability=0.3)
    """

    name: str
    stages: Sequence[Stage]
    probability: float | By | None = None
    infectiousness: float = 1.0


class Route(NamedTuple):
    """A pathway with its numbers turned into named parameters."""

    name: str
    share: Lookup | None  # None: what the other pathways leave
    stages: list[str]
    durations: list[Duration]
    factors: list[tuple[str, ...] | None]  # what scales each stage's transmission; None: zero


class NaturalHistory(NamedTuple):
    """A disease as the compiler reads it."""

    stages: list[str]
    routes: list[Route]
    profile: CurveDuration | None
    susceptibility: Lookup
    parameters: dict[str, Parameter]
    arguments: dict[str, object]  # what a model file would say

    def transmission(self, values: Values, days: int) -> Array:
        """Transmission on each day since infection, before any stage scales it."""
        given = values["transmission"]
        xp = namespace(given)
        curve = xp.concatenate([given, xp.zeros(days)])[:days] if given.ndim else given
        shape = np.ones(days) if self.profile is None else self.profile.profile(values, days)
        return curve * shape

    def peak_rate(self, values: Values) -> Array:
        """-log(1 - transmission) on the most infectious day, before any stage scales it."""
        peak = self.transmission(values, MOST_DAYS // 10).max()
        if namespace(peak) is np and not 0 < peak < 1:
            raise InputError(
                "with contact_probability, transmission must be above 0 and below 1: it then gives "
                "only the shape over the days"
            )
        return -namespace(peak).log1p(-peak)


class Disease:
    """A disease built from stages.

    On day `a` since infection a contact of weight 1 transmits with probability `transmission`
    (a number, or a list by `a` that is zero past its end), times the mass of the Gamma `profile`
    on that day if there is one, times the infectiousness of the pathway and of the stage.
    `susceptibility` scales the weight of every contact towards a person.

    >>> flu = Disease(0.1, [Stage("latent", 2, infectiousness=0), Stage("ill", rate=0.25)])
    >>> flu.stages
    ['latent', 'ill']
    """

    def __init__(
        self,
        transmission: Transmission,
        pathways: Sequence[Pathway] | Sequence[Stage],
        *,
        profile: Curve | None = None,
        susceptibility: float | By = 1.0,
    ) -> None:
        if profile is not None and not isinstance(profile, Curve):
            raise InputError(
                "profile must be a Gamma, LogNormal or Weibull; give a list by day as "
                "transmission itself"
            )
        scale = parameter(
            "transmission", transmission, "positive" if profile else "probability", lists=True
        )
        self._parameters: dict[str, Parameter] = {"transmission": scale}
        curve = None if profile is None else CurveDuration("profile", profile)
        lookup = Lookup("susceptibility", susceptibility, "positive")
        self._parameters |= lookup.parameters | (curve.parameters if curve else {})
        routes = self._name_pathways(pathways)
        stages = list(dict.fromkeys(name for route in routes for name in route.stages))
        given = {"transmission": transmission, "profile": profile, "pathways": pathways}
        arguments: dict[str, object] = {**given, "susceptibility": susceptibility}
        self._history = NaturalHistory(stages, routes, curve, lookup, self._parameters, arguments)

    @property
    def stages(self) -> list[str]:
        """The names of the stages between S and R."""
        return list(self._history.stages)

    def __repr__(self) -> str:
        routes = " | ".join(" > ".join(["S", *route.stages, "R"]) for route in self._history.routes)
        return f"<{type(self).__name__}: {routes}>"

    def _name_pathways(self, given: Sequence[Pathway] | Sequence[Stage]) -> list[Route]:
        stages = [item for item in given if isinstance(item, Stage)]
        pathways = [item for item in given if isinstance(item, Pathway)]
        if not given or len(given) not in (len(stages), len(pathways)):
            raise InputError("a disease needs a list of Stages, or a list of Pathways")
        pathways = pathways or [Pathway("", stages)]
        if len({pathway.name for pathway in pathways}) < len(pathways):
            raise InputError("two pathways have the same name; rename one")
        if sum(pathway.probability is None for pathway in pathways) != 1:
            *others, last = pathways
            shares = [pathway.probability for pathway in pathways]
            numbers = [share for share in shares if isinstance(share, int | float)]
            if len(numbers) < len(shares) or abs(sum(numbers) - 1) > 1e-6:
                raise InputError(
                    "the pathways' probabilities must be numbers that sum to 1; "
                    "or leave out exactly one, which then takes the rest"
                )
            pathways = [*others, Pathway(last.name, last.stages, None, last.infectiousness)]
        return [self._name_pathway(pathway) for pathway in pathways]

    def _name_pathway(self, pathway: Pathway) -> Route:
        names = [stage.name for stage in pathway.stages]
        if not names or len(set(names)) < len(names) or {"S", "R"} & set(names):
            raise InputError(
                f"the stages {names} need names that differ from each other and from S and R"
            )
        share, shared = None, tuple[str, ...]()
        if pathway.probability is not None:
            share = Lookup(f"{pathway.name}.probability", pathway.probability, "probability")
            self._parameters |= share.parameters
        if pathway.name:
            shared = (self._add_factor(pathway.name, pathway.infectiousness),)
        factors = [self._stage_factors(stage, shared) for stage in pathway.stages]
        durations = [self._duration(stage) for stage in pathway.stages]
        for duration in durations:
            for name, value in duration.parameters.items():
                self._add(name, value)
        return Route(pathway.name, share, names, durations, factors)

    def _stage_factors(self, stage: Stage, shared: tuple[str, ...]) -> tuple[str, ...] | None:
        # A stage left at 1 or 0 has no parameter, so courses that transmit alike share a profile.
        if stage.infectiousness == 0:
            return None
        if stage.infectiousness == 1:
            return shared
        return (*shared, self._add_factor(stage.name, stage.infectiousness))

    def _duration(self, stage: Stage) -> Duration:
        rate_name, duration_name = self._duration_names(stage)
        if (stage.duration is None) == (stage.rate is None):
            raise InputError(f"give either {rate_name} or {duration_name}, and not both")
        if stage.rate is not None:
            return GeometricDuration(rate_name, stage.rate)
        return as_duration(duration_name, stage.duration)

    def _duration_names(self, stage: Stage) -> tuple[str, str]:
        return f"{stage.name}.rate", f"{stage.name}.duration"

    def _add_factor(self, owner: str, value: float) -> str:
        name = f"{owner}.infectiousness"
        self._add(name, parameter(name, value, "positive"))
        return name

    def _add(self, name: str, new: Parameter) -> None:
        """Stages of one name share their parameters, whichever pathway they are in."""
        if not np.array_equal(self._parameters.setdefault(name, new).value, new.value):
            raise InputError(f"{name} is given two different values; use two different names")


def natural_history(disease: Disease) -> NaturalHistory:
    return disease._history  # noqa: SLF001
