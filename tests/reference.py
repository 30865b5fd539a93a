"""A brute-force posterior, written straight from the model's definition.

It shares no code with the package: a `Case` is plain numbers and functions of (t, course, r).
"""

from dataclasses import dataclass, field
from itertools import product

import numpy as np


@dataclass
class Course:
    probability: object  # person -> number
    transmission: object  # age -> probability
    lasts: object  # d -> P(removed exactly d days after infection)
    stage: object = lambda age: "I"


@dataclass
class Case:
    people: int
    days: int
    courses: list
    contacts: list  # (source, target, day, weight), one for each direction
    hazard: np.ndarray  # [person, day]; day 0 is the seed probability
    likelihoods: list = field(default_factory=list)  # (person, (t, course, r) -> number)
    pools: list = field(default_factory=list)  # (members, day, if none is I, if any is)


class Marginals:
    """A case's trajectories and factors, and what follows from `beliefs` about them."""

    def __init__(self, case):
        self.case, days = case, case.days
        self.options = [
            (t, k, r)
            for k in range(len(case.courses))
            for t in range(days)
            for r in range(t + 1, days + 1)
        ] + [(days, 0, days)]
        self.t, _, self.r = np.array(self.options).T

    def own(self, person, t, k, r):
        course, days = self.case.courses[k], self.case.days
        weight = 1.0
        if t < days:
            ended = sum(course.lasts(d) for d in range(1, days - t))
            lasts = course.lasts(r - t) if r < days else (1 - ended if ended < 1 - 1e-13 else 0)
            weight = course.probability(person) * lasts
        for who, likelihood in self.case.likelihoods:
            weight *= likelihood(t, k, r) if who == person else 1
        return weight

    def attempts(self, person, day):
        """The chance of each source's attempt on this person on that day, by its trajectory."""
        weights = {}
        for source, target, on, weight in self.case.contacts:
            if (target, on) == (person, day):
                weights[source] = weights.get(source, 0) + weight
        return {
            source: [
                1 - (1 - self.case.courses[k].transmission(day - t)) ** w if t <= day < r else 0
                for t, k, r in self.options
            ]
            for source, w in weights.items()
        }

    def states(self, day):
        masks = [day < self.t, (self.t <= day) & (day < self.r), self.r <= day]
        return self.beliefs @ np.transpose(masks)

    def infection_days(self):
        return self.beliefs @ (self.t[:, None] == np.arange(self.case.days + 1))

    def stage(self, name, day):
        inside = [
            t <= day < r and self.case.courses[k].stage(day - t) == name for t, k, r in self.options
        ]
        return self.beliefs @ np.array(inside)


class BruteForce(Marginals):
    def __init__(self, case):
        super().__init__(case)
        joint = np.ones((len(self.options),) * case.people)
        for person in range(case.people):
            joint = joint * self._along(person, [self.own(person, *x) for x in self.options])
            joint = joint * self._infection(person)
        for members, day, if_none, if_any in case.pools:
            carriers = sum(self._along(n, (self.t <= day) & (day < self.r)) * 1 for n in members)
            joint = joint * np.where(carriers > 0, if_any, if_none)
        self.evidence = joint.sum()
        self.joint = joint / (self.evidence or 1)
        axes = set(range(case.people))
        self.beliefs = np.array([self.joint.sum(axis=tuple(axes - {n})) for n in sorted(axes)])

    def _along(self, person, values):
        return np.reshape(values, [-1 if n == person else 1 for n in range(self.case.people)])

    def _attempts(self, person, day):
        return {k: self._along(k, chances) for k, chances in self.attempts(person, day).items()}

    def _infection(self, person):
        t, factor = self._along(person, self.t), 1.0
        for day in range(self.case.days):
            escapes = 1 - self.case.hazard[person, day]
            for chance in self._attempts(person, day - 1).values():
                escapes = escapes * (1 - chance)
            factor = factor * np.where(day < t, escapes, np.where(day == t, 1 - escapes, 1))
        return factor

    def sources(self):
        """{(person, source or None, t): probability}, by listing which attempts succeed."""
        found = {}
        for person, t in product(range(self.case.people), range(self.case.days)):
            chances = {None: self.case.hazard[person, t], **self._attempts(person, t - 1)}
            wins = dict.fromkeys(chances, 0.0)
            for outcome in product((0, 1), repeat=len(chances)):
                weight = 1.0
                for hit, chance in zip(outcome, chances.values(), strict=True):
                    weight = weight * (chance if hit else 1 - chance)
                for hit, source in zip(outcome, chances, strict=True):
                    wins[source] = wins[source] + (weight / sum(outcome) if hit else 0)
            total = sum(wins.values())
            then = self.joint * self._along(person, self.t == t) / np.where(total > 0, total, 1)
            found |= {(person, source, t): (then * win).sum() for source, win in wins.items()}
        return found
