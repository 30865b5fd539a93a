"""All the evidence on sources within one model, as a ratio for each link."""

from typing import Any

import numpy as np
import pandas as pd

from epigraph.errors import InputError
from epigraph.factors.mixing.network import Network, link_owners
from epigraph.factors.observations.protocol import Observed
from epigraph.parameters import Array, Values, namespace
from epigraph.tables.calendar import Calendar
from epigraph.tables.people import People
from epigraph.tables.rows import DistinctRows

_LARGEST = 200  # of a log ratio


class Clue:
    """One `SourceObservation`. Its entries are its distinct rows, and last any other pair."""

    def __init__(self, name: str, given: Observed, people: People, start: Values) -> None:
        assert given.on_sources is not None
        self.name, self.observed, self.model, self.table = (
            name,
            given,
            given.on_sources,
            given.table,
        )
        self.person, self.source = (people.of_rows(self.table, c) for c in ("person", "source"))

        def of_people(column: str) -> pd.Series | None:
            side, _, own = column.partition("_")
            rows = {"source": self.source, "target": self.person}.get(side)
            if rows is None or own not in people.columns:
                return None
            cells = people.attribute(own).frame[own].iloc[rows]
            cells.attrs = {"steps": {column: Calendar.of_column(cells, own).seconds}}
            return cells

        self._call = self.model.function._replace(name=name)
        self.distinct = DistinctRows(
            self.table, lambda row: self._call(start, row), shape=(-1,), elsewhere=of_people
        )

    def own(self, values: Values) -> Values:
        return {key: values[f"{self.name}.{key}"] for key in self.observed.parameters}

    def logs(self, values: Values) -> Array:
        """[entry]"""
        xp, count = namespace(*self.own(values).values()), len(self.distinct)
        logs = self._call(values, self.distinct.view()) if count else np.zeros(0)
        if np.shape(logs) not in ((), (count,)) or (
            xp is np and np.asarray(logs).dtype.kind not in "iuf"
        ):
            raise InputError(
                f"the source model {self.name!r} must return one log ratio for each row"
            )
        logs = xp.broadcast_to(xp.asarray(logs, dtype=float), (count,))
        if xp is np and (wrong := ~(logs < _LARGEST)).any():
            raise InputError(
                f"{self.distinct.where(wrong.argmax())}: the source model {self.name!r} gives "
                f"{logs[wrong][0]:g}; return a log ratio below {_LARGEST}, or -inf for impossible"
            )
        return xp.append(
            logs, self.model.unlisted(self.own(values)) if self.model.unlisted else 0.0
        )

    def links(self, network: Network) -> np.ndarray:
        """[row]: the person's link to the source, or -1 if they never meet."""
        count = np.int64(len(network.repeated_start))
        keys = pd.Index(link_owners(network) * count + network.neighbour)
        return np.asarray(keys.get_indexer(self.person * count + self.source))

    def uses(self, network: Network) -> Any:
        """A sparse [link, entry]: how often the entry counts for the link."""
        from scipy.sparse import csr_array

        links, count = self.links(network), len(network.neighbour)
        rows, entries = links[links >= 0], self.distinct.of[links >= 0]
        if self.model.unlisted:
            others = np.setdiff1d(np.arange(count), rows)
            rows, entries = (
                np.append(rows, others),
                np.append(entries, np.full(len(others), len(self.distinct))),
            )
        return csr_array((np.ones(len(rows)), (rows, entries)), (count, len(self.distinct) + 1))


class Clues:
    def __init__(self, clues: list[Clue], network: Network) -> None:
        from scipy.sparse import hstack

        self.clues, self._pairs = clues, len(network.neighbour) // 2
        self.uses = hstack([clue.uses(network) for clue in clues], format="csr")
        self.has_evidence = np.zeros(len(network.repeated_start), bool)  # [person]
        self.has_evidence[link_owners(network)[np.diff(self.uses.indptr) > 0]] = True

    def logs(self, values: Values) -> Array:
        parts = [clue.logs(values) for clue in self.clues]
        return namespace(*parts).concatenate(parts)

    def baseline(self, values: Values) -> Array:
        return sum(clue.model.baseline(self._pairs, clue.own(values)) for clue in self.clues)

    def ratios(self, logs: np.ndarray) -> np.ndarray:
        """[link]"""
        return np.asarray(np.exp(np.minimum(self.uses @ np.maximum(logs, -1e4), 2 * _LARGEST)))
