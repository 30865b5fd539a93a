"""What a back end hands back."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from epigraph.errors import InputError
from epigraph.factors.disease.cells import Cells
from epigraph.factors.graph import FactorGraph
from epigraph.factors.structure import Structure
from epigraph.jit import compiled


class Marginals(NamedTuple):
    """Each is summed on its own, never found by subtraction, so that zeros are exact."""

    infection: np.ndarray  # [person, t]; the last column is "never"
    infected: np.ndarray  # [person, day]
    removal: np.ndarray  # [person, r] for the days within the horizon

    @classmethod
    def empty(cls, people: int, days: int) -> "Marginals":
        return cls(*(np.empty((people, days + never)) for never in (1, 0, 0)))

    def fill(self, people: np.ndarray, theirs: "Marginals") -> None:
        for whole, part in zip(self, theirs, strict=True):
            whole[people] = part

    def states(self) -> np.ndarray:
        """[person, day, S / I / R]"""
        susceptible = np.cumsum(self.infection[:, :0:-1], axis=1)[:, ::-1]
        states = np.stack([susceptible, self.infected, np.cumsum(self.removal, axis=1)], axis=2)
        return np.asarray(states / states.sum(axis=2, keepdims=True))


class Attribution(NamedTuple):
    """The probability of each way to be infected."""

    contacts: np.ndarray  # [slot]: by its neighbour, for the slot's owner
    outside: np.ndarray  # [person, t]: as a seed or an import


def no_attribution(structure: Structure) -> Attribution:
    slots, people = len(structure.network.day), len(structure.people)
    return Attribution(np.zeros(slots), np.zeros((people, structure.days)))


def in_batches(people: np.ndarray, numbers_each: int) -> Iterator[np.ndarray]:
    size = max(1, 2**22 // numbers_each)
    return (people[at : at + size] for at in range(0, len(people), size))


@compiled
def _add_days(beliefs: np.ndarray, t: np.ndarray, r: np.ndarray, sums: np.ndarray) -> None:
    for person in range(len(beliefs)):
        lasting = 0.0
        for n in range(len(t) - 2, -1, -1):  # within a profile and t, from the latest removal
            lasting = beliefs[person, n] + lasting * (t[n + 1] == t[n] and r[n + 1] > r[n])
            sums[0, person, t[n]] += beliefs[person, n]
            sums[1, person, r[n] - 1] += lasting
            sums[2, person, r[n]] += beliefs[person, n]
        sums[0, person, -1] = beliefs[person, -1]


def marginals_of_cells(cells: Cells, beliefs: np.ndarray) -> Marginals:
    """From [person, cell]."""
    sums = np.zeros((3, len(beliefs), cells.days + 1))
    _add_days(np.ascontiguousarray(beliefs, float), cells.t, cells.r, sums)
    return Marginals(sums[0], sums[1, :, :-1].copy(), sums[2, :, :-1].copy())


class Details(NamedTuple):
    """How to work out what a method knows beyond its marginals. People are given by position."""

    cells: Callable[[np.ndarray], np.ndarray] | None = None  # [person, cell]
    trajectories: Callable[[np.ndarray], np.ndarray] | None = None  # else from the cells
    attribution: Callable[[np.ndarray], Attribution] | None = None  # right for these people
    infected_without: Callable[[int, int], np.ndarray] | None = None  # else `explain` runs again
    histories: np.ndarray | None = None  # [chain, draw, person]: cells
    draw: Callable[[int, np.random.Generator], np.ndarray] | None = None  # [draw, person]: cells
    # [person, cell]: its weight but for the person's own table, and NaN where that is not known.
    outside: Callable[[np.ndarray], np.ndarray] | None = None
    count_variances: Callable[[], tuple[np.ndarray, bool]] | None = None  # and if they settled
    crowd_shares: Sequence[np.ndarray] = ()  # [member, t]: each crowd's, of `Attribution.outside`
    explains_at_once: bool = False
    mend: str = "use bp, gibbs or exact"  # for what is missing


@dataclass(eq=False, repr=False)
class Beliefs:
    """What every back end returns. A user's own builds it with one of the two static methods.

    Both take `log_evidence`, `sweeps`, a dict of `diagnostics`, and `trouble`: None if the method
    converged, or else the sentence to warn with.

    >>> graph = eg.Model({"i": [0], "j": [1], "day": [0]}, eg.SIR(0.3, 0.1)).graph
    >>> Beliefs.from_states(graph, np.tile([0.9, 0.1, 0.0], (2, 2, 1)), sweeps=1).sweeps
    1
    """

    marginals: Marginals
    _: KW_ONLY
    log_evidence: float | None = None
    sweeps: int | None = None
    trouble: str | None = None
    diagnostics: Mapping[str, Any] | None = None
    caution: str | None = None  # a warning that holds though the method converged
    method: str | None = None  # if it is not the one that was asked for
    details: Details = field(default_factory=Details)

    @staticmethod
    def from_trajectories(
        graph: FactorGraph, probabilities: ArrayLike, **summary: Any
    ) -> "Beliefs":
        """From each person's distribution over `graph.trajectories`: (people, trajectories)."""
        table = _distributions(probabilities, (len(graph.people), len(graph.trajectories)))
        evidence = graph.compiled.structure.evidence
        marginals = marginals_of_cells(evidence.cells, evidence.to_cells(table))
        return Beliefs(marginals, details=Details(trajectories=table.__getitem__), **summary)

    @staticmethod
    def from_states(graph: FactorGraph, probabilities: ArrayLike, **summary: Any) -> "Beliefs":
        """From P(S), P(I) and P(R) of each person on each day: (people, days, 3)."""
        table = _distributions(probabilities, (len(graph.people), graph.compiled.days, 3))
        infection = -np.diff(table[:, :, 0], axis=1, prepend=1, append=0)
        removal = np.diff(table[:, :, 2], axis=1, prepend=0)
        if min(infection.min(), removal.min()) < -1e-6:
            raise InputError("the back end's P(S) must never rise from day to day, nor P(R) fall")
        return Beliefs(Marginals(infection.clip(0), table[:, :, 1], removal.clip(0)), **summary)

    @property
    def warnings(self) -> list[str]:
        return [text for text in (self.trouble, self.caution) if text is not None]


def _distributions(probabilities: ArrayLike, shape: tuple[int, ...]) -> np.ndarray:
    table = np.array(probabilities, dtype=float)
    if table.shape != shape:
        raise InputError(f"the back end's probabilities have shape {table.shape}, not {shape}")
    if not ((table >= -1e-12).all() and np.allclose(table.sum(axis=-1), 1, atol=1e-6)):
        raise InputError(
            "the back end's probabilities must be at least 0 and sum to 1 on the last axis"
        )
    return table.clip(0)
