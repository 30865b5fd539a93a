"""Signs that the data contradict the model. They are cheap, as `infer` looks for them every time.

Each compares the posterior mean of a count with the count's distribution under the model. A mean
varies less than what it is the mean of, so they err on the side of silence.
"""

from collections.abc import Iterator

import numpy as np

from epigraph.factors.disease.trajectories import Trajectories
from epigraph.factors.epidemics import OUTSIDE
from epigraph.factors.observations.bound import BoundObservation
from epigraph.factors.observations.final_outcomes import FinalOutcomes
from epigraph.factors.observations.serology import Serology
from epigraph.factors.observations.symptoms import Symptoms
from epigraph.factors.observations.tests import Tests
from epigraph.posterior.answer import LiveAnswer
from epigraph.tables.table import shown

_RARE = 1e-3  # a tail probability
_FOLLOWED = 100  # people whose sources are worked out
_FAR = 3.4  # standard errors


def _is_rare(found: float, expected: float, least: float = 2.0, rare: float = _RARE) -> bool:
    """For a Poisson count, and off by a factor of two at the least."""
    from scipy.special import gammainc, gammaincc

    if found > expected:
        return bool(found >= max(least, 2 * expected) and gammainc(found, expected) < rare)
    return bool(found <= expected / 2 and gammaincc(found + 1, expected) < rare)


def _mend(name: str, more: bool) -> str:
    return f"{'raise' if more else 'lower'} {name} or learn it"


def _carries(answer: LiveAnswer, bound: BoundObservation) -> np.ndarray | None:
    """[row]: the chance that there was something for the test to find."""
    source, horizon = bound.observed.source, answer.horizon
    if isinstance(source, Tests):
        return answer.states[bound.person, bound.table.days() - horizon.first, 1]
    if not isinstance(source, Serology | FinalOutcomes):
        return None
    if "day" not in bound.table.frame:
        return np.asarray(answer.infection[bound.person, :-1].sum(axis=1))
    day = bound.table.days() - horizon.first - bound.observed.arguments["delay"]
    return np.where(
        day >= 0,
        1 - answer.states[bound.person, np.maximum(day, 0), 0],
        answer.immune[bound.person],
    )


def _of_tests(answer: LiveAnswer, bound: BoundObservation) -> Iterator[str]:
    if (carries := _carries(answer, bound)) is None or not len(carries):
        return
    graph, name, positive = answer.graph, bound.name, bound.table.frame["result"].to_numpy(bool)
    never = Trajectories(
        graph.structure.courses,
        (graph.spec.forecast_of or graph.spec).horizon,
        chosen=np.array([-1]),
    )
    as_seen = np.exp(bound.call(bound.distinct.view(), graph.values, never)).ravel()[
        bound.distinct.of
    ]
    by_mistake = np.where(positive, as_seen, 1 - as_seen)
    false, expected = (1 - carries) @ positive, (1 - carries) @ by_mistake
    if (early := positive & (carries == 0)).any() and isinstance(bound.observed.source, Serology):
        early &= bound.table.days() - bound.observed.arguments["delay"] < answer.horizon.first
        if early.any() and not graph.spec.has_immunity:
            yield (
                f"{bound.table.where(early.argmax())}: antibodies so early can only be a false "
                f"result here ({early.sum():,} in all); give an immune_probability, or an earlier "
                f"first_day"
            )
    if _is_rare(false, expected):
        mend = _mend(f"{name}.specificity", false < expected)
        also = "; if those people are cases, raise import_probability or look for missing contacts"
        yield (
            f"the model explains {false:,.0f} of {positive.sum():,} positive results in {name!r} "
            f"as false, where the specificity allows about {expected:,.2g}; "
            f"{mend}{also * bool(false > expected)}"
        )
    if isinstance(bound.observed.source, Tests) and positive.any():
        yield from _second_infections(answer, bound, positive, by_mistake)


def _second_infections(
    answer: LiveAnswer, bound: BoundObservation, positive: np.ndarray, by_mistake: np.ndarray
) -> Iterator[str]:
    graph, day = answer.graph, bound.table.days()
    earliest, latest = np.full(len(answer.people), np.inf), np.full(len(answer.people), -np.inf)
    np.minimum.at(earliest, bound.person[positive], day[positive])
    np.maximum.at(latest, bound.person[positive], day[positive])
    longest = graph.structure.courses.longest_spell(graph.values)[1]
    apart = np.maximum(day - earliest[bound.person], latest[bound.person] - day) > longest
    twice = np.unique(bound.person[apart & positive])
    if (
        len(twice)
        and _is_rare(len(twice), by_mistake[apart].sum(), least=1, rare=10 * _RARE)
        and len(twice) > by_mistake[apart].sum()
    ):
        yield (
            f"person {shown(answer.people.ids[twice[0]])} has positive tests over {longest} days "
            f"apart ({len(twice):,} in all), which only a second infection or a false result "
            f"explains, and nobody is infected twice here; lengthen the duration, or split the "
            f"days between two models"
        )


