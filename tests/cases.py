"""Random small models, each built twice: for the package, and for the brute-force reference."""

from itertools import combinations

import numpy as np
import pandas as pd
from reference import Case, Course
from scipy import stats

import epigraph as eg


def listed(values, first=0):
    return lambda n: values[n - first] if 0 <= n - first < len(values) else 0.0


def geometric(rate, after=0):
    return lambda d: (1 - rate) ** (d - after - 1) * rate if d > after else 0.0


def gamma(mean, sd):
    return stats.gamma((mean / sd) ** 2, scale=sd**2 / mean)


def rounded(law, after=0):
    def lasts(d):
        d -= after
        return law.cdf(d + 0.5) - (law.cdf(d - 0.5) if d > 1 else 0) if d >= 1 else 0.0

    return lasts


def markov(rng):
    transmission, recovery = rng.uniform(0.1, 0.7), rng.uniform(0.1, 0.5)
    course = Course(lambda _: 1, lambda age: transmission, geometric(recovery))
    return eg.SIR(transmission, recovery), [course]


def tabulated(rng):
    profile, duration = rng.uniform(0, 0.8, 3), rng.dirichlet(np.ones(4))
    return eg.SIR(profile, duration=duration), [
        Course(lambda _: 1, listed(profile), listed(duration, 1))
    ]


def gamma_shaped(rng):
    scale, shape = rng.uniform(0.5, 2), gamma(2, 1)
    course = Course(
        lambda _: 1,
        lambda age: scale * (shape.cdf(age + 1) - shape.cdf(age)),
        rounded(gamma(3, 1.5)),
    )
    return eg.SIR(scale, profile=eg.Gamma(2, 1), duration=eg.Gamma(3, 1.5)), [course]


def seir(rng):
    transmission, recovery, latent = rng.uniform(0.3, 0.9), 0.3, rng.dirichlet([2, 2])
    courses = [
        Course(
            lambda _, n=n: latent[n - 1],
            lambda age, n=n: transmission * (age >= n),
            geometric(recovery, after=n),
            lambda age, n=n: "I" if age >= n else "E",
        )
        for n in (1, 2)
    ]
    return eg.SEIR(transmission, recovery, latent=latent), courses


def sapsr(rng):
    shares, duration = {0: 0.2, 1: 0.6}, [0.3, 0.7]
    disease = eg.SAPSR(
        0.7, asymptomatic_share=eg.By("group", shares), incubation=[0.4, 0.6], duration=duration
    )
    courses = [
        Course(
            lambda i: shares[i % 2],
            lambda age: 0.2,
            listed(duration, 1),
            lambda age: "asymptomatic",
        )
    ] + [
        Course(
            lambda i, odds=odds: (1 - shares[i % 2]) * odds,
            lambda age, n=n: 0.7 if age >= n else 0.5,
            listed(duration, n + 1),
            lambda age, n=n: "symptomatic" if age >= n else "presymptomatic",
        )
        for n, odds in ((1, 0.4), (2, 0.6))
    ]
    return disease, courses


DISEASES = [markov, tabulated, gamma_shaped, seir, sapsr]


def some_rows(rng, case, count=3):
    return pd.DataFrame(
        {
            "person": rng.integers(case.people, size=count),
            "day": rng.integers(case.days, size=count),
            "result": rng.random(count) < 0.6,
        }
    )


def _binary(case, rows, chance_of_positive):
    for row in rows.itertuples():

        def likelihood(t, k, r, row=row):
            chance = chance_of_positive(row, t, r)
            return chance if row.result else 1 - chance

        case.likelihoods.append((row.person, likelihood))


def noisy_tests(rng, case):
    rows = some_rows(rng, case)
    _binary(case, rows, lambda row, t, r: 0.85 if t <= row.day < r else 0.05)
    return eg.Tests(rows, 0.85, 0.95)


def typed_tests(rng, case):
    rows = some_rows(rng, case, 4).assign(type=["pcr", "rapid"] * 2)

    def chance(row, t, r):
        if t <= row.day < r:
            return 0.95 if row.type == "pcr" else [0.2, 0.7][min(row.day - t, 1)]
        return 0.01 if row.type == "pcr" else 0.1

    _binary(case, rows, chance)
    return eg.Tests(rows, {"pcr": 0.95, "rapid": [0.2, 0.7]}, {"pcr": 0.99, "rapid": 0.9})


def serology(rng, case):
    rows = some_rows(rng, case)
    _binary(case, rows, lambda row, t, r: 0.9 if row.day >= t + 1 else 0.04)
    return eg.Serology(rows, 0.9, 0.96, delay=1)


