"""The climb in rounds: within each the regions' draws are held, so the objective is smooth."""

from collections.abc import Callable
from contextlib import suppress

import numpy as np

from epigraph.learning.objective import Objective, Point

_SETTLED_GAIN = 0.05  # in log-likelihood: a third of a standard error
_MOST_TOPS = 6  # found under one set of draws after another
MOST_UNSETTLED = 10  # points in a row at which BP does not converge


class _Interrupted(Exception):
    pass


def climb_in_rounds(
    optimiser: Callable[..., None],
    objective: Objective,
    start: Point,
    steps: int,
    reached: Callable[[Point], None],
) -> tuple[Point, float]:
    """The last point, and what the last round still gained if the rounds did not come to rest.

    A round ends at the top, or sooner where its draws go stale. The climb ends when draws made at
    the top find nearly the same top.
    """
    expectation, point, tops = objective.expectation, start, 0
    expectation.holding = True

    def step(ahead: Point) -> None:
        nonlocal point, steps
        point, steps = ahead, steps - 1
        reached(ahead)
        if expectation.unsettled_in_a_row >= MOST_UNSETTLED or expectation.is_stale():
            raise _Interrupted

    while True:
        base, at_top = point, False
        with suppress(_Interrupted):
            optimiser(objective, base, steps, step)
            at_top = True
        if not steps or expectation.unsettled_in_a_row >= MOST_UNSETTLED:
            return point, 0.0
        gain, tops = point.value - base.value, tops + at_top
        if at_top and (gain < _SETTLED_GAIN or tops == _MOST_TOPS):
            return point, gain if gain >= _SETTLED_GAIN else 0.0
        if not np.array_equal(objective.last_at, point.at):
            objective(point.at)
        if not expectation.renew() and at_top:
            return point, 0.0
        if (renewed := objective(point.at)).value == -np.inf:
            return point, np.inf
        point = renewed
