"""The data against the model."""

import importlib
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from epigraph.display import card
from epigraph.factors.mixing.network import link_owners
from epigraph.factors.observations.bound import BoundObservation
from epigraph.posterior.answer import LiveAnswer
from epigraph.posterior.explain import row_text
from epigraph.posterior.leave_one_out import (
    LeftOut,
    affordable_reruns,
    by_rerunning,
    fill_in_by_rerunning,
    leave_one_out,
)
from epigraph.posterior.misfit import has_a_verdict
from epigraph.tables.calendar import Calendar
from epigraph.tables.rows import Row

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_COLUMNS = ["observation", "person", "day", "detail", "log_probability"]
_SHOWN = 10


@dataclass(frozen=True, repr=False)
class Check:
    """What `Posterior.check` returns. Each row is predicted from all the others.

    Attributes:
        rows: every row of every observation, the most surprising first, with its `probability`
            and `log_probability` given all the others. For a measurement that is a density, and
            for evidence on sources a likelihood ratio. It is missing where the method would
            have to run again too often.
        by_kind: for each observation, its `rows`, how many are positive results or reports
            (`observed`) and are `expected` to be, and the sum of the logs (`elpd`). If some rows
            have no probability, the counts leave out everyone in a close-knit group.
        by_day: `observed` and `expected`, with the standard deviation `sd`, by observation and day.
        warnings: the ways in which the data contradict the model.

    >>> eg.infer(model).check().rows["person"].tolist()
    ['cy', 'ann']
    """

    rows: pd.DataFrame
    by_kind: pd.DataFrame
    by_day: pd.DataFrame
    warnings: list[str]
    _has_a_verdict: bool = True

    def __repr__(self) -> str:
        tables = (
            self.by_kind.reset_index(),
            self.rows.head(_SHOWN).drop(columns="log_probability"),
        )
        one, two = (
            t.to_string(index=False, float_format="{:.3g}".format, na_rep="-") for t in tables
        )
        return "\n".join([*self._verdict(), one, "", "The most surprising rows:", two])

    def _repr_html_(self) -> str:
        surprises = self.rows.head(_SHOWN).drop(columns="log_probability")
        return card(
            "The data against the model", self.by_kind.reset_index(), self._verdict()
        ) + card("The most surprising rows", surprises)

    def _verdict(self) -> list[str]:
        rough = "This answer is too rough to tell whether the data contradict the model."
        otherwise = "No contradiction was found." if self._has_a_verdict else rough
        return [f"Warning: {text}" for text in self.warnings] or [otherwise]

    def plot(self) -> "Figure":
        """Observed against expected, by day."""
        return importlib.import_module("epigraph.plots.checks").expected_figure(self.by_day)  # type: ignore[no-any-return]


def _reports_by_day(
    answer: LiveAnswer, bound: BoundObservation, found: LeftOut, counted: np.ndarray
) -> pd.DataFrame:
    predicted = found.predicted if counted.all() else found.fairly_predicted
    horizon = (answer.graph.spec.forecast_of or answer.graph.spec).horizon
    days = np.arange(horizon.first, horizon.last + 1)

    def expected(day: int) -> float:
        row = Row(lambda name: np.array([[True if name == "reported" else day]]))
        return float(np.exp(bound.call(row, answer.graph.values)).ravel() @ predicted)

    reported = bound.table.days()[bound.table.frame["reported"].to_numpy(bool) & counted]
    table = pd.DataFrame(
        {"day": days, "observed": np.bincount(reported - horizon.first, minlength=len(days))}
    )
    return table.assign(expected=(means := list(map(expected, days.tolist()))), variance=means)


def _results_by_day(day: ArrayLike, positive: np.ndarray, logs: np.ndarray) -> pd.DataFrame:
    chance = np.where(positive, np.exp(logs), -np.expm1(logs)).clip(0, 1)
    rows = pd.DataFrame(
        {
            "day": day,
            "observed": 1 * positive,
            "expected": chance,
            "variance": chance * (1 - chance),
        }
    )
    return rows[~np.isnan(logs)].groupby("day", as_index=False).sum()


def _of_sources(answer: LiveAnswer) -> list[pd.DataFrame]:
    """For each person, the ratio by which an observation changes the evidence."""
    graph, found = answer.graph, []
    if (
        graph.clues is None
        or (rows := answer.source_rows(np.arange(len(graph.people)), 0.0)) is None
    ):
        return []
    network, count = graph.structure.network, np.int64(len(graph.people))
    rows = rows.where(rows.source >= 0)
    links = pd.Index(link_owners(network) * count + network.neighbour).get_indexer(
        rows.person * count + rows.source
    )
    for clue in graph.structure.clues:
        logs = clue.uses(network) @ np.maximum(clue.logs(graph.values), -700)
        inverse = 1 + np.bincount(rows.person, rows.probability * np.expm1(-logs[links]), count)
        people = np.unique(clue.person)
        table = {
            "observation": clue.name,
            "person": graph.people[people],
            "day": np.nan,
            "detail": "on their source",
        }
        found.append(
            pd.DataFrame(table | {"log_probability": -np.log(inverse[people].clip(min=1e-300))})
        )
    return found


