"""Pictures of a fit."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from epigraph.plots.style import colour, panels, plain

# Half the 95% quantile of chi-squared, with one and with two degrees of freedom.
_DROP_FOR_ONE, _DROP_FOR_TWO = 1.92, 3.0
_MOST_PANELS = 12


def trace_figure(trace: pd.DataFrame, estimates: pd.DataFrame) -> Figure:
    shown = trace.columns[:_MOST_PANELS]
    figure, axes = panels(len(shown), (3.9, 2.9))
    for panel, name in zip(axes, shown, strict=True):
        panel.plot(
            trace[name],
            marker="." if len(trace) < 60 else None,
            color=colour(name != "log_likelihood"),
        )
        panel.set(xlabel="step", title=plain(name.replace("log_likelihood", "log-likelihood"), 34))
        panel.xaxis.set_major_locator(MaxNLocator(6, integer=True))
        if name in estimates.index and np.isfinite(estimates.loc[name, "std_error"]):
            panel.axhspan(
                *estimates.loc[name, ["lower", "upper"]],
                color="0.9",
                zorder=0,
                label="95% interval",
            )
            panel.legend(frameon=False, fontsize=8)
    return figure


def profile_figure(profile: pd.DataFrame, estimate: pd.Series, top: float) -> Figure:
    figure, (panel,) = panels(1, (5.2, 3.6))
    panel.plot(profile["log_likelihood"] - top, "o-", color=colour(0))
    panel.axhline(-_DROP_FOR_ONE, color="0.4", linestyle="--", label="95% by likelihood ratio")
    if np.isfinite(estimate["std_error"]):
        panel.axvspan(
            estimate["lower"],
            estimate["upper"],
            color="0.9",
            zorder=0,
            label="95% by standard error",
        )
    panel.set(
        xlabel=plain(profile.index.name, 40),
        ylabel="log-likelihood below its top",
        title="Profile likelihood",
    )
    panel.legend(frameon=False, loc="lower center")
    return figure


def draw_surface(figure: Figure, panel: Axes, heights: pd.DataFrame, label: str) -> None:
    finite = np.ma.masked_invalid(heights.to_numpy())
    filled = panel.contourf(heights.columns, heights.index, finite, 14, cmap="viridis")
    figure.colorbar(filled, ax=panel, label=label)
    panel.set(xlabel=plain(heights.columns.name, 40), ylabel=plain(heights.index.name, 40))


def surface_figure(heights: pd.DataFrame, estimates: pd.Series, top: float) -> Figure:
    figure, (panel,) = panels(1, (5.6, 4.2))
    below = heights - top
    draw_surface(figure, panel, below, "log-likelihood below its top")
    if below.min().min() < -_DROP_FOR_TWO < below.max().max():
        line = panel.contour(
            below.columns,
            below.index,
            np.ma.masked_invalid(below.to_numpy()),
            [-_DROP_FOR_TWO],
            colors="black",
            linestyles="--",
        )
        panel.clabel(line, fmt=lambda _: "95%")
    panel.plot(estimates[heights.columns.name], estimates[heights.index.name], "k+", markersize=12)
    return figure
