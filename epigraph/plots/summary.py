"""Pictures of an outbreak's figures."""

import numpy as np
import pandas as pd
from matplotlib import dates
from matplotlib.collections import LineCollection
from matplotlib.colors import to_rgba
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from epigraph.grouping import Lists
from epigraph.plots.style import colour, day_axis, panels, plain
from epigraph.posterior.posterior import Posterior
from epigraph.posterior.summary import Summary

_MOST_CASES, _MOST_LABELS = 400, 60


def reproduction(given: Posterior | Summary) -> Figure:
    """The reproduction number by day of infection, with its interval.

    >>> figure = eg.plot.reproduction(eg.infer(model))
    """
    summary = given if isinstance(given, Summary) else given.summary()
    table, (figure, (panel,)) = summary.reproduction, panels(1, (7.5, 2.8))
    label = "interval" + ", approximate" * summary.how.startswith("approximate")
    panel.fill_between(
        table.index,
        table["lower"],
        table["upper"],
        color=colour(0),
        alpha=0.2,
        linewidth=0,
        label=label,
    )
    panel.plot(table["estimate"], color=colour(0), linewidth=2, label="estimate")
    panel.axhline(1, color="0.4", linestyle="--", linewidth=1)
    panel.set(
        ylabel="reproduction number",
        ylim=(0, None),
        xlim=table.index[[0, -1]] if len(table) > 1 else None,
    )
    day_axis(panel, table.index)
    panel.legend(frameon=False)
    return figure


def _in_order(parent: np.ndarray) -> list[int]:
    """The largest chains first, each from its root, as far as there is room."""
    children = Lists.positions(parent + 1, len(parent) + 1)
    order, stack = [], list(children.at(0)[::-1])
    while stack:
        order.append(stack.pop())
        stack += list(children.at(order[-1] + 1)[::-1])
    roots = [n for n, case in enumerate(order) if parent[case] < 0]
    chains = np.split(np.array(order, int), roots[1:]) if order else []
    return [case for chain in sorted(chains, key=len, reverse=True) for case in chain][:_MOST_CASES]


def tree(given: Posterior | Summary) -> Figure:
    """The most probable transmission tree against time. A fainter line is a less certain one.

    >>> figure = eg.plot.tree(eg.infer(model))
    """
    table = (given if isinstance(given, Summary) else given.summary()).tree
    parent = np.where(
        table["source"].isna(),
        -1,
        table.index.get_indexer(table["source"].fillna(table.index[0] if len(table) else 0)),
    )
    shown = _in_order(parent)
    figure, (panel,) = panels(1, (7.5, float(np.clip(1.6 + 0.16 * len(shown), 2.6, 8))))
    row, days = np.zeros(len(table)), pd.Index(table["infection_day"])
    row[shown], x = (
        np.arange(len(shown)),
        dates.date2num(days) if days.dtype.kind == "M" else days.to_numpy(float),
    )
    codes, settings = table["setting"].cat.codes.to_numpy(), table["setting"].cat.categories
    edges = [n for n in shown if parent[n] >= 0]
    lines = [
        [(x[parent[n]], row[parent[n]]), (x[parent[n]], row[n]), (x[n], row[n])] for n in edges
    ]
    shades = [
        to_rgba(colour(codes[n]), 0.25 + 0.75 * min(table["probability"].iloc[n], 1)) for n in edges
    ]
    panel.add_collection(
        LineCollection(lines, colors=shades, linewidths=1.4 if len(shown) < 100 else 0.9)
    )
    outside, size = (table["kind"] != "contact").to_numpy()[shown], 22 if len(shown) < 100 else 7
    panel.scatter(
        x[shown],
        row[shown],
        size,
        np.where(outside, "white", "0.2"),
        edgecolors="0.2",
        linewidths=0.8,
        zorder=3,
    )
    for n in shown if len(shown) <= _MOST_LABELS else ():
        panel.annotate(
            plain(table.index[n], 14),
            (x[n], row[n]),
            (5, 0),
            textcoords="offset points",
            va="center",
            fontsize=8,
        )
    keys = [
        Line2D([], [], color=colour(n), label=plain(settings[n])) for n in np.unique(codes[edges])
    ]
    keys.append(
        Line2D(
            [],
            [],
            color="0.2",
            marker="o",
            markerfacecolor="white",
            linestyle="",
            label="from outside",
        )
    )
    figure.legend(handles=keys, loc="outside upper center", ncols=5, frameon=False)
    left_out = f" (the largest chains: {len(shown)} of {len(table):,})" * (len(shown) < len(table))
    panel.set(yticks=[], ylabel=f"cases{left_out}")
    panel.spines["left"].set_visible(False)
    panel.margins(x=0.06)
    room = 0.5 + 0.02 * len(shown)
    panel.set_ylim(len(shown) - 1 + room + 0.01, -room)
    day_axis(panel, days)
    panel.set_xlabel("likeliest day of infection")
    return figure
