"""Checks, simulation, joint draws, intervals and summaries."""

import pickle
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from cases import (
    DISEASES,
    OBSERVATIONS,
    households,
    known,
    loops,
    markov,
    meetings,
    noisy_tests,
    outbreak,
    pooled,
    random_case,
    random_contacts,
    results,
    seir,
    symptoms,
    tree,
)
from reference import BruteForce

import epigraph as eg
from epigraph.posterior import intervals


def logs_without_each(case):
    whole, every = BruteForce(case).evidence, list(case.likelihoods)
    logs = []
    for n in range(len(every)):
        case.likelihoods = every[:n] + every[n + 1 :]
        logs.append(np.log(whole / BruteForce(case).evidence))
    return sorted(logs)


@pytest.mark.parametrize("observe", [o for o in OBSERVATIONS if o.__name__ != "staged_symptoms"])
@pytest.mark.parametrize(("method", "shape"), [("bp", tree), ("auto", loops), ("exact", loops)])
def test_leave_one_out_equals_a_refit_without_the_row(observe, method, shape):
    model, case = random_case(5, markov, (observe,), shape)
    options = {"tolerance": 1e-12} if method == "bp" else {}
    rows = eg.infer(model, method, **options).check().rows
    assert list(rows["log_probability"]) == pytest.approx(logs_without_each(case), abs=1e-6)


def test_leave_one_out_with_courses_and_pools():
    model, case = random_case(1, seir, (noisy_tests, symptoms), people=3)
    rows = eg.infer(model, "bp", tolerance=1e-12).check().rows
    assert list(rows["log_probability"]) == pytest.approx(logs_without_each(case), abs=1e-6)
    model, case = random_case(1, markov, (noisy_tests, pooled))
    whole, case.pools = BruteForce(case).evidence, []
    found = eg.infer(model, "exact").check().by_kind["elpd"].drop("tests").item()
    assert found == pytest.approx(np.log(whole / BruteForce(case).evidence))


@pytest.mark.parametrize("method", ["auto", "bp", "exact", "gibbs", "monte_carlo"])
@pytest.mark.filterwarnings("ignore:.*echo")
def test_joint_draws_have_the_exact_pairwise_probabilities_and_sources(method):
    model, case = random_case(2, markov, shape=loops)
    truth, count = BruteForce(case), 8000
    options = {"gibbs": {"draws": 4000}, "monte_carlo": {"draws": 200_000}}.get(method, {})
    draws = eg.infer(model, method, **options).sample(count, seed=1)
    ever = draws.pivot(index="draw", columns="person", values="infection_day").notna().to_numpy()
    infected = [np.reshape(truth.t < 4, [-1 if n == p else 1 for n in range(4)]) for p in range(4)]
    both = [[(truth.joint * one * other).sum() for one in infected] for other in infected]
    np.testing.assert_allclose(1.0 * ever.T @ ever / count, both, atol=0.025)
    shares = draws.groupby(["person", "source", "infection_day"]).size() / count
    for key, chance in truth.sources().items():
        assert key[1] is None or shares.get(key, 0) == pytest.approx(chance, abs=0.025)


@pytest.mark.parametrize("disease", DISEASES)
def test_in_every_draw_a_source_is_infected_on_the_day_of_the_contact(disease):
    model, _ = random_case(0, disease, shape=loops)
    draws = eg.infer(model).sample(300)
    pairs = draws.merge(draws, left_on=["draw", "source"], right_on=["draw", "person"])
    assert len(pairs) > 10
    assert (pairs["infection_day_y"] < pairs["infection_day_x"]).all()
    assert (pairs["removal_day_y"].fillna(99) >= pairs["infection_day_x"]).all()


