"""The factor graph of a model."""

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from epigraph.errors import InputError
from epigraph.factors.compiled import CompiledGraph
from epigraph.factors.disease.trajectories import Trajectories
from epigraph.factors.dynamics import log_spread
from epigraph.factors.mixing.network import link_owners, opposite_slots, slot_links
from epigraph.factors.pgmpy_export import markov_network
from epigraph.parameters import safe_log
from epigraph.tables.table import Table, as_text, suggestion

if TYPE_CHECKING:
    import networkx as nx


class FactorGraph:
    """One variable for each person, whose value is a trajectory, and the factors over them.

    Each person has a prior factor (course and duration), a transmission factor (their infection
    day, given their contacts' trajectories) and a factor for each observation of them. A pooled
    test is one factor over its members. Get it from `Model.graph`.

    >>> model.graph
    <FactorGraph: 3 people with 11 trajectories each, 2 pairs, 2 observations>
    """

    def __init__(self, compiled: CompiledGraph) -> None:
        compiled.structure.courses.profiles(compiled.values)  # refuses bad values now
        self.compiled: CompiledGraph = compiled
        self.people: pd.Index = compiled.people
        self.trajectories: Trajectories = compiled.structure.trajectories

    def __reduce__(self) -> tuple[type, tuple[CompiledGraph]]:
        return FactorGraph, (self.compiled,)

    def __repr__(self) -> str:
        structure = self.compiled.structure
        rows = sum(len(o.table) for o in structure.evidence.observations)
        return (
            f"<FactorGraph: {len(self.people):,} people with {len(self.trajectories):,} "
            f"trajectories each, {len(structure.network.neighbour) // 2:,} pairs, "
            f"{rows + len(structure.pools):,} observations>"
        )

    def factors(self) -> pd.DataFrame:
        """One row for each factor: its `kind`, its `name`, and the `people` it is over."""
        structure, ids = self.compiled.structure, self.people
        network, everyone = structure.network, range(len(ids))
        reaches = self.compiled.tables.weights[network.weight_class[opposite_slots(network)]] > 0
        heard = np.bincount(slot_links(network), reaches, len(network.neighbour)) > 0
        rows: list[tuple[str, str, Iterable[int]]] = [("prior", "prior", [i]) for i in everyone]
        for i in everyone:
            links = slice(network.link_start[i], network.link_start[i + 1])
            sources = np.sort(network.neighbour[links][heard[links]])
            rows.append(("transmission", "transmission", [i, *sources]))
        for observation in structure.evidence.observations:
            rows += [("observation", observation.name, [i]) for i in observation.person]
        pools = structure.pools
        rows += [("pool", name, pools.members.at(n)) for n, (name, _) in enumerate(pools.labels)]
        for clue in structure.clues:
            rows += [
                ("source", clue.name, pair) for pair in zip(clue.person, clue.source, strict=True)
            ]
        labels = ids.tolist()
        scoped = [(kind, name, tuple(labels[i] for i in scope)) for kind, name, scope in rows]
        return pd.DataFrame(scoped, columns=["kind", "name", "people"]).rename_axis("factor")

    def contacts(self) -> pd.DataFrame:
        """Each way that infection can pass: `source`, `target`, `day` and the total `weight`."""
        network = self.compiled.structure.network
        link = slot_links(network)
        frame = pd.DataFrame(
            {
                "source": self.people[link_owners(network)[link]],
                "target": self.people[network.neighbour[link]],
                "day": self.compiled.structure.day_labels(network.day),
                "weight": self.compiled.tables.weights[network.weight_class],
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
        return markov_network(self.compiled)[0]

    def sample(self, seed: int | np.random.Generator | None = None) -> pd.DataFrame:
        """One epidemic from the prior: `infection_day`, `removal_day` and `course` by person.

        What does not happen by the last day is missing. The observations play no part.
        """
        rng, structure = np.random.default_rng(seed), self.compiled.structure
        evidence, class_of = structure.evidence, structure.courses.class_of
        cells = self.compiled.prior_histories(1, rng)[0]
        priors = np.exp(evidence.log_priors(self.compiled.values))
        chosen = evidence.draw_trajectories(cells, priors, class_of, rng)
        return self.trajectories.to_frame().iloc[chosen].set_axis(self.people)

    def log_weight(self, history: pd.DataFrame | np.ndarray) -> np.ndarray | float:
        """log P(this epidemic, the observations).

        `history` is a frame like the one from `sample`; people it leaves out are never infected.
        Or it is an array of positions in `trajectories`, of shape (people,) or (many, people).
        """
        evidence = self.compiled.structure.evidence
        chosen = self._positions(history)
        many = np.atleast_2d(chosen)
        cells = evidence.cell_of[many].astype(np.int32)
        total = log_spread(self.compiled.dynamics, cells) + self.compiled.log_pools(cells)
        total += self.compiled.clues.baseline(self.compiled.values) if self.compiled.clues else 0.0
        for batch, weights, scale in evidence.weights(self.compiled.values, evidence.groups):
            inside = (evidence.group_of >= batch.start) & (evidence.group_of < batch.stop)
            group = evidence.group_of[inside] - batch.start
            total += (safe_log(weights[group, many[:, inside]]) + scale[group]).sum(axis=1)
        return total if chosen.ndim == 2 else float(total[0])

    def _positions(self, history: pd.DataFrame | np.ndarray) -> np.ndarray:
        structure, count = self.compiled.structure, len(self.trajectories)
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
        chosen[structure.people.positions(history.index)] = structure.courses.trajectories.index(
            course, t, r
        )
        return chosen
