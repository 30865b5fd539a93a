"""Three ways to climb the objective. Each reports the points it reaches, and stops when flat."""

import itertools
from collections.abc import Callable, Iterator

import numpy as np
from scipy.optimize import minimize
from scipy.special import expit, logit

from epigraph.learning.objective import Objective, Point

FLAT = 1e-3  # the gradient, in unconstrained units, below which to stop
_FURTHEST = 30.0
_LONGEST_STEP = 0.2

Climb = Callable[[np.ndarray], tuple[float, np.ndarray]]


def maximise(
    function: Climb,
    start: np.ndarray,
    steps: int,
    flat: float,
    is_real: np.ndarray,
    after_step: Callable[[], None] | None = None,
) -> np.ndarray:
    """L-BFGS, which backs away from places where the function is -inf."""
    worst = 0.0

    def cost(at: np.ndarray) -> tuple[float, np.ndarray]:
        nonlocal worst
        near = (abs(at - start) < _FURTHEST)[~is_real].all()
        value, gradient = function(at) if near else (-np.inf, at)
        if not (value > -np.inf and np.isfinite(gradient).all()):
            return worst + 10 + abs(worst) / 100, np.zeros_like(at)
        worst = max(worst, -value)
        return -value, -gradient

    options = {"maxiter": steps, "gtol": flat, "ftol": 1e-13, "maxls": 12, "maxcor": 30}
    callback = None if after_step is None else lambda _: after_step()
    return np.asarray(
        minimize(cost, start, jac=True, method="L-BFGS-B", options=options, callback=callback).x
    )


def quasi_newton(
    objective: Objective, start: Point, steps: int, reached: Callable[[Point], None]
) -> None:
    latest = start

    def climb(at: np.ndarray) -> tuple[float, np.ndarray]:
        nonlocal latest
        latest = latest if np.array_equal(at, latest.at) else objective(at)
        return latest.value, latest.gradient

    maximise(climb, start.at, steps, FLAT, objective.space.is_real, lambda: reached(latest))


def _binomial_step(objective: Objective, point: Point) -> tuple[np.ndarray, np.ndarray]:
    """The M step in closed form, and the coordinates for which that is right.

    A probability that enters Q as `a log p + b log(1 - p)` is best at a / (a + b). Q's slope by
    its logit is then a - (a + b) p, a straight line in p, and two slopes give a and b. Seeds,
    imports, recovery, test accuracy and the transmission of unit weights are all of this kind.
    """
    space, at = objective.space, point.at.copy()
    tried = np.zeros(space.size, bool)
    for name, given in space.parameters.items():
        tried[space.slices[name]] = given.domain == "probability"
    other = np.where(tried, at - np.sign(at + 0.01), at)
    with np.errstate(all="ignore"):
        total = (objective.surrogate(other, point.tallies)[1] - point.gradient) / (
            expit(at) - expit(other)
        )
        best = logit(expit(at) + point.gradient / total)
    tried &= np.isfinite(best) & (total > 0)
    at[tried] = best[tried]
    solved = tried & (
        abs(objective.surrogate(at, point.tallies)[1]) < 1e-9 * np.where(tried, total, 0)
    )
    return np.where(solved, at, point.at), solved


def maximisation_step(objective: Objective, point: Point) -> np.ndarray:
    at, solved = _binomial_step(objective, point)
    if solved.all():
        return at
    return maximise(
        lambda at: objective.surrogate(at, point.tallies),
        at,
        50,
        FLAT / 100,
        objective.space.is_real,
    )


def _em_points(objective: Objective, point: Point) -> Iterator[Point]:
    """Two EM steps, then a leap along them (SQUAREM), kept only if it raises the objective."""
    reach = 4.0
    while True:
        yield (one := objective(maximisation_step(objective, point)))
        yield (two := objective(maximisation_step(objective, one)))
        step, bend = one.at - point.at, two.at - 2 * one.at + point.at
        length = min(float(np.linalg.norm(step) / (np.linalg.norm(bend) + 1e-300)), reach)
        start, point = point.at, two
        if length > 1:
            leap = objective(start + np.clip(2 * length * step + length**2 * bend, -3, 3))
            if leap.value > -np.inf:
                leap = objective(maximisation_step(objective, leap))
            if leap.value > two.value:
                reach *= 4 if length == reach else 1
                yield (point := leap)
            else:
                reach = max(2.0, length / 4)


def _gradient_points(objective: Objective, point: Point) -> Iterator[Point]:
    """One sweep, one small step. Steps are scaled by the curvature that Q would have if the whole
    epidemic were known, which exceeds the objective's own and so keeps them short."""
    velocity, unit = np.zeros_like(point.at), np.eye(len(point.at))
    for count in itertools.count():
        if count % 10 == 0:
            shifted = [objective.surrogate(point.at + 1e-4 * e, point.tallies)[1] for e in unit]
            curvature = np.nan_to_num((point.gradient - np.array(shifted)) / 1e-4)
            sizes, axes = np.linalg.eigh((curvature + curvature.T) / 2)
            scaling = axes / np.maximum(abs(sizes), 1e-3) @ axes.T
        velocity = scaling @ point.gradient + 0.8 * velocity * (velocity @ point.gradient > 0)
        velocity *= min(1.0, _LONGEST_STEP / max(abs(velocity).max(), 1e-300))
        while (ahead := objective(point.at + velocity, one_sweep=True)).value == -np.inf:
            velocity /= 2
        yield (point := ahead)


def _following(points: Callable[[Objective, Point], Iterator[Point]]) -> Callable[..., None]:
    def climb(
        objective: Objective, start: Point, steps: int, reached: Callable[[Point], None]
    ) -> None:
        for _, point in zip(range(steps), points(objective, start), strict=False):
            reached(point)
            if abs(point.gradient).max() < FLAT and point.settled:
                break

    return climb


# Each with its default number of steps.
OPTIMISERS: dict[str, tuple[Callable[..., None], int]] = {
    "lbfgs": (quasi_newton, 200),
    "em": (_following(_em_points), 500),
    "gradient": (_following(_gradient_points), 3000),
}
