"""The days on which each person's own evidence lets them be infectious, or susceptible."""

from collections.abc import Collection

import numpy as np

from epigraph.factors.mixing.pairs import Openings
from epigraph.factors.structure import Structure
from epigraph.grouping import Lists
from epigraph.jit import compiled
from epigraph.parameters import Values


@compiled
def _mark(
    allowed: np.ndarray, profile: np.ndarray, t: np.ndarray, r: np.ndarray, transmits: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    days = transmits.shape[1]
    infectious, susceptible = np.zeros((2, len(allowed), days), np.bool_)
    for group in range(len(allowed)):
        lasting, latest = False, days * allowed[group, -1]
        for cell in range(len(t) - 2, -1, -1):
            lasting = allowed[group, cell] or (
                lasting and t[cell + 1] == t[cell] and r[cell + 1] > r[cell]
            )
            if lasting:
                latest = max(latest, t[cell])
                infectious[group, r[cell] - 1] |= transmits[profile[cell], r[cell] - 1 - t[cell]]
        susceptible[group, :latest] = True
    return infectious, susceptible


def window_of(structure: Structure, values: Values, learned: Collection[str]) -> Openings:
    """Whatever has a `learned` parameter rules nothing out."""
    evidence, courses, cells = structure.evidence, structure.courses, structure.cells
    loose = [
        n
        for n, observation in enumerate(evidence.observations, start=1)
        if observation.observed.named_parameters(observation.name).keys() & set(learned)
    ]
    groups = evidence.groups
    kept = ~np.isin(np.searchsorted(evidence.offsets, groups.items, side="right") - 1, loose)
    factors = Lists.gather(groups.owners[kept], groups.items[kept], len(evidence.example))
    priors = np.array(evidence.log_priors(values))
    if courses.prior_parameters & set(learned):
        x, last = courses.trajectories, [route.durations[-1] for route in courses.disease.routes]
        possible = courses.lifetimes(values)[x.profile, 1 * (x.r == x.days), x.r - x.t] > 0
        free = any(duration.parameters.keys() & set(learned) for duration in last)
        priors[:] = np.where(possible | free | (x.t == x.days), 0.0, -np.inf)
    parts, count = [], len(evidence.example)
    for at in range(0, count, evidence.rows_at_once):
        batch = factors.take(np.arange(at, min(at + evidence.rows_at_once, count)))
        allowed = evidence.to_cells(evidence.log_weights(values, batch, priors) > -np.inf) > 0
        parts.append(
            _mark(allowed, cells.profile, cells.t, cells.r, courses.transmission_kinds() > 0)
        )
    return Openings(*(np.concatenate(part)[evidence.group_of] for part in zip(*parts, strict=True)))