@pytest.mark.parametrize("observe", [o for o in OBSERVATIONS if o.__name__ != "custom"] + [pooled])
def test_simulated_observations_agree_with_the_likelihood(observe):
    """Averaged over data from the model, the posterior is the prior."""
    model, case = random_case(4, seir if "staged" in observe.__name__ else markov, (observe,))
    case.likelihoods, case.pools, errors = [], [], []
    rng = np.random.default_rng(0)
    for _ in range(60):
        made = model.simulate(rng)
        risk = 1 - eg.infer(made.model, "bp").states()["p_S"].to_numpy()
        errors.append((risk - made.epidemic["infection_day"].notna().to_numpy()).sum())
    assert abs(np.mean(errors)) < 3.5 * np.std(errors) / np.sqrt(60) + 1e-9


def test_simulated_tests_have_their_accuracy_and_go_back_into_a_model():
    days = pd.to_datetime(["2021-03-01", "2021-03-02"])
    rows = pd.DataFrame({"person": range(4000), "day": days[1], "result": False})
    given = {"people": rows[["person"]], "seed_probability": 0.5}
    contacts = meetings((0, 1, days[0]))
    model = eg.Model(contacts, eg.SIR(0.0, 0.0), [eg.Tests(rows, 0.8, 0.9)], **given)
    made = model.simulate(seed=3)
    tests = made.observations["tests"]
    rates = tests.groupby(made.epidemic["infection_day"].notna().to_numpy())["result"].mean()
    assert list(rates) == pytest.approx([0.1, 0.8], abs=0.03)
    again = eg.Model(contacts, eg.SIR(0.0, 0.0), [eg.Tests(tests, 0.8, 0.9)], **given)
    assert eg.infer(again).log_evidence == pytest.approx(eg.infer(made.model).log_evidence)
    pd.testing.assert_frame_equal(model.simulate(seed=3).epidemic, made.epidemic)


def test_a_users_model_is_simulated_if_it_says_how_to_draw():
    def fever(x, row, rise=2.0):
        return -0.5 * (row.heat - 37 - rise * x.infected(row.day)) ** 2

    def draw(x, row, rng, rise):
        return {"heat": rng.normal(37 + rise * x.infected(row.day))}

    def model(**how):
        rows = pd.DataFrame({"person": range(500), "day": 1, "heat": 37.0})
        observed = [eg.Observation(rows, fever, **how)]
        return eg.Model(
            meetings((0, 1, 0)), eg.SIR(0, 0), observed, people=rows[["person"]], seed_probability=1
        )

    heat = model(draw=draw).simulate().observations["fever"]["heat"]
    assert heat.mean() == pytest.approx(39, abs=0.2)
    with pytest.raises(eg.InputError, match="draw"):
        model().simulate()


def test_intervals_of_independent_people_are_binomial():
    from scipy.stats import binom

    people = pd.DataFrame({"person": range(200)})
    model = eg.Model(meetings((0, 1, 2)), eg.SIR(0.0, 0.0), people=people, seed_probability=0.2)
    counts = eg.infer(model).counts(interval=0.9)
    assert list(counts.loc[3, ["I_lower", "I_upper"]]) == pytest.approx(
        binom(200, 0.2).interval(0.9), abs=1.5
    )
    assert (counts["S_upper"] == 200 - counts["I_lower"]).all()


def test_the_approximate_interval_is_labelled_and_close_to_that_of_draws(monkeypatch):
    model, _, _ = outbreak(0, eg.SIR(0.07, 0.1), people=250, days=10, seed_probability=0.12)
    posterior = eg.infer(model, "bp")
    drawn = posterior.counts(interval=0.9)
    monkeypatch.setattr(intervals, "QUICK_WORK", 1e4)
    before, tilted = posterior.sources(), posterior.counts(interval=0.9)
    assert tilted.attrs["interval"].startswith("approximate")
    assert not drawn.attrs["interval"].startswith("approximate")
    for name in "SIR":
        widths = [(c[f"{name}_upper"] - c[f"{name}_lower"])[8:].mean() for c in (tilted, drawn)]
        assert widths[0] == pytest.approx(widths[1], rel=0.2)
    pd.testing.assert_frame_equal(posterior.sources(), before, atol=1e-5)


