import json
import tomllib
from pathlib import Path

import cases
import numpy as np
import numpyro.distributions as dist
import pandas as pd
import pytest
from scipy import stats

import epigraph as eg
from epigraph.learning.objective import Objective
from epigraph.learning.optimisers import _binomial_step


def couples(count=100, infected=30, **more):
    """Each seed meets one other person once, who is then tested: a binomial experiment."""
    contacts = pd.DataFrame(
        {"i": range(count), "j": range(count, 2 * count), "day": 0, "setting": "home"}
    )
    tests = pd.DataFrame({"person": contacts["j"], "day": 1, "result": np.arange(count) < infected})
    people = pd.DataFrame({"person": range(2 * count), "index_case": np.arange(2 * count) < count})
    seeds = eg.By("index_case", {True: 1.0, False: 0.0})
    return eg.Model(
        contacts, eg.SIR(0.5, 0.1), [eg.Tests(tests)], people=people, seed_probability=seeds, **more
    )


@pytest.fixture(scope="module")
def forest():
    """Tests of an epidemic on 150 chains of three."""
    rng, chains = np.random.default_rng(0), [(n, n + 1) for n in range(449) if n % 3 < 2]
    contacts = cases.meetings(*[(i, j, day) for i, j in chains for day in range(8)])
    truth = (
        eg.Model(contacts, eg.SIR(0.2, 0.15), seed_probability=0.2)
        .graph.sample(rng)
        .iloc[:, :2]
        .fillna(99)
    )
    tests = pd.concat([truth.assign(day=day) for day in (1, 4, 8)]).reset_index()
    infected = (
        (tests["infection_day"] <= tests["day"]) & (tests["day"] < tests["removal_day"])
    ).to_numpy(bool)
    tests["result"] = rng.random(len(tests)) < np.where(infected, 0.9, 0.02)
    return eg.Model(contacts, eg.SIR(0.05, 0.4), [eg.Tests(tests, 0.9, 0.98)], seed_probability=0.1)


def test_a_binomial_experiment_has_its_textbook_answer():
    fit = eg.fit(couples(), "transmission")
    row = fit.estimates.loc["transmission"]
    assert row[["estimate", "std_error"]].tolist() == pytest.approx(
        [0.3, np.sqrt(0.3 * 0.7 / 100)], rel=1e-3
    )
    assert row["lower"] < 0.3 < row["upper"]
    assert fit.aic == pytest.approx(2 - 2 * (30 * np.log(0.3) + 70 * np.log(0.7)))
    profile = fit.profile("transmission", [0.2, 0.4])["log_likelihood"]
    np.testing.assert_allclose(profile, 30 * np.log(profile.index) + 70 * np.log(1 - profile.index))


def test_priors_and_several_outbreaks():
    fit = eg.fit(
        [couples(10, 1), couples(20, 8)], "transmission", priors={"transmission": dist.Beta(3, 9)}
    )
    assert fit.parameters["transmission"] == pytest.approx((9 + 2) / (30 + 10), rel=1e-3)
    assert [model.parameters["transmission"] for model in fit.models] == [
        fit.parameters["transmission"]
    ] * 2


def test_three_methods_reach_one_optimum_and_em_never_descends(forest):
    fits = {
        m: eg.fit(forest, ["transmission", "recovery", "seed_probability"], m)
        for m in ("lbfgs", "em", "gradient")
    }
    for fit in fits.values():
        assert fit.converged
        assert fit.parameters == pytest.approx(fits["lbfgs"].parameters, rel=1e-3)
    assert fits["em"].trace["log_likelihood"].diff().min() > -1e-9
    table = fits["em"].estimates
    assert (abs(table["estimate"] - [0.2, 0.15, 0.2]) < 3 * table["std_error"]).all()


def test_the_m_step_is_in_closed_form_where_one_exists(forest):
    def closed(model, names):
        objective = Objective(
            [model], {name: model.graph.compiled.spec.parameters[name] for name in names}, {}
        )
        return _binomial_step(objective, objective(objective.space.start))[1].tolist()

    names = ["transmission", "recovery", "seed_probability", "tests.sensitivity"]
    assert closed(forest, names) == [True] * 4
    weighted = eg.Model(
        eg.Contacts(forest.contacts.to_frame().assign(weight=2.5)),
        forest.disease,
        forest.observations,
    )
    assert closed(weighted, names) == [False, True, True, True]


def test_the_exact_backend_stands_in_for_bp():
    model = couples(12, 3)
    assert eg.fit(model, "transmission", "em", backend="exact").parameters[
        "transmission"
    ] == pytest.approx(0.25)


