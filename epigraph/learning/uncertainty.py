"""Standard errors from the curvature at the optimum, and what the data leave undetermined."""

from typing import NamedTuple

import jax
import numpy as np
import pandas as pd

from epigraph.learning.objective import Objective, Point
from epigraph.learning.space import LINKS

_STEP = 0.02
_Z = 1.959964  # for 95%
_VAGUE = 2.5  # a standard error in logs or logits whose interval spans a factor of 18,000
_RIDGE = 1e-4  # an eigenvalue of the correlation-scaled curvature that is zero but for rounding


class Uncertainty(NamedTuple):
    table: pd.DataFrame
    notes: list[str]
    shortfall: float  # how much higher the objective's top is, by a Newton step
    covariance: np.ndarray  # of the unconstrained coordinates
    natural: pd.DataFrame  # that of the parameters themselves


def _curvature(objective: Objective, best: Point) -> np.ndarray:
    """Minus the Hessian, by differences of the gradient; one-sided beside what is impossible."""
    rows = []
    for n, axis in enumerate(np.eye(len(best.at))):
        width, real = objective.width(best, n), objective.space.is_real[n]
        step = width / 10 if real and width < np.inf else min(_STEP, width)
        shift = step * axis
        sides = [objective(best.at + sign * shift) for sign in (1, -1)]
        up, down = (side if side.value > -np.inf else best for side in sides)
        rows.append((down.gradient - up.gradient) / max(abs(up.at - down.at).max(), step))
    return np.asarray(np.add(rows, np.transpose(rows)) / 2)


def _invert(curvature: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The covariance along directions that curve down, and the directions that do not."""
    scale = 1 / np.sqrt(np.maximum(abs(np.diag(curvature)), 1e-4))
    sizes, axes = np.linalg.eigh(curvature * scale * scale[:, None])
    flat, directions = sizes < _RIDGE, axes * scale[:, None]
    ridges = np.where(abs(axes[:, flat]) > 0.05, directions[:, flat], 0.0)
    return directions[:, ~flat] / sizes[~flat] @ directions[:, ~flat].T, ridges


def uncertainty(objective: Objective, best: Point) -> Uncertainty:
    space, curvature = objective.space, _curvature(objective, best)
    with jax.enable_x64(True):
        value, start = np.array(space.flat(best.at)), np.array(space.flat(space.start))
        jacobian = np.array(jax.jacfwd(space.flat)(best.at))
    covariance, ridges = _invert(curvature)
    error = np.sqrt(np.einsum("ij,jk,ik->i", jacobian, covariance, jacobian))
    on_a_ridge = (abs(jacobian @ ridges) > 1e-3 * abs(jacobian) @ abs(ridges)).any(axis=1)

    given = np.concatenate([p.value.ravel() for p in space.parameters.values()])
    rows, notes = [], []
    for n, (label, domain) in enumerate(space.labels):
        link, unlink = LINKS[domain]
        slope = {"real": 1.0, "positive": value[n]}.get(domain, value[n] * (1 - value[n]))
        linked, spread = link(value[n]), np.inf if on_a_ridge[n] else error[n] / max(slope, 1e-300)
        row = [
            value[n],
            error[n],
            *unlink(
                linked + _Z * min(spread, np.inf if domain == "real" else 300) * np.array([-1, 1])
            ),
        ]
        if on_a_ridge[n] or (spread > _VAGUE and domain != "real"):
            # Towards a bound the objective flattens out, and so looks like no information at all.
            outwards = (linked - link(start[n])) * (-1 if domain == "positive" else np.sign(linked))
            near = linked < -4 or (linked > 4 and domain != "positive")
            began_on_it = given[n] in (0, 1) and outwards > -2 and jacobian[n] @ best.gradient != 0
            if domain != "real" and near and (outwards > 2 or began_on_it):
                notes.append(
                    f"{label} is at its bound of {int(linked > 0)}, where it has no "
                    "standard error; see its profile"
                )
                row[1:] = [np.nan] * 3
            else:
                notes.append(
                    f"the data do not identify {label}; fix it, give it a prior, or add data"
                )
                row[1:] = [np.inf, *unlink(np.array([-np.inf, np.inf]))]
        rows.append(row)
    table = pd.DataFrame(
        rows,
        pd.Index([label for label, _ in space.labels], name="parameter"),
        ["estimate", "std_error", "lower", "upper"],
    )
    climbing = np.abs(best.gradient @ (ridges / np.linalg.norm(ridges, axis=0))).sum()
    natural = pd.DataFrame(jacobian @ covariance @ jacobian.T, table.index, table.index)
    known = np.isfinite(table["std_error"].to_numpy())
    shortfall = float(best.gradient @ covariance @ best.gradient / 2 + climbing)
    return Uncertainty(table, notes, shortfall, covariance, natural.where(np.outer(known, known)))
