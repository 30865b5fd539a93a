"""Pooled tests: one result for several people."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from epigraph.factors.observations.bound import within_days
from epigraph.factors.observations.protocol import Observable, Observed
from epigraph.factors.observations.results import result_likelihood, with_results
from epigraph.grouping import Lists, distinct_rows
from epigraph.parameters import Array, Values, namespace, parameter
from epigraph.tables.calendar import times
from epigraph.tables.horizon import Horizon
from epigraph.tables.people import People
from epigraph.tables.table import Table


class PooledTests(Observable):
    """Tests of mixed samples, with a row for each member: `pool`, `person`, `day` and `result`.

    Rows with the same `pool` and `day` are one test. It is positive with probability
    `sensitivity` if any member is I on that day, and `1 - specificity` otherwise.

    >>> rows = pd.DataFrame({"pool": "A", "person": [1, 2, 3], "day": 5, "result": "positive"})
    >>> PooledTests(rows, sensitivity=0.9)
    <PooledTests 'pools': 3 rows>
    """

    def __init__(
        self,
        frame: pd.DataFrame,
        sensitivity: float = 1.0,
        specificity: float = 1.0,
        *,
        name: str = "pools",
    ) -> None:
        self.name = name
        table = self._table = with_results(frame, name, "pool")
        table.frame["day"] = times(table)
        person, self._mentioned = table.ids("person")
        test, example = distinct_rows([table.ids("pool")[0], table.frame["day"]], len(table))
        result = table.frame["result"].to_numpy()
        mend = "an earlier row of this pool and day has the other result; make them agree"
        table.reject(result != result[example][test], "pool", mend)
        twice = pd.MultiIndex.from_arrays([test, person]).duplicated()
        table.reject(twice, "person", "they are in this pool already; remove the row")
        self._arguments = {"sensitivity": sensitivity, "specificity": specificity}
        self._own = {
            key: parameter(f"{name}.{key}", value, "probability")
            for key, value in (("sensitivity", sensitivity), ("specificity", specificity))
        }


class Pools:
    """All the pooled tests of one model."""

    def __init__(
        self, tests: Mapping[str, Observed], people: People, horizon: Horizon, first_day: int
    ) -> None:
        self._results: dict[str, np.ndarray] = {}
        self.labels: list[tuple[str, object]] = []  # [pool] its observation's name, and its own
        self.rows: dict[str, tuple[Table, np.ndarray]] = {}  # each table, and its rows' pools
        pools, members, days = ([np.zeros(0, np.int64)] for _ in range(3))
        for name, given in tests.items():
            table = within_days(given.table, horizon)
            test, example = distinct_rows([table.frame["pool"], table.frame["day"]], len(table))
            pools.append(test + len(self.labels))
            self.rows[name] = table, pools[-1]
            members.append(people.of_rows(table))
            days.append(table.days()[example] - first_day)
            self._results[name] = table.frame["result"].to_numpy(bool)[example]
            self.labels += [(name, label) for label in table.frame["pool"].iloc[example]]
        self.day = np.concatenate(days)
        self.positive = np.concatenate([np.zeros(0, bool), *self._results.values()])
        self.members = Lists.gather(np.concatenate(pools), np.concatenate(members), len(self.day))

    def __len__(self) -> int:
        return len(self.day)

    def likelihoods(self, values: Values) -> Array:
        """[pool, 2]: the chance of its result if no member is I, and if any is."""
        tables = [
            result_likelihood(
                result[:, None],
                np.array([False, True]),
                values[f"{name}.sensitivity"],
                values[f"{name}.specificity"],
            )
            for name, result in self._results.items()
        ]
        return namespace(*tables).concatenate([np.zeros((0, 2)), *tables])
