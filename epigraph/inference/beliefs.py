"""What a back end hands back."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from epigraph.errors import InputError
from epigraph.factors.graph import FactorGraph
from epigraph.factors.structure import Structure
from epigraph.factors.trajectories import Cells


class Marginals(NamedTuple):
    """Each is summed on its own, never found by subtraction, so that zeros are exact."""

    infection: np.ndarray  # [person, t]; the last column is "never"
    infected: np.ndarray  # [person, day]
    removal: np.ndarray  # [person, r] for the days within the horizon

    def states(self) -> np.ndarray:
        """[person, day, S / I / R]"""
        susceptible = np.cumsum(self.infection[:, :0:-1], axis=1)[:, ::-1]
        states = np.stack([susceptible, self.infected, np.cumsum(self.removal, axis=1)], axis=2)
        return np.asarray(states / states.sum(axis=2, keepdims=True))


class Credit(NamedTuple):
    """The probability of each way to be infected."""

    contacts: np.ndarray  # [slot]: by its neighbour, for the slot's owner
    outside: np.ndarray  # [person, t]: as a seed or an import


def no_credit(structure: Structure) -> Credit:
    slots, people = len(structure.network.day), len(structure.people)
    return Credit(np.zeros(slots), np.zeros((people, structure.days)))


def in_batches(people: np.ndarray, numbers_each: int) -> Iterator[np.ndarray]:
    size = max(1, 2**22 // numbers_each)
    return (people[at : at + size] for at in range(0, len(people), size))


def marginals_of_cells(cells: Cells, beliefs: np.ndarray) -> Marginals:
    """From [person, cell]."""
    parts = []
    for batch in in_batches(beliefs, len(cells) + (cells.days + 1) ** 2):
        by_span = batch[:, :-1].reshape(len(batch), cells.profiles, cells.spans).sum(axis=1)
        table = np.zeros((len(batch), cells.days + 1, cells.days + 1))
        table[:, cells.t[: cells.spans], cells.r[: cells.spans]] = by_span
        lasting = np.cumsum(table[:, :, :0:-1], axis=2)[:, :, ::-1]  # [t, day]: r > day
        infection = table.sum(axis=2)
        infection[:, -1] = batch[:, -1]
        parts.append((infection, np.triu(lasting).sum(axis=1), table.sum(axis=1)[:, :-1]))
    return Marginals(*(np.concatenate(part) for part in zip(*parts, strict=True)))


class Beliefs:
    """A back end's answer. A user's own back end builds it with one of the two class methods.

    Both take `log_evidence`, `sweeps`, a dict of `diagnostics`, and `trouble`: None if the method
    converged, or else the sentence to warn with.
    """

    _method = "bp"  # what "auto" reports itself as
    _caution: str | None = None  # a warning that holds though the method converged
    _mend_for_details = "use bp, gibbs or exact"
    _explains_at_once = False  # else `explain` runs the method again for each of its rows

    def __init__(
        self,
        marginals: Marginals,
        *,
        log_evidence: float | None = None,
        sweeps: int | None = None,
        trouble: str | None = None,
        diagnostics: Mapping[str, Any] | None = None,
    ) -> None:
        self._marginals, self._trouble = marginals, trouble
        self._log_evidence = None if log_evidence is None else float(log_evidence)
        self._sweeps, self._diagnostics = sweeps, dict(diagnostics or {})

    @staticmethod
    def from_trajectories(graph: FactorGraph, probabilities: Any, **summary: Any) -> "Beliefs":
        """From each person's distribution over `graph.trajectories`: (people, trajectories)."""
        table = _distributions(probabilities, (len(graph.people), len(graph.trajectories)))
        return TrajectoryBeliefs(graph, table, **summary)

    @staticmethod
    def from_states(graph: FactorGraph, probabilities: Any, **summary: Any) -> "Beliefs":
        """From P(S), P(I) and P(R) of each person on each day: (people, days, 3)."""
        table = _distributions(probabilities, (len(graph.people), graph._structure.days, 3))
        infection = -np.diff(table[:, :, 0], axis=1, prepend=1, append=0)
        removal = np.diff(table[:, :, 2], axis=1, prepend=0)
        if min(infection.min(), removal.min()) < -1e-6:
            raise InputError("the back end's P(S) must never rise from day to day, nor P(R) fall")
        return Beliefs(Marginals(infection.clip(0), table[:, :, 1], removal.clip(0)), **summary)

    @property
    def _warnings(self) -> list[str]:
        return [text for text in (self._trouble, self._caution) if text is not None]

    def _cells(self, people: np.ndarray) -> np.ndarray | None:
        """[person, cell], if the method knows it."""
        return None

    def _trajectories(self, graph: FactorGraph, people: np.ndarray) -> np.ndarray | None:
        """[person, trajectory], if the method knows it."""
        cells, evidence = self._cells(people), graph._structure.evidence
        if cells is None:
            return None
        beliefs, group_of = cells[:, evidence.cell_of], evidence.group_of[people]
        for groups, shares in evidence.within_cells(graph._values, np.unique(group_of)):
            inside = (group_of >= groups[0]) & (group_of <= groups[-1])
            beliefs[inside] *= shares[np.searchsorted(groups, group_of[inside])]
        return beliefs

    def _credit(self, people: np.ndarray) -> Credit | None:
        """Right at least for these people, if the method knows it."""
        return None

    def _infected_without(self, person: int, day: int) -> np.ndarray | None:
        """A short cut for `explain`, if the method has one."""
        return None

    def _draws(self) -> Any:
        """The draws in ArviZ's format, if the method has any."""
        return None


class TrajectoryBeliefs(Beliefs):
    def __init__(self, graph: FactorGraph, table: np.ndarray, **summary: Any) -> None:
        self._table, self._evidence = table, graph._structure.evidence
        cells = self._evidence.to_cells(table)
        super().__init__(marginals_of_cells(self._evidence.cells, cells), **summary)

    def _cells(self, people: np.ndarray) -> np.ndarray:
        return self._evidence.to_cells(self._table[people])

    def _trajectories(self, graph: FactorGraph, people: np.ndarray) -> np.ndarray:
        return np.asarray(self._table[people])


def _distributions(probabilities: Any, shape: tuple[int, ...]) -> np.ndarray:
    table = np.array(probabilities, dtype=float)
    if table.shape != shape:
        raise InputError(f"the back end's probabilities have shape {table.shape}, not {shape}")
    if not ((table >= -1e-12).all() and np.allclose(table.sum(axis=-1), 1, atol=1e-6)):
        raise InputError(
            "the back end's probabilities must be at least 0 and sum to 1 on the last axis"
        )
    return table.clip(0)
