"""The built-in diseases."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from epigraph.factors.disease.durations import Curve, DurationLike, Gamma
from epigraph.factors.disease.stages import Disease, Pathway, Stage, Transmission
from epigraph.tables.attributes import By


class _Classic(Disease):
    """A disease of one pathway, whose parameters go by their textbook names."""

    def _duration_names(self, stage: Stage) -> tuple[str, str]:
        return ("progression", "latent") if stage.name == "E" else ("recovery", "duration")

    def _describe(self, **arguments: object) -> None:
        del self._history.arguments["pathways"]
        self._history.arguments.update(arguments)


class SIR(_Classic):
    """Susceptible, infected, removed.

    Give either `recovery`, the probability of removal each day, or `duration`: whole days, a list
    `[P(1 day), P(2 days), ...]` or a `Gamma`. The other arguments are those of `Disease`.

    >>> SIR(transmission=0.05, recovery=0.1)
    <SIR: S > I > R>
    >>> skewed = SIR(0.25, profile=Gamma(mean=6, sd=2.5), duration=Gamma(mean=17, sd=5))
    """

    def __init__(
        self,
        transmission: Transmission,
        recovery: float | None = None,
        *,
        duration: DurationLike | None = None,
        profile: Curve | None = None,
        susceptibility: float | By = 1.0,
    ) -> None:
        stages = [Stage("I", duration, recovery)]
        super().__init__(transmission, stages, profile=profile, susceptibility=susceptibility)
        self._describe(recovery=recovery, duration=duration)


class SEIR(_Classic):
    """SIR after a latent stage E, in which a person is infected but does not transmit.

    E lasts `latent`, or ends with probability `progression` each day. `recovery` or `duration`
    describes the infectious stage alone.

    >>> SEIR(transmission=0.05, recovery=0.2, latent=[0.25, 0.5, 0.25])
    <SEIR: S > E > I > R>
    """

    def __init__(
        self,
        transmission: Transmission,
        recovery: float | None = None,
        *,
        latent: DurationLike | None = None,
        progression: float | None = None,
        duration: DurationLike | None = None,
        susceptibility: float | By = 1.0,
    ) -> None:
        stages = [Stage("E", latent, progression, infectiousness=0), Stage("I", duration, recovery)]
        super().__init__(transmission, stages, susceptibility=susceptibility)
        self._describe(latent=latent, progression=progression, recovery=recovery, duration=duration)


def _uniform(shortest: int, longest: int) -> tuple[float, ...]:
    count = longest - shortest + 1
    return (0.0,) * (shortest - 1) + (1 / count,) * count


_INCUBATION, _ILLNESS = _uniform(1, 12), _uniform(5, 15)


class SAPSR(Disease):
    """Asymptomatic, or presymptomatic and then symptomatic: the model of the PPTO paper.

    `transmission` is that of the symptomatic stage, and the two infectiousness arguments are
    relative to it. `duration` is the length of the asymptomatic and of the symptomatic stage.
    The defaults are the paper's table 3; it gives no length for the symptomatic stage.

    >>> eg.SAPSR(asymptomatic_share=0.4).stages
    ['asymptomatic', 'presymptomatic', 'symptomatic']
    """

    def __init__(
        self,
        transmission: Transmission = 0.07,
        *,
        asymptomatic_share: float | By = 0.1,
        asymptomatic_infectiousness: float = 2 / 7,
        presymptomatic_infectiousness: float = 5 / 7,
        incubation: DurationLike = _INCUBATION,
        duration: DurationLike = _ILLNESS,
        susceptibility: float | By = 1.0,
    ) -> None:
        unnoticed = [Stage("asymptomatic", duration)]
        noticed = [
            Stage("presymptomatic", incubation, infectiousness=presymptomatic_infectiousness),
            Stage("symptomatic", duration),
        ]
        pathways = [
            Pathway("asymptomatic", unnoticed, asymptomatic_share, asymptomatic_infectiousness),
            Pathway("ill", noticed),
        ]
        super().__init__(transmission, pathways, susceptibility=susceptibility)


class _Baseline(NamedTuple):
    """OpenABM-Covid19's parameters. Lists go by decade of age, from 0-9 to 80 and over."""

    profile: Gamma
    incubation: Gamma
    asymptomatic: float | np.ndarray  # a share of the infected
    mild: np.ndarray
    infectiousness: tuple[float, float]  # of those two
    susceptibility: np.ndarray


