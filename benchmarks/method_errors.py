"""Each method's distance from the exact posterior, by shape of graph and by transmission."""

import warnings

import networkx as nx
import numpy as np
import pandas as pd
from common import picture, show, with_tests

import epigraph as eg
from epigraph.plots.style import colour, panels

DAYS, REPEATS, RATES = 10, 6, (0.02, 0.05, 0.15, 0.4)
METHODS = ["bp", "mean_field", "gibbs"]
GRAPHS = {
    "tree": nx.balanced_tree(2, 3).subgraph(range(8)),
    "one loop": nx.cycle_graph(8),
    "two households": nx.barbell_graph(4, 0),
    "clique": nx.complete_graph(8),
}


def errors(shape, rate, seed):
    contacts = eg.Contacts.from_networkx(GRAPHS[shape], DAYS).to_frame()
    model = with_tests(
        np.random.default_rng(seed),
        contacts,
        eg.SIR(rate, 0.1),
        8,
        seed_probability=0.15,
        import_probability=1e-3,
    )
    table = eg.compare(model, METHODS, "exact").table.loc[METHODS]
    return table.assign(shape=shape, transmission=rate).reset_index()


if __name__ == "__main__":
    warnings.simplefilter("ignore", eg.ConvergenceWarning)  # counted below
    runs = pd.concat(
        [errors(shape, rate, seed) for shape in GRAPHS for rate in RATES for seed in range(REPEATS)]
    )
    worst = runs.pivot_table("max_tv", ["shape", "transmission"], "method", sort=False)
    print(f"The largest total variation over people and days, averaged over {REPEATS} outbreaks\n")
    show(worst.round(3).reset_index())
    print(
        "Runs that did not converge:", (~runs["converged"]).groupby(runs["method"]).sum().to_dict()
    )
    figure, (panel,) = panels(1, (7, 4))
    for n, method in enumerate(METHODS):
        for place, shape in enumerate(GRAPHS):
            at = place * (len(RATES) + 1) + np.arange(len(RATES))
            panel.plot(
                at, worst.loc[shape, method], "o-", color=colour(n), label=None if place else method
            )
            panel.text(at.mean(), 1.01, shape, ha="center", transform=panel.get_xaxis_transform())
    ticks = [
        place * (len(RATES) + 1) + n for place in range(len(GRAPHS)) for n in range(len(RATES))
    ]
    panel.set_xticks(ticks, [f"{rate:g}" for rate in RATES] * len(GRAPHS), fontsize=8)
    panel.set(xlabel="transmission", ylabel="largest error in a probability")
    panel.legend(frameon=False)
    figure.savefig(picture("method-errors.png"), dpi=100)
