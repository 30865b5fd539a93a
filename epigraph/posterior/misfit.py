"""Signs that the data contradict the model. They are cheap, as `infer` looks for them every time.

Most compare the posterior mean of a count with the count's distribution under the model. A mean
varies less than what it is the mean of, so they err on the side of silence. Imports and incubations
are mostly hidden, and their means stay near the prior's: in a small model a faint sign of those is
followed up by one run of a rival model. A sign must be large too, as enough data refute any model.
"""

import warnings
from collections.abc import Iterator

import numpy as np

from epigraph.errors import InputError
from epigraph.factors.disease.durations import as_duration
from epigraph.factors.disease.trajectories import Trajectories
from epigraph.factors.epidemics import OUTSIDE
from epigraph.factors.observations.bound import BoundObservation
from epigraph.factors.observations.final_outcomes import FinalOutcomes
from epigraph.factors.observations.serology import Serology
from epigraph.factors.observations.symptoms import Symptoms
from epigraph.factors.observations.tests import Tests
from epigraph.posterior.answer import LiveAnswer
from epigraph.posterior.leave_one_out import affordable_reruns
from epigraph.tables.table import shown

_RARE = 1e-3  # a tail probability
_FOLLOWED = 100  # reports whose trajectories are worked out
_TRACED = 200  # people whose sources are
_FAR, _FAINT = 3.4, 1.5  # standard errors
_LEAST_CASES, _QUICK = 10, 10  # for a rival to be run; the second is in affordable reruns
_ODDS = 20.0  # by which a rival must win


def _rival_wins(answer: LiveAnswer, names: list[str], factor: float) -> bool:
    """Whether the data are far likelier with those parameters multiplied by the factor."""
    own, spec = answer.beliefs.log_evidence, answer.graph.spec
    names = [name for name in names if name in spec.parameters]
    few = answer.infection[:, :-1].sum() < _LEAST_CASES
    if own is None or not names or few or affordable_reruns(answer) < _QUICK:
        return False
    try:
        with warnings.catch_warnings(action="ignore"):
            rival = answer.rerun(spec.with_values({n: factor * spec.values[n] for n in names}))
    except InputError:  # the data or the limits refuse it
        return False
    noise = (answer.beliefs.diagnostics or {}).get("log_evidence_monte_carlo_error", 0.0)
    theirs = -np.inf if rival.beliefs.warnings else rival.beliefs.log_evidence
    return bool(theirs is not None and theirs - own > np.log(_ODDS) + noise)


def _is_rare(found: float, expected: float, least: float = 2.0, rare: float = _RARE) -> bool:
    """For a Poisson count, and off by a factor of two at the least."""
    from scipy.special import gammainc, gammaincc

    if found > expected:
        return bool(found >= max(least, 2 * expected) and gammainc(found, expected) < rare)
    return bool(found <= expected / 2 and gammaincc(found + 1, expected) < rare)


def _about(count: float) -> str:
    return f"{count:,.0f}" if count >= 10 else f"{count:.2g}"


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
            f"as false, where the specificity allows about {_about(expected)}; "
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
    graph, name = answer.graph, bound.name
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
                f"alarms, where it expects about {_about(expected)}; "
                f"{_mend(f'{name}.false_alarm', false > expected)}{also * bool(false > expected)}"
            )
    yield from _of_waits(answer, bound, some, beliefs)


def _wait_odds(answer: LiveAnswer, bound: BoundObservation) -> np.ndarray:
    """[days from infection to the onset], under the values that the model has now."""
    graph, incubation = answer.graph, bound.observed.arguments["incubation"]
    if incubation is None:
        assert bound.observed.waits is not None
        return bound.observed.waits(graph.structure.courses, graph.values)[0]
    own = {key: graph.values[f"{bound.name}.{key}"] for key in bound.observed.parameters}
    return np.append(0, as_duration("incubation", incubation).table(own, graph.days)[:-1])


