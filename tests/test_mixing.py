"""Every way to mix equals the same contacts written as rows."""

from itertools import combinations, permutations

import jax
import numpy as np
import pandas as pd
import pytest
from cases import meetings, results
from scipy import stats

import epigraph as eg

DAYS = 4
PEOPLE = pd.DataFrame(
    {
        "person": range(5),
        "home": ["a", "a", "a", "b", "b"],
        "school": [1, 0, None, 1, 0],
        "x": [0, 0, 1, 3, 4.0],
        "age": [8, 40, 70, 9, 35],
        "dose": [np.nan, 0, 1, np.nan, -5],
    }
)
STAYS = pd.DataFrame(
    [
        (0, "A", 0, 1),
        (1, "A", 1, None),
        (1, "A", 1, 2),
        (2, "A", None, 2),
        (3, "B", 0, 3),
        (0, "B", 3, 9),
    ],
    columns=["person", "group", "start", "end"],
)
TIES = pd.DataFrame({"i": [0, 1, 3], "j": [4, 2, 1], "weight": [1, 2, 0.5], "end": [1, None, 2]})
TESTS = eg.Tests(results((0, 1, True), (4, 4, True), (2, 3, False)), 0.9, 0.95)
P = list(PEOPLE.itertuples())


def in_ward(person, day):
    mine = STAYS[(STAYS["person"] == person) & ~(STAYS["start"] > day) & ~(STAYS["end"] < day)]
    return set(mine["group"])


def by_size(i, j, day):
    shared = in_ward(i, day) & in_ward(j, day)
    return sum(2 / sum(ward in in_ward(n, day) for n in range(5)) for ward in shared)


def tied(i, j, day):
    rows = TIES[TIES["i"].isin([i, j]) & TIES["j"].isin([i, j]) & ~(TIES["end"] < day)]
    return rows["weight"].sum()


def apart(i, j):
    return abs(P[i].x - P[j].x)


WAYS = {
    "groups": (eg.Mixing("home", 2.0), lambda i, j, day: 2.0 * (P[i].home == P[j].home)),
    "gaps": (eg.Mixing("school", ignore=[0]), lambda i, j, day: 1.0 * ({i, j} == {0, 3})),
    "everyone": (eg.Mixing(weight=0.3, changes={2: 0.1}), lambda i, j, d: 0.3 if d < 2 else 0.03),
    "stays": (eg.Mixing(weight=2, members=STAYS, size_power=-1), by_size),
    "ties": (eg.Mixing(ties=TIES), tied),
    "kernel": (eg.Mixing(coordinates=["x"], reach=2), lambda i, j, d: np.exp(-apart(i, j) / 2)),
    "tail": (
        eg.Mixing(coordinates=["x"], reach=2, tail=3, within=2.5),
        lambda i, j, day: (1 + apart(i, j) / 2) ** -3 * (apart(i, j) <= 2.5),
    ),
    "by group": (
        eg.Mixing("home", eg.By("home", {"a": 1, "b": 3})),
        lambda i, j, day: (P[i].home == P[j].home) * (1 if i < 3 else 3),
    ),
    "function": (
        eg.Mixing(weight=lambda row, k=0.01: k * row.source_age + (row.target_age < 18) * row.day),
        lambda i, j, day: 0.01 * P[i].age + (P[j].age < 18) * day,
    ),
}


def model(contacts=None, disease=None, **more):
    more = {"people": PEOPLE, "seed_probability": 0.1, "import_probability": 0.01} | more
    return eg.Model(
        contacts, disease or eg.SIR(0.3, 0.2), TESTS, first_day=0, last_day=DAYS, **more
    )


def as_rows(weight):
    rows = [(i, j, d, weight(i, j, d)) for i, j in permutations(range(5), 2) for d in range(DAYS)]
    return meetings(*rows).query("weight > 0").assign(directed=True)


