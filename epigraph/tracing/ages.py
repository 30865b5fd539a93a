"""For how long the tracker must remember the day of an infection."""

import numpy as np

from epigraph.errors import TooLargeError
from epigraph.factors.compiled import CompiledGraph
from epigraph.factors.disease.courses import Courses

MOST_AGES = 120
_ERROR = 0.06  # in a probability of being I, or a share of all infectiousness


def ages_needed(graph: CompiledGraph, least: int, window: int) -> int | None:
    """Older infections are lumped, and fade at one daily rate. This is the first age from which
    that is close to the truth, or None if none up to `MOST_AGES` is."""
    known, values = graph.structure.courses, graph.values
    try:
        days = max(least, MOST_AGES) * 2 + window
        courses = Courses(known.disease, days, graph.spec.people, known.supports)
    except TooLargeError:
        return least
    odds = courses.probabilities(values).mean(axis=0)
    lasting = courses.lifetimes(values)[:, 1, 1:]
    infected = odds @ lasting
    force = odds @ (lasting * courses.profiles(values)[courses.profile_of])
    for age in range(least, max(least, MOST_AGES) + 1):
        coming, later = (force[a : a + window].sum() for a in (age, age + 1))
        fading = min(later / coming, 1.0) if coming > 0 else 0.0
        lumped = fading ** np.arange(days - age - window)
        today = abs(infected[age + window] * lumped - infected[age + window :]).max()
        spread = abs(force[age] * lumped - force[age:-window]).sum()
        if today <= _ERROR and spread <= _ERROR * force.sum():
            return age
    return None