@pytest.mark.parametrize("disease", DISEASES)
def test_draws_of_a_forecast_have_its_exact_marginals(disease):
    given, _ = random_case(3, disease, people=3)
    chances = {"seed_probability": 0.3, "import_probability": 0.05, "last_day": given.last_day}
    people = pd.DataFrame({"person": range(3), "group": [0, 1, 0]})
    model = eg.Model(given.contacts, given.disease, given.observations, people=people, **chances)
    planned = meetings((0, 1, 3), (1, 2, 4), (0, 1, 5))
    ahead = eg.infer(model, "exact").forecast(planned)
    draws = eg.infer(model).forecast(planned).sample(10_000)
    for day in ahead.days:
        for column, state in ("infection_day", "p_S"), ("removal_day", "p_R"):
            share = (draws[column].fillna(99) <= day).groupby(draws["person"]).mean()
            expected = ahead.states(day)[state]
            assert list(1 - share if state == "p_S" else share) == pytest.approx(
                list(expected), abs=0.025
            )


def test_onsets_in_separate_households_are_left_out_in_the_same_run():
    def posterior(onsets):
        rows = pd.DataFrame(onsets, columns=["person", "day"])
        among = [n for n in range(9) if n != 4 or len(onsets) == 4]
        observed = [eg.Symptoms(rows, incubation=[0.5, 0.5], among=among)]
        disease, contacts = eg.SIR(0.2, duration=3), households([3] * 3, 6)
        return eg.infer(eg.Model(contacts, disease, observed, import_probability=0.02))

    whole, rest = posterior([(0, 2), (1, 4), (3, 3), (4, 5)]), posterior([(0, 2), (1, 4), (3, 3)])
    check = whole.check()
    assert check.rows.set_index("person").loc[4, "log_probability"] == pytest.approx(
        whole.log_evidence - rest.log_evidence, abs=0.05
    )
    assert check.by_kind["observed"].item() == 4
    assert check.by_kind["expected"].item() > 0


def test_approximate_chains_hold_every_infection(monkeypatch):
    monkeypatch.setattr("epigraph.posterior.summary.QUICK_WORK", 0)
    summary = eg.infer(
        outbreak(0, eg.SIR(0.1, 0.1), people=60, days=8, tests=60)[0], "bp"
    ).summary()
    assert summary.how.startswith("approximate")
    assert summary.index_cases.prod(axis=1, skipna=False).sum() == pytest.approx(
        summary.totals.loc["infected", "estimate"], rel=1e-3
    )


@pytest.mark.parametrize("interval", [0, 1, 90, True, "0.9"])
def test_an_interval_is_a_share(interval):
    with pytest.raises(eg.InputError, match=r"such as 0\.9"):
        eg.infer(random_case(0)[0]).counts(interval=interval)


def certain_chain(first_day=0):
    """ann infects bo and cy, and cy infects di. Nothing else is possible."""
    contacts = meetings(("ann", "bo", 3), ("ann", "cy", 5), ("cy", "di", 9), ("di", "ed", 11))
    days = {"ann": 2, "bo": 4, "cy": 6, "di": 10}
    states = [(who, day + n, "SI"[n + 1]) for who, day in days.items() for n in (-1, 0)]
    people = pd.DataFrame({"person": [*days, "ed"], "ward": list("AABBB")})
    return eg.Model(
        contacts,
        eg.SIR(0.5, duration=5),
        [known(*states, ("ed", 20, "S"))],
        people=people,
        seed_probability=1e-9,
        import_probability=1e-9,
        first_day=first_day,
    )


