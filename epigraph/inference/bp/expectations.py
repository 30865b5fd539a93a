"""Expected counts from BP's messages, in one pass."""

import numpy as np

from epigraph.inference.bp import arrays
from epigraph.inference.bp.arrays import Tally
from epigraph.inference.bp.engine import Engine
from epigraph.inference.counts import Counts
from epigraph.inference.threads import in_threads

_PEOPLE_A_PART = 500
_MOST_PARTS = 8


def expectations(engine: Engine) -> tuple[float, Counts, np.ndarray]:
    """The Bethe log evidence, the expected counts, and [group, cell] the expected people."""
    factors, structure = engine.factors, engine.structure
    # The parts do not depend on the threads, so neither does the rounding of their sums.
    count = min(2 ** int(np.log2(max(len(engine.everyone) / _PEOPLE_A_PART, 1))), _MOST_PARTS)
    parts = np.array_split(engine.everyone, count)

    def tally_part(n: int) -> Tally:
        introductions = np.zeros((len(factors.arrives), 2, factors.arrives.shape[1]))
        tally = Tally(
            np.zeros_like(factors.own), np.zeros_like(factors.transmission), introductions
        )
        engine.read(parts[n], tally, factors.group_of[parts[n]], alone_in=n)
        return tally

    cavity, attempts, introductions = map(
        sum, zip(*in_threads(tally_part, count, engine.threads), strict=True)
    )
    log_evidence, days = engine.log_evidence(), structure.days
    pools, groups = np.zeros((0, 2)), len(structure.evidence.example)
    cells = arrays.to_cells(structure.cells, cavity * factors.own)
    if engine.pools is not None:
        pools = engine.pools.beliefs(engine.graph._tables.pools)
        np.add.at(cells, structure.evidence.group_of[engine.pools.people], cells[groups:].copy())
    hits, misses = np.moveaxis(np.asarray(attempts)[..., days - 1 :: -1], 2, 0)
    introduced, caught = np.moveaxis(np.asarray(introductions)[..., : days + 1], 1, 0)
    return log_evidence, Counts(hits, misses, introduced, caught, pools), cells[:groups]