def check(given: LiveAnswer) -> Check:
    answer = given.at_the_estimate
    if answer.graph.is_pruned:  # by the very observations that are to be left out
        answer = answer.rerun(replace(answer.graph.spec, may_prune=False))
    structure, rows, daily = answer.graph.structure, [], {}
    observations, left_out, pools = (
        structure.evidence.observations,
        leave_one_out(answer),
        structure.pools,
    )
    fill_in_by_rerunning(answer, left_out)
    for n, (bound, found) in enumerate(zip(observations, left_out, strict=True)):
        frame, day = bound.table.frame, bound.table.frame.get("day", np.nan)
        texts = np.array(
            [row_text(structure, n, row, dated=False) for row in bound.distinct.example], object
        )
        table = {
            "observation": bound.name,
            "person": structure.people.ids[bound.person],
            "day": np.asarray(day) * np.ones(len(frame)),
        }
        rows.append(
            pd.DataFrame(
                table | {"detail": texts[bound.distinct.of], "log_probability": found.logs}
            )
        )
        # Whether a row is known can turn on its result, so to count the known ones would mislead.
        counted = found.fair if np.isnan(found.logs).any() else np.ones(len(frame), bool)
        if bound.observed.waits and counted.any():
            daily[bound.name] = _reports_by_day(answer, bound, found, counted)
        elif "result" in frame and frame["result"].dtype == bool:
            days = frame["day"].to_numpy() if "day" in frame else answer.horizon.last
            logs = np.where(counted, found.logs, np.nan)
            daily[bound.name] = _results_by_day(days, frame["result"].to_numpy(), logs)
    for name, (pooled, pool_of) in pools.rows.items():
        own = np.unique(pool_of)
        logs = np.full(len(own), np.nan)
        if answer.beliefs.log_evidence is not None and len(pools) <= affordable_reruns(answer):
            logs[:] = by_rerunning(answer, name, (pooled.frame[pool_of != pool] for pool in own))
        day, positive = pools.day[own] + structure.first_day, pools.positive[own]
        pool_texts = [
            f"pool {pools.labels[n][1]} {'positive' if pools.positive[n] else 'negative'}"
            for n in own
        ]
        rows.append(
            pd.DataFrame(dict(zip(_COLUMNS, (name, None, day, pool_texts, logs), strict=True)))
        )
        daily[name] = _results_by_day(day, positive, logs)
    return _assembled(rows + _of_sources(answer), daily, structure.calendar, given)


def _assembled(
    parts: list[pd.DataFrame],
    daily: dict[str, pd.DataFrame],
    calendar: Calendar,
    answer: LiveAnswer,
) -> Check:
    def dated(days: pd.Series) -> pd.Series:
        labels = pd.Series(calendar.labels(days.fillna(0).to_numpy(np.int64)), days.index)
        return labels.convert_dtypes().mask(days.isna())

    parts = [part for part in parts if len(part)]
    rows = (
        pd.concat(parts, ignore_index=True)
        if parts
        else pd.DataFrame(columns=_COLUMNS).astype({"day": float, "log_probability": float})
    )
    rows.insert(4, "probability", np.exp(rows["log_probability"]))
    rows = rows.assign(day=dated(rows["day"])).sort_values(
        "log_probability", kind="stable", ignore_index=True
    )
    days = [table.assign(observation=name) for name, table in daily.items() if len(table)]
    by_day = (
        pd.concat(days, ignore_index=True)
        if days
        else pd.DataFrame(
            columns=["observation", "day", "observed", "expected", "variance"], dtype=float
        )
    )
    by_day = by_day.assign(day=dated(by_day["day"]), sd=np.sqrt(by_day.pop("variance"))).set_index(
        ["observation", "day"]
    )
    logs = rows.groupby("observation")["log_probability"]
    by_kind = pd.DataFrame({"rows": logs.size()}).join(
        by_day[["observed", "expected"]].groupby("observation").sum()
    )
    return Check(
        rows,
        by_kind.assign(elpd=logs.sum().where(logs.count() == logs.size())),
        by_day,
        list(answer.misfits),
        has_a_verdict(answer),
    )
