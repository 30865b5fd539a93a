"""Seeded small outbreaks in cliques and joined households, where short loops are at their worst."""

from itertools import combinations
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

import epigraph as eg

DISEASES, EVIDENCE = ("sir", "seir", "covid19"), ("none", "sparse", "rich")
LATENT = ([0.5, 0.5], [0.25, 0.5, 0.25], [0, 0.3, 0.4, 0.3])
REPORTING = {"mild": 0.5, "severe": 1.0}
LENGTHS = np.arange(400)  # every distribution over days is listed this far


class Pathway(NamedTuple):
    """One way through the disease. Its arrays go by a number of days, from 0."""

    share: float
    transmission: np.ndarray  # by days since infection
    onset: np.ndarray  # P(the last stage starts so long after infection)
    duration: np.ndarray  # P(the last stage lasts so long)
    reporting: float = 0.0  # of that start


class Description(NamedTuple):
    """A model in plain numbers, written from docs/model.md and not read from the compiled graph."""

    weights: np.ndarray  # [day, source, recipient], with susceptibility; the last day's are zero
    introduction: np.ndarray  # [day]: the seed probability, then the import probability
    pathways: list[Pathway]
    tests: list[tuple[int, int, bool]]  # person, day, positive
    sensitivity: float
    specificity: float
    onsets: dict[int, int] | None  # the others were silent; None if nobody was asked
    false_alarm: float


class Case(NamedTuple):
    model: eg.Model
    description: Description
    labels: dict


