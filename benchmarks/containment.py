"""Policies side by side in the test-and-isolate loop: how many people are ever infected."""

import argparse
from typing import NamedTuple

import numpy as np
import pandas as pd
from common import picture, show
from scipy import stats

import epigraph as eg


class Experiment(NamedTuple):
    world: str
    policies: list[str]
    scenarios: dict[str, eg.Plan]
    people: int
    days: int
    seeds: int = 5
    first_seed: int = 0


BAKERS = ["random", "contacts", "mean_field", "bp"]
ALL = [*BAKERS[:3], "first_degree", "second_degree", "betis", "ppto", "bp_baker", "bp"]
PLAIN = {"ever infected": eg.Plan()}
# Households are isolated, as in the notebook of Baker et al. for 50,000 people.
HANDICAPS = {
    "perfect tests and app": eg.Plan(isolate="household"),
    "30% false negatives": eg.Plan(isolate="household", sensitivity=0.7),
    "70% adoption": eg.Plan(isolate="household", adoption=0.7),
}
ADOPTION = {"70% adoption": HANDICAPS["70% adoption"]}
EXPERIMENTS = {
    "baker": Experiment("geometric", BAKERS, PLAIN, 50_000, 100),
    "baker-full": Experiment("geometric", BAKERS, PLAIN, 500_000, 100, seeds=1),
    "ppto": Experiment("sapsr", ["ts", "tsdc", "ppto", "bp"], PLAIN, 10_000, 31),
    "openabm": Experiment("openabm", ALL, HANDICAPS, 50_000, 60),
    "covasim": Experiment("covasim", ALL, HANDICAPS, 50_000, 60),
    # Against the two best others of the experiments above, on seeds that nothing else uses.
    "close-openabm": Experiment(
        "openabm", ["first_degree", "second_degree", "bp"], ADOPTION, 5_000, 40, 20, 1000
    ),
    "close-covasim": Experiment(
        "covasim", ["mean_field", "second_degree", "bp"], ADOPTION, 5_000, 40, 20, 1000
    ),
}


def summary(runs):
    """By policy. Every policy meets the same outbreaks, so seeds are compared in pairs."""
    last = runs[runs["day"] == runs["day"].max()]
    ever = last.pivot(index="policy", columns="seed", values="ever_infected")
    more = ever - ever.loc["bp"] if "bp" in ever.index else ever * np.nan
    sign, margin = np.sign(more), stats.t.ppf(0.975, more.shape[1] - 1) * more.sem(axis=1)
    return pd.DataFrame(
        {
            "mean (range)": ever.apply(
                lambda n: f"{n.mean():,.0f} ({n.min():,} to {n.max():,})", axis=1
            ),
            "more than bp (95% interval)": [
                f"{mean:,.0f} ({mean - half:,.0f} to {mean + half:,.0f})"
                for mean, half in zip(more.mean(axis=1), margin, strict=True)
            ],
            "seeds with bp lower / level / higher": sign.apply(
                lambda s: " / ".join(str((s == side).sum()) for side in (1, 0, -1)), axis=1
            ),
            "days not converged": (~runs["converged"]).groupby(runs["policy"]).sum(),
        }
    ).loc[last["policy"].unique()]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("experiment", choices=EXPERIMENTS)
    for size in ("people", "days", "seeds"):
        parser.add_argument(f"--{size}", type=int)
    parser.add_argument("--policies", nargs="+")
    parser.add_argument("--only", metavar="WORD", default="", help="of the scenarios to run")
    parser.add_argument("--workers", type=int, default=2)
    parser.add_argument("--resume", metavar="FOLDER", help="keep finished runs here")
    parser.add_argument("--picture", action="store_true", help="draw the first scenario's curves")
    given = parser.parse_args()
    changes = {name: value for name in Experiment._fields if (value := vars(given).get(name))}
    world, policies, scenarios, people, days, seeds, first = EXPERIMENTS[given.experiment]._replace(
        **changes
    )
    settings = {"people": people, "days": days, "folder": given.resume, "workers": given.workers}
    for number, (name, plan) in enumerate(scenarios.items()):
        if given.only not in name:
            continue
        runs = eg.simulate_many(world, policies, range(first, first + seeds), plan=plan, **settings)
        print(f"{name}: of {people:,} people, on day {days - 1}\n")
        show(summary(runs).reset_index())
        if given.picture and number == 0:
            eg.plot.policies(runs).savefig(picture(f"containment-{given.experiment}.png"), dpi=100)