def assert_alike(one, other, method="exact", atol=1e-9):
    one, other = eg.infer(one, method), eg.infer(other, method)
    np.testing.assert_allclose(one.infection_days(), other.infection_days(), atol=atol)
    np.testing.assert_allclose(one.states(2), other.states(2), atol=atol)
    assert one.log_evidence == pytest.approx(other.log_evidence, abs=atol)
    return one, other


@pytest.mark.parametrize("name", WAYS)
def test_a_way_to_mix_equals_its_rows(name):
    assert_alike(model(mixing={name: WAYS[name][0]}), model(as_rows(WAYS[name][1])))


@pytest.mark.parametrize("method", ["exact", "auto", "gibbs", "mean_field", "monte_carlo"])
def test_ways_and_rows_add_up_and_sources_tell_the_setting(method):
    ways = {name: WAYS[name][0] for name in ("groups", "everyone", "ties")}
    rows = as_rows(lambda *at: sum(WAYS[name][1](*at) for name in ways) + (at == (0, 3, 1)))
    own = meetings((0, 3, 1)).assign(directed=True)
    mixed, right = assert_alike(model(own, mixing=ways), model(rows), method, 1e-6)
    sources, keys = mixed.sources(), ["person", "source", "infection_day"]
    found, wanted = (t.groupby(keys)["probability"].sum() for t in (sources, right.sources()))
    np.testing.assert_allclose(found, wanted, atol=1e-6)
    pair = sources.query("person == 3 and source == 0 and infection_day == 2").set_index("setting")
    assert pair["probability"]["contacts"] == pytest.approx(pair["probability"]["everyone"] / 0.3)


def test_spells_are_their_days():
    spells = pd.DataFrame({"i": [0, 1], "j": [4, 2], "start": [0, 2], "end": [2, 2]})
    assert_alike(model(spells), model(meetings((0, 4, 0), (0, 4, 1), (0, 4, 2), (1, 2, 2))))
    with pytest.raises(eg.InputError, match="row 1: end is 1; it is before the start"):
        eg.Contacts(spells.assign(end=[2, 1]))


def test_covariates_and_vaccination_weigh_each_way():
    def ageing(row, effect=0.01):
        return np.exp(effect * row.age)

    protection = eg.By("dose", {1: 0.2, 6: 0.6}, since=True)
    young = eg.By("age", {0: 0.5, 18: 1}, bins=True)
    given = {"susceptibility": [young, protection], "infectiousness": ageing}

    def weight(i, j, day):
        since = day - P[j].dose
        dose = 0.6 if since >= 6 else 0.2 if since >= 1 else 1
        return np.exp(0.01 * P[i].age) * (0.5 if P[j].age < 18 else 1) * dose

    assert_alike(model(mixing={"all": eg.Mixing()}, **given), model(as_rows(weight)))
    once = meetings(*[(*pair, day) for pair in combinations(range(5), 2) for day in range(DAYS)])
    assert_alike(model(once, **given), model(as_rows(weight)))
    with pytest.raises(eg.InputError, match="row.target_dose"):
        eg.infer(model(once, contact_weight=lambda row: row.dose))


def test_imports_obey_susceptibility_only_if_asked():
    given = {"susceptibility": eg.By("home", {"a": 0.5, "b": 0}), "people": PEOPLE, "last_day": 9}
    given |= {"seed_probability": 0.1, "import_probability": 0.01}
    for scaled, powers in ((False, [1] * 5), (True, [0.5] * 3 + [0] * 2)):
        found = eg.infer(
            eg.Model(meetings((3, 4, 0)), eg.SIR(0, 0.1), scale_imports=scaled, **given)
        )
        np.testing.assert_allclose(found.states()["p_S"], (0.9 * 0.99**9) ** np.array(powers))


