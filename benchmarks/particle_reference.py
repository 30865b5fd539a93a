"""A particle smoother for the small cases, which shares no code with the package's inference.

"Nobody is ever infected" has a closed form. The rest is split by the day of the first introduction,
and each such stratum is simulated forward, day by day. A particle draws a person's whole course on
infection, given that person's evidence, and looks ahead with a guess at how likely the evidence of
each susceptible is. The guess cancels by the last day, so it changes the noise and not the answer.
"""

import argparse
import time
from typing import NamedTuple

import numba
import numpy as np
import pandas as pd
from common import show
from small_cases import case

import epigraph as eg

REPLICATES, MOST_PARTICLES = 20, 400_000


class Reference(NamedTuple):
    states: np.ndarray  # [person, day, (S, I, R)]
    errors: np.ndarray  # the standard error of each
    particles: int
    seconds: float


def reference(description, target=0.004, seconds=15.0, seed=0):
    """Adds particles until each standard error is under `target`, or about `seconds` are spent."""
    weights, introduction = description.weights, description.introduction
    days, people, _ = weights.shape
    courses, never = _own_evidence(description)
    courses = courses.reshape(days, people, -1).cumsum(axis=2)
    rates = -np.log1p(-np.array([way.transmission[:days] for way in description.pathways]))
    clear = np.cumprod(np.append(1, (1 - introduction) ** people))  # no introduction before a day
    nobody = clear[-1] * never.prod()
    strata = np.flatnonzero(introduction)
    hazards, mass = np.full((len(strata), days, people), 0.05), np.ones(len(strata))
    _seed(seed)

    def run(particles):
        """Sums for each replicate, and what they teach about where to spend the next particles."""
        shares = (
            0.6 * mass / mass.sum() + 0.3 * np.sqrt(mass) / np.sqrt(mass).sum() + 0.1 / len(mass)
        )
        sums = np.zeros((REPLICATES, people, days + 1, 2))  # by infection day, and by removal day
        sums[:, :, days] = nobody
        for n, first in enumerate(strata):
            ahead = _look_ahead(courses[:, :, -1], never, hazards[n])
            count, exposure = int(shares[n] * particles) + 2, np.zeros((2, days, people))
            given = first, count, weights, introduction, rates, courses, ahead, exposure
            found = clear[first] * np.array([_smooth(*given) for _ in range(REPLICATES)])
            sums += found
            mass[n] = found[:, 0, :, 0].sum() + 1e-300
            np.divide(*exposure, out=hazards[n], where=exposure[1] > 0)
        return sums

    for _ in range(2):  # only to learn the hazards and the masses
        run(500)
    start, sums, spent, particles = time.process_time(), 0.0, 0, 8000
    while True:
        sums, spent = sums + particles * run(particles), spent + particles
        states, errors = _estimate(sums)
        used, worst = time.process_time() - start, np.nan_to_num(errors, nan=1).max()
        if worst < target or used > 0.9 * seconds:
            return Reference(states, errors, spent * REPLICATES, used)
        wanted = np.clip(1.1 * (worst / target) ** 2 - 1, 0.3, 3)
        particles = min(int(spent * min(wanted, seconds / used - 1)), MOST_PARTICLES)


def _estimate(sums):
    """The ratio of the pooled sums, and its standard error from the replicates' scatter."""
    infected, removed = np.moveaxis(sums.cumsum(axis=2), 3, 0)
    total = infected[:, :, -1:, None]
    joint = np.stack([total[..., 0] - infected, infected - removed, removed], axis=3)[:, :, :-1]
    states = joint.sum(axis=0) / total.sum(axis=0)
    residuals = (joint - states * total) / total.mean(axis=0)
    return states.clip(0, 1), residuals.std(axis=0, ddof=1) / np.sqrt(len(sums))


def _own_evidence(description):
    """[infection day, person, pathway, removal day]: P(that course, the person's observations).

    Also P(those observations) if never infected. Day `days` stands for any after the last.
    """
    days, people, _ = description.weights.shape
    day = np.arange(days + 1)
    tests = np.ones((people, days + 1, days + 1))  # by infection day and removal day
    for person, when, positive in description.tests:
        infected = (day[:, None] <= when) & (when < day)
        chance = np.where(infected, description.sensitivity, 1 - description.specificity)
        tests[person] *= chance if positive else 1 - chance

    def reports(reporting):
        """[person, onset day], up to the false alarms that every trajectory must avoid alike."""
        table = np.ones((people, days + 1))
        for person in range(people if description.onsets is not None else 0):
            when = description.onsets.get(person, days)
            table[person] = 1 - reporting * (day <= min(when, days - 1))
            if when < days:
                table[person] = table[person] * description.false_alarm + reporting * (day == when)
        return table

    def step(lengths):
        """[day, later day]: the chance of waiting from one until the other."""
        table = np.triu(lengths[abs(day - day[:, None])])
        table[:, days] = np.cumsum(lengths[::-1])[::-1][days - day]
        return table

    courses = [
        way.share * (step(way.onset) * reports(way.reporting)[:, None]) @ step(way.duration) * tests
        for way in description.pathways
    ]
    return np.transpose(courses, (2, 1, 0, 3))[:days], tests[:, days, days] * reports(0)[:, days]


def _look_ahead(infected, never, hazard):
    """[day, person]: a guess at P(the person's observations | still susceptible on that day)."""
    days = len(infected)
    learned, flat = np.tile(never, (2, days, 1))
    for day in range(days - 1, 0, -1):
        learned[day - 1] = hazard[day] * infected[day] + (1 - hazard[day]) * learned[day]
        flat[day - 1] = (infected[day] + days * flat[day]) / (days + 1)
    return 0.9 * learned + 0.1 * flat  # too low a guess would starve paths that matter


