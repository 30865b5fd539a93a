"""The rankers that count and do not infer."""

from dataclasses import dataclass

import numpy as np

from epigraph.options import check_count
from epigraph.tracing.window import Window


@dataclass(frozen=True)
class Random:
    """Everyone alike, so that the tracker's tie-break decides.

    >>> tracker = eg.Tracker(eg.rankers.Random())
    """

    days: int = 1

    def rank(self, window: Window) -> np.ndarray:
        return np.zeros(len(window.people))


@dataclass(frozen=True)
class ContactCount:
    """The number of contacts with known cases in the last `days` days.

    >>> tracker = eg.Tracker(eg.rankers.ContactCount(days=7))
    """

    days: int = 5

    def __post_init__(self) -> None:
        check_count("days", self.days)

    def rank(self, window: Window) -> np.ndarray:
        known = window.people["detected"].to_numpy() <= window.day
        _, target, _, _ = window.ways(window.day - self.days, sources=known)
        return 1.0 * np.bincount(target, minlength=len(known))


@dataclass(frozen=True)
class NewlySymptomatic:
    """The PPTO paper's baselines: today's symptom reports (TS), and with `contacts` also whom
    those people met in the last `days` days (TSDC). Everyone else comes at random.

    >>> tracker = eg.Tracker(eg.rankers.NewlySymptomatic(contacts=True))
    """

    contacts: bool = False
    days: int = 14

    def rank(self, window: Window) -> np.ndarray:
        people = window.people
        new = ((people["detected"] == window.day) & people["by_symptoms"]).to_numpy()
        scores = 2.0 * new
        if self.contacts:
            _, target, _, _ = window.ways(window.day - self.days, sources=new)
            scores[target[~new[target]]] = 1.0
        return np.asarray(scores)
