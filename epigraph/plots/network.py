"""The picture of who probably infected whom."""

import networkx as nx
import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patheffects import withStroke

from epigraph.plots.style import colour, panels, plain
from epigraph.posterior.answer import LiveAnswer
from epigraph.posterior.posterior import Posterior, answer_of

# Where a label may stand: its direction from the dot, and the alignment that keeps it there.
_SIDES = {
    (0, 1): ("center", "bottom"),
    (0, -1): ("center", "top"),
    (1, 0): ("left", "center"),
    (-1, 0): ("right", "center"),
}


def _clearest_side(towards: np.ndarray) -> tuple[int, int]:
    """The side furthest from the arrows that run in these directions, so that it hides no head."""
    units = towards / np.maximum(np.linalg.norm(towards, axis=1, keepdims=True), 1e-9)
    return min(_SIDES, key=lambda side: (units @ side).max(initial=0.0))


def network(posterior: Posterior, people: int = 40, threshold: float = 0.1) -> Figure:
    """So many people, joined by their contacts, with an arrow for each probable transmission.

    It shows the ends of the likeliest transmissions, and then the likeliest cases.

    >>> figure = eg.plot.network(eg.infer(model), threshold=0.3)
    """
    answer = answer_of(posterior)
    ever = answer.infection[:, :-1].sum(axis=1)
    candidates = np.sort(np.argsort(-ever, kind="stable")[: 20 * people])
    rows = answer.given(answer.source_rows(candidates, 0.0), "sources")
    rows, met = rows.where(rows.source >= 0), nx.DiGraph()
    pairs, pair_of = np.unique(
        np.column_stack([rows.source, rows.person]), axis=0, return_inverse=True
    )
    chances = np.bincount(pair_of.ravel(), rows.probability, len(pairs))
    strongest = pairs[np.argsort(-chances)[: int((chances > threshold).sum())]].ravel()
    met.add_nodes_from(
        list(dict.fromkeys([*strongest, *np.argsort(-ever, kind="stable")[:people]]))[:people]
    )
    inside = np.isin(pairs, list(met)).all(axis=1)
    met.add_weighted_edges_from(
        (*pair, chance) for pair, chance in zip(pairs[inside], chances[inside], strict=True)
    )

    if isinstance(answer, LiveAnswer):
        links = answer.graph.structure.network
        for a in met:  # contacts that could not have transmitted are contacts still
            others = links.neighbour[links.link_start[a] : links.link_start[a + 1]]
            met.add_edges_from([(a, b) for b in others if b in met and b not in met[a]], weight=0.0)

    # Everyone is tied loosely to everyone, so that separate groups neither overlap nor fly apart.
    apart = {a: dict.fromkeys(met, 4.0) for a in met}
    ties = nx.Graph(
        (a, b, {"weight": 2.2 if chance <= threshold else 1.0})
        for a, b, chance in sorted(met.edges(data="weight"), key=lambda edge: edge[2])
    )
    for a, lengths in nx.shortest_path_length(ties, weight="weight"):
        apart[a].update(lengths)
    places = nx.kamada_kawai_layout(met, dist=apart)

    figure, (panel,) = panels(1, (7.5, 5.6))
    panel.add_collection(
        LineCollection(
            [(places[a], places[b]) for a, b in met.edges], colors="0.87", linewidths=0.7, zorder=0
        )
    )
    for a, b, chance in met.edges(data="weight"):
        if chance > threshold:
            style = {
                "arrowstyle": "-|>",
                "connectionstyle": "arc3,rad=0.15",
                "mutation_scale": 16,
                "shrinkA": 8,
                "shrinkB": 8,
            }
            panel.annotate(
                "",
                places[b],
                places[a],
                arrowprops=style | {"linewidth": 0.3 + 3 * chance, "color": colour(0)},
            )
    x, y = np.array([places[n] for n in met]).T
    dots = panel.scatter(
        x, y, 150, ever[list(met)], cmap="Oranges", vmin=0, vmax=1, edgecolors="0.3", zorder=3
    )
    for n in met:
        joined = [
            a + b - n for a, b, p in met.edges(data="weight") if p > threshold and n in (a, b)
        ]
        side = _clearest_side(np.reshape([places[other] - places[n] for other in joined], (-1, 2)))
        panel.annotate(
            plain(posterior.people[n], 14),
            places[n],
            (9 * side[0], 9 * side[1]),
            textcoords="offset points",
            ha=_SIDES[side][0],
            va=_SIDES[side][1],
            fontsize=8,
            zorder=5,
            path_effects=[withStroke(linewidth=2, foreground="white")],
        )
    keys = [
        Line2D([], [], color=colour(0), linewidth=0.3 + 3 * p, label=f"transmission, {p:.0%}")
        for p in (0.2, 0.9)
    ]
    figure.legend(
        handles=[*keys, Line2D([], [], color="0.87", label="contact")],
        loc="outside lower center",
        ncols=3,
        frameon=False,
    )
    figure.colorbar(dots, ax=panel, label="probability of ever being infected", shrink=0.7)
    panel.margins(0.07)
    panel.set_axis_off()
    return figure
