"""A part whose tables the client has worked out, so that the worker needs none of the model."""

from typing import NoReturn

import numpy as np

from epigraph.factors.dynamics import dynamics_of
from epigraph.factors.mixing.network import build_network
from epigraph.inference.bp import passes
from epigraph.inference.bp.arrays import FIRST_HAZARD, lay_out
from epigraph.inference.bp.passing import MessagePassing
from epigraph.inference.common.beliefs import Marginals
from epigraph.inference.partitioned.part import Part
from epigraph.inference.partitioned.splitting import Share
from epigraph.inference.regions.echo import echo_share, spread_of
from epigraph.limits import check_contacts, release_freed_memory


class StuckError(Exception):
    """The evidence is impossible. The argument is the people at whom that showed."""


class GivenPart(MessagePassing):
    def __init__(self, share: Share, threads: int) -> None:
        own, days = np.flatnonzero(share.part_of == share.part), share.cells.days
        check_contacts(len(share.rows.i), "add workers")
        network, classes = build_network(share.rows, days, share.susceptibility_of)
        entry_of, group_of = np.zeros((2, len(share.part_of)), np.int32)
        entry_of[own], group_of[own] = share.entry_of, share.group_of
        weights = classes.weights(share.kind_weights, share.susceptibilities)
        dynamics = dynamics_of(
            network, weights, share.profiles, entry_of, share.hazards, share.cells
        )
        release_freed_memory()
        outbox = network.opposite + 2 * network.slot_start[network.opposite]
        messages = passes.first_messages(network, FIRST_HAZARD)
        super().__init__(network, days, threads, messages, outbox)
        self.factors = lay_out(dynamics, share.cells, share.own, group_of)
        self._dynamics, self._own = dynamics, share.own.weights
        self._log_scale = float(share.own.log_scale[share.group_of].sum())
        self.part = Part(self, share.part_of, share.part, own)

    def echo(self, infectiousness: np.ndarray) -> float:
        """The share of echo among its own people. Short loops seldom cross between parts."""
        spread = spread_of(self._dynamics, infectiousness, self.factors.group_of, self._own)
        return echo_share(spread, self.part.own)

    def finish(self) -> tuple[np.ndarray, Marginals, float]:
        """Its people, their marginals, and its terms of the Bethe log evidence."""
        self.refresh(own := self.part.own)
        marginals = Marginals(*(table[own] for table in self.marginals()))
        return own, marginals, self.log_evidence() + self.part.pairs_counted_elsewhere()

    def _impossible(self, people: np.ndarray) -> NoReturn:
        raise StuckError(people)
