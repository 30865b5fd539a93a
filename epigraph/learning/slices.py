"""The objective along one parameter, and over two."""

import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import numpy as np
import pandas as pd

from epigraph.errors import ConvergenceWarning, InputError
from epigraph.learning.objective import Objective, Point
from epigraph.learning.optimisers import FLAT, maximise
from epigraph.learning.space import LINKS
from epigraph.options import check_count
from epigraph.parameters import parameter
from epigraph.tables.table import suggestion


def grid(
    objective: Objective,
    estimates: pd.DataFrame,
    name: str,
    values: Sequence[float] | np.ndarray | int,
) -> np.ndarray:
    """The given values, or that many over three standard errors either way."""
    single = [key for key, given in objective.space.parameters.items() if given.value.ndim == 0]
    if name not in single:
        raise InputError(
            f"{name!r} is not one of the single numbers that were fitted; "
            f"{suggestion(name, single)}"
        )
    start, domain = objective.space.parameters[name]
    if not isinstance(values, int):
        return np.sort(parameter(name, values, domain, lists=True).value.ravel())
    check_count("the number of values", values, 2)
    link, unlink = LINKS[domain]
    with np.errstate(divide="ignore"):
        middle, low, high = link(
            estimates.loc[name, ["estimate", "lower", "upper"]].to_numpy(float)
        )
    if np.isfinite(high - low):
        return np.asarray(unlink(middle + 0.77 * (high - low) * np.linspace(-1, 1, values)))
    ends = np.array([middle, link(start if 0 < start != 1 or domain == "real" else 0.5)])
    return np.asarray(unlink(np.linspace(ends.min() - 2, ends.max() + 2, values)))


def _moved(objective: Objective, at: np.ndarray, changes: dict[str, float]) -> np.ndarray:
    moved, space = at.copy(), objective.space
    target = space.point({**objective.values(at), **changes})
    for name in changes:
        moved[space.slices[name]] = target[space.slices[name]]
    return moved


@contextmanager
def _reporting(objective: Objective) -> Iterator[None]:
    before = objective.expectation.unsettled
    yield
    if count := objective.expectation.unsettled - before:
        warnings.warn(
            f"BP did not converge at {count} of the points", ConvergenceWarning, stacklevel=5
        )


def profile(objective: Objective, best: Point, name: str, values: np.ndarray) -> pd.DataFrame:
    free = np.ones(len(best.at), bool)
    free[objective.space.slices[name]] = False
    rows, estimate = {}, objective.values(best.at)[name]
    with _reporting(objective):
        # Outwards from the estimate, so that each fit starts beside the last.
        for side in (values[values < estimate][::-1], values[values >= estimate]):
            at = best.at
            for value in side:
                at = _moved(objective, at, {name: value})

                def climb(others: np.ndarray, at: np.ndarray = at) -> tuple[float, np.ndarray]:
                    at[free] = others
                    point = objective(at)
                    return point.value, point.gradient[free]

                if free.any():
                    at[free] = maximise(
                        climb, at[free], 100, 10 * FLAT, objective.space.is_real[free]
                    )
                rows[value] = [objective(at).value, *objective.flat(at)]
    labels = ["log_likelihood", *(label for label, _ in objective.space.labels)]
    return (
        pd.DataFrame.from_dict(rows, "index", columns=labels)
        .drop(columns=name)
        .sort_index()
        .rename_axis(name)
    )


def surface(
    objective: Objective, best: Point, x: str, y: str, xs: np.ndarray, ys: np.ndarray
) -> pd.DataFrame:
    if x == y:
        raise InputError("a surface needs two different parameters")
    heights = np.empty((len(ys), len(xs)))
    with _reporting(objective):
        for row, down in enumerate(ys):
            for column in range(len(xs))[:: (-1) ** row]:  # to and fro, for warm starts
                heights[row, column] = objective(
                    _moved(objective, best.at, {x: xs[column], y: down})
                ).value
    return pd.DataFrame(heights, pd.Index(ys, name=y), pd.Index(xs, name=x))