def test_a_distribution_and_the_pictures(forest):
    model = eg.Model(
        forest.contacts,
        eg.SIR(0.2, duration=eg.Gamma(4, 2)),
        forest.observations,
        seed_probability=0.2,
    )
    fit = eg.fit(model, ["transmission", "duration"])
    assert list(fit.estimates.index) == ["transmission", "duration.mean", "duration.sd"]
    surface = fit.surface("transmission", "duration.mean", 3, 3)
    assert surface.iloc[1, 1] == surface.max().max() == pytest.approx(fit.log_likelihood)
    for figure in (
        fit.plot(),
        fit.plot_profile("transmission", 3),
        fit.plot_surface("transmission", "duration.mean", 3, 3),
    ):
        assert figure._repr_png_().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("model", "learn", "note"),
    [
        (couples(), ["transmission", "recovery"], "do not identify recovery"),
        (
            couples(contact_weight=eg.By("setting", {"home": 1})),
            ["transmission", "setting"],
            "do not identify transmission",
        ),
        (couples(infected=0), ["transmission"], "transmission is at its bound of 0"),
        (couples(infected=100), ["transmission"], "transmission is at its bound of 1"),
    ],
)
def test_what_the_data_leave_open_is_warned_of(model, learn, note):
    with pytest.warns(eg.ConvergenceWarning):
        fit = eg.fit(model, learn)
    assert note in fit.warnings[0]
    assert not np.isfinite(fit.estimates["std_error"]).all()


def test_unfinished_work_is_warned_of():
    model, _, _ = cases.outbreak(0, eg.SIR(0.08, 0.1))
    with pytest.warns(eg.ConvergenceWarning):
        fit = eg.fit(
            model.with_parameters(transmission=0.01), "transmission", max_steps=1, max_sweeps=3
        )
    assert not fit.converged
    assert "BP did not converge" in repr(fit)
    with pytest.warns(eg.ConvergenceWarning, match="still rising"):
        assert not eg.fit(couples(), "transmission", "gradient", max_steps=1).converged


@pytest.mark.parametrize("disease", cases.DISEASES)
def test_a_model_built_in_python_is_saved_whole(disease, tmp_path):
    from epigraph.io.model_writer import write_model

    given, _ = cases.random_case(0, disease, [cases.typed_tests, cases.symptoms])
    people = pd.DataFrame({"person": range(4), "group": [0, 1, 0, 1]})
    model = eg.Model(
        given.contacts, given.disease, given.observations, people=people, import_probability=0.01
    )
    model = model.with_parameters(
        {
            n: p.value * 0.9
            for n, p in model.graph.compiled.spec.parameters.items()
            if p.domain != "distribution"
        }
    )
    write_model(model, tmp_path / "m.toml")
    tests, symptoms = (observation.frame for observation in model.observations)
    again = eg.read_model(
        tmp_path / "m.toml", model.contacts, tests=tests, symptoms=symptoms, people=people
    )
    assert eg.infer(again).log_evidence == pytest.approx(eg.infer(model).log_evidence, abs=1e-12)


def test_the_command_writes_a_file_that_infer_reads(command, forest):
    files = {
        "c_csv": forest.contacts.to_frame().to_csv(index=False),
        "t_csv": forest.observations[0].frame.to_csv(index=False),
    }
    learn = "--learn transmission,recovery,seed_probability"
    assert (
        command(f"fit c.csv --tests t.csv {learn} --out fitted.toml --summary fit.json", **files)[0]
        == 0
    )
    assert command("infer c.csv --tests t.csv --model fitted.toml --summary run.json")[0] == 0
    fit, run = (json.loads(Path(name).read_text()) for name in ("fit.json", "run.json"))
    assert run["log_evidence"] == pytest.approx(fit["log_likelihood"])
    assert (
        tomllib.loads(Path("fitted.toml").read_text())["disease"]["recovery"]
        == fit["estimates"]["recovery"]["estimate"]
    )
    assert "did you mean 'recovery'" in command("fit c.csv --learn recovary")[2]


def test_the_joint_sampler_matches_a_grid_of_exact_evidences():
    model, _ = cases.random_case(
        3, cases.markov, [cases.noisy_tests] * 3 + [cases.pooled], cases.loops, days=5
    )
    grid = (np.arange(16) + 0.5) / 16
    weights = np.exp(
        [
            [
                eg.infer(
                    model.with_parameters(transmission=a, recovery=b),
                    "exact",
                    algorithm="forward-backward",
                ).log_evidence
                for b in grid
            ]
            for a in grid
        ]
    )
    weights *= np.outer(stats.beta(2, 3).pdf(grid), stats.beta(2, 2).pdf(grid))
    drawn = eg.sample_parameters(
        model, {"transmission": dist.Beta(2, 3), "recovery": dist.Beta(2, 2)}, draws=2000
    )
    for axis, (_, row) in zip((1, 0), drawn.estimates.iterrows(), strict=True):
        margin = weights.sum(axis=axis) / weights.sum()
        assert row["mean"] == pytest.approx(margin @ grid, abs=4 * row["sd"] / row["ess"] ** 0.5)
        assert row["sd"] == pytest.approx(
            np.sqrt(margin @ grid**2 - (margin @ grid) ** 2), rel=0.07
        )
    assert drawn.to_arviz().posterior["infection_day"].shape == (2, 2000, 4)


@pytest.mark.parametrize("method", ["bp", "gibbs"])
def test_nuts_finds_the_conjugate_posterior(method):
    drawn = eg.sample_parameters(
        couples(20, 5), {"transmission": dist.Beta(1, 1)}, method, draws=400, warmup=100
    )
    assert (
        stats.kstest(drawn.draws["transmission"][:, ::4].ravel(), stats.beta(6, 16).cdf).pvalue
        > 0.001
    )
    assert drawn.converged


def test_a_prior_must_fit_its_parameter():
    with pytest.raises(eg.InputError, match="use a Beta"):
        eg.sample_parameters(couples(), {"transmission": dist.Normal(0, 1)})
