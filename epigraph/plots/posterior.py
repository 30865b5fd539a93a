"""Pictures of a posterior over time."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from epigraph.plots.style import STATE_COLOURS, colour, day_axis, panels, plain
from epigraph.posterior.answer import LiveAnswer
from epigraph.posterior.posterior import Posterior, answer_of
from epigraph.tables.table import Id

_MARKS: dict[str, dict[str, Any]] = {
    "positive": {"marker": "P", "color": "black", "edgecolors": "white"},
    "negative": {"marker": "o", "color": "white", "edgecolors": "black"},
    "symptom onset": {"marker": "^", "color": "#F0E442", "edgecolors": "black"},
    "other observation": {"marker": "s", "color": "0.6", "edgecolors": "black"},
}


def _mark_observations(
    panel: Axes, posterior: Posterior, people: np.ndarray, heights: np.ndarray
) -> None:
    """A saved posterior has no observations to show."""
    answer = answer_of(posterior)
    if not isinstance(answer, LiveAnswer):
        return
    height_of = np.full(len(posterior.people), np.nan)
    height_of[people] = heights
    found: dict[str, list[tuple[Any, float]]] = {kind: [] for kind in _MARKS}
    for observation in answer.graph.structure.evidence.observations:
        shown = ~np.isnan(height_of[observation.person])
        for row, person in zip(
            observation.table.frame[shown].to_dict("records"),
            observation.person[shown],
            strict=True,
        ):
            if "day" in row and row.get("reported", True):
                kind = "symptom onset" if "reported" in row else "other observation"
                kind = {True: "positive", False: "negative"}.get(row.get("result"), kind)
                found[kind].append(
                    (
                        posterior.days[row["day"] - answer.horizon.first],
                        height_of[person],
                    )
                )
    for kind, points in reversed(found.items()):
        if points:
            size = 110 if kind == "symptom onset" else 55
            panel.scatter(
                [day for day, _ in points],
                [height for _, height in points],
                size,
                linewidths=0.8,
                label=kind,
                zorder=3,
                clip_on=False,
                **_MARKS[kind],
            )


def _edges(posterior: Posterior) -> np.ndarray:
    """Where each day's cell begins and ends."""
    horizon, days = answer_of(posterior).horizon, posterior.days.to_numpy()
    half = (
        0.5
        if horizon.calendar.seconds is None
        else np.timedelta64(500 * horizon.calendar.seconds, "ms")
    )
    return np.append(days - half, days[-1] + half)


def risk(posterior: Posterior, people: int | Iterable[Id] = 25) -> Figure:
    """P(I) by person and day, with their observations: for the given people, or for so many of
    those most likely to have been infected, in order of infection.

    >>> eg.plot.risk(eg.infer(model), ["ann", "bo"]).savefig("risk.png")
    """
    infection = answer_of(posterior).infection[:, :-1]
    if isinstance(people, int):
        ever = infection.sum(axis=1)
        chosen = np.argsort(-ever, kind="stable")[: max(people, 1)]
        # Those who were hardly infected at all come last.
        days = infection[chosen] @ np.arange(infection.shape[1]) + 1e-6 * infection.shape[1]
        chosen = chosen[np.argsort(days / (ever[chosen] + 1e-6))]
    else:
        chosen = answer_of(posterior).people.positions(list(people))
    figure, (panel,) = panels(1, (7.5, 1.6 + 0.22 * max(len(chosen), 6)))
    rows = np.arange(len(chosen))
    cells = panel.pcolormesh(
        _edges(posterior),
        np.append(rows, len(rows)) - 0.5,
        answer_of(posterior).states[chosen, :, 1],
        cmap="Oranges",
        vmin=0,
        vmax=1,
    )
    _mark_observations(panel, posterior, chosen, rows)
    panel.set_yticks(rows, [plain(person) for person in posterior.people[chosen]], fontsize=8)
    panel.invert_yaxis()
    day_axis(panel, posterior.days)
    figure.colorbar(cells, ax=panel, label="P(infected)")
    if panel.get_legend_handles_labels()[0]:
        figure.legend(loc="outside upper center", ncols=4, frameon=False)
    return figure