@numba.njit
def _seed(seed):
    np.random.seed(seed)


@numba.njit(error_model="numpy")
def _smooth(first, count, weights, introduction, rates, courses, ahead, exposure):
    """[person, day, (infected, removed) on it]: P(that, the evidence, an introduction on `first`),
    given none before. The estimate is unbiased. Adds the hazards met on the way to `exposure`."""
    days, people, _ = weights.shape
    paths = np.full((count, people, 3), days, np.int16)  # infection day, removal day, pathway
    weight, pressure = np.ones(count), np.zeros(people)
    result = np.zeros((people, days + 1, 2))

    # The lowest-numbered person introduced is drawn outright, so no particle waits for luck.
    caught = introduction[first] * courses[first, :, -1]
    spared = (1 - introduction[first]) * ahead[first]
    odds = np.empty(people)
    for i in range(people):
        odds[i] = spared[:i].prod() * caught[i] * (caught + spared)[i + 1 :].prod()
    odds = odds.cumsum()
    scale, offset = odds[-1], np.random.random()
    if scale == 0:
        return result
    for n in range(count):
        lowest = min(np.searchsorted(odds, (n + offset) / count * scale, "right"), people - 1)
        for i in range(lowest, people):
            if i == lowest or np.random.random() * (caught[i] + spared[i]) < caught[i]:
                _infect(paths, n, i, first, courses)

    for day in range(first + 1, days):
        outside, inverse = introduction[day], 1 / ahead[day - 1]
        for n in range(count):
            before = weight[n]
            if before == 0:
                continue
            pressure[:] = 0
            for j in range(people):
                if paths[n, j, 0] < day <= paths[n, j, 1]:  # I yesterday
                    rate = rates[paths[n, j, 2], day - 1 - paths[n, j, 0]]
                    for i in range(people):
                        pressure[i] += rate * weights[day - 1, j, i]
            for i in range(people):
                if paths[n, i, 0] == days:
                    chance = 1 - (1 - outside) * np.exp(-pressure[i]) if pressure[i] else outside
                    falls = chance * courses[day, i, -1]
                    either = falls + (1 - chance) * ahead[day, i]
                    weight[n] *= either * inverse[i]
                    exposure[0, day, i] += before * chance
                    exposure[1, day, i] += before
                    if falls > 0 and np.random.random() * either < falls:
                        _infect(paths, n, i, day, courses)
        mean = weight.mean()
        if mean == 0:
            return result
        scale *= mean
        weight /= mean
        if (weight**2).mean() > 2 and day < days - 1:  # under half the particles count
            paths = _resample(paths, weight)
            weight[:] = 1

    for n in range(count):
        for i in range(people):
            for event in range(2):
                result[i, paths[n, i, event], event] += weight[n]
    return result * (scale / count)


@numba.njit(inline="always")
def _infect(paths, n, person, day, courses):
    options, width = courses[day, person], len(courses) + 1
    drawn = np.searchsorted(options, (1 - np.random.random()) * options[-1])
    paths[n, person, 0] = day
    paths[n, person, 1] = drawn % width
    paths[n, person, 2] = drawn // width


@numba.njit
def _resample(paths, weight):
    edges, offset, parent = weight.cumsum(), 1 - np.random.random(), 0
    parents = np.empty(len(paths), np.int64)
    for n in range(len(paths)):
        while edges[parent] < (n + offset) / len(paths) * edges[-1]:
            parent += 1
        parents[n] = parent
    return paths[parents]


def check(seeds):
    """Against `exact`: Markov cases as they are, and the others cut down until it can cope."""
    rows = []
    for seed in seeds:
        model, description, labels = case(seed)
        if labels["disease"] != "sir":
            model, description, labels = case(seed, *[(3, 12), (4, 6), (2, 25)][seed // 9 % 3])
        try:
            exact = eg.infer(model, "exact").to_xarray()["probability"].sortby("person").to_numpy()
        except eg.TooLargeError:
            continue
        found = reference(description, seed=seed)
        gaps, noisy = abs(found.states - exact), found.errors > 1e-4
        scores = gaps[noisy] / found.errors[noisy]
        row = {"gap": gaps.max(), "error": found.errors.max()}
        rows.append(labels | row | {"squares": (scores**2).mean() if noisy.any() else np.nan})
    print("Gaps from exact. If the standard errors are right, the root mean square z is near 1.\n")
    groups = pd.DataFrame(rows).groupby(["disease", "evidence"])
    summary = {
        "cases": groups.size(),
        "median largest gap": groups["gap"].median(),
        "worst gap": groups["gap"].max(),
        "worst standard error": groups["error"].max(),
        "root mean square z": groups["squares"].mean() ** 0.5,
    }
    show(pd.DataFrame(summary).reset_index(), digits=2)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--check", action="store_true", help="compare with the exact posterior")
    parser.add_argument("--seeds", type=int, nargs=2, default=(0, 90), metavar=("START", "STOP"))
    arguments = parser.parse_args()
    if arguments.check:
        check(range(*arguments.seeds))
    else:
        for seed in range(*arguments.seeds):
            _, description, labels = case(seed)
            _, errors, particles, seconds = reference(description, seed=seed)
            print(seed, *labels.values(), f"{errors.max():.4f} {particles:,} {seconds:.1f} s")
