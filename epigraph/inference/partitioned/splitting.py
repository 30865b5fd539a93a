"""Cutting a model into parts, without ever compiling its whole network."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from epigraph.errors import InputError
from epigraph.factors.compiled import CompiledGraph
from epigraph.factors.disease.cells import Cells
from epigraph.factors.mixing.network import ContactRows
from epigraph.factors.observations.evidence import OwnTables

_SAMPLED_ROWS = 16  # for each person


class Share(NamedTuple):
    """All that one worker is given."""

    part: int
    rows: ContactRows  # those that touch its people
    part_of: np.ndarray  # [person]
    susceptibility_of: np.ndarray  # [person]
    kind_weights: np.ndarray
    susceptibilities: np.ndarray
    profiles: np.ndarray
    cells: Cells
    entry_of: np.ndarray  # [own person] their row of `hazards`
    hazards: np.ndarray
    group_of: np.ndarray  # [own person] their row of `own`
    own: OwnTables


def touching(rows: ContactRows, is_own: np.ndarray) -> ContactRows:
    if (keep := is_own[rows.i] | is_own[rows.j]).all():
        return rows
    directed = None if rows.directed is None else rows.directed[keep]
    return ContactRows(rows.i[keep], rows.j[keep], rows.day[keep], directed, rows.kind[keep])


def partition(rows: ContactRows, people: int, days: int, parts: int) -> np.ndarray:
    """[person]: their part, such that parts cost alike and few contacts cross between them.

    METIS cuts a sample of the rows, in which pairs who meet often are sure to be.
    """
    try:
        import pymetis
    except ImportError:
        raise InputError(
            "BP on a cluster needs PyMetis; install Epigraph with its dask extra"
        ) from None
    from scipy.sparse import coo_array

    i, j, most = rows.i, rows.j, _SAMPLED_ROWS * people
    if len(i) > most:
        sample = np.random.default_rng(0).integers(len(i), size=most)
        i, j = i[sample], j[sample]
    met = coo_array((np.ones(len(i), np.int32), (i, j)), shape=(people, people)).tocsr()
    met = met + met.T
    cost = days + np.bincount(rows.i, minlength=people) + np.bincount(rows.j, minlength=people)
    whole = pymetis.zero_copy_dtype()
    found = pymetis.part_graph(
        parts,
        pymetis.CSRAdjacency(met.indptr.astype(whole), met.indices.astype(whole)),
        vweights=(cost // days).astype(whole),
        eweights=met.data.astype(whole),
        options=pymetis.Options(seed=0),
    )
    # METIS may leave a part of a small graph empty.
    return np.unique(found.vertex_part, return_inverse=True)[1].astype(np.uint16)


def shares(graph: CompiledGraph, rows: ContactRows, part_of: np.ndarray) -> Iterator[Share]:
    """One at a time, so that no second copy of all the contacts is ever held."""
    structure, values = graph.structure, graph.values
    hazards, own_tables = structure.introductions.hazards(values), graph.own
    for part in range(part_of.max() + 1):
        own = part_of == part
        entries, entry_of = np.unique(structure.introductions.class_of[own], return_inverse=True)
        groups, group_of = np.unique(structure.evidence.group_of[own], return_inverse=True)
        yield Share(
            part,
            touching(rows, own),
            part_of,
            structure.meetings.scene.levels.codes,
            *structure.meetings.weight_factors(values),
            structure.courses.profiles(values),
            structure.cells,
            entry_of.astype(np.int32),
            hazards[entries],
            group_of.astype(np.int32),
            OwnTables(own_tables.weights[groups], own_tables.log_scale[groups]),
        )
