"""Households that entered a study because of an infection: the likelihood given that they did."""

from dataclasses import replace

import numpy as np

from epigraph.errors import InputError
from epigraph.factors.compiled import CompiledGraph
from epigraph.inference.common.components import components
from epigraph.parameters import Array, namespace
from epigraph.tables.table import shown


def of_index_cases(graph: CompiledGraph) -> CompiledGraph | None:
    """The model that knows only the index cases' own observations, if it has such cases."""
    spec = graph.spec
    if spec.recruited_by in (None, "any"):
        return None
    column, structure = str(spec.recruited_by), graph.structure
    table = spec.people.attribute(column)
    is_index = np.zeros(len(table), bool)
    known = table.frame[column].notna().to_numpy()
    is_index[known] = table.subset(known).flags(column)
    kept = {
        bound.name: spec.observations[bound.name].with_rows(
            bound.table.frame[is_index[bound.person]]
        )
        for bound in structure.evidence.observations
    }
    if not any(len(observation.table) for observation in kept.values()):
        raise InputError(
            f"recruited_by names {column!r}, but nobody whom it marks has an observation; give the "
            "test or onset by which they were found"
        )
    # Their households stay in the model, whatever else is said of them.
    contacts = replace(spec.contacts, mentioned=[*spec.contacts.mentioned, spec.people.ids])
    return CompiledGraph(replace(spec, contacts=contacts, observations=kept, recruited_by=None))


class AnyInfection:
    """Each connected group of people is in the study because somebody in it was infected."""

    def __init__(self, graph: CompiledGraph) -> None:
        from scipy.sparse import coo_array

        parts, structure = components(graph), graph.structure
        entries = parts.owners, structure.introductions.class_of[parts.items]
        counts = coo_array((np.ones(len(parts.items)), entries)).toarray()
        self._counts, self._repeats = np.unique(counts, axis=0, return_counts=True)
        self._past = structure.past
        if (clear := ~np.logical_or.reduceat(graph.suspects[parts.items], parts.starts[:-1])).any():
            person = shown(graph.people[parts.at(clear.argmax())[0]])
            raise InputError(
                f"recruited_by is 'any', but the group of person {person} has no case "
                f"({clear.sum():,} in all); leave out either those groups or recruited_by"
            )

    def log_chance(self, hazards: Array) -> Array:
        xp, sure = namespace(hazards), hazards >= 1
        spared = xp.where(sure, -800.0, xp.log1p(-xp.where(sure, 0.0, hazards)))
        during = spared[:, self._past :].sum(axis=1)
        if self._past:
            during = xp.log(hazards[:, 0] + (1 - hazards[:, 0]) * xp.exp(during))
        return self._repeats @ xp.log(-xp.expm1(self._counts @ during))
