"""The one way to write evidence on who infected whom."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from epigraph.errors import InputError
from epigraph.factors.observations.protocol import Observable, Observed, SourceModel
from epigraph.parameters import Array, Domain, Values
from epigraph.tables.calendar import Calendar
from epigraph.tables.functions import user_function
from epigraph.tables.table import Table, as_text


class SourceObservation(Observable):
    """Rows of `person` and `source`, each with a likelihood ratio for that transmission.

    `function(row, **parameters)` gets many rows at once, and returns for each the log of
    P(the evidence | this source infected this person) over P(the evidence | the person was infected
    in any other way). The people's columns are `row.source_age` and `row.target_age`. Parameters
    and `domains` are as for `Observation`. It changes neither the chance of escape nor the rule for
    ties, and a pair with no row is neutral.

    >>> def same_shift(row, odds=4.0):
    ...     return np.where(row.together, np.log(odds), 0.0)
    >>> rows = pd.DataFrame({"person": ["bo"], "source": ["ann"], "together": [True]})
    >>> eg.SourceObservation(rows, same_shift)
    <SourceObservation 'same_shift': 1 rows>
    """

    def __init__(
        self,
        frame: pd.DataFrame,
        function: Callable[..., Array],
        *,
        name: str | None = None,
        domains: Mapping[str, Domain] | None = None,
        **parameters: Any,
    ) -> None:
        if not callable(function):
            raise InputError(
                "give the SourceObservation a function(row, ...) of a log-likelihood ratio"
            )
        self.name = name or getattr(function, "__name__", "<lambda>").replace("<lambda>", "source")
        table = self._table = Table(frame, self.name, required=("person", "source"))
        if "day" in table.frame:
            raise InputError(
                f"{table.name}: evidence on sources has no `day`; give that column another name"
            )
        ends = [table.ids(column) for column in ("person", "source")]
        same = np.equal(*(as_text(labels).to_numpy()[codes] for codes, labels in ends))
        self._table = table.skip(same, "in which a person is their own source")
        self._mentioned = ends[0][1].append(ends[1][1]).unique()
        self._call = user_function(
            function, 1, parameters, domains or {}, self.name, "the source model"
        )
        self._own, self._arguments = self._call.parameters, parameters
        self._given = self._table.frame  # what a model file would read

    def _unlisted(self, parameters: Values) -> Array:
        """The log ratio of every pair that has no row."""
        return 0.0

    def _baseline(self, pairs: int, parameters: Values) -> Array:
        """log P(the evidence), were none of the `pairs` who meet a transmission, as far as that
        depends on the parameters."""
        return 0.0

    def _describe(self, row: Mapping[str, Any]) -> str:
        return ", ".join(f"{k} {v}" for k, v in row.items() if k not in ("person", "source"))

    def _observed(self, calendar: Calendar) -> Observed:
        neutral = type(self)._unlisted is SourceObservation._unlisted  # noqa: SLF001
        parts = SourceModel(
            self._call,
            None if neutral else self._unlisted,
            self._baseline,
            self._describe,
            self._given,
        )
        return replace(super()._observed(calendar), on_sources=parts)
