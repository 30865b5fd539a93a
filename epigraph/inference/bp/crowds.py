"""BP's messages within large groups, pooled so that a group costs its size and not its square.

Let `slope_i(s)` be the derivative of log Z_i by the force on i on day s. A weak tie of exposure
x(s) multiplies its source's trajectory by the *gain* `1 + sum of x * slope_i`, and adds to i's
force the mean of x under the source's belief, with that gain divided out again. So the group needs
only the sums of its members' beliefs and of their log gains. For someone who is not a case the
gain is so near 1 that it counts to first order. Ties between cases keep links of their own.
"""

from collections import deque

import numpy as np

from epigraph.factors.compiled import CompiledGraph
from epigraph.factors.dynamics import Dynamics
from epigraph.factors.introductions import arrival_tables
from epigraph.factors.mixing.meetings import Crowd
from epigraph.inference.bp.arrays import Factors, put_in_lanes, to_cells
from epigraph.inference.common.counts import Counts
from epigraph.jit import compiled, step
from epigraph.limits import check_memory
from epigraph.parameters import safe_log

_FIRST_FORCE = 1e-3
_MEMORY = 6  # iterates that Anderson acceleration mixes
_RELAXED = 0.7  # the share of a step that is taken
_LEAST_GAIN = 1e-9


@step
def _classes(crowd: Crowd, kind: int, codes: np.ndarray, classes: np.ndarray) -> None:
    """[day]: the weight class from a kind of source to a target with these codes, or 0."""
    for day in range(len(classes)):
        absent = crowd.source_class[kind, day] < 0 or codes[day] < 0
        classes[day] = 0 if absent else crowd.source_class[kind, day] + codes[day]


@step
def _summed(dynamics: Dynamics, classes: np.ndarray, slope: np.ndarray, out: np.ndarray) -> None:
    """[cell]: the sum of exposure times slope over its infectious days."""
    total = 0.0
    for cell in range(len(out) - 1):
        day, age = dynamics.r[cell] - 1, dynamics.r[cell] - 1 - dynamics.t[cell]
        exposure = dynamics.weights[classes[day]] * dynamics.rates[dynamics.profile[cell], age]
        out[cell] = total = (total if age else 0.0) + (
            exposure * slope[day] if classes[day] else 0.0
        )
    out[-1] = 0.0


@step
def _press(
    dynamics: Dynamics,
    beliefs: np.ndarray,
    classes: np.ndarray,
    sign: float,
    force: np.ndarray,
    odds: np.ndarray,
    attempts: np.ndarray,
) -> None:
    """Add the force of sources with these beliefs. If `attempts` has rows, add to it their mass
    times the target's `odds[of a hit or a miss, day]`."""
    lasting = 0.0
    for cell in range(len(beliefs) - 2, -1, -1):
        day, age = dynamics.r[cell] - 1, dynamics.r[cell] - 1 - dynamics.t[cell]
        lasting += sign * beliefs[cell]
        if classes[day]:
            profile = dynamics.profile[cell]
            force[day] += lasting * dynamics.weights[classes[day]] * dynamics.rates[profile, age]
            for n in range(len(attempts)):
                attempts[n, classes[day], profile, age] += lasting * odds[n, day]
        lasting *= age > 0


