"""The climb in rounds: within each the regions' draws are held, so the objective is smooth."""

from collections.abc import Callable
from contextlib import suppress

import numpy as np

from epigraph.learning.objective import Objective, Point

_SETTLED_GAIN = 0.05  # in log-likelihood: a third of a standard error
_MOST_TOPS = 6  # found under one set of draws after another
_PINNED, _STRIDE, _MOST_STRIDES = 0.7, 2.0, 20  # the first two in logs or logits
_REAL_GAIN = 0.005
MOST_UNSETTLED = 10  # points in a row at which BP does not converge


class _Interrupted(Exception):
    pass


def _off_the_bounds(objective: Objective, point: Point) -> Point | None:
    """A higher point further inside, if there is one.

    Near a bound the slope by a log or a logit vanishes however steep the likelihood is, and an
    optimiser takes that for the top.
    """
    for n in np.flatnonzero(~objective.space.is_real & (point.gradient != 0)):
        if objective.width(point, n) < _PINNED:
            continue
        best, shift = point, _STRIDE * np.sign(point.gradient[n]) * np.eye(len(point.at))[n]
        for strides in range(1, _MOST_STRIDES):
            ahead = objective(point.at + strides * shift)
            best = ahead if ahead.value > best.value else best
            fading = (
                ahead.gradient @ shift < point.gradient @ shift / 2
            )  # past the top, or outwards
            if fading or ahead.value == -np.inf:
                break
        if best.value > point.value + _REAL_GAIN:
            return objective(best.at)
    return None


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
            while steps and (inside := _off_the_bounds(objective, point)) is not None:
                step(inside)
                if steps:
                    optimiser(objective, point, steps, step)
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
