"""Expected counts from BP's messages, in one pass."""

import numpy as np

from epigraph.factors.mixing.network import slot_links
from epigraph.inference.bp import arrays
from epigraph.inference.bp.arrays import Tally, no_tally
from epigraph.inference.bp.engine import Engine
from epigraph.inference.bp.sources import attribute_sources
from epigraph.inference.common.counts import Counts
from epigraph.inference.common.threads import in_threads

_PEOPLE_A_PART = 500
_MOST_PARTS = 8


def expectations(engine: Engine, people: np.ndarray) -> tuple[float, Counts, np.ndarray]:
    """The Bethe log evidence, and of these people the expected counts and [group, cell] numbers."""
    factors, structure = engine.factors, engine.structure
    # The parts do not depend on the threads, so neither does the rounding of their sums.
    count = min(2 ** int(np.log2(max(len(people) / _PEOPLE_A_PART, 1))), _MOST_PARTS)
    count = 1 if engine.crowds else count  # each part would hold a table for every member
    parts = np.array_split(people, count)

    def tally_part(n: int) -> Tally:
        introductions = np.zeros((len(factors.arrives), 2, factors.arrives.shape[1]))
        tally = no_tally()._replace(
            cavity=np.zeros_like(factors.own),
            attempts=np.zeros_like(factors.transmission),
            introductions=introductions,
        )
        engine.read(parts[n], tally, factors.group_of[parts[n]], alone_in=n)
        return tally

    cavity, attempts, introductions, _ = map(
        sum, zip(*in_threads(tally_part, count, engine.threads), strict=True)
    )
    log_evidence, days = engine.log_evidence(), structure.days
    pools, groups = np.zeros((0, 2)), len(structure.evidence.example)
    cells = arrays.to_cells(structure.cells, cavity * factors.own)
    if engine.pools is not None:
        pools = engine.pools.beliefs(engine.pool_odds)
        np.add.at(cells, structure.evidence.group_of[engine.pools.people], cells[groups:].copy())
    hits, misses = np.moveaxis(np.asarray(attempts)[..., days - 1 :: -1], 2, 0)
    introduced, caught = np.moveaxis(np.asarray(introductions)[..., : days + 1], 1, 0)
    counts = Counts(hits, misses, introduced, caught, pools, np.zeros(0))
    if (clues := engine.graph.clues) is not None:
        found = attribute_sources(engine, np.flatnonzero(clues.has_evidence)).contacts
        counts = counts._replace(
            sources=np.bincount(slot_links(engine.network), found, len(engine.network.neighbour))
        )
    if engine.crowds is not None:
        np.add.at(cells, structure.evidence.group_of[engine.crowds.people], cells[groups:].copy())
        engine.crowds.listen(np.asarray(cavity)[groups:], np.asarray(introductions))
        counts = engine.crowds.fold(counts)
    return log_evidence, counts, cells[:groups]
