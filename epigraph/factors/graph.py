"""The factor graph of a model."""

import copy
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from epigraph.errors import InputError
from epigraph.factors.columns import Table, as_text, suggestion
from epigraph.factors.evidence import OwnTables
from epigraph.factors.histories import Dynamics, dynamics_of, log_spread, spread
from epigraph.factors.horizon import check_memory
from epigraph.factors.network import link_owners, opposite_slots, slot_links
from epigraph.factors.parameters import Values, safe_log
from epigraph.factors.pgmpy_export import markov_network
from epigraph.factors.structure import Structure, Tables
from epigraph.factors.trajectories import Trajectories

if TYPE_CHECKING:
    import networkx as nx


class FactorGraph:
    """One variable for each person, whose value is a trajectory, and the factors over them.

    Each person has a prior factor (course and duration), a transmission factor (their infection
    day, given their contacts' trajectories) and a factor for each observation of them. A pooled
    test is one factor over its members. Get it from `Model.graph`.
    """

    def __init__(self, structure: Structure, values: Values) -> None:
        self._structure, self._values = structure, values
        self._stand_in = False
        self._learned: dict[int, np.ndarray] = {}
        self.people: pd.Index = structure.people.ids
        self.trajectories: Trajectories = structure.trajectories

    def __repr__(self) -> str:
        structure = self._structure
        rows = sum(len(o.table) for o in structure.evidence.observations)
        return (
            f"<FactorGraph: {len(self.people):,} people with {len(self.trajectories):,} "
            f"trajectories each, {len(structure.network.neighbour) // 2:,} pairs, "
            f"{rows + len(structure.pools):,} observations>"
        )

    def _with_tables(
        self, tables: Tables, own: OwnTables, learned: dict[int, np.ndarray]
    ) -> "FactorGraph":
        """A stand-in for other parameter values, whose tables have been worked out elsewhere."""
        graph = copy.copy(self)
        for derived in ("_dynamics", "_prior_cells"):
            vars(graph).pop(derived, None)
        vars(graph).update(_tables=tables, _own=own, _learned=learned, _stand_in=True)
        return graph

    def _log_factor(self, source: int, row: int) -> np.ndarray:
        """[trajectory]: one class's prior (source 0), or one distinct row of an observation."""
        evidence = self._structure.evidence
        if source in self._learned:
            return np.asarray(self._learned[source][row])
        if source == 0:
            return np.asarray(evidence.log_priors(self._values)[row])
        return np.asarray(
            evidence.observations[source - 1].log_likelihoods(self._values, np.array([row]))[0]
        )

    @cached_property
    def _tables(self) -> Tables:
        return self._structure.tables(self._values)

    @cached_property
    def _own(self) -> OwnTables:
        evidence = self._structure.evidence
        what = f"the tables of {len(evidence.example):,} different kinds of evidence"
        check_memory(
            8 * len(evidence.example) * len(evidence.cells), what, "use fewer or longer steps"
        )
        return evidence.tables(self._values, evidence.groups)

    @cached_property
    def _dynamics(self) -> Dynamics:
        structure, tables = self._structure, self._tables
        return dynamics_of(
            structure.network,
            tables.weights,
            tables.profiles,
            structure.introductions.class_of,
            tables.hazards,
            structure.cells,
        )

    @property
    def _suspects(self) -> np.ndarray:
        """[person]: whether their own observations speak for an infection."""
        evidence, own = self._structure.evidence, self._own.weights
        priors = self._prior_cells[self._structure.courses.class_of[evidence.example]]
        likelihood = np.divide(own, priors, out=np.zeros_like(own), where=priors > 0)
        return np.asarray((likelihood[:, -1] < likelihood.max(axis=1) / 3)[evidence.group_of])

    def factors(self) -> pd.DataFrame:
        """One row for each factor: its `kind`, its `name`, and the `people` it is over."""
        structure, ids = self._structure, self.people
        network, everyone = structure.network, range(len(ids))
        reaches = self._tables.weights[network.weight_class[opposite_slots(network)]] > 0
        heard = np.bincount(slot_links(network), reaches, len(network.neighbour)) > 0
        rows: list[tuple[str, str, Any]] = [("prior", "prior", [i]) for i in everyone]
        for i in everyone:
            links = slice(network.link_start[i], network.link_start[i + 1])
            sources = np.sort(network.neighbour[links][heard[links]])
            rows.append(("transmission", "transmission", [i, *sources]))
        for observation in structure.evidence.observations:
            rows += [("observation", observation.name, [i]) for i in observation.person]
        pools = structure.pools
        rows += [("pool", name, pools.members.at(n)) for n, (name, _) in enumerate(pools.labels)]
        labels = ids.tolist()
        scoped = [(kind, name, tuple(labels[i] for i in scope)) for kind, name, scope in rows]
        return pd.DataFrame(scoped, columns=["kind", "name", "people"]).rename_axis("factor")

    def contacts(self) -> pd.DataFrame:
        """Each way that infection can pass: `source`, `target`, `day` and the total `weight`."""
        network = self._structure.network
        link = slot_links(network)
        frame = pd.DataFrame(
            {
                "source": self.people[link_owners(network)[link]],
                "target": self.people[network.neighbour[link]],
                "day": self._structure.day_labels(network.day),
                "weight": self._tables.weights[network.weight_class],
            }
        )
        return frame[frame["weight"] > 0].reset_index(drop=True)

    def to_networkx(self) -> "nx.Graph[Any]":
        """A bipartite graph of nodes `("person", id)` and `("factor", number)`, with a `kind`."""
        import networkx as nx

        graph: nx.Graph[Any] = nx.Graph()
        graph.add_nodes_from((("person", i) for i in self.people), kind="person", bipartite=0)
        for number, kind, name, people in self.factors().itertuples():
            graph.add_node(("factor", number), kind=kind, name=name, bipartite=1)
            graph.add_edges_from((("factor", number), ("person", i)) for i in people)
        return graph

    def to_pgmpy(self) -> Any:
        """A small model as a pgmpy DiscreteMarkovNetwork, with a node for each person.

        A node's states are the positions in `trajectories`. The product of the factors is
        proportional to the posterior.
        """
        return markov_network(self)[0]

    def sample(self, seed: int | np.random.Generator | None = None) -> pd.DataFrame:
        """One epidemic from the prior: `infection_day`, `removal_day` and `course` by person.

        What does not happen by the last day is missing. The observations play no part.
        """
        rng, structure = np.random.default_rng(seed), self._structure
        evidence, class_of = structure.evidence, structure.courses.class_of
        cells = self._prior_histories(1, rng)[0]
        priors = np.exp(evidence.log_priors(self._values))
        chosen = evidence.draw_trajectories(cells, priors, class_of, rng)
        return self.trajectories.to_frame().iloc[chosen].set_axis(self.people)

    def log_weight(self, history: pd.DataFrame | np.ndarray) -> Any:
        """log P(this epidemic, the observations).

        `history` is a frame like the one from `sample`; people it leaves out are never infected.
        Or it is an array of positions in `trajectories`, of shape (people,) or (many, people).
        """
        evidence = self._structure.evidence
        chosen = self._positions(history)
        many = np.atleast_2d(chosen)
        cells = evidence.cell_of[many].astype(np.int32)
        total = log_spread(self._dynamics, cells) + self._log_pools(cells)
        for batch, weights, scale in evidence.weights(self._values, evidence.groups):
            inside = (evidence.group_of >= batch.start) & (evidence.group_of < batch.stop)
            group = evidence.group_of[inside] - batch.start
            total += (safe_log(weights[group, many[:, inside]]) + scale[group]).sum(axis=1)
        return total if chosen.ndim == 2 else float(total[0])

    def _prior_histories(self, count: int, rng: np.random.Generator) -> np.ndarray:
        odds = self._prior_cells
        return spread(self._dynamics, self._structure.courses.class_of, odds, count, rng)

    @cached_property
    def _prior_cells(self) -> np.ndarray:
        evidence = self._structure.evidence
        return evidence.to_cells(np.exp(evidence.log_priors(self._values)))

    def _pools_hit(self, histories: np.ndarray) -> np.ndarray:
        """[history, pool]: whether any member is I."""
        pools, cells = self._structure.pools, self._structure.cells
        day, members = pools.day[pools.members.owners], histories[:, pools.members.items]
        infected = (cells.t[members] <= day) & (day < cells.r[members])
        return np.logical_or.reduceat(infected, pools.members.starts[:-1], axis=1)

    def _log_pools(self, histories: np.ndarray) -> Any:
        logs = safe_log(self._tables.pools)
        if not len(logs):
            return 0.0
        return np.where(self._pools_hit(histories), logs[:, 1], logs[:, 0]).sum(axis=1)

    def _positions(self, history: pd.DataFrame | np.ndarray) -> np.ndarray:
        structure, count = self._structure, len(self.trajectories)
        if not isinstance(history, pd.DataFrame):
            chosen = np.asarray(history)
            fits = chosen.ndim in (1, 2) and chosen.shape[-1] == len(self.people)
            if (
                not fits
                or chosen.dtype.kind not in "iu"
                or not ((chosen >= 0) & (chosen < count)).all()
            ):
                raise InputError(
                    f"a history needs a position from 0 to {count - 1} for each of the "
                    f"{len(self.people)} people"
                )
            return chosen
        table = Table(history, "the history", required=("infection_day", "removal_day"))
        table = structure.calendar.convert(table)
        mend = f"write a day from {structure.day_text(0)} on, or leave it empty"
        days = []
        for column in ("infection_day", "removal_day"):
            day = table.numbers(column, mend, gaps=True) - structure.first_day
            table.reject((day < 0) | (day % 1 > 0), column, mend)
            days.append(np.fmin(day, structure.days).astype(np.int64))
        t, r = days
        infected = t < structure.days
        table.reject((r <= t) & (r < structure.days), "removal_day", "it must follow the infection")
        course, names = np.zeros(len(table), np.int64), structure.courses.names
        if len(names) > 1:
            table.require("course")
            course = pd.Index(names).get_indexer(as_text(history["course"]))
            table.reject(infected & (course < 0), "course", suggestion("", names))
        chosen = np.full(len(self.people), count - 1)
        chosen[structure.people.positions(history.index)] = self.trajectories._all.index(
            course, t, r
        )
        return chosen