def test_a_contact_may_carry_its_own_probability():
    rows = meetings(("a", "b", 0), ("a", "c", 0)).assign(p=[0.9, 0.01])
    seeds = {"seed_probability": {"a": 1, "b": 0, "c": 0}}
    found = eg.infer(eg.Model(rows, eg.SIR(0.3, 0.1), contact_probability="p", **seeds))
    np.testing.assert_allclose(found.states()["p_I"][1:], [0.9, 0.01])
    with pytest.warns(eg.DataWarning, match="'p' is not used.*contact_probability"):
        eg.infer(eg.Model(rows, eg.SIR(0.3, 0.1), **seeds))


@pytest.mark.parametrize("method", ["auto", "exact", "gibbs", "mean_field"])
def test_immunity_at_the_start(method, tmp_path):
    antibodies = eg.Serology(results(("b", 0, True)), 0.9, 0.95, delay=10)
    seeds, immune = {"a": 1, "b": 0, "c": 0}, {"a": 0, "b": 0.2, "c": 0}
    rows, disease = meetings(("a", "b", 0), ("b", "c", 1)), eg.SIR(0.5, 0.1)
    given = eg.Model(rows, disease, antibodies, seed_probability=seeds, immune_probability=immune)
    eg.infer(given, method).save(tmp_path / "p")
    found, protected = eg.Posterior.load(tmp_path / "p"), 0.18 / (0.18 + 0.8 * 0.05)
    tolerance = 0.02 if method == "gibbs" else 1e-9
    np.testing.assert_allclose(
        found.states(0).loc["b"], [1 - protected, 0, protected], atol=tolerance
    )
    assert found.states()["p_I"]["c"] == pytest.approx((1 - protected) / 4, abs=tolerance)
    assert list(found.infection_days()) == ["before", 0, 1, 2, "never"]
    assert found.sources(["a"])[["kind", "infection_day"]].to_numpy().tolist() == [["seed", 0]]


@pytest.mark.parametrize(
    ("curve", "law"),
    [
        (eg.LogNormal.from_logs(1.2, 0.4), stats.lognorm(0.4, scale=np.exp(1.2))),
        (eg.Weibull(2.5, 4), stats.weibull_min(2.5, scale=4)),
    ],
)
def test_other_distributions_of_days(curve, law):
    alone = eg.Model(meetings((0, 1, 0)), eg.SIR(0, duration=curve), seed_probability=1, last_day=9)
    np.testing.assert_allclose(
        eg.infer(alone).counts()["R"][1:] / 2, law.cdf(np.arange(1, 10) + 0.5)
    )


def crowd(as_rows=False, people=230, days=8):
    rng = np.random.default_rng(1)
    table = pd.DataFrame({"person": range(people), "young": rng.random(people) < 0.4})
    onsets = pd.DataFrame({"person": range(12), "day": rng.integers(2, days + 1, 12)})
    homes = meetings(*[(n, n + 100, day) for n in range(30) for day in range(days)])
    ties = pd.DataFrame(combinations(range(people), 2), columns=["i", "j"])
    return eg.Model(
        homes,
        eg.SIR(0.1, 0.2),
        [eg.Symptoms(onsets, 0.7, incubation=[0.3, 0.7])],
        people=table,
        mixing={"all": eg.Mixing(weight=0.02, changes={4: 0.5}, ties=ties if as_rows else None)},
        susceptibility=eg.By("young", {True: 0.5, False: 1}),
        infectiousness=eg.By("young", {True: 1.5, False: 1}),
        import_probability=1e-3,
        first_day=0,
    )


@pytest.mark.parametrize("explicit", [250, 0])
def test_a_pooled_group_is_close_to_its_pairs(explicit, monkeypatch):
    monkeypatch.setattr("epigraph.factors.mixing.meetings._MOST_EXPLICIT", explicit)
    pooled, paired = (eg.infer(crowd(as_rows), "bp") for as_rows in (False, True))
    tolerance = 0.004 if explicit else 0.06
    np.testing.assert_allclose(pooled.infection_days(), paired.infection_days(), atol=tolerance)
    assert pooled.log_evidence == pytest.approx(paired.log_evidence, abs=10 * tolerance)
    found, right = (
        p.sources().groupby(["kind", "setting"], dropna=False, observed=True)["probability"].sum()
        for p in (pooled, paired)
    )
    np.testing.assert_allclose(found, right, rtol=5 * tolerance)
    found, right = (
        p.explain(0).query("kind == 'symptoms'")["p_I_without"] for p in (pooled, paired)
    )
    assert found.item() == pytest.approx(right.item(), abs=tolerance)


