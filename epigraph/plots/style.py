"""Figures that look alike, need no screen, and show users' labels as plain text."""

import io

import pandas as pd
from matplotlib import dates
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

# Okabe and Ito's colours, which stay apart under colour blindness.
COLOURS = ["#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#999999"]
STATE_COLOURS = {"S": "#dfe7ee", "I": "#D55E00", "R": "#56708a"}


class _Figure(Figure):
    """Shows itself in a notebook, without pyplot and its global state."""

    def _repr_png_(self) -> bytes:
        picture = io.BytesIO()
        self.savefig(picture, format="png", dpi=90)
        return picture.getvalue()


def panels(
    count: int = 1, size: tuple[float, float] = (6.5, 3.8), columns: int = 3
) -> tuple[Figure, list[Axes]]:
    """A figure with panels of this size side by side, so many to a row."""
    columns, rows = min(count, columns), -(-count // columns)
    figure = _Figure(figsize=(size[0] * columns, size[1] * rows), layout="constrained")
    axes = [figure.add_subplot(rows, columns, n + 1) for n in range(count)]
    for panel in axes:
        panel.spines[["top", "right"]].set_visible(False)
    return figure, axes


def colour(n: int) -> str:
    return COLOURS[n % len(COLOURS)]


def plain(label: object, longest: int = 24) -> str:
    """matplotlib would read text between dollar signs as a formula."""
    text = "".join(c if c.isprintable() else " " for c in str(label))
    return (text if len(text) <= longest else text[: longest - 1] + "…").replace("$", r"\$")


def day_axis(panel: Axes, days: pd.Index) -> None:
    if days.dtype.kind == "M":
        # Evenly spaced, or the labels of a month's 29th and of the next 1st would collide.
        locator = dates.AutoDateLocator(minticks=3, maxticks=8, interval_multiples=False)
        ticks = ["%Y", "%b", "%d %b", "%H:%M", "%H:%M", "%S.%f"]
        firsts = ["", "%Y", "%d %b", "%d %b", "%H:%M", "%H:%M"]
        corner = ["", "%Y", "%Y", "%d %b %Y", "%d %b %Y", "%d %b %Y %H:%M"]
        formatter = dates.ConciseDateFormatter(locator, None, ticks, corner, firsts)
        panel.xaxis.set_major_locator(locator)
        panel.xaxis.set_major_formatter(formatter)
    else:
        panel.xaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 5, 10]))
        panel.set_xlabel("day")
