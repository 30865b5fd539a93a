"""Each method's distance from the exact posterior, by shape of graph and by transmission."""

import warnings
from itertools import product

import networkx as nx
import numpy as np
import pandas as pd
from common import picture, show, with_tests

import epigraph as eg
from epigraph.plots.style import colour, panels

REPEATS, RATES = 3, (0.02, 0.05, 0.15, 0.4)
SETTINGS = {
    "seeds 0.15, 10 days, 8 tests": (0.15, 10, 8),
    "seeds 0.005, 30 days, 2 tests": (0.005, 30, 2),
}
METHODS = ["auto", "bp", "mean_field", "gibbs"]
GRAPHS = {
    "tree": nx.balanced_tree(2, 3).subgraph(range(8)),
    "one loop": nx.cycle_graph(8),
    "two households": nx.barbell_graph(4, 0),
    "clique": nx.complete_graph(8),
}


def errors(setting, shape, rate, seed):
    seeds, days, tests = SETTINGS[setting]
    contacts = eg.Contacts.from_networkx(GRAPHS[shape], days).to_frame()
    model = with_tests(
        np.random.default_rng(seed),
        contacts,
        eg.SIR(rate, 0.1),
        tests,
        seed_probability=seeds,
        import_probability=seeds / 150,
    )
    table = eg.compare(model, METHODS, "exact").table.loc[METHODS]
    return table.assign(setting=setting, shape=shape, transmission=rate).reset_index()


def draw(panel, worst):
    places = np.arange(len(GRAPHS))[:, None] * (len(RATES) + 1) + np.arange(len(RATES))
    for at, shape in zip(places, GRAPHS, strict=True):
        panel.text(at.mean(), 0.95, shape, ha="center", transform=panel.get_xaxis_transform())
        for n, method in enumerate(METHODS):
            style = {"color": colour(n), "label": None if at[0] else method, "zorder": 9 - n}
            panel.plot(at, worst.loc[shape, method], "o-", markersize=4, **style)
    panel.set_xticks(places.ravel(), [f"{rate:g}" for rate in RATES] * len(GRAPHS), fontsize=7)
    panel.set(xlabel="transmission", ylabel="largest error in a probability", ylim=(-0.03, 1.1))


if __name__ == "__main__":
    warnings.simplefilter("ignore", eg.ConvergenceWarning)  # counted below
    runs = pd.concat(errors(*case) for case in product(SETTINGS, GRAPHS, RATES, range(REPEATS)))
    worst = runs.pivot_table("max_tv", ["setting", "shape", "transmission"], "method", sort=False)
    print(f"The largest total variation over people and days, averaged over {REPEATS} outbreaks\n")
    show(worst.groupby(["setting", "shape"], sort=False).max().round(3).reset_index())
    print("Not converged:", (~runs["converged"]).groupby(runs["method"]).sum().to_dict())
    figure, both = panels(2, (5.6, 3.8))
    for panel, setting in zip(both, SETTINGS, strict=True):
        draw(panel, worst.loc[setting])
        panel.set_title(setting)
    both[0].legend(frameon=False, loc="center left", bbox_to_anchor=(0, 0.68))
    figure.savefig(picture("method-errors.png"), dpi=90)
