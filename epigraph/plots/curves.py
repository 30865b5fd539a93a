"""The picture of simulated policies."""

import pandas as pd
from matplotlib.figure import Figure

from epigraph.plots.style import colour, day_axis, panels, plain


def policies(runs: pd.DataFrame) -> Figure:
    """From `simulate` or `simulate_many`: a thin line for each seed, and a thick one for the mean.

    >>> figure = eg.plot.policies(eg.simulate_many("geometric", "random", 2, people=200, days=5))
    """
    runs = runs.assign(policy=runs.get("policy", ""), seed=runs.get("seed", 0))
    figure, axes = panels(2, (4.8, 3.7))
    for panel, column in zip(axes, ("infected", "ever_infected"), strict=True):
        for n, (policy, rows) in enumerate(runs.groupby("policy", sort=False)):
            curves, dashes = (
                rows.pivot(index="day", columns="seed", values=column),
                "-" if n < 8 else "--",
            )
            panel.plot(curves, color=colour(n), linewidth=0.6, alpha=0.35, linestyle=dashes)
            panel.plot(
                curves.mean(axis=1),
                color=colour(n),
                linewidth=2,
                linestyle=dashes,
                label=plain(policy),
            )
        panel.set(ylabel="people", title=column.replace("_", " ").capitalize())
        if runs[column].max() > 300:
            panel.set_yscale("symlog", linthresh=1)
        panel.set_ylim(bottom=0.8 * runs[column].min())
        day_axis(panel, runs["day"])
    if (runs["policy"] != "").any():
        axes[1].legend(frameon=False, fontsize=9)
    return figure