def test_a_pooled_group_has_the_right_gradient():
    names = ["mixing.all.weight", "mixing.all.changes.4", "susceptibility.young.True", "recovery"]
    start = {n: crowd().parameters[n] for n in [*names, "transmission", "import_probability"]}
    with jax.enable_x64(True):
        function = eg.log_likelihood(crowd(), start, tolerance=1e-11)
        slopes = jax.grad(function)(start)
        for name, value in start.items():
            up, down = (float(function(start | {name: value * k})) for k in (1.0001, 0.9999))
            assert float(slopes[name]) * value == pytest.approx((up - down) / 2e-4, abs=1e-4)


def test_idle_meetings_are_dropped_without_changing_the_likelihood():
    onsets = pd.DataFrame({"person": range(4), "day": [2, 4, 5, 8]})
    given = eg.Model(
        None,
        eg.SEIR(0.3, latent=[0.5, 0.5], duration=2),
        [eg.Symptoms(onsets, {"I": 1.0})],
        people=PEOPLE,
        mixing={"all": eg.Mixing()},
        import_probability=0.01,
    )
    whole = given.graph.compiled
    fewer = whole.reduced(pooled=True, learned=["transmission"])
    assert len(fewer.structure.network.day) < len(whole.structure.network.day) / 1.5
    with jax.enable_x64(True):
        found = eg.log_likelihood(given, "transmission", backend="exact")({"transmission": 0.2})
    right = eg.infer(given.with_parameters(transmission=0.2), "exact").log_evidence
    assert float(found) == pytest.approx(right, abs=1e-9)


def test_a_count_stands_for_silent_people():
    onsets = eg.Symptoms(pd.DataFrame({"person": [0, 3], "day": [2, 3]}), 0.8, incubation=2)
    cases = PEOPLE.iloc[[0, 3]]
    given = {"first_day": 0, "last_day": 4, "import_probability": 0.01}
    ways = {"home": eg.Mixing("home", unlisted={"a": 2, "b": 1})}
    found = eg.infer(eg.Model(None, eg.SIR(0.3, 0.2), onsets, people=cases, mixing=ways, **given))
    ways = {"home": eg.Mixing("home")}
    right = eg.infer(eg.Model(None, eg.SIR(0.3, 0.2), onsets, people=PEOPLE, mixing=ways, **given))
    np.testing.assert_allclose(found.counts(), right.counts(), atol=1e-9)


@pytest.mark.parametrize("recruited_by", ["any", "index"])
def test_recruitment_is_conditioned_on(recruited_by):
    """Couples, of whom 30 of 100 have two cases. Reed and Frost's model has a closed form."""
    people = pd.DataFrame({"person": range(200), "home": np.arange(200) // 2})
    people["index"] = people["person"] % 2 == 0
    people["result"] = people["index"] | (people["home"] < 30)
    given = {"people": people, "mixing": {"home": eg.Mixing("home")}, "seed_probability": 0.1}
    study = eg.Model(
        None, eg.SIR(0.5, duration=1), eg.FinalOutcomes(people), recruited_by=recruited_by, **given
    )
    p = eg.fit(study, "transmission").parameters["transmission"]
    both, one = 0.1**2 + 2 * 0.1 * 0.9 * p, 0.1 * 0.9 * (1 - p)
    assert both / (both + one * (2 if recruited_by == "any" else 1)) == pytest.approx(0.3, abs=1e-3)