def _of_waits(
    answer: LiveAnswer, bound: BoundObservation, rows: np.ndarray, beliefs: np.ndarray
) -> Iterator[str]:
    """The score of a tilt of the waits, each given that it was over by the last day."""
    graph, name, odds = answer.graph, bound.name, _wait_odds(answer, bound)
    first, t = graph.structure.first_day, graph.structure.courses.trajectories.t
    waits, last = np.arange(len(odds)), (graph.spec.forecast_of or graph.spec).horizon.last - first
    means = np.cumsum(odds * waits) / np.maximum(np.cumsum(odds), 1e-300)
    frame, day = bound.table.frame, bound.table.days()[rows]
    dated = frame.get("earliest", frame["day"]).to_numpy()[rows] == day
    waited = day[:, None] - first - t
    possible = (waited >= 0) & (odds[waited.clip(0, len(odds) - 1)] > 0) & dated[:, None]
    scores = (beliefs * possible * (waited - means[(last - t).clip(0)])).sum(axis=1)
    variance = odds @ (waits - means[-1]) ** 2 / max(odds.sum(), 1e-300)
    total, information = scores.sum(), scores @ scores
    if abs(total) <= _FAINT * information**0.5 or variance < 1e-6:
        return
    # By one step of Newton's method, or where the model strains, by the strain itself.
    shift = abs(total) * max(variance / information, 1 / len(scores))
    lengths = [f"{name}.incubation.{key}" for key in ("mean", "sd", "scale")]
    if (abs(total) > _FAR * information**0.5 and shift > means[-1] / 4) or _rival_wins(
        answer, lengths, 2.0 ** np.sign(total)
    ):
        staged = bound.observed.arguments["incubation"] is None
        own = "the stages before the onset" if staged else f"{name}.incubation"
        yield (
            f"onsets in {name!r} come {'later' if total > 0 else 'sooner'} after infection than "
            f"the model's incubation has them, by {abs(scores.mean()):.1f} days even as it strains "
            f"to fit; {'lengthen' if total > 0 else 'shorten'} {own} or learn it"
        )


def _of_introductions(answer: LiveAnswer) -> Iterator[str]:
    graph, ever = answer.graph, answer.infection[:, :-1].sum(axis=1)
    if not ever.sum() > 0:
        return
    introductions = graph.structure.introductions
    hazards = introductions.hazards(graph.values)[introductions.class_of, answer.past :]
    prior = (hazards * np.column_stack([1 - answer.immune, answer.states[:, :-1, 0]])).sum(axis=0)
    # People are picked in proportion to their chance of having been infected.
    picked = (ever * _TRACED / ever.sum()).clip(max=1)
    people = np.flatnonzero(np.diff(np.floor(np.cumsum(picked) + 0.5), prepend=0))
    if (rows := answer.source_rows(people, 0.0)) is None:
        return
    rows = rows.where((rows.source == OUTSIDE) & (rows.t > 0))
    imported, picked = np.bincount(rows.person, rows.probability, len(ever))[people], picked[people]
    imports, error = imported @ (1 / picked), 2 * np.sqrt((1 - picked) @ (imported / picked) ** 2)
    found, expected = answer.infection[:, 0].sum() + imports, prior.sum()
    also = ", or look for missing contacts, a wrong incubation or an earlier first_day"
    surplus = found - expected
    if abs(surplus) > error and _is_rare(found - np.sign(surplus) * error, expected):
        yield (
            f"the data need about {found:,.0f} infections from outside, where the model expects "
            f"{_about(expected)}; {_mend('import_probability', surplus > 0)} (or "
            f"seed_probability){also * bool(surplus > 0)}"
        )
        return
    if not (usual := prior[1:].sum()) > 0:
        return
    more = bool(imports > usual)
    # Ten times next to nothing is still too few to tell.
    factor = max(10.0, ever.sum() / 5 / usual) if more else 0.1
    # The rival's gain in log evidence, were people imported independently of each other.
    gain = np.log1p((factor - 1) * imported) @ (1 / picked) - (factor - 1) * usual
    names = [name for name in graph.spec.parameters if name.startswith("import_probability")]
    if gain > 1 and _rival_wins(answer, names, factor):
        yield (
            f"the data are over {_ODDS:.0f} times as likely with {_about(factor * usual)} imports "
            f"as with the {_about(usual)} that the model expects; "
            f"{_mend('import_probability', more)}{also * more}"
        )


def has_a_verdict(answer: LiveAnswer) -> bool:
    """Whether every sign is looked for. An answer in doubt is no ground for blaming the model."""
    return not answer.beliefs.warnings and answer.method != "mean_field"


def misfits(given: LiveAnswer) -> list[str]:
    answer, found = given.at_the_estimate, list[str]()
    observations = [o for o in answer.graph.structure.evidence.observations if len(o.table)]
    if not has_a_verdict(given):
        # An echo makes too many infections, and so cannot be why results are taken for false.
        echoes = given.beliefs.trouble is None and given.method != "mean_field"
        return [text for bound in observations if echoes for text in _of_tests(answer, bound)]
    for bound in observations:
        look = _of_symptoms if isinstance(bound.observed.source, Symptoms) else _of_tests
        found += look(answer, bound)
    # A study of recruited households has more introductions than any population would.
    if observations and not answer.graph.spec.recruited_by:
        found += _of_introductions(answer)
    return found