_POPULATION = np.array([8054, 7528, 8712, 8835, 8500, 8968, 7069, 5488, 3281])
# An age band's daily contacts: at work, at random, and twice those at home.
_CHILD, _ADULT, _ELDER = 10 + 2 + 2 * 3.0, 7 + 4 + 2 * 1.9, 3 + 3 + 2 * 0.9
_CONTACTS = np.repeat([_CHILD, _ADULT, _ELDER], [2, 5, 2])
_MEAN_CONTACTS = float(np.average(_CONTACTS, weights=_POPULATION))
_FORK = _Baseline(
    Gamma(6, 2.5),
    Gamma(6, 2.5),
    0.18,
    np.array([0.79, 0.79, 0.73, 0.68, 0.65, 0.59, 0.53, 0.41, 0.27]),
    (0.29, 0.48),
    # The fork divides by each band's own contacts, and upstream by the population's mean.
    np.array([0.71, 0.74, 0.79, 0.87, 0.98, 1.11, 1.26, 1.45, 1.66]) * _ADULT / _CONTACTS,
)
_UPSTREAM = _Baseline(
    Gamma(5.5, 2.14),
    Gamma(5.42, 2.7),
    np.array([0.456, 0.412, 0.370, 0.332, 0.296, 0.265, 0.238, 0.214, 0.192]),
    np.array([0.533, 0.569, 0.597, 0.614, 0.616, 0.602, 0.571, 0.523, 0.461]),
    (0.33, 0.72),
    np.array([0.35, 0.69, 1.03, 1.03, 1.03, 1.03, 1.27, 1.52, 1.52]),
)


def _are_decades(groups: pd.Series) -> bool:
    """As against bands such as "30-39"."""
    return not pd.to_numeric(groups.dropna().astype(object), errors="coerce").hasnans


def _covid(given: _Baseline, people: pd.DataFrame | None, transmission: float) -> Disease:
    weights = _POPULATION * _CONTACTS * given.susceptibility  # the bands' shares of the infected
    columns: Sequence[str] = [] if people is None else list(people.columns)

    def by_age(values: float | np.ndarray, weights: np.ndarray) -> float | By:
        if isinstance(values, float):
            return values
        mean = float(np.average(values, weights=weights))
        if people is not None and "age_group" in columns and _are_decades(people["age_group"]):
            return By("age_group", dict(enumerate(values)), missing=mean)
        if found := [name for name in ("age_group", "age") if name in columns]:
            by_years = dict(zip(range(0, 90, 10), values, strict=True))
            return By(found[0], by_years, bins=True, missing=mean)
        return mean

    incubation, illness = Stage("presymptomatic", given.incubation), Gamma(12, 5)
    quiet, mild = (by_age(share, weights) for share in (given.asymptomatic, given.mild))
    pathways = [
        Pathway(
            "asymptomatic", [Stage("asymptomatic", Gamma(15, 5))], quiet, given.infectiousness[0]
        ),
        Pathway("mild", [incubation, Stage("mild", illness)], mild, given.infectiousness[1]),
        Pathway("severe", [incubation, Stage("severe", illness)]),
    ]
    susceptibility = by_age(given.susceptibility, _POPULATION * _CONTACTS)
    return Disease(transmission, pathways, profile=given.profile, susceptibility=susceptibility)


def covid19(people: pd.DataFrame | None = None, *, transmission: float = 5.75 / _ADULT) -> Disease:
    """COVID-19 in three classes of severity, with the values of the June 2020 fork of
    OpenABM-Covid19 that Baker et al. used. `openabm` has the published ones.

    Severity and susceptibility go by age if `people` has a column `age_group` (decades, 0 to 8)
    or `age` (years), and are population averages otherwise. Contacts at home should weigh 2.

    >>> covid19().stages
    ['asymptomatic', 'presymptomatic', 'mild', 'severe']
    """
    return _covid(_FORK, people, transmission)


def openabm(
    people: pd.DataFrame | None = None, *, transmission: float = 5.8 / _MEAN_CONTACTS
) -> Disease:
    """Like `covid19`, with the baseline that OpenABM-Covid19 publishes (Hinch et al. 2021).

    >>> eg.Model(contacts, eg.openabm()).parameters["mild.infectiousness"]
    0.72
    """
    return _covid(_UPSTREAM, people, transmission)
