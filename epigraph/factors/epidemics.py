"""Whole epidemics with their trees, and how one is drawn from the prior."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from epigraph.factors.compiled import CompiledGraph
from epigraph.factors.disease.trajectories import Trajectories
from epigraph.factors.dynamics import Dynamics, draw_sources, force
from epigraph.factors.mixing.meetings import Crowd
from epigraph.jit import kernel

OUTSIDE, SOMEBODY = -1, -2  # as a source; the second is in a pooled group
_KINDS = ["contact", "import", "seed", "immune"]


class Epidemics(NamedTuple):
    """Each is [draw, person]."""

    trajectory: np.ndarray
    source: np.ndarray  # a person, OUTSIDE or SOMEBODY
    setting: np.ndarray  # a position in `Meetings.settings`, or -1

    def to_frame(self, graph: CompiledGraph) -> pd.DataFrame:
        structure, (draws, people) = graph.structure, self.trajectory.shape
        chosen, source = self.trajectory.ravel(), self.source.ravel()
        x = Trajectories(structure.courses, graph.spec.horizon, chosen=chosen)
        frame, ids = x.to_frame(), graph.people
        frame.insert(0, "person", ids[np.tile(np.arange(people), draws)])
        frame.insert(0, "draw", np.repeat(np.arange(draws), people))
        t = structure.courses.trajectories.t[chosen] - structure.past
        kind = np.where(source != OUTSIDE, 0, np.where(t > 0, 1, np.where(t == 0, 2, 3)))
        labels = pd.array(ids, dtype="Int64" if ids.dtype.kind == "i" else object)
        return frame.assign(
            kind=pd.Categorical.from_codes(np.where(x.ever_infected, kind, -1), pd.Index(_KINDS)),
            source=labels.take(np.maximum(source, -1), allow_fill=True),
            setting=pd.Categorical.from_codes(self.setting.ravel(), structure.meetings.settings),
        )


def pick(odds: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """A column for each row, in proportion to its odds."""
    so_far = np.cumsum(odds, axis=-1)
    return np.asarray(
        (so_far <= rng.random(so_far.shape[:-1])[..., None] * so_far[..., -1:]).sum(axis=-1)
    ).clip(max=odds.shape[-1] - 1)


def trees_of(
    graph: CompiledGraph, dynamics: Dynamics, cells: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """[draw, person]: a source and a setting, given everyone's cells."""
    network, slots = dynamics.network, draw_sources(dynamics, cells, rng)
    met, source, setting = slots >= 0, np.full(cells.shape, OUTSIDE), np.full(cells.shape, -1)
    links = np.searchsorted(network.slot_start, slots[met], side="right") - 1
    inward = slots[met] + network.slot_start[network.opposite[links]] - network.slot_start[links]
    shares = graph.structure.meetings.setting_shares(graph.values)[network.weight_class[inward]]
    source[met], setting[met] = network.neighbour[links], pick(shares, rng) if len(links) else -1
    return source, setting


@kernel
def _expose(
    dynamics: Dynamics, people: np.ndarray, cells: np.ndarray, exposure: np.ndarray
) -> None:
    network = dynamics.network
    for person in people:
        for link in range(network.link_start[person], network.link_start[person + 1]):
            for slot in range(network.slot_start[link], network.slot_start[link + 1]):
                exposure[network.neighbour[link], network.day[slot] + 1] += force(
                    dynamics, slot, cells[person]
                )


def _crowd_force(
    dynamics: Dynamics, crowd: Crowd, cells: np.ndarray, day: int
) -> tuple[np.ndarray, np.ndarray]:
    """The infectious members, and [one of them, code of a target] their force."""
    theirs, classes = cells[crowd.people], crowd.source_class[crowd.kind_of, day]
    active = np.flatnonzero(
        (dynamics.t[theirs] <= day) & (day < dynamics.r[theirs]) & (classes >= 0)
    )
    rates = dynamics.rates[dynamics.profile[theirs[active]], day - dynamics.t[theirs[active]]]
    weights = dynamics.weights[classes[active, None] + np.arange(crowd.target_code.max() + 1)]
    return crowd.people[active], weights * np.minimum(rates, 50)[:, None]


def forward(whole: CompiledGraph, rng: np.random.Generator) -> Epidemics:
    """One epidemic from the prior. Large groups are pooled, which here is exact."""
    graph = whole.without_cases
    dynamics, structure, people = graph.dynamics, graph.structure, len(graph.people)
    evidence, x, class_of = (
        structure.evidence,
        structure.courses.trajectories,
        structure.courses.class_of,
    )
    priors, chosen = np.exp(evidence.log_priors(graph.values)), np.full(people, len(x) - 1)
    imports, exposure = dynamics.hazards[dynamics.entry_of], np.zeros((people, graph.days + 1))
    outside, cells = imports.copy(), evidence.cell_of[chosen].astype(np.int32)
    pooled, pooled_setting = np.full(people, OUTSIDE), np.full(people, -1)
    for t in range(graph.days):
        pressing = [_crowd_force(dynamics, crowd, cells, t - 1) for crowd in graph.crowds if t]
        forces = np.zeros((len(pressing), people))
        for total, crowd, (_, each) in zip(forces, graph.crowds, pressing, strict=False):
            total[crowd.people] = np.append(each.sum(axis=0), 0)[crowd.target_code[:, t - 1]]
        outside[:, t] -= (1 - imports[:, t]) * np.expm1(-forces.sum(axis=0))
        chance = outside[:, t] - (1 - outside[:, t]) * np.expm1(-exposure[:, t])
        new, options = (
            np.flatnonzero((chosen == len(x) - 1) & (rng.random(people) < chance)),
            np.flatnonzero(x.t == t),
        )
        chosen[new] = options[pick(priors[:, options][class_of[new]], rng)]
        cells[new] = evidence.cell_of[chosen[new]]
        _expose(dynamics, new, cells, exposure)
        for person in new[forces[:, new].any(axis=0)]:
            if n := int(pick(np.append(imports[person, t], forces[:, person]), rng)):
                crowd, (sources, each) = graph.crowds[n - 1], pressing[n - 1]
                code = crowd.target_code[np.flatnonzero(crowd.people == person)[0], t - 1]
                pooled[person], pooled_setting[person] = (
                    sources[pick(each[:, code], rng)],
                    crowd.setting,
                )
    plain = dynamics._replace(
        entry_of=np.arange(people, dtype=np.int32), hazards=outside, ratios=np.zeros(0)
    )
    source, setting = trees_of(graph, plain, cells[None], rng)
    by_none = source == OUTSIDE
    return Epidemics(
        chosen[None], np.where(by_none, pooled, source), np.where(by_none, pooled_setting, setting)
    )