def known_states(rng, case):
    people = rng.choice(case.people, 2, replace=False)
    rows = pd.DataFrame(
        {"person": people, "day": [case.days - 1, 1], "state": [rng.choice(["I", "R"]), "S"]}
    )
    for row in rows.itertuples():
        case.likelihoods.append(
            (
                row.person,
                lambda t, k, r, row=row: "SIR"[(t <= row.day) + (r <= row.day)] == row.state,
            )
        )
    return eg.KnownStates(rows)


def ct_values(rng, case):
    rows = some_rows(rng, case).drop(columns="result").assign(ct=[27.0, np.nan, 33.0])

    def likelihood(row, t, r):
        if not t <= row.day < r:
            return 0.9 if np.isnan(row.ct) else 0.1 / 40
        law = stats.norm(np.interp(row.day - t, [-1, 1.5, 11.5], [40, 25, 45]), 4)
        return law.sf(40) if np.isnan(row.ct) else law.pdf(row.ct)

    for row in rows.itertuples():
        case.likelihoods.append((row.person, lambda t, k, r, row=row: likelihood(row, t, r)))
    return eg.CtValues(rows, peak=25, peak_day=1.5, decline=2, noise=4, specificity=0.9)


def _first_report(case, reports, false_alarm, true_reports):
    """`true_reports(t, k, r)` lists (probability, day of a true report); the rest is silence."""
    for person in range(case.people):

        def likelihood(t, k, r, reported=reports.get(person)):  # noqa: B008
            ways = true_reports(t, k, r)
            total = 0.0
            for weight, onset in [*ways, (1 - sum(w for w, _ in ways), None)]:
                for day in range(case.days if reported is None else reported + 1):
                    chance = 1.0 if day == onset else false_alarm
                    weight *= chance if day == reported else 1 - chance
                total += weight
            return total

        case.likelihoods.append((person, likelihood))
    return pd.DataFrame({"person": list(reports), "day": list(reports.values())})


def symptoms(rng, case):
    reports = {int(rng.integers(case.people)): int(rng.integers(1, case.days))}
    rows = _first_report(
        case, reports, 0.02, lambda t, k, r: [(0.6 * 0.3, t + 1), (0.6 * 0.7, t + 2)]
    )
    return eg.Symptoms(rows, 0.6, incubation=[0.3, 0.7], false_alarm=0.02)


def staged_symptoms(rng, case):
    stage = case.courses[-1].stage(99)

    def true_reports(t, k, r):
        return [(0.7, day) for day in range(t, r) if case.courses[k].stage(day - t) == stage][:1]

    rows = _first_report(case, {int(rng.integers(case.people)): case.days - 1}, 0.0, true_reports)
    return eg.Symptoms(rows, {stage: 0.7})


def custom(rng, case):
    def viral_load(x, row, peak=6.0, decay=0.8):
        mean = np.where(x.infected(row.day), peak - decay * x.days_since_infection(row.day), 0)
        return -0.5 * ((row.load - mean) / 2) ** 2

    rows = some_rows(rng, case).assign(load=rng.uniform(1, 5, 3))
    for row in rows.itertuples():

        def likelihood(t, k, r, row=row):
            return np.exp(-((row.load - (5 - 0.8 * (row.day - t)) * (t <= row.day < r)) ** 2) / 8)

        case.likelihoods.append((row.person, likelihood))
    return eg.Observation(rows, viral_load, peak=5.0)


def pooled(rng, case, members=None):
    members = rng.choice(case.people, 2, replace=False) if members is None else members
    day, positive = int(rng.integers(case.days)), rng.random() < 0.7
    case.pools.append((members, day, *((0.03, 0.9) if positive else (0.97, 0.1))))
    rows = pd.DataFrame({"pool": "a", "person": members, "day": day, "result": positive})
    return eg.PooledTests(rows, 0.9, 0.97)


OBSERVATIONS = [
    noisy_tests, typed_tests, serology, known_states, ct_values, symptoms, staged_symptoms, custom,
]  # fmt: skip


def tree(rng, people):
    return [(int(rng.integers(n)), n) for n in range(1, people)]


def loops(rng, people):
    pairs = list(combinations(range(people), 2))
    return [pairs[n] for n in rng.permutation(len(pairs))[: people + 1]]


def random_case(seed, disease=markov, observe=(noisy_tests,), shape=tree, people=4, days=4):
    """A `Model`, and the same model as a `Case`. Seeds and imports differ by person and day."""
    rng = np.random.default_rng(seed)
    rows = [
        (
            *rng.permutation(pair),
            rng.integers(days - 1),
            rng.choice([0.5, 1, 2.3]),
            rng.random() < 0.3,
        )
        for pair in shape(rng, people)
        for _ in range(rng.integers(1, days + 1))
    ]
    contacts = pd.DataFrame(rows, columns=["i", "j", "day", "weight", "directed"])
    both = [(i, j, day, w) for i, j, day, w, _ in rows]
    both += [(j, i, day, w) for i, j, day, w, directed in rows if not directed]
    hazard = rng.uniform(0, 0.06, (people, days))
    hazard[:, 0] = rng.uniform(0.05, 0.3, people)
    given, courses = disease(rng)
    case = Case(people, days, courses, both, hazard)
    model = eg.Model(
        contacts,
        given,
        [observation(rng, case) for observation in observe],
        people=pd.DataFrame({"person": range(people), "group": np.arange(people) % 2}),
        seed_probability=pd.Series(hazard[:, 0]),
        import_probability=pd.DataFrame(hazard),
        first_day=0,
        last_day=days - 1,
    )
    return model, case


