"""The picture of a comparison of methods."""

import textwrap

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from epigraph.plots.style import colour, panels, plain

_SMALLEST_ERROR = 1e-6


def comparison_figure(
    table: pd.DataFrame, risks: pd.DataFrame, calibration: pd.DataFrame | None, reference: str
) -> Figure:
    figure, axes = panels(2 + (calibration is not None), (4.3, 4.0))
    agreement, errors = axes[:2]
    first, *others = risks.columns
    colours = {name: colour(n) for n, name in enumerate(others)} | {first: "0.3"}

    top = max(1.03 * float(risks.max().max()), 1e-3)
    agreement.plot([0, top], [0, top], color="0.8", zorder=0)
    for n, name in enumerate(others):
        size = 30 if len(risks) < 200 else 6
        agreement.scatter(
            risks[first],
            risks[name],
            size,
            colours[name],
            marker="ox+^sv"[n % 6],
            alpha=0.7,
            label=plain(name),
        )
    agreement.set(
        xlabel=f"p_I by {plain(first)}", ylabel="p_I by the method", title="Risk on the last day"
    )

    for column, shift, alpha, label in (
        ("max_tv", -0.2, 1.0, "largest"),
        ("mean_tv", 0.2, 0.45, "mean"),
    ):
        values = table.loc[others, column].to_numpy(float)
        bars = errors.barh(
            np.arange(len(others)) + shift,
            np.maximum(values, _SMALLEST_ERROR),
            0.38,
            color=[colours[name] for name in others],
            alpha=alpha,
        )
        errors.bar_label(bars, [f"{label} {value:.2g}" for value in values], padding=3, fontsize=8)
    errors.set_yticks(range(len(others)), [plain(name) for name in others])
    errors.set(
        xscale="log",
        xlim=(_SMALLEST_ERROR, 30),
        xlabel="total variation",
        title="Error over people and days",
    )
    errors.invert_yaxis()

    if calibration is not None:
        axes[2].plot([0, 1], [0, 1], color="0.8", zorder=0)
        for name, bands in calibration.groupby("method", sort=False):
            axes[2].plot(
                bands["predicted"], bands["observed"], "o-", color=colours[name], label=plain(name)
            )
        axes[2].set(xlabel="predicted risk", ylabel="share truly infected", title="Calibration")
    for panel in (agreement, *axes[2:]):
        if panel.get_legend_handles_labels()[0]:
            panel.legend(frameon=False)
    figure.suptitle(textwrap.fill(f"Reference: {plain(reference, 300)}", 100), fontsize=10)
    return figure