@pytest.mark.filterwarnings("ignore::epigraph.ModelWarning")
@pytest.mark.parametrize("first_day", [0, -10])
def test_the_summary_of_a_known_chain(first_day):
    summary = eg.infer(certain_chain(first_day)).summary(window=1)
    assert list(summary.totals["estimate"]) == pytest.approx([4, 0.8, 1, 0, 10 / 3], abs=1e-6)
    assert summary.offspring["estimate"].to_dict() == {"ann": 2, "bo": 0, "cy": 1, "di": 0, "ed": 0}
    assert summary.reproduction["estimate"].dropna().to_dict() == {2: 2, 4: 0, 6: 1, 10: 0}
    assert summary.index_cases.iloc[0].to_dict() == pytest.approx({"probability": 1, "chain": 4})
    assert list(summary.attack_rates("ward")["estimate"]) == pytest.approx([1, 2 / 3])
    assert summary.tree["source"].dropna().to_dict() == {"bo": "ann", "cy": "ann", "di": "cy"}


def test_the_reproduction_number_allows_for_offspring_not_yet_seen():
    """Early in an epidemic each case infects contacts * transmission * duration = 1.2."""
    rng, people = np.random.default_rng(0), 8_000
    i = rng.integers(people, size=12 * people)
    contacts = pd.DataFrame({"i": i, "j": (i + rng.integers(1, people, len(i))) % people})
    contacts["day"] = rng.integers(12, size=len(i))
    model = eg.Model(contacts, eg.SIR(0.1, duration=6), seed_probability=0.01)
    table = eg.infer(model).summary(window=3).reproduction.dropna()
    assert table["seen"].min() < 0.5
    assert list(table["estimate"]) == pytest.approx([1.17] * len(table), abs=0.15)


def town(imports=0.0005, specificity=0.99, incubation=3.0):
    rng = np.random.default_rng(0)
    tests = results(*[(rng.integers(400), rng.integers(26), False) for _ in range(800)])
    onsets = pd.DataFrame({"person": [], "day": []})
    i, step = rng.integers(400, size=10_000), rng.integers(1, 400, 10_000)
    contacts = pd.DataFrame({"i": i, "j": (i + step) % 400, "day": np.arange(10_000) % 25})
    observed = [
        eg.Tests(tests, 0.9, specificity),
        eg.Symptoms(onsets, 0.8, incubation=eg.Gamma(incubation, 1)),
    ]
    return eg.Model(
        eg.Contacts(contacts, directed=False),
        eg.SIR(0.08, duration=eg.Gamma(8, 2)),
        observed,
        people=pd.DataFrame({"person": range(400)}),
        seed_probability=0.005,
        import_probability=imports,
    )


@pytest.mark.parametrize(
    ("truth", "assumed", "named"),
    [
        ({"imports": 0.004}, {"import_probability": 1e-5}, "import_probability"),
        ({"specificity": 0.9}, {"tests.specificity": 0.995}, "tests.specificity"),
        ({"incubation": 7.0}, {"symptoms.incubation.mean": 2.0}, "lengthen symptoms.incubation"),
        ({"incubation": 2.0}, {"symptoms.incubation.mean": 7.0}, "shorten symptoms.incubation"),
    ],
)
def test_a_wrong_assumption_is_named_and_the_right_one_passes(truth, assumed, named):
    model = town(**truth).simulate(seed=1).model
    with warnings.catch_warnings(action="error", category=eg.ModelWarning):
        assert eg.infer(model).check().warnings == []
    with warnings.catch_warnings(record=True, action="always") as raised:
        posterior = eg.infer(model.with_parameters(assumed))
    texts = [str(w.message) for w in raised if w.category is eg.ModelWarning]
    assert any(named in text for text in texts)
    assert posterior.check().warnings == texts


