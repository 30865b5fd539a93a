"""Intervals on the counts of each day."""

import warnings

import numpy as np

from epigraph.errors import ConvergenceWarning, InputError
from epigraph.posterior.answer import Answer, LiveAnswer
from epigraph.posterior.draws import days_of, kept_samples, sampling_work

QUICK_WORK = 6e5  # of a sweep of Gibbs; so much takes some ten seconds in all
DRAWS = 600
APPROXIMATE = "approximate, from BP's response to a tilt"
_NEARLY_NORMAL = 50  # expected infections


def levels(interval: float) -> np.ndarray:
    if isinstance(interval, bool) or not (
        isinstance(interval, float | np.floating) and 0 < interval < 1
    ):
        raise InputError(f"interval must be above 0 and below 1, such as 0.9, not {interval!r}")
    return np.array([1 - interval, 1 + interval]) / 2


def _means(answer: Answer) -> np.ndarray:
    """[no longer S / I / R / new, day]"""
    susceptible, infected, removed = answer.states.sum(axis=0).T
    return np.array(
        [len(answer.people) - susceptible, infected, removed, answer.infection[:, :-1].sum(axis=0)]
    )


def _by_day(days: np.ndarray, count: int) -> np.ndarray:
    """[draw, day + 1], from [draw, person]; the first column is for before the first day."""
    return np.array([np.bincount(row + 1, minlength=count + 2)[:-1] for row in days])


def _from_draws(answer: LiveAnswer, quantiles: np.ndarray, seed: int) -> tuple[np.ndarray, str]:
    samples = kept_samples(answer, DRAWS, seed)
    new, gone = (
        _by_day(np.concatenate(part), answer.horizon.days)
        for part in zip(*map(days_of, samples), strict=True)
    )
    ever, removed = np.cumsum(new, axis=1)[:, 1:], np.cumsum(gone, axis=1)[:, 1:]
    counts = np.stack([ever, ever - removed, removed, new[:, 1:]], axis=1)
    return np.quantile(counts, quantiles, axis=0, method="inverted_cdf") * 1.0, samples[0].how


def _from_response(answer: LiveAnswer, quantiles: np.ndarray) -> np.ndarray | None:
    """A Gamma distribution with the right mean and variance."""
    from scipy.special import gammaincinv

    variances = []
    for member in answer.members:
        with member.details() as details:
            if details.count_variances is None:
                return None
            found, settled = member.kept("variances", details.count_variances)
        if not settled:
            message = "BP's response to a tilt did not settle, so the intervals may be wrong"
            warnings.warn(message, ConvergenceWarning, stacklevel=4)
        variances.append(found[:, member.past :])
    means = np.array([_means(member) for member in answer.members])
    mean, variance = (
        means.mean(axis=0).clip(min=1e-12),
        np.mean(variances, axis=0) + means.var(axis=0) + 1e-12,
    )
    ends = gammaincinv(np.minimum(mean**2 / variance, 1e12), quantiles[:, None, None]) * np.maximum(
        variance / mean, mean / 1e12
    )
    return np.asarray(np.nan_to_num(ends).clip(0, len(answer.people)))


def count_intervals(
    answer: LiveAnswer, interval: float, seed: int
) -> tuple[dict[str, np.ndarray], str]:
    """The columns, and how they were made."""
    from scipy.special import ndtri

    quantiles, work = levels(interval), sampling_work(answer) * len(answer.members) ** 0.5
    large = work > QUICK_WORK and answer.infection[:, :-1].sum() >= _NEARLY_NORMAL
    ends, how = (
        _from_response(answer, quantiles) if large or work > 20 * QUICK_WORK else None,
        APPROXIMATE,
    )
    if ends is None and work == np.inf:
        chances = np.stack(
            [
                1 - answer.states[:, :, 0],
                *answer.states.T[1:].transpose(0, 2, 1),
                answer.infection[:, :-1],
            ],
            axis=1,
        )
        spread = np.sqrt((chances * (1 - chances)).clip(min=0).sum(axis=0))
        ends = (_means(answer) + ndtri(quantiles)[:, None, None] * spread).clip(
            0, len(answer.people)
        )
        how = "approximate, as if people were independent"
    if ends is None:
        ends, how = _from_draws(answer, quantiles, seed)
    ends[:, 0] = len(answer.people) - ends[::-1, 0]
    names = (f"{name}_{end}" for name in ("S", "I", "R", "new") for end in ("lower", "upper"))
    return dict(zip(names, ends.transpose(1, 0, 2).reshape(8, -1), strict=True)), how
