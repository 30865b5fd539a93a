"""The weights of a region's held draws, and what follows from them.

`outside[member, 0, cell]` is a member's weight, without the region, if they are infected from
outside it or never, and `outside[member, 1, cell]` if only the region can have infected them.
With `struck` the chance of an attempt from inside on the day before, a draw weighs

    base * P(all earlier attempts inside fail) * product of (outside[0] + outside[1] * struck)

That is linear in each member's table, so the draws are a factor like any other.
"""

import numpy as np

from epigraph.factors.dynamics import Dynamics
from epigraph.inference.regions.ties import Ties, exposure
from epigraph.jit import compiled, step

_TINY = 1e-100
_LARGEST_GAIN = 1e150


@compiled
def score(ties: Ties, dynamics: Dynamics, cells: np.ndarray, struck: np.ndarray) -> np.ndarray:
    """[draw]: log P(all earlier attempts inside fail). Fills in `struck`."""
    (draws, members), days = cells.shape, dynamics.rates.shape[1]
    logs, t, known, chance = np.zeros(draws), np.empty(members, np.int64), 0.0, 0.0
    for draw in range(draws):
        last_force, latest, escaped = struck[draw], 0, 0.0
        for member in range(members):
            t[member], last_force[member] = dynamics.t[cells[draw, member]], 0.0
            latest = max(latest, t[member])
        for source in range(members):
            cell = cells[draw, source]
            for day in range(t[source], min(dynamics.r[cell], latest)):
                rate = dynamics.rates[dynamics.profile[cell], day - t[source]]
                row = source * days + day
                for tie in range(ties.start[row], ties.start[row + 1] if rate > 0 else 0):
                    other = np.uintp(ties.target[np.uintp(tie)])
                    if day + 1 < t[other]:
                        escaped += exposure(ties, tie, dynamics.weights, rate)
                    elif day + 1 == t[other]:
                        last_force[other] += exposure(ties, tie, dynamics.weights, rate)
        for member in range(members):
            if last_force[member] > 0:
                if last_force[member] != known:
                    known, chance = last_force[member], -np.expm1(-last_force[member])
                last_force[member] = chance
        logs[draw] = -escaped
    return logs


@step
def _factor(outside: np.ndarray, member: int, cell: int, struck: float) -> float:
    row, at = np.uintp(member), np.uintp(cell)
    factor: float = outside[row, 0, at] + outside[row, 1, at] * struck
    return factor


@compiled
def log_weights(
    cells: np.ndarray, struck: np.ndarray, log_inside: np.ndarray, outside: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """[draw]: the log of its weight with any factors of zero left out, and how many those are."""
    logs, zeros = log_inside.copy(), np.zeros(len(cells), np.int32)
    for draw in range(len(cells)):
        product = 1.0
        for member in range(cells.shape[1]):
            factor = _factor(outside, member, cells[draw, member], struck[draw, member])
            if factor > _TINY and product > _TINY:
                product *= factor
            elif factor > 0:
                logs[draw] += np.log(product)
                product = factor
            else:
                zeros[draw] += 1
        logs[draw] += np.log(product)
    return logs, zeros


@compiled
def weigh(
    cells: np.ndarray,
    struck: np.ndarray,
    log_inside: np.ndarray,
    outside: np.ndarray,
    gains: np.ndarray,
) -> tuple[float, np.ndarray]:
    """The log of the total weight Z, and each draw's share. Adds dlog Z / d`outside` to `gains`,
    if that has rows."""
    shares, zeros = log_weights(cells, struck, log_inside, outside)
    peak, total = -np.inf, 0.0
    for draw in range(len(cells)):
        if not zeros[draw]:
            peak = max(peak, shares[draw])
    if peak == -np.inf:
        return -np.inf, np.zeros(len(cells))
    for draw in range(len(cells)):
        shares[draw] = min(np.exp(shares[draw] - peak), _LARGEST_GAIN)
        total += 0.0 if zeros[draw] else shares[draw]
    for draw in range(len(cells)):
        shares[draw] /= total
        for member in range(len(gains) if zeros[draw] < 2 else 0):
            row, cell = np.uintp(member), np.uintp(cells[draw, member])
            factor = _factor(outside, member, cells[draw, member], struck[draw, member])
            if not zeros[draw] or factor == 0:
                gain = shares[draw] if zeros[draw] else min(shares[draw] / factor, _LARGEST_GAIN)
                gains[row, 0, cell] += gain
                gains[row, 1, cell] += gain * struck[draw, member]
        if zeros[draw]:
            shares[draw] = 0.0
    return peak + np.log(total), shares


@compiled
def state_sums(dynamics: Dynamics, cells: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """[member, no longer S / I / R, day]: the weight of the draws in which that holds."""
    days = dynamics.rates.shape[1]
    sums = np.zeros((cells.shape[1], 3, days + 1))
    for draw in range(len(cells)):
        for member in range(cells.shape[1]):
            cell = np.uintp(cells[draw, member])
            sums[member, 0, dynamics.t[cell]] += weights[draw]
            sums[member, 2, dynamics.r[cell]] += weights[draw]
    for member in range(cells.shape[1]):
        for day in range(days):
            sums[member, 1, day] = sums[member, 0, day] - sums[member, 2, day]
            sums[member, 0, day + 1] += sums[member, 0, day]
            sums[member, 2, day + 1] += sums[member, 2, day]
    return sums[:, :, :days]


@compiled
def count_attempts(
    ties: Ties,
    dynamics: Dynamics,
    cells: np.ndarray,
    struck: np.ndarray,
    shares: np.ndarray,
    outside: np.ndarray,
    attempts: np.ndarray,
) -> None:
    """Add the expected [hits or misses, weight class, profile, age] within the region."""
    members, days = cells.shape[1], dynamics.rates.shape[1]
    t, known, chance = np.empty(members, np.int64), 0.0, 0.0
    for draw in range(len(cells)):
        share, latest = shares[draw], 0
        for member in range(members):
            t[member] = dynamics.t[cells[draw, member]]
            latest = max(latest, t[member])
        for source in range(members if share > 0 else 0):
            profile = dynamics.profile[cells[draw, source]]
            for day in range(t[source], min(dynamics.r[cells[draw, source]], latest)):
                age, row = day - t[source], source * days + day
                for tie in range(ties.start[row], ties.start[row + 1]):
                    other, kind = ties.target[np.uintp(tie)], ties.weight_class[np.uintp(tie)]
                    if day + 1 < t[other]:
                        attempts[1, kind, profile, age] += share
                    elif day + 1 == t[other]:
                        force = exposure(ties, tie, dynamics.weights, dynamics.rates[profile, age])
                        if force != known:
                            known, chance = force, -np.expm1(-force)
                        cell = cells[draw, other]
                        hit = chance * _factor(outside, other, cell, 1.0)
                        hit = min(hit / _factor(outside, other, cell, struck[draw, other]), 1.0)
                        attempts[0, kind, profile, age] += share * hit
                        attempts[1, kind, profile, age] += share * (1 - hit)