@compiled
def _add_log_gains(
    dynamics: Dynamics, crowd: Crowd, rows: np.ndarray, slopes: np.ndarray, logs: np.ndarray
) -> None:
    (kinds, days), cells = crowd.source_class.shape, logs.shape[1]
    classes, gain, shared = np.empty(days, np.int64), np.empty(cells), np.zeros((kinds, cells))
    by_code = np.zeros((crowd.target_code.max() + 1, days))
    for member, row in enumerate(rows):
        for kind in range(kinds):
            mine, case = kind == crowd.kind_of[member], crowd.is_case[member]
            if (case and not crowd.is_explicit[kind]) or (mine and not case):
                _classes(crowd, kind, crowd.target_code[member], classes)
                _summed(dynamics, classes, slopes[row], gain)
                for cell in range(cells):
                    term = np.log(max(1 + gain[cell], _LEAST_GAIN)) if case else gain[cell]
                    shared[kind, cell] += term * case
                    logs[row, cell] -= term * mine
        for day in range(0 if crowd.is_case[member] else days):
            if crowd.target_code[member, day] >= 0:
                by_code[crowd.target_code[member, day], day] += slopes[row, day]
    for code in range(len(by_code)):
        for kind in range(kinds):
            _classes(crowd, kind, np.full(days, code, np.int32), classes)
            _summed(dynamics, classes, by_code[code], gain)
            for cell in range(cells):
                shared[kind, cell] += gain[cell]
    for member, row in enumerate(rows):
        for cell in range(cells):
            logs[row, cell] += shared[crowd.kind_of[member], cell]


@compiled
def _forces(
    dynamics: Dynamics,
    crowd: Crowd,
    rows: np.ndarray,
    beliefs: np.ndarray,
    slopes: np.ndarray,
    odds: np.ndarray,
    attempts: np.ndarray,
) -> np.ndarray:
    """[member, day]. The `slopes` must be those whose gains are in the beliefs."""
    (kinds, days), cells, codes = crowd.source_class.shape, beliefs.shape[1], crowd.target_code
    classes, cavity, pooled = np.empty(days, np.int64), np.empty(cells), np.zeros((kinds, cells))
    forces, by_code = np.zeros((len(rows), days)), np.zeros((codes.max() + 1, days))
    odds_by_code = np.zeros((len(by_code), 2, days))
    for member, row in enumerate(rows):
        for cell in range(cells):
            pooled[crowd.kind_of[member], cell] += beliefs[row, cell]
        for day in range(0 if crowd.is_case[member] else days):
            for n in range(2 * (codes[member, day] >= 0)):
                odds_by_code[codes[member, day], n, day] += odds[row, n, day]
    for code in range(len(by_code)):
        for kind in range(kinds):
            _classes(crowd, kind, np.full(days, code, np.int32), classes)
            _press(
                dynamics, pooled[kind], classes, 1.0, by_code[code], odds_by_code[code], attempts
            )
    for member, row in enumerate(rows):
        force = forces[member]
        if not crowd.is_case[member]:
            _classes(crowd, crowd.kind_of[member], codes[member], classes)
            _press(dynamics, beliefs[row], classes, -1.0, force, odds[row], attempts)
            for day in range(days):
                force[day] += by_code[codes[member, day], day] if codes[member, day] >= 0 else 0.0
            continue
        for kind in range(kinds):
            if crowd.is_explicit[kind]:
                continue
            _classes(crowd, kind, codes[member], classes)
            _summed(dynamics, classes, slopes[row], cavity)
            for cell in range(cells):
                others = pooled[kind, cell] - beliefs[row, cell] * (kind == crowd.kind_of[member])
                cavity[cell] = max(others, 0.0) / max(1 + cavity[cell], _LEAST_GAIN)
            _press(dynamics, cavity, classes, 1.0, force, odds[row], attempts)
    return np.maximum(forces, 0.0)


