"""Made-up towns, in which people live in households and meet a few strangers."""

from itertools import combinations

import numpy as np
import pandas as pd
from scipy.sparse import coo_array

import epigraph as eg

SIZES = {1: 0.15, 2: 0.25, 3: 0.2, 4: 0.22, 5: 0.12, 6: 0.06}  # a share of the households
RECOVERY, SEEDS, ACCURACY = 0.15, 0.01, (0.9, 0.99)


def household_contacts(sizes, days):
    """Everyone meets their housemates on each day."""
    ends = np.cumsum(sizes)
    homes = (range(end - size, end) for end, size in zip(ends, sizes, strict=True))
    pairs = pd.DataFrame([p for home in homes for p in combinations(home, 2)], columns=["i", "j"])
    return pairs.merge(pd.DataFrame({"day": range(days)}), how="cross").assign(weight=1.0)


def town_contacts(rng, people, days, strangers=0.5):
    """`strangers` is how many each person meets a day, with a weight of 0.3."""
    ends = np.cumsum(rng.choice(list(SIZES), people, p=list(SIZES.values())))
    sizes = np.diff(np.unique(ends.clip(max=people)), prepend=0)
    count = int(strangers * people * days / 2)
    i, day = rng.integers(people, size=count), rng.integers(days, size=count)
    j = (i + rng.integers(1, people, count)) % people
    outside = pd.DataFrame({"i": i, "j": j, "day": day, "weight": 0.3})
    return pd.concat([household_contacts(sizes, days), outside], ignore_index=True)


def simulate(
    rng, contacts, people, transmission, recovery=RECOVERY, seeds=SEEDS, runs=1, imports=0
):
    """[day, person, run]: 0, 1 or 2 for S, I or R. It shares no code with the package."""
    states, by_day = [(rng.random((people, runs)) < seeds).astype(np.int8)], contacts.groupby("day")
    for day in range(contacts["day"].max() + 1):
        rows, today = by_day.get_group(day), states[-1]
        met = coo_array((rows["weight"], (rows["i"], rows["j"])), (people, people))
        escape = (1 - transmission) ** ((met + met.T) @ (today == 1))
        luck = rng.random(today.shape)
        moves = np.where(
            today == 0, luck > escape * (1 - imports), (today == 1) & (luck < recovery)
        )
        states.append(today + moves.astype(np.int8))
    return np.array(states)


def tests_of(rng, states, who, day):
    """Noisy results of those people on those days, from [day, person] states."""
    chance = np.where(states[day, who] == 1, ACCURACY[0], 1 - ACCURACY[1])
    return pd.DataFrame({"person": who, "day": day, "result": rng.random(len(who)) < chance})


def model_of(contacts, people, transmission, tests=None, recovery=RECOVERY, seeds=SEEDS):
    return eg.Model(
        eg.Contacts(contacts, directed=False),
        eg.SIR(transmission, recovery),
        [] if tests is None else [eg.Tests(tests, *ACCURACY)],
        people=pd.DataFrame({"person": range(people)}),
        seed_probability=seeds,
    )


def town_with_tests(seed, transmission, days=30, people=2000, tests=4000, seeds=SEEDS):
    """The contacts, the tests, and for scoring only the [day, person] states."""
    rng = np.random.default_rng(seed)
    contacts = town_contacts(rng, people, days)
    states = simulate(rng, contacts, people, transmission, seeds=seeds)[:, :, 0]
    who, day = rng.integers(people, size=tests), rng.integers(days + 1, size=tests)
    return contacts, tests_of(rng, states, who, day), states