def case(seed, people=None, days=None):
    """The case of that seed. Any nine seeds in a row hold each disease with each evidence."""
    rng = np.random.default_rng(seed)
    name, evidence = DISEASES[seed % 3], EVIDENCE[seed // 3 % 3]
    people, days = people or int(rng.integers(3, 11)), days or int(rng.integers(10, 61))
    transmission, seeding = _log_uniform(rng, 0.02, 0.9), _log_uniform(rng, 0.001, 0.1)
    importing = float(rng.choice([0, 1e-5, 1e-4]))
    shape, contacts = _contacts(rng, people, days, home=2.0 if name == "covid19" else 1.0)
    disease, pathways, susceptibility = _disease(rng, name, transmission)

    weights = np.zeros((days, people, people))
    weights[contacts["day"], contacts["i"], contacts["j"]] = contacts["weight"] * susceptibility
    weights += weights.transpose(0, 2, 1)
    introduction = np.array([seeding] + [importing] * (days - 1))
    infection, removal, report = _outbreak(rng, weights, introduction, pathways)

    accuracy = float(rng.choice([0.7, 0.9, 0.95])), float(rng.choice([0.95, 0.99, 0.999]))
    tests = _tests(rng, evidence, infection, removal, days, *accuracy)
    observations, onsets, false_alarm = [], None, 0.0
    if tests:
        rows = pd.DataFrame(tests, columns=["person", "day", "result"])
        observations.append(eg.Tests(rows, *accuracy))
    if name == "covid19" and evidence == "rich" and rng.random() < 0.6:
        false_alarm = float(rng.choice([0, 1e-3]))
        if false_alarm:
            report = np.minimum(report, rng.geometric(false_alarm, people) - 1)
        onsets = {person: int(day) for person, day in enumerate(report) if day < days}
        rows = pd.DataFrame(list(onsets.items()), columns=["person", "day"], dtype=int)
        observations.append(eg.Symptoms(rows, REPORTING, false_alarm=false_alarm))

    model = eg.Model(
        contacts,
        disease,
        observations,
        seed_probability=seeding,
        import_probability=importing,
        first_day=0,
        last_day=days - 1,
    )
    labels = {
        "shape": shape,
        "people": people,
        "days": days,
        "disease": name,
        "evidence": evidence,
        "symptoms": onsets is not None,
        "transmission": transmission,
        "seed_probability": seeding,
        "import_probability": importing,
    }
    plain = Description(weights, introduction, pathways, tests, *accuracy, onsets, false_alarm)
    return Case(model, plain, labels)


def _log_uniform(rng, low, high):
    return float(f"{np.exp(rng.uniform(np.log(low), np.log(high))):.3g}")


def _contacts(rng, people, days, home):
    homes = 1 if people < 4 or rng.random() < 0.4 else 2 if people < 6 else rng.integers(2, 4)
    sizes = 2 + rng.multinomial(people - 2 * homes, np.ones(homes) / homes)
    members = np.split(np.arange(people), np.cumsum(sizes)[:-1])
    pairs = [pair for group in members for pair in combinations(group, 2)]
    rows = [(i, j, day, home) for i, j in pairs for day in range(days - 1)]
    shape = "clique"
    if homes > 1:
        daily, count, ties = rng.random() < 0.5, rng.integers(homes - 1, 4), []
        shape = "households, daily ties" if daily else "households, occasional ties"
        while len(ties) < count:  # round the households, so that all are joined
            tie = sorted(rng.choice(members[(len(ties) + n) % homes]) for n in (0, 1))
            ties += [] if tie in ties else [tie]
        for i, j in ties:
            met = range(days - 1) if daily else rng.choice(days - 1, -(-days // 7), replace=False)
            rows += [(i, j, day, 1.0) for day in met]
    return shape, pd.DataFrame(rows, columns=["i", "j", "day", "weight"])


def _disease(rng, name, transmission):
    """The disease, its pathways and everyone's susceptibility."""
    if name == "covid19":
        return _covid19(transmission)
    recovery = _log_uniform(rng, 0.05, 0.3)
    latent = LATENT[rng.integers(len(LATENT))] if name == "seir" else None
    duration = stats.geom.pmf(LENGTHS, recovery)
    pathways = [
        Pathway(share, transmission * (wait <= LENGTHS), 1.0 * (wait == LENGTHS), duration)
        for wait, share in (enumerate(latent, 1) if latent else [(0, 1.0)])
        if share
    ]
    if latent:
        return eg.SEIR(transmission, recovery, latent=latent), pathways, 1.0
    return eg.SIR(transmission, recovery), pathways, 1.0


def _covid19(peak):
    """Scaled so that `peak` is a severe case's transmission on their most infectious day."""
    profile = np.diff(_gamma(6, 2.5).cdf(np.append(LENGTHS, np.inf)))
    disease, curve = eg.covid19(transmission=peak / profile.max()), peak * profile / profile.max()
    # The two averages over the population's ages are not in the docs.
    values = eg.Model(pd.DataFrame({"i": [0], "j": [1], "day": [0]}), disease).parameters
    mild = values["mild.probability"]
    incubation = _rounded(6, 2.5) * (np.ceil(_gamma(6, 2.5).isf(1e-4)) >= LENGTHS)
    ill = incubation / incubation.sum(), _rounded(12, 5)
    pathways = [
        Pathway(0.18, 0.29 * curve, 1.0 * (LENGTHS == 0), _rounded(15, 5)),
        Pathway(mild, 0.48 * curve, *ill, REPORTING["mild"]),
        Pathway(0.82 - mild, curve, *ill, REPORTING["severe"]),
    ]
    return disease, pathways, values["susceptibility"]


def _gamma(mean, sd):
    return stats.gamma((mean / sd) ** 2, scale=sd**2 / mean)


def _rounded(mean, sd):
    """To the nearest day, and at least one."""
    return np.diff(_gamma(mean, sd).cdf(LENGTHS + 0.5) * (LENGTHS > 0), prepend=0)


def _outbreak(rng, weights, introduction, pathways):
    """Each person's day of infection, of removal and of a true report; `days` or more if none."""
    days, people, _ = weights.shape
    needed = rng.random() < 0.9  # left to chance, most cases would have nothing to see
    while True:
        introduced = rng.random((days, people)) < introduction[:, None]
        if introduced.any() or not needed:
            break
    infection, removal, report = np.full((3, people), days)
    transmission, escape = np.zeros((days, people)), np.ones(people)
    for day in range(days):
        caught = introduced[day] | (rng.random(people) > escape)
        for person in np.flatnonzero(caught & (infection == days)):
            way = pathways[rng.choice(len(pathways), p=[way.share for way in pathways])]
            onset = day + rng.choice(LENGTHS, p=way.onset)
            end = min(onset + rng.choice(LENGTHS, p=way.duration / way.duration.sum()), days)
            infection[person], removal[person] = day, end
            report[person] = onset if rng.random() < way.reporting else days
            transmission[day:end, person] = way.transmission[: end - day]
        escape = ((1 - transmission[day, :, None]) ** weights[day]).prod(axis=0)
    return infection, removal, report


def _tests(rng, evidence, infection, removal, days, sensitivity, specificity):
    people = len(infection)
    count = {"none": 0, "sparse": rng.integers(1, 5), "rich": people * rng.integers(2, 6)}[evidence]
    who = np.arange(count) % people if evidence == "rich" else rng.integers(people, size=count)
    day = rng.integers(days, size=count)
    if evidence == "sparse" and (infection < days).any():  # a few at random would mostly miss
        who[0] = rng.choice(np.flatnonzero(infection < days))
        day[0] = rng.integers(infection[who[0]], removal[who[0]])
    who, day = np.unique([who, day], axis=1) if count else (who, day)
    infected = (infection[who] <= day) & (day < removal[who])
    positive = rng.random(len(who)) < np.where(infected, sensitivity, 1 - specificity)
    return list(zip(who.tolist(), day.tolist(), positive.tolist(), strict=True))
