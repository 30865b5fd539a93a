"""Policies side by side in the test-and-isolate loop: how many people are ever infected."""

import argparse

from common import picture, show

import epigraph as eg

BASIC = ["random", "contacts", "mean_field", "bp"]
ALL = [*BASIC[:3], "first_degree", "second_degree", "betis", "ppto", "bp_baker", "bp"]
# Each: the world, its policies, and what differs from the world's own plan.
EXPERIMENTS = {
    "baker": ("geometric", BASIC, {}),
    "ppto": ("sapsr", ["ts", "tsdc", "ppto", "bp"], {}),
    **{
        f"{world}{suffix}": (world, ALL, {"isolate": "household"} | change)
        for world in ("openabm", "covasim")
        for suffix, change in (
            ("", {}),
            ("-false-negatives", {"sensitivity": 0.7}),
            ("-adoption", {"adoption": 0.7}),
        )
    },
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("experiment", choices=EXPERIMENTS)
    parser.add_argument("--people", type=int, default=50_000)
    parser.add_argument("--days", type=int, default=100)
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--policies", nargs="+")
    parser.add_argument("--workers", type=int, default=2)
    parser.add_argument("--resume", metavar="FOLDER", help="keep finished runs here")
    parser.add_argument("--picture", action="store_true", help="draw the curves for the docs")
    given = parser.parse_args()
    world, policies, plan = EXPERIMENTS[given.experiment]
    runs = eg.sweep(
        world,
        given.policies or policies,
        given.seeds,
        people=given.people,
        days=given.days,
        plan=eg.Plan(**plan),
        folder=given.resume,
        workers=given.workers,
    )
    last = runs[runs["day"] == given.days - 1].groupby("policy", sort=False)["ever_infected"]
    table = last.agg(mean="mean", by_seed=lambda seeds: ", ".join(f"{n:,}" for n in seeds))
    print(f"{given.experiment}: ever infected of {given.people:,} after {given.days} days\n")
    show(
        table.assign(unconverged_days=(~runs["converged"]).groupby(runs["policy"]).sum())
        .round()
        .reset_index()
    )
    if given.picture:
        eg.plot.policies(runs).savefig(picture(f"containment-{given.experiment}.png"), dpi=100)
