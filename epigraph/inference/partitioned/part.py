"""One worker's part of BP: its people's links, and a buffer of messages to other parts.

A message to another part is posted into the buffer, which follows the part's own messages. Each
other part has one stretch of it, in an order that both can work out alone: by the pair's people.
"""

from itertools import pairwise
from typing import NoReturn

import numpy as np

from epigraph.factors.dynamics import dynamics_of
from epigraph.factors.mixing.network import Network, build_network
from epigraph.grouping import spans
from epigraph.inference.bp import passes
from epigraph.inference.bp.arrays import FIRST_HAZARD, State, lay_out, message_start
from epigraph.inference.bp.passing import MessagePassing
from epigraph.inference.bp.posting import unsettle
from epigraph.inference.bp.sweeper import Sweeps
from epigraph.inference.common.beliefs import Marginals
from epigraph.inference.partitioned.splitting import Share
from epigraph.inference.regions.echo import echo_share, spread_of
from epigraph.jit import kernel
from epigraph.limits import check_contacts, release_freed_memory


class StuckError(Exception):
    """The evidence is impossible. The argument is where that showed, as positions in the model."""


@kernel
def _receive(network: Network, state: State, links: np.ndarray, heard: np.ndarray) -> None:
    at = 0
    for link in links:
        here = message_start(network, link)
        length = message_start(network, link + 1) - here
        unsettle(network.neighbour[link], heard[at:], length, state.outbox[link], here, state)
        for n in range(length):
            state.messages[here + n] = heard[at + n]
        at += length


def _own_side(whole: Network, people: int) -> Network:
    """The links of the first `people`. A link to anyone else names its owner as the neighbour."""
    links = whole.link_start[people]
    slots, link_start = whole.slot_start[links], whole.link_start[: people + 1].copy()
    owner = np.repeat(np.arange(people, dtype=np.int32), np.diff(link_start))
    return Network(
        link_start,
        whole.repeated_start[:people].copy(),
        np.where(whole.neighbour[:links] < people, whole.neighbour[:links], owner),
        np.zeros(0, np.int32),
        whole.slot_start[: links + 1].copy(),
        whole.day[:slots].copy(),
        whole.weight_class[:slots].copy(),
    )


class Part(MessagePassing):
    def __init__(self, share: Share, parts: int, tolerance: float, threads: int) -> None:
        people, days = len(share.entry_of), share.cells.days
        check_contacts(len(share.rows.i), "add workers")
        whole, classes = build_network(share.rows, days, share.susceptibility_of)
        network = _own_side(whole, people)
        other, opposite = (a[: len(network.neighbour)] for a in (whole.neighbour, whole.opposite))
        outbox = opposite + 2 * whole.slot_start[opposite]

        crossing = np.flatnonzero(other >= people)
        pair = share.position[network.neighbour[crossing]], share.position[other[crossing]]
        to = share.part_of[other[crossing]]
        order = np.lexsort((np.maximum(*pair), np.minimum(*pair), to))
        crossing, first = crossing[order], np.searchsorted(to[order], np.arange(parts + 1))
        del whole, other, opposite, pair, to, order

        inbox = passes.first_messages(network, FIRST_HAZARD)
        starts, mirrored = spans(2 * network.slot_start + np.arange(len(outbox) + 1), crossing)
        outbox[crossing] = len(inbox) + starts[:-1]
        self._stretches = [slice(*ends) for ends in pairwise(len(inbox) + starts[first])]
        self._links_to = np.split(crossing.astype(np.int32), first[1:-1])
        self._position = share.position[:people].copy()

        weights = classes.weights(share.kind_weights, share.susceptibilities)
        dynamics = dynamics_of(
            network, weights, share.profiles, share.entry_of, share.hazards, share.cells
        )
        super().__init__(network, days, threads, np.concatenate([inbox, inbox[mirrored]]), outbox)
        self.factors = lay_out(dynamics, share.cells, share.own, share.group_of)
        self._dynamics, self._own = dynamics, share.own.weights
        self._log_scale = float(share.own.log_scale[share.group_of].sum())
        self.sweeps = Sweeps(self, tolerance, by_residual=True)
        del inbox, starts, mirrored, crossing
        release_freed_memory()

    def sizes(self) -> tuple[int, int, int, int]:
        """Bytes of graph and messages, bytes sent in an exchange, slots, and slots that cross."""
        links = sum(map(len, self._links_to))
        sent = int(self._stretches[-1].stop - self._stretches[0].start)
        return self.bytes_held() + 4 * links, 8 * sent, len(self.network.day), (sent - links) // 2

    def echo(self, infectiousness: np.ndarray) -> float:
        """The share of echo among its own people. Short loops seldom cross between parts."""
        spread = spread_of(self._dynamics, infectiousness, self.factors.group_of, self._own)
        return echo_share(spread, self.everyone)

    def outgoing(self, part: int) -> np.ndarray:
        return self.state.messages[self._stretches[part]].copy()

    def receive(self, *heard: np.ndarray) -> None:
        """Take in what each part's `outgoing` gave for this one."""
        for links, messages in zip(self._links_to, heard, strict=True):
            _receive(self.network, self.sweeps.state, links, np.require(messages, None, "W"))

    def finish(self) -> tuple[np.ndarray, Marginals, float]:
        """Its people, their marginals, and its terms of the Bethe log evidence."""
        self.refresh(self.everyone)
        return self._position, self.marginals(), self.log_evidence()

    def _impossible(self, people: np.ndarray) -> NoReturn:
        raise StuckError(self._position[people])