def test_a_second_infection_and_early_antibodies_are_named():
    contacts, disease = meetings(("a", "b", 0), ("a", "b", 40)), eg.SIR(0.1, duration=5)
    twice = eg.Tests(results(("a", 1, True), ("a", 35, True)), 0.9, 0.999)
    with pytest.warns(eg.ModelWarning, match="second infection"):
        eg.infer(eg.Model(contacts, disease, [twice]))
    early = eg.Serology(results(("a", 2, True)), 0.9, 0.99, delay=10)
    with pytest.warns(eg.ModelWarning, match="earlier first_day"):
        eg.infer(eg.Model(contacts, disease, [early]))


@pytest.mark.filterwarnings("ignore:.*echo")
def test_a_fits_uncertainty_widens_the_forecast():
    model, _, _ = outbreak(1, eg.SIR(0.06, 0.1), people=200, days=10, tests=150)
    fit = eg.fit(model, ["transmission"], backend="bp")
    error = fit.estimates.loc["transmission", "std_error"]
    assert fit.covariance.loc["transmission", "transmission"] == pytest.approx(error**2)
    planned = random_contacts(np.random.default_rng(5), 200, 10, 3).eval("day = day + 10")
    widths = []
    for posterior in eg.infer(fit.model, "bp"), fit.posterior(4, "bp"):
        ahead = posterior.forecast(eg.Contacts(planned, directed=False))
        with warnings.catch_warnings(action="ignore", category=eg.ConvergenceWarning):
            last = ahead.counts(interval=0.9).iloc[-1]
        widths.append(last["S_upper"] - last["S_lower"])
    assert widths[1] > 1.15 * widths[0]
    assert pickle.loads(pickle.dumps(posterior)).states().equals(posterior.states())


def test_two_observations_share_a_parameter():
    rows = results(*[(n, 1, n < 30) for n in range(100)])
    observed = [eg.Tests(rows[:40], 0.5, name="north"), eg.Tests(rows[40:], 0.5, name="south")]
    model = eg.Model(
        meetings((0, 1, 0)),
        eg.SIR(0, 0),
        observed,
        people=rows[["person"]],
        seed_probability=1,
        shared={"sensitivity": ["north.sensitivity", "south.sensitivity"]},
    )
    assert eg.fit(model, ["sensitivity"]).estimates["estimate"].item() == pytest.approx(0.3, 1e-3)


@pytest.mark.filterwarnings("ignore:.*(Pareto|shape parameter)")
def test_arviz_finds_the_same_elpd():
    import arviz

    posterior = eg.infer(random_case(0, shape=loops)[0])
    data = posterior.to_arviz(draws=8000)
    loo = arviz.loo(data)
    found = loo.elpd if hasattr(loo, "elpd") else loo.elpd_loo
    assert found == pytest.approx(posterior.check().by_kind["elpd"].item(), abs=0.15)
    assert data["posterior_predictive"]["tests"].shape == (4, 2000, 3)


def test_the_report_of_a_finished_outbreak_lists_every_case_and_keeps_text_as_text(command):
    names = [f"<b>{n}" for n in range(120)]
    contacts = households([4] * 30, 30).map(int).replace({c: dict(enumerate(names)) for c in "ij"})
    tests = results(*[(name, 3, True) for name in names[::2]])
    line = "infer contacts.csv --tests tests.csv --model model.toml --report report.html"
    status, _, error = command(
        f"{line} --counts counts.csv --checks checks.csv",
        contacts_csv=contacts.to_csv(index=False),
        tests_csv=tests.to_csv(index=False),
        model_toml="seed_probability = 0.001\n[disease]\ntransmission = 0.02\nduration = 5\n",
    )
    page = Path("report.html").read_text()
    assert status == 0
    assert "infections from outside" in error
    assert "infections from outside" in page
    assert "<b>0" not in page
    assert all(f"&lt;b&gt;{n}<" in page for n in range(0, 120, 2))
    assert "Nobody" not in page.replace("Nobody is infected twice", "")
    assert "I_upper" in pd.read_csv("counts.csv")
    assert len(pd.read_csv("checks.csv")) == 60
