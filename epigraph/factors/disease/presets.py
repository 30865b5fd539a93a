"""The built-in diseases."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from epigraph.factors.disease.durations import DurationLike, Gamma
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
        profile: Gamma | None = None,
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


# OpenABM-Covid19's baseline (Hinch et al. 2021), by decade of age from 0-9 to 80 and over.
_POPULATION = np.array([8054, 7528, 8712, 8835, 8500, 8968, 7069, 5488, 3281])
_MILD_SHARE = np.array([0.79, 0.79, 0.73, 0.68, 0.65, 0.59, 0.53, 0.41, 0.27])
_SUSCEPTIBILITY = np.array([0.71, 0.74, 0.79, 0.87, 0.98, 1.11, 1.26, 1.45, 1.66])
_INFECTIOUS_RATE = 5.75
# OpenABM divides by an age band's daily contacts: at work, at random, and twice those at home.
_CHILD, _ADULT, _ELDER = 10 + 2 + 2 * 3.0, 7 + 4 + 2 * 1.9, 3 + 3 + 2 * 0.9
_CONTACTS = np.repeat([_CHILD, _ADULT, _ELDER], [2, 5, 2])


def covid19(
    people: pd.DataFrame | None = None, *, transmission: float = _INFECTIOUS_RATE / _ADULT
) -> Disease:
    """COVID-19 with the published parameters of OpenABM-Covid19: three classes of severity.

    Severity and susceptibility go by age if `people` has a column `age_group` (decades, 0 to 8)
    or `age` (years), and are population averages otherwise. Contacts at home should weigh 2.

    >>> covid19().stages
    ['asymptomatic', 'presymptomatic', 'mild', 'severe']
    """
    columns: Sequence[str] = [] if people is None else list(people.columns)

    def by_age(values: np.ndarray, weights: np.ndarray) -> float | By:
        if "age_group" in columns:
            return By("age_group", dict(enumerate(values)))
        if "age" in columns:
            return By("age", dict(zip(range(0, 90, 10), values, strict=True)), bins=True)
        return float(np.average(values, weights=weights))

    incubation, illness = Stage("presymptomatic", Gamma(6, 2.5)), Gamma(12, 5)
    mild_share = by_age(_MILD_SHARE, _POPULATION * _SUSCEPTIBILITY)
    pathways = [
        Pathway("asymptomatic", [Stage("asymptomatic", Gamma(15, 5))], 0.18, infectiousness=0.29),
        Pathway("mild", [incubation, Stage("mild", illness)], mild_share, infectiousness=0.48),
        Pathway("severe", [incubation, Stage("severe", illness)]),
    ]
    susceptibility = by_age(_SUSCEPTIBILITY * _ADULT / _CONTACTS, _POPULATION * _CONTACTS)
    return Disease(transmission, pathways, profile=Gamma(6, 2.5), susceptibility=susceptibility)