def assert_matches(posterior, truth, tolerance=1e-9):
    """Every state, stage and infection day, and the evidence where the method has it."""
    for day in posterior.days:
        np.testing.assert_allclose(posterior.states(day), truth.states(day), atol=tolerance)
        for name, column in posterior.stages(day).iloc[:, 1:-1].items():
            np.testing.assert_allclose(column, truth.stage(name[2:], day), atol=tolerance)
    np.testing.assert_allclose(posterior.infection_days(), truth.infection_days(), atol=tolerance)
    if posterior.log_evidence is not None:
        np.testing.assert_allclose(
            posterior.log_evidence, np.log(truth.evidence), atol=3 * tolerance
        )


def assert_sources_match(posterior, truth, tolerance=1e-9):
    found = {
        (
            row.person,
            None if row.kind != "contact" else row.source,
            row.infection_day,
        ): row.probability
        for row in posterior.sources().itertuples()
    }
    expected = truth.sources()
    assert found.keys() <= expected.keys()
    np.testing.assert_allclose(
        [found.get(k, 0) for k in expected], list(expected.values()), atol=tolerance
    )


def meetings(*rows):
    return pd.DataFrame(rows, columns=["i", "j", "day", "weight"][: len(rows[0])])


def results(*rows):
    return pd.DataFrame(rows, columns=["person", "day", "result"])


def known(*rows):
    return eg.KnownStates(pd.DataFrame(rows, columns=["person", "day", "state"]))


def braunstein(transmission, carlo_negative=False, seed_probability=1e-9):
    """The five-person example of Braunstein, Dall'Asta and Ingrosso."""
    contacts = meetings(("D", "C", 0), ("A", "E", 0), ("E", "D", 1), ("A", "B", 3))
    tests = results(("D", 3, "positive"), *[("C", 3, "negative")] * carlo_negative)
    disease = eg.SIR(transmission, recovery=0)
    return eg.Model(contacts, disease, [eg.Tests(tests)], seed_probability=seed_probability)


def random_contacts(rng, people, days, each_day):
    """About `each_day` contacts for each person and day, half of them with a fixed circle."""
    count = people * days * each_day // 2
    i = rng.integers(people, size=count)
    step = np.where(
        rng.random(count) < 0.5, rng.integers(1, 3, count), rng.integers(1, people, count)
    )
    return pd.DataFrame({"i": i, "j": (i + step) % people, "day": rng.integers(days, size=count)})


def outbreak(
    seed, disease, people=400, days=15, each_day=3, tests=300, accuracy=(0.9, 0.98), **priors
):
    """A model with tests of an epidemic drawn from it, and that epidemic's (t, r)."""
    rng = np.random.default_rng(seed)
    contacts = eg.Contacts(random_contacts(rng, people, days, each_day), directed=False)
    given = {"people": pd.DataFrame({"person": range(people)}), "seed_probability": 0.03} | priors
    truth = eg.Model(contacts, disease, **given).graph.sample(rng)
    t, r = (truth[c].to_numpy(float, na_value=np.inf) for c in ("infection_day", "removal_day"))
    who, day = rng.integers(people, size=tests), rng.integers(days + 1, size=tests)
    chance = np.where((t[who] <= day) & (day < r[who]), accuracy[0], 1 - accuracy[1])
    rows = pd.DataFrame({"person": who, "day": day, "result": rng.random(tests) < chance})
    return eg.Model(contacts, disease, [eg.Tests(rows, *accuracy)], **given), t, r


def households(sizes, days):
    """Everyone meets their housemates on each day."""
    ends = np.cumsum(sizes)
    homes = (range(end - size, end) for end, size in zip(ends, sizes, strict=True))
    return meetings(*[(*p, d) for h in homes for p in combinations(h, 2) for d in range(days)])


def town_contacts(rng, people, days):
    """Households of 2 to 6, whose members meet a stranger every other day."""
    homes = households(np.resize([2, 3, 4, 5, 6], people // 4), days).assign(weight=1.0)
    i, day = (rng.integers(bound, size=people * days // 4) for bound in (people, days))
    j = (i + rng.integers(1, people, len(i))) % people
    return pd.concat([homes, pd.DataFrame({"i": i, "j": j, "day": day, "weight": 0.3})])