class CrowdMessages:
    """Each member gets a table and a row of introductions of their own, after the shared ones."""

    def __init__(self, graph: CompiledGraph) -> None:
        self._crowds = graph.crowds
        self.people = np.unique(np.concatenate([crowd.people for crowd in self._crowds]))
        self._rows = [np.searchsorted(self.people, crowd.people) for crowd in self._crowds]
        what = f"the {len(self.people):,} members of large groups"
        check_memory(80 * len(self.people) * len(graph.cells), what, "use fewer or longer steps")
        self._forces = [_FIRST_FORCE * (crowd.target_code >= 0) for crowd in self._crowds]
        self._slopes = np.zeros((len(self.people), graph.days))
        self._history: deque[tuple[np.ndarray, np.ndarray]] = deque(maxlen=_MEMORY + 1)

    def take_over(self, graph: CompiledGraph, factors: Factors) -> Factors:
        """From now on, keep the gains in these tables and the forces in these hazards."""
        self._graph, people, given = graph, self.people, graph.dynamics
        groups, entries = (np.arange(len(table)) for table in (factors.own, factors.arrives))
        group_of, entry_of = factors.group_of.copy(), factors.entry_of.copy()
        group_of[people] = len(groups) + np.arange(len(people))
        entry_of[people] = len(entries) + np.arange(len(people))
        groups = np.append(groups, factors.group_of[people])
        entries = np.append(entries, factors.entry_of[people])
        self._factors = factors._replace(
            group_of=group_of,
            own=factors.own[groups],
            last_row=factors.last_row[groups],
            entry_of=entry_of,
            arrives=factors.arrives[entries],
            spared=factors.spared[entries],
        )
        self.dynamics = given._replace(entry_of=entry_of, hazards=given.hazards[entries])
        self._imports = given.hazards[given.entry_of[people]]
        self._log_own = safe_log(graph.own.weights)
        self._history.clear()
        self._send()
        return self._factors

    def log_gains(self) -> np.ndarray:
        """[member, cell]"""
        logs = np.zeros((len(self.people), len(self._graph.cells)))
        for crowd, rows in zip(self._crowds, self._rows, strict=True):
            _add_log_gains(self._graph.dynamics, crowd, rows, self._slopes, logs)
        return logs

    def _total_force(self) -> np.ndarray:
        total = np.zeros_like(self._slopes)
        for rows, force in zip(self._rows, self._forces, strict=True):
            total[rows] += force
        return total

    def _send(self) -> None:
        self._log_gains: np.ndarray | None = None  # kept only once they are asked for
        mine, logs = slice(-len(self.people), None), self.log_gains()
        logs += self._log_own[self._graph.group_of[self.people]]
        self._log_scales = np.nan_to_num(logs.max(axis=1), neginf=0.0)
        logs -= self._log_scales[:, None]
        self._own = np.exp(logs, out=logs)
        put_in_lanes(self._graph.cells, self._own, self._factors.own[mine])
        hazards = self.dynamics.hazards[mine]
        hazards[:] = self._imports
        hazards[:, 1:] -= (1 - self._imports[:, 1:]) * np.expm1(-self._total_force()[:, :-1])
        for table, new in zip(
            (self._factors.arrives, self._factors.spared), arrival_tables(hazards), strict=True
        ):
            table[mine, : new.shape[1]] = new

    def listen(self, cavity: np.ndarray, introductions: np.ndarray) -> None:
        """From the members' tallies."""
        self._beliefs = to_cells(self._graph.cells, cavity)
        self._beliefs *= self._own
        days, hazards = self._graph.days, self.dynamics.hazards[-len(self.people) :, 1:]
        introduced, caught = np.moveaxis(introductions[-len(self.people) :, :, : days + 1], 1, 0)
        later = np.cumsum((introduced + caught)[:, :1:-1], axis=1)[:, ::-1]
        per_hazard = np.divide(1 - hazards, hazards, out=np.zeros_like(hazards), where=hazards > 0)
        self._odds = np.zeros((len(self.people), 2, days))
        self._odds[:, 0, :-1] = introduced[:, 1:-1] * per_hazard
        self._odds[:, 1, :-1] = caught[:, 1:-1] + later

    def _new_forces(self, attempts: np.ndarray) -> list[np.ndarray]:
        given = self._beliefs, self._slopes, self._odds, attempts
        pairs = zip(self._crowds, self._rows, strict=True)
        return [_forces(self._graph.dynamics, crowd, rows, *given) for crowd, rows in pairs]

    def answer(self, damping: float) -> float:
        """Update the gains and the forces, and say how far from settled they were."""

        def packed(slopes: np.ndarray, forces: list[np.ndarray]) -> np.ndarray:
            logs = [np.log(force + 1e-300).ravel() for force in forces]
            return np.concatenate([np.arcsinh(slopes).ravel(), *logs])

        forces = self._new_forces(np.zeros((0, 0, 0, 0)))
        old, new = (
            packed(self._slopes, self._forces),
            packed(self._odds[:, 0] - self._odds[:, 1], forces),
        )
        # A force counts as far as it may infect, and a slope as far as there is any force.
        sizes = [f * self._odds[rows, 0] for rows, f in zip(self._rows, forces, strict=True)]
        felt = self._total_force() * (1 + abs(self._slopes))
        scale = np.sqrt(np.minimum(np.concatenate([part.ravel() for part in (felt, *sizes)]), 1))
        move = (new - old).clip(-5, 5)
        self._history.append((old + (1 - damping) * _RELAXED * (new - old), move * scale))
        ahead = self._history[-1][0]
        if len(self._history) > 1 and abs(self._history[-1][1]).max() < 1:
            points, moves = (
                np.diff(np.array(rows), axis=0) for rows in zip(*self._history, strict=True)
            )
            gram, towards = np.einsum("ik,jk", moves, moves), np.einsum("ik,k", moves, move * scale)
            mix = np.linalg.lstsq(gram, towards, rcond=1e-12)[0]
            ahead = ahead - np.einsum("i,ik", mix, points).clip(-1, 1)
        elif len(self._history) > 1:
            self._history.popleft()
        ahead = np.where(np.minimum(old, new) < -600, new, ahead)  # zeros come and go at once
        slopes, *logs = np.split(
            ahead, np.cumsum([self._slopes.size, *(f.size for f in forces)])[:-1]
        )
        self._slopes = np.sinh(slopes).reshape(self._slopes.shape).clip(min=-1)
        self._forces = [
            np.exp(x).reshape(f.shape) * (f > 0) for x, f in zip(logs, forces, strict=True)
        ]
        self._send()
        return float(abs(move * scale).max())

    def log_evidence(self) -> float:
        """What the crowds add to the sum of log Z_i."""
        return float(self._log_scales.sum() - (self._total_force() * self._slopes).sum())

    def fold(self, counts: Counts) -> Counts:
        """With the members' own rows of introductions shared out to imports and attempts."""
        dynamics, count = self._graph.dynamics, len(self.people)
        attempts = np.zeros((2, *counts.hits.shape))
        self._new_forces(attempts)
        attempts[0] *= np.expm1(
            np.minimum(dynamics.weights[:, None, None] * np.minimum(dynamics.rates, 50), 50)
        )
        imported = counts.introduced[-count:] * np.pad(
            self._import_shares(), ((0, 0), (0, 1)), constant_values=1
        )
        introduced, caught = counts.introduced[:-count].copy(), counts.caught[:-count].copy()
        np.add.at(introduced, dynamics.entry_of[self.people], imported)
        rest = counts.caught[-count:] + counts.introduced[-count:] - imported
        np.add.at(caught, dynamics.entry_of[self.people], rest)
        hits, misses = np.maximum(attempts, 0) + [counts.hits, counts.misses]  # noqa: RUF005
        return counts._replace(hits=hits, misses=misses, introduced=introduced, caught=caught)

    def _import_shares(self) -> np.ndarray:
        hazards = self.dynamics.hazards[-len(self.people) :]
        return np.asarray(
            np.divide(self._imports, hazards, out=np.ones_like(hazards), where=hazards > 0)
        )

    def shares(self) -> list[np.ndarray]:
        """[member, t] for each crowd: its share of what looks like an introduction."""
        total, pooled, found = self._total_force(), 1 - self._import_shares(), []
        for rows, force in zip(self._rows, self._forces, strict=True):
            part = np.divide(force, total[rows], out=np.zeros_like(force), where=force > 0)
            found.append(pooled[rows] * np.roll(part, 1, axis=1))
        return found

    def gains_of(self, person: int) -> np.ndarray | float:
        """[cell], at most 1."""
        row = np.searchsorted(self.people, person)
        if row == len(self.people) or self.people[row] != person:
            return 1.0
        if self._log_gains is None:
            self._log_gains = self.log_gains()
        return np.asarray(np.exp(self._log_gains[row] - self._log_gains[row].max()))
