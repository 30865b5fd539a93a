"""Figures 1 to 3 of Prasse and Van Mieghem, as tables: 10,000 moving people, no isolation."""

import numpy as np
import pandas as pd
from common import show
from scipy import stats

import epigraph as eg
from epigraph.worlds.moving import ASYMPTOMATIC, STAGES, SYMPTOMATIC

PEOPLE, DAYS, SEEDS = 10_000, 80, 5
CONTACTS_A_DAY = PEOPLE * np.pi * 0.007**2


def follow(share, seed):
    """Totals over all days. The users are the first people, as the world places all alike."""
    world, users = eg.worlds.Moving(PEOPLE, seed), int(share * PEOPLE)
    outsiders = stats.poisson(CONTACTS_A_DAY * (1 - share)).pmf(np.arange(20))
    tracker = eg.Tracker(eg.rankers.Betis(non_users=outsiders, daily_reports=True), seed=seed)
    tracker.add(people=pd.DataFrame({"person": range(users)}))
    days = []
    for day in range(DAYS):
        tracker.add(symptoms=world.symptoms().query("person < @users").assign(day=day))
        belief, truth = tracker.rank(day).sort_index(), world.stages[:users]
        guess, row = belief[[f"p_{stage}" for stage in STAGES]].to_numpy().argmax(axis=1), {}
        for stage in (SYMPTOMATIC, ASYMPTOMATIC):
            name = STAGES[stage]
            row[f"{name}: true"], row[f"{name}: estimated"] = (
                (world.stages == stage).sum(),
                PEOPLE * belief[f"p_{name}"].mean(),
            )
            row[f"{name}: users"], row[f"{name}: found"] = (
                (truth == stage).sum(),
                (truth[guess == stage] == stage).sum(),
            )
            row[f"{name}: false"] = (truth[guess == stage] != stage).sum()
        order = np.argsort(-belief["p_asymptomatic"].to_numpy())
        days.append(
            row | {f"{n} tests": (truth[order[:n]] == ASYMPTOMATIC).sum() for n in (20, 50, 100)}
        )
        tracker.add(world.step().query("i < @users and j < @users").assign(day=day))
    return pd.DataFrame(days).sum()


def spread(values):
    return f"{values.mean():.2f} ({values.min():.2f} to {values.max():.2f})"


if __name__ == "__main__":
    runs = {
        share: pd.DataFrame([follow(share, seed) for seed in range(SEEDS)])
        for share in (0.2, 0.6, 1.0)
    }
    kinds, some = ("symptomatic", "asymptomatic"), runs[0.6]
    print(f"Figure 1: estimated over true person-days; mean and range over {SEEDS} seeds\n")
    show(
        {"users": share} | {k: spread(r[f"{k}: estimated"] / r[f"{k}: true"]) for k in kinds}
        for share, r in runs.items()
    )
    print("Figure 2: the likeliest state, as a share of the users truly in it (60% users)\n")
    show(
        {"state": k}
        | {c: spread(some[f"{k}: {c}"] / some[f"{k}: users"]) for c in ("found", "false")}
        for k in kinds
    )
    print("Figure 3: the share of asymptomatic users among those ranked highest (60% users)\n")
    show(
        {
            "tests": n,
            "found": spread(some[f"{n} tests"] / some["asymptomatic: users"]),
            "at random": n / 6000,
        }
        for n in (20, 50, 100)
    )