def curve(posterior: Posterior, interval: float | None = None) -> Figure:
    """The expected number of people infected and removed by day, and below it the newly infected,
    with bands if an `interval` such as 0.9 is given.

    >>> figure = eg.plot.curve(eg.infer(model))
    """
    counts, edges = posterior.counts(interval), _edges(posterior)
    figure, (panel, below) = panels(2, (7.5, 2.3), columns=1)
    panel.plot(counts["I"], color=STATE_COLOURS["I"], linewidth=2, label="infected")
    panel.plot(counts["R"], color=STATE_COLOURS["R"], linewidth=2, label="removed")
    below.stairs(counts["new"], edges, fill=True, color="#eeb489")
    if interval is not None:
        rough = ", approximate" * counts.attrs["interval"].startswith("approximate")
        for state, label in (("R", None), ("I", f"{interval:.0%} interval{rough}")):
            ends = counts[f"{state}_lower"], counts[f"{state}_upper"]
            panel.fill_between(
                counts.index, *ends, color=STATE_COLOURS[state], alpha=0.2, linewidth=0, label=label
            )
        below.vlines(counts.index, counts["new_lower"], counts["new_upper"], "0.3", linewidth=0.8)
    for one, label in ((panel, "expected people"), (below, "newly infected")):
        one.set(ylabel=label, ylim=(0, None), xlim=edges[[0, -1]])
        day_axis(one, posterior.days)
    panel.set_xlabel("")
    figure.legend(loc="outside upper center", ncols=3, frameon=False)
    return figure


def timeline(posterior: Posterior, person: Id) -> Figure:
    """One person's state by day with their observations, and who infected them when.

    >>> figure = eg.plot.timeline(eg.infer(model), "bo")
    """
    (at,), edges = answer_of(posterior).people.positions([person]), _edges(posterior)
    figure, (states, sources) = panels(2, (7.5, 2.3), columns=1)
    floor = np.zeros(len(posterior.days))
    for state, name in (("I", "infected"), ("R", "removed"), ("S", "susceptible")):
        top = floor + answer_of(posterior).states[at, :, "SIR".index(state)]
        states.stairs(top, edges, baseline=floor, fill=True, color=STATE_COLOURS[state], label=name)
        floor = top
    _mark_observations(states, posterior, np.array([at]), np.array([1.0]))
    states.set(ylabel="probability", ylim=(0, 1))
    states.set_title(f"Person {plain(person)}", pad=10)

    layers = {"any source": answer_of(posterior).infection[at, :-1]}
    if (found := answer_of(posterior).source_rows(np.array([at]), 0.0)) is not None:
        totals = np.bincount(found.source + 2, found.probability, 2) * (
            np.arange(found.source.max(initial=-1) + 3) > 0
        )
        main = [n - 2 for n in np.argsort(-totals)[:4] if totals[n] > 0.02 * totals.sum()]
        picks = {
            "outside" if n < 0 else f"by {plain(posterior.people[n])}": found.source == n
            for n in main
        }
        picks["by others"] = ~np.isin(found.source, main)
        layers = {
            name: np.bincount(found.t, found.probability * pick, len(floor))
            for name, pick in picks.items()
            if pick.any()
        }
    floor = np.zeros(len(floor))
    for n, (name, chances) in enumerate(layers.items()):
        shade = "0.75" if name == "by others" else colour([0, 2, 3, 5, 4][n])
        sources.stairs(
            floor + chances,
            edges,
            baseline=floor,
            fill=True,
            color=shade,
            label=f"{name} ({chances.sum():.0%})",
        )
        floor = floor + chances
    sources.set(ylabel="probability of\nfirst being infected", ylim=(0, None))
    for panel in (states, sources):
        panel.set_xlim(edges[0], edges[-1])
        day_axis(panel, posterior.days)
        if panel.get_legend_handles_labels()[0]:
            panel.legend(frameon=False, loc="center left", bbox_to_anchor=(1, 0.5), fontsize=9)
    states.set_xlabel("")
    return figure
