"""Pictures of the data against the model."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from numpy.typing import ArrayLike

from epigraph.errors import InputError
from epigraph.factors.epidemics import forward
from epigraph.factors.model import Model, graph_of
from epigraph.options import check_count
from epigraph.plots.style import colour, day_axis, panels, plain
from epigraph.posterior.draws import samples_of
from epigraph.posterior.posterior import Posterior, answer_of
from epigraph.posterior.predictive import replicates


def expected_figure(by_day: pd.DataFrame) -> Figure:
    names = by_day.index.unique("observation")
    if not len(names):
        raise InputError("no observation has positive results or reports to count; see Check.rows")
    figure, axes = panels(len(names), (7.5 / min(len(names), 2) + 0.8, 3.0), columns=2)
    for panel, name in zip(axes, names, strict=True):
        rows = by_day.loc[name]
        days = pd.Index(rows.index.to_numpy(None if rows.index.dtype.kind == "M" else float))
        ends = (rows["expected"] + sign * 1.64 * rows["sd"] for sign in (-1, 1))
        counts = (end.clip(lower=0).round() for end in ends)
        _against(panel, days, rows["observed"], rows["expected"], *counts)
        panel.set(title=plain(name), ylabel="positive results or reports")
        panel.yaxis.set_major_locator(MaxNLocator(6, integer=True, steps=[1, 2, 5, 10]))
    return _with_a_key(figure)


def _with_a_key(figure: Figure) -> Figure:
    keys = figure.axes[0].get_legend_handles_labels()
    figure.legend(*keys, loc="outside lower center", ncols=3, frameon=False)
    return figure


def _against(
    panel: Axes,
    days: pd.Index,
    observed: ArrayLike,
    middle: ArrayLike,
    lower: ArrayLike,
    upper: ArrayLike,
) -> None:
    if len(days) > 8:
        panel.fill_between(
            days, lower, upper, color=colour(0), alpha=0.2, linewidth=0, label="90% range"
        )
    else:
        panel.vlines(days, lower, upper, color=colour(0), alpha=0.3, linewidth=8, label="90% range")
    panel.plot(days, middle, "-" if len(days) > 8 else "_", color=colour(0), label="expected")
    panel.plot(days, observed, "o", color="black", markersize=3.5, label="observed", clip_on=False)
    panel.set_ylim(bottom=0)
    day_axis(panel, days)


def predictive(given: Model | Posterior, draws: int = 200, seed: int = 0) -> Figure:
    """Each observation by day, against data drawn from a model's prior or from a posterior.

    Results and reports are counted, and measurements averaged.

    >>> figure = eg.plot.predictive(model, draws=20)
    """
    check_count("draws", draws)
    rng = np.random.default_rng(seed)
    if isinstance(given, Model):
        graph = graph_of(given)
        samples = [(graph, np.concatenate([forward(graph, rng).trajectory for _ in range(draws)]))]
    else:
        samples = [
            (s.graph, s.epidemics.trajectory)
            for s in samples_of(answer_of(given).live, draws, seed)
        ]
    graph, drawn = samples[0][0], [replicates(*sample, rng) for sample in samples]
    shown = [bound for bound in graph.structure.evidence.observations if bound.name in drawn[0]]
    if not shown:
        raise InputError("the model has no observation that says how to draw; give yours a draw")
    figure, axes = panels(len(shown), (7.5 / min(len(shown), 2) + 0.8, 3.0), columns=2)
    first, last, calendar = graph.spec.horizon
    for panel, bound in zip(axes, shown, strict=True):
        column, frame = next(iter(drawn[0][bound.name])), bound.table.frame
        stacked = {
            c: np.concatenate([d[bound.name][c] for d in drawn]) for c in drawn[0][bound.name]
        }
        values = np.vstack(
            [frame.get(column, pd.Series(np.nan, frame.index)).to_numpy(), stacked[column]]
        )
        values = (
            values == "I" if values.dtype.kind in "OU" and isinstance(values[0, 0], str) else values
        )
        own = np.broadcast_to(frame.get("day", last), values.shape[1])
        days = (
            np.vstack(
                [own, stacked.get("day", np.broadcast_to(own, stacked[column].shape))]
            ).astype(int)
            - first
        )
        counted = values.dtype == bool
        sums = np.array(
            [
                np.bincount(d, v.astype(float), last - first + 1)
                for d, v in zip(days, values, strict=True)
            ]
        )
        rows = np.bincount(days[0], minlength=last - first + 1)
        used = np.flatnonzero(rows + ("day" in stacked))
        totals = sums[:, used] / (1 if counted else rows[used])
        _against(
            panel,
            calendar.labels(used + first),
            totals[0],
            totals[1:].mean(axis=0),
            *np.quantile(totals[1:], [0.05, 0.95], axis=0),
        )
        panel.set(title=plain(bound.name), ylabel="count" if counted else f"mean {plain(column)}")
    return _with_a_key(figure)