def _of_symptoms(answer: LiveAnswer, bound: BoundObservation) -> Iterator[str]:
    graph, name, x = answer.graph, bound.name, answer.graph.structure.courses.trajectories
    rows = np.flatnonzero(bound.table.frame["reported"].to_numpy(bool))
    if not len(rows) or bound.observed.waits is None:
        return
    some = rows[np.linspace(0, len(rows) - 1, min(len(rows), _FOLLOWED)).astype(int)]
    if (beliefs := answer.trajectories(bound.person[some])) is None:
        return
    alarm, view = graph.values[f"{name}.false_alarm"], bound.distinct.view(bound.distinct.of[some])
    if alarm > 0:
        whole, true = (
            np.exp(bound.call(view, {**graph.values, f"{name}.false_alarm": a}))
            for a in (alarm, 0 * alarm)
        )
        days = bound.table.days()[some, None] - answer.horizon.first
        real = np.divide(
            true * (1 - alarm) ** days, whole, out=np.zeros_like(whole), where=whole > 0
        )
        false = (1 - (beliefs * real.clip(max=1)).sum(axis=1)).sum() * len(rows) / len(some)
        expected = alarm * (bound.table.days() - answer.horizon.first + 1).sum()
        if _is_rare(false, expected):
            also = (
                "; if those people are cases, raise import_probability or set an earlier first_day"
            )
            yield (
                f"the model explains {false:,.0f} of {len(rows):,} reports in {name!r} as false "
                f"alarms, where it expects about {expected:,.2g}; "
                f"{_mend(f'{name}.false_alarm', false > expected)}{also * bool(false > expected)}"
            )
    # The score of a tilt of the waits, each given that it was over by the last day.
    odds = bound.observed.waits(graph.structure.courses, graph.values)[0]
    waits, last = (
        np.arange(len(odds)),
        (graph.spec.forecast_of or graph.spec).horizon.last - graph.structure.first_day,
    )
    means = np.cumsum(odds * waits) / np.maximum(np.cumsum(odds), 1e-300)
    waited = bound.table.days()[some, None] - graph.structure.first_day - x.t
    dated = (
        bound.table.frame.get("earliest", bound.table.frame["day"]).to_numpy()[some]
        == bound.table.days()[some]
    )
    possible = (waited >= 0) & (odds[waited.clip(0, len(odds) - 1)] > 0) & dated[:, None]
    scores = (beliefs * possible * (waited - means[(last - x.t).clip(0)])).sum(axis=1)
    spread = np.sqrt(odds @ (waits - means[-1]) ** 2 / max(odds.sum(), 1e-300))
    if abs(scores.sum()) > _FAR * np.linalg.norm(scores) and abs(scores.mean()) > 0.3 * spread > 0:
        own = (
            f"{name}.incubation"
            if bound.observed.arguments["incubation"] is not None
            else "the stages before the onset"
        )
        yield (
            f"onsets in {name!r} come {abs(scores.mean()):.1f} days "
            f"{'later' if scores.sum() > 0 else 'sooner'} after infection than the model's "
            f"incubation has them, even as it strains to fit; change {own} or learn it"
        )


def _of_introductions(answer: LiveAnswer) -> Iterator[str]:
    graph, ever = answer.graph, answer.infection[:, :-1].sum(axis=1)
    hazards = graph.structure.introductions.hazards(graph.values)[:, answer.past :]
    at_risk = np.column_stack([1 - answer.immune, answer.states[:, :-1, 0]])
    expected = float((hazards[graph.structure.introductions.class_of] * at_risk).sum())
    if not ever.sum() > 0:
        return
    # People are picked in proportion to their chance of having been infected.
    marks = (np.arange(_FOLLOWED) + 0.5) * ever.sum() / _FOLLOWED
    people, times = np.unique(np.searchsorted(np.cumsum(ever), marks), return_counts=True)
    if (rows := answer.source_rows(people, 0.0)) is None:
        return
    rows = rows.where(rows.source == OUTSIDE)
    shares = (
        np.bincount(np.searchsorted(people, rows.person), rows.probability, len(people))
        / ever[people]
    )
    found = ever.sum() * (shares @ times) / _FOLLOWED
    error = (
        2
        * ever.sum()
        * np.sqrt((np.var(shares.repeat(times)) + 1 / _FOLLOWED) / _FOLLOWED)
        * (ever.sum() > _FOLLOWED / 2)
    )
    if abs(found - expected) > error and _is_rare(
        found - np.sign(found - expected) * error, expected
    ):
        also = ", or look for missing contacts, a wrong incubation or an earlier first_day"
        yield (
            f"the data need about {found:,.0f} infections from outside, where the model expects "
            f"{expected:,.2g}; {_mend('import_probability', found > expected)} (or "
            f"seed_probability){also * bool(found > expected)}"
        )


def misfits(answer: LiveAnswer) -> list[str]:
    observations = [
        bound for bound in answer.graph.structure.evidence.observations if len(bound.table)
    ]
    found: list[str] = []
    for bound in observations:
        found += (_of_symptoms if isinstance(bound.observed.source, Symptoms) else _of_tests)(
            answer, bound
        )
    # A study of recruited households has more introductions than any population would.
    return found + list(
        _of_introductions(answer) if observations and not answer.graph.spec.recruited_by else ()
    )
