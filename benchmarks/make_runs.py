"""Simulate an epidemic with tests and symptom reports, as a folder that the benchmarks read."""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd

import epigraph as eg

DAYS, TESTS_FROM, TESTED_A_DAY, MILD_WHO_REPORT = 21, 7, 0.005, 0.5
WORLDS = {
    "openabm": lambda people, seed, seeds: eg.worlds.OpenABM(people, seed, n_seed_infection=seeds),
    "covasim": lambda people, seed, seeds: eg.worlds.Covasim(people, seed, pop_infected=seeds),
}


def run(world, rng):
    """Whoever reports symptoms or tests positive is isolated. Tests are perfect."""
    count, contacts, tests, symptoms, states = len(world.people), [], [], [], []
    would_report = rng.random(count) < MILD_WHO_REPORT
    for day in range(DAYS + 1):
        states.append(world.states())
        ill = world.symptoms()
        reports = ill["person"][ill["severe"] | would_report[ill["person"]]].to_numpy()
        sample = rng.choice(count, round(count * TESTED_A_DAY) * (day >= TESTS_FROM), replace=False)
        tested = np.union1d(reports, sample)
        positive = states[-1][tested] == 1
        result = np.where(positive, "positive", "negative")
        tests.append(pd.DataFrame({"person": tested, "day": day, "result": result}))
        symptoms.append(pd.DataFrame({"person": reports, "day": day}))
        world.isolate(tested[positive])
        if day < DAYS:
            contacts.append(world.step().assign(day=day))
    days = {
        "infected_day": (np.array(states) < 1).sum(0),
        "removed_day": (np.array(states) < 2).sum(0),
    }
    truth = pd.DataFrame(days).astype("Int64").rename_axis("person")
    return {
        "contacts": pd.concat(contacts, ignore_index=True),
        "tests": pd.concat(tests),
        "symptoms": pd.concat(symptoms).drop_duplicates("person"),
        "people": world.people.rename_axis("person").reset_index(),
        "truth": truth.where(truth <= DAYS).dropna(how="all").reset_index(),
    }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--world", choices=WORLDS, default="openabm", help="as it is importable")
    parser.add_argument("--people", type=int, default=10_000)
    parser.add_argument("--infected", type=int, default=50, help="on the first day")
    parser.add_argument("--seed", type=int, default=0)
    given = parser.parse_args()
    world = WORLDS[given.world](given.people, given.seed, given.infected)
    tables = run(world, np.random.default_rng(given.seed))
    given.folder.mkdir(parents=True, exist_ok=True)
    tables.pop("contacts").to_parquet(given.folder / "contacts.parquet")
    for name, table in tables.items():
        table.to_csv(given.folder / f"{name}.csv", index=False)
