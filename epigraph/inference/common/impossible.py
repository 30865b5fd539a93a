"""The error for evidence that the model rules out, naming the observations to look at."""

import numpy as np

from epigraph.errors import ImpossibleEvidenceError
from epigraph.factors.compiled import CompiledGraph
from epigraph.inference.common.threads import depths
from epigraph.tables.table import shown

_NAMED = 4


def _strict_rows(graph: CompiledGraph, person: int) -> list[str]:
    """A description of each of a person's observations that rules some trajectory out."""
    structure, who = graph.structure, shown(graph.people[person])
    found = []
    for observation in structure.evidence.observations:
        for row in np.flatnonzero(observation.person == person):
            logs = observation.log_likelihoods(graph.values, observation.distinct.of[[row]])
            if logs.min() < logs.max() - 700:
                frame = observation.table.frame
                day = (
                    f" on day {structure.calendar.text(frame['day'].iloc[row])}"
                    if "day" in frame
                    else ""
                )
                found.append(f"person {who}{day} ({observation.table.where(row)})")
    pools = structure.pools
    for pool in pools.members.owners[pools.members.items == person]:
        if graph.tables.pools[pool].min() == 0:
            day, label = structure.day_text(pools.day[pool]), shown(pools.labels[pool][1])
            found.append(f"person {who} on day {day} (pool {label})")
    return found


def impossible_near(
    graph: CompiledGraph, people: np.ndarray, search: bool = True
) -> ImpossibleEvidenceError:
    """The contradiction showed at these people. Blame the strict observations nearest to them, or
    without a `search` of the network, their own."""
    structure = graph.structure
    if graph.stand_in:
        return ImpossibleEvidenceError("the evidence is impossible at these parameter values")
    owners = [o.person for o in structure.evidence.observations] + [structure.pools.members.items]
    observed = np.unique(np.concatenate(owners))
    distance = np.isin(observed, people) - 1
    if search:
        distance = depths(structure.network, np.asarray(people, np.int64))[observed]
    distance[np.isin(observed, people[:1])] = 0
    rows: list[str] = []
    for person in observed[distance >= 0][np.argsort(distance[distance >= 0], kind="stable")][:500]:
        rows += _strict_rows(graph, person)
        if len(rows) > _NAMED:
            break
    rows = rows or [
        f"person {shown(graph.people[people[0]])} by day {structure.day_text(structure.days - 1)}"
    ]
    listed = "; ".join(rows[:_NAMED]) + ("; ..." if len(rows) > _NAMED else "")
    return ImpossibleEvidenceError(
        f"the evidence is impossible under this model. Look at {listed}. Correct the "
        "data, or relax "
        "the model: sensitivity and specificity below 1, seed_probability and import_probability "
        "above 0, transmission below 1, a wider duration"
    )
