"""How often 90% intervals of counts, forecasts and R hold the truth of a simulated outbreak.

The model has the simulator's parameters and sees its tests, and nothing else of it.
"""

import time
import warnings

import numpy as np
import pandas as pd
from common import parser, random_contacts, show
from towns import household_contacts, model_of, tests_of, town_contacts

import epigraph as eg

TODAY, AHEAD, END, WINDOW, RECOVERY = 14, 7, 60, 5, 0.2
# People, transmission and the seed probability.
WORLDS = {
    "households": (84, 0.12, 0.12),
    "town": (84, 0.12, 0.1),
    "sparse": (100, 0.13, 0.08),
    "large sparse": (4500, 0.11, 0.01),
}


def contacts_of(world, rng, people):
    if world == "households":
        return household_contacts([3, 4, 5] * (people // 12), END)
    if world == "town":
        return town_contacts(rng, people, END, strangers=1)
    return random_contacts(rng, people, END, 2).assign(weight=1.0)


def spread(rng, contacts, people, transmission, seeds):
    """[day, person] states, and each person's infector or -1. It shares no code with Epigraph."""
    states, infector = [1 * (rng.random(people) < seeds)], np.full(people, -1)
    for _, rows in contacts.groupby("day"):
        today, (i, j, weight) = states[-1], (rows[c].to_numpy() for c in ("i", "j", "weight"))
        # A pair's rows on one day are one attempt.
        keys, pair = np.unique(np.append(i * people + j, j * people + i), return_inverse=True)
        chance = 1 - (1 - transmission) ** np.bincount(pair, np.tile(weight, 2))
        source, target = np.divmod(keys, people)
        hits = (today[source] == 1) & (today[target] == 0) & (rng.random(len(keys)) < chance)
        hits = rng.permutation(np.flatnonzero(hits))
        infector[target[hits]] = source[hits]
        states.append(today + ((today == 1) & (rng.random(people) < RECOVERY)))
        states[-1][target[hits]] = 1
    return np.array(states), infector


def true_counts(states):
    counts = pd.DataFrame({name: (states == n).sum(axis=1) for n, name in enumerate("SIR")})
    return counts.assign(new=-np.diff(counts["S"], prepend=states.shape[1]))


def true_reproduction(states, infector):
    """By day, the mean final offspring of those infected in the window up to it."""
    infected = (states == 0).sum(axis=0)
    offspring = np.bincount(infector[infector >= 0], minlength=len(infector))
    cohorts = (offspring[(day - WINDOW < infected) & (infected <= day)] for day in range(TODAY + 1))
    return pd.Series([cohort.mean() if len(cohort) else np.nan for cohort in cohorts])


def scores(truth, lower, upper):
    """The share inside with the ends included, and with a truth on an end counted as a half."""
    truth, lower, upper = (
        np.ravel(x)[~np.isnan(np.ravel(truth + lower))] for x in (truth, lower, upper)
    )
    closed = (lower - 1e-9 <= truth) & (truth <= upper + 1e-9)
    on_an_end = np.isclose(truth, lower) | np.isclose(truth, upper)
    return {"closed": closed.mean(), "halved": (closed - on_an_end / 2).mean()}


def of_counts(truth, table, days):
    names = ["S", "I", "R", "new"]
    ends = (table.loc[days, [f"{n}_{end}" for n in names]].to_numpy() for end in ("lower", "upper"))
    return scores(truth.loc[days, names].to_numpy(float), *ends)


def one_outbreak(world, seed):
    rng, (people, transmission, seeds) = np.random.default_rng(seed), WORLDS[world]
    contacts = contacts_of(world, rng, people)
    states, infector = spread(rng, contacts, people, transmission, seeds)
    who, day = rng.integers(people, size=2 * people), rng.integers(TODAY + 1, size=2 * people)
    past, planned = (
        contacts.query("day < @TODAY"),
        contacts.query("@TODAY <= day < @TODAY + @AHEAD"),
    )
    model = model_of(past, people, transmission, tests_of(rng, states, who, day), RECOVERY, seeds)
    with warnings.catch_warnings(record=True, action="always") as raised:
        posterior = eg.infer(model)
        counts, summary = posterior.counts(0.9), posterior.summary(0.9, window=WINDOW)
        forecast = posterior.forecast(eg.Contacts(planned, directed=False)).counts(0.9)
    truth, rates = true_counts(states), summary.reproduction
    found = {
        "counts": of_counts(truth, counts, range(TODAY + 1)),
        "forecasts": of_counts(truth, forecast, range(TODAY + 1, TODAY + AHEAD + 1)),
        "R": scores(true_reproduction(states, infector), rates["lower"], rates["upper"]),
    }
    facts = {
        "world": world,
        "cases": people - truth.loc[TODAY, "S"],
        "approximate": counts.attrs["interval"].startswith("approximate"),
        "warned": any(one.category is eg.ConvergenceWarning for one in raised),
    }
    return [facts | {"figure": figure} | shares for figure, shares in found.items()]


if __name__ == "__main__":
    options = parser(__doc__)
    options.add_argument("--outbreaks", type=int, default=50, help="in each world")
    options.add_argument("--first-seed", type=int, default=0)
    options.add_argument("--worlds", nargs="+", choices=WORLDS, default=list(WORLDS))
    given = options.parse_args()
    for world in given.worlds:
        began, seeds = time.process_time(), given.first_seed + np.arange(given.outbreaks)
        rows = pd.DataFrame([row for seed in seeds for row in one_outbreak(world, seed)])
        # Days of one outbreak are alike, so the error is taken over outbreaks.
        table = rows.groupby(["world", "figure"], sort=False).agg(
            outbreaks=("closed", "count"),
            cases=("cases", "mean"),
            approximate=("approximate", "sum"),
            warned=("warned", "sum"),
            covered=("closed", "mean"),
            error=("closed", "sem"),
            ends_as_half=("halved", "mean"),
        )
        show(table.reset_index())
        print(f"{time.process_time() - began:.0f} s of CPU\n", flush=True)
