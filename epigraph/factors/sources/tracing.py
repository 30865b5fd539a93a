"""What contact tracers and the cases themselves say of who infected whom."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from epigraph.errors import InputError
from epigraph.factors.sources.protocol import SourceObservation
from epigraph.options import check_count
from epigraph.parameters import Array, Domain, Values, namespace, parameter
from epigraph.tables.rows import Row
from epigraph.tables.table import Table, as_text


def _check_inside(name: str, **chances: float) -> None:
    for key, chance in chances.items():
        if parameter(f"{name}.{key}", chance, "probability").value in (0, 1):
            raise InputError(f"{name}.{key} must be above 0 and below 1")


def _traced_ratio(row: Row, reporting: Array, false_links: Array) -> Array:
    return namespace(reporting, false_links).log(reporting / false_links)


class TracedPairs(SourceObservation):
    """Pairs that tracing reported, in columns `i` and `j`, with no direction and no date.

    A pair in which one infected the other is reported with probability `reporting`, and any other
    pair who meet in the model with probability `false_links`. So not being reported is evidence
    too.

    >>> eg.TracedPairs(pd.DataFrame({"i": ["ann"], "j": ["bo"]}), reporting=0.7)
    <TracedPairs 'traced': 2 rows>
    """

    def __init__(
        self,
        frame: pd.DataFrame,
        reporting: float = 0.8,
        false_links: float = 0.02,
        *,
        name: str = "traced",
    ) -> None:
        _check_inside(name, reporting=reporting, false_links=false_links)
        table = Table(frame, name, required=("i", "j"))
        i, j = (pd.Series(labels[codes].to_numpy(object)) for codes, labels in map(table.ids, "ij"))
        rows = pd.DataFrame(
            {"person": pd.concat([i, j]), "source": pd.concat([j, i])}
        ).infer_objects()
        again = pd.MultiIndex.from_arrays([as_text(rows[c]) for c in rows]).duplicated()
        rows = rows.set_axis(np.tile(table.frame.index, 2))[~again]
        rows.attrs["source"] = table.name
        given = {"reporting": reporting, "false_links": false_links}
        domains: dict[str, Domain] = dict.fromkeys(given, "probability")
        super().__init__(rows, _traced_ratio, name=name, domains=domains, **given)
        self._given = frame

    def _unlisted(self, parameters: Values) -> Array:
        ratio = (1 - parameters["reporting"]) / (1 - parameters["false_links"])
        return namespace(ratio).log(ratio)

    def _baseline(self, pairs: int, parameters: Values) -> Array:
        chance, reported = parameters["false_links"], len(self.frame) / 2
        xp = namespace(chance)
        return reported * xp.log(chance) + max(pairs - reported, 0) * xp.log1p(-chance)

    def _describe(self, row: Mapping[str, Any]) -> str:
        return "a traced pair"


def _named_ratio(row: Row, accuracy: Array) -> Array:
    return namespace(accuracy).log1p(accuracy * row.candidates / (1 - accuracy))


class NamedSources(SourceObservation):
    """The source whom each of some cases named, in columns `person` and `source`.

    With probability `accuracy` a person knows their source. Otherwise they name one of
    `candidates` people at random.

    >>> eg.NamedSources(pd.DataFrame({"person": ["bo"], "source": ["ann"]}), accuracy=0.7)
    <NamedSources 'named': 1 rows>
    """

    def __init__(
        self,
        frame: pd.DataFrame,
        accuracy: float = 0.8,
        *,
        candidates: int = 10,
        name: str = "named",
    ) -> None:
        _check_inside(name, accuracy=accuracy)
        check_count(f"{name}.candidates", candidates)
        table = Table(frame, name, required=("person", "source"))
        table = table.subset(table.frame["source"].notna().to_numpy())
        table.reject(
            as_text(table.frame["person"]).duplicated(),
            "person",
            "they have an earlier row; keep one",
        )
        rows = table.frame[["person", "source"]].assign(candidates=candidates)
        super().__init__(
            rows, _named_ratio, name=name, domains={"accuracy": "probability"}, accuracy=accuracy
        )
        self._given, self._arguments = frame, self._arguments | {"candidates": candidates}

    def _baseline(self, pairs: int, parameters: Values) -> Array:
        return len(self.frame) * namespace(*parameters.values()).log1p(-parameters["accuracy"])

    def _describe(self, row: Mapping[str, Any]) -> str:
        return "named as the source"
