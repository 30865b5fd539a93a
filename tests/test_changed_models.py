"""A model that was changed, fitted, saved or pickled is the model that it says it is."""

import os
import pickle
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import cases
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
import pandas as pd
import pytest

import epigraph as eg
from epigraph.io.model_writer import write_model

NOBODY = pd.DataFrame({"i": [], "j": [], "day": []})
COUPLE = cases.meetings(*[("a", "b", day) for day in range(12)])


def latent_period(rng, form):
    if form == "rate":
        return {"progression": (rate := rng.uniform(0.1, 0.95))}, {"progression": rate}
    if form == "list":
        odds = rng.dirichlet(np.ones(5)) * (rng.permutation(5) < 2)
        return ({"latent": odds / odds.sum()},) * 2
    mean, sd = rng.uniform(1, 8), rng.uniform(0.3, 2)
    return {"latent": eg.Gamma(mean, sd)}, {"latent.mean": mean, "latent.sd": sd}


@pytest.mark.parametrize("form", ["rate", "list", "gamma"])
@pytest.mark.parametrize("seed", range(4))
def test_a_changed_model_equals_one_built_afresh(seed, form):
    rng = np.random.default_rng(seed)
    (old, _), (new, change) = latent_period(rng, form), latent_period(rng, form)
    tests = eg.Tests(cases.results(("b", 7, True)), 0.9, 0.9)
    before, afresh = (eg.Model(COUPLE, eg.SEIR(0.3, 0.1, **given), tests) for given in (old, new))
    found, right = eg.infer(before.with_parameters(change)), eg.infer(afresh)
    np.testing.assert_allclose(found.stages(5), right.stages(5), atol=1e-12)
    assert found.log_evidence == pytest.approx(right.log_evidence, abs=1e-12)


def test_a_latent_period_is_learned_beyond_its_starting_support(tmp_path):
    days = np.random.default_rng(0).gamma(16, 7 / 16, 150).round().astype(int)
    onsets = pd.DataFrame({"person": range(150), "day": days})
    seen = eg.Symptoms(onsets, {"I": 0.9}, false_alarm=0.001)
    disease = eg.SEIR(0.1, 0.2, latent=eg.Gamma(3, 1))
    model = eg.Model(NOBODY, disease, seen, seed_probability=1.0, first_day=0, last_day=20)
    fit = eg.fit(model, "latent")
    assert fit.parameters["latent.mean"] == pytest.approx(days.mean(), abs=0.05)
    fit.save(tmp_path / "f.toml")
    again = eg.read_model(tmp_path / "f.toml", NOBODY, symptoms=onsets)
    assert eg.infer(again).log_evidence == pytest.approx(fit.log_likelihood, abs=0.05)
    anywhere = float(eg.log_likelihood(model, "latent")(fit.parameters))
    assert anywhere == pytest.approx(fit.log_likelihood, abs=0.05)


@pytest.mark.parametrize("method", ["lbfgs", "em"])
@pytest.mark.parametrize("start", [1.0, 1 - 1e-9, 1e-9])
def test_a_start_on_a_bound_is_left(start, method):
    rows = pd.DataFrame({"person": range(100), "day": 0, "result": np.arange(100) < 12})
    model = eg.Model(NOBODY, eg.SIR(0.1, 0.1), eg.Tests(rows, start, 0.95), seed_probability=0.2)
    fit = eg.fit(model, "sensitivity", method)
    assert fit.converged
    assert fit.parameters["tests.sensitivity"] == pytest.approx((0.12 - 0.04) / 0.2, abs=0.005)


@pytest.mark.parametrize("unit", [1e-5, 1, 1e5])
def test_intervals_do_not_depend_on_units(unit):
    size, said = np.linspace(2, 8, 200), np.random.default_rng(0).random(200) < 0.7

    def logistic(x, row, slope=0.0):
        return row.said * slope * row.size - jnp.logaddexp(0, slope * row.size)

    rows = pd.DataFrame({"person": range(200), "day": 0, "size": size * unit, "said": 1 * said})
    fit = eg.fit(eg.Model(NOBODY, eg.SIR(0.2, 0.1), eg.Observation(rows, logistic)), "slope")
    slope, error, lower, upper = fit.estimates.iloc[0] * unit
    chance = 1 / (1 + np.exp(-slope * size))
    assert size @ (said - chance) == pytest.approx(0, abs=0.1)
    assert error == pytest.approx((size**2 @ (chance * (1 - chance))) ** -0.5, rel=0.01)
    assert upper - lower == pytest.approx(3.92 * error, rel=1e-3)


@pytest.mark.parametrize("seed", range(24))
def test_a_saved_model_gives_the_same_evidence_or_is_refused(seed, tmp_path):
    rng = np.random.default_rng(seed)
    kinds = [*cases.OBSERVATIONS, cases.pooled]
    chosen = [kinds[n] for n in rng.choice(len(kinds), 1 + seed % 2, replace=False)]
    given, _ = cases.random_case(seed, cases.DISEASES[seed % 5], chosen)
    people = pd.DataFrame({"person": range(4), "group": [0, 1, 0, 1]})
    more = {"people": people, "import_probability": 0.01, "last_day": 3 + seed % 3}
    model = eg.Model(given.contacts, given.disease, given.observations, **more)
    known = model.graph.compiled.spec.parameters.items()
    model = model.with_parameters(
        {n: p.value * rng.uniform(0.8, 1) for n, p in known if p.domain != "distribution"}
    )
    if cases.custom in chosen:
        with pytest.raises(eg.InputError, match="cannot hold"):
            write_model(model, tmp_path / "m.toml")
        return
    write_model(model, tmp_path / "m.toml")
    reports = [o.frame for o in model.observations if isinstance(o, eg.Symptoms)][:1] or [None]
    assays = [o for o in model.observations if not isinstance(o, eg.Symptoms)]
    tests = [o.frame if "type" in o.frame else o.frame.assign(type=o.name) for o in assays]
    again = eg.read_model(
        tmp_path / "m.toml",
        model.contacts,
        tests=pd.concat(tests, ignore_index=True) if tests else None,
        symptoms=reports[0],
        people=people,
    )
    right = eg.infer(model, "exact").log_evidence
    assert eg.infer(again, "exact").log_evidence == pytest.approx(right, abs=1e-10)


def test_a_key_that_sets_two_parameters_is_saved_for_each(tmp_path):
    rows = cases.results(("a", 1, True), ("a", 2, True), ("b", 2, True))
    rows = rows.assign(pool=[None, "A", "A"])
    model = eg.read_model("sir", COUPLE, tests=rows).with_parameters({"tests.sensitivity": 0.5})
    write_model(model, tmp_path / "m.toml")
    assert eg.read_model(tmp_path / "m.toml", COUPLE, tests=rows).parameters == model.parameters
    alone = eg.Model(COUPLE, eg.SIR(0.1, 0.1), eg.Tests(rows, 0.9, 0.9))
    with pytest.raises(eg.InputError, match="reads the same data"):  # a file would pool them
        write_model(alone, tmp_path / "m.toml")


@pytest.mark.parametrize("method", ["auto", "exact", "gibbs"])
def test_a_model_a_posterior_and_a_fit_pickle(method):
    model, _ = cases.random_case(0, cases.seir, [cases.noisy_tests, cases.symptoms], cases.loops)
    posterior = eg.infer(model, method)
    copy = pickle.loads(pickle.dumps(posterior))
    for read in ("states", "stages", "sources"):
        pd.testing.assert_frame_equal(getattr(copy, read)(), getattr(posterior, read)())
    assert pickle.loads(pickle.dumps(model)).parameters == model.parameters
    if method == "auto":
        fit = eg.fit(model, "recovery", priors={"recovery": dist.Beta(5, 5)})
        profile = pickle.loads(pickle.dumps(fit)).profile("recovery", 3)
        np.testing.assert_allclose(profile, fit.profile("recovery", 3), atol=0.03)


def test_threads_read_one_posterior_alike():
    posterior = eg.infer(cases.outbreak(0, eg.SIR(0.05, 0.1))[0], "bp", threads=1)
    right = posterior.sources()
    with ThreadPoolExecutor(3) as pool:
        assert all(pool.map(lambda _: posterior.sources().equals(right), range(20)))


def test_runs_in_threads_keep_their_own_convergence():
    policies = [eg.rankers.Inference(max_sweeps=1, tolerance=1e-12), "random"] * 2

    def run(policy):
        return eg.sweep(
            partial(eg.worlds.Geometric, seeds=40),
            {"it": policy},
            1,
            people=2000,
            days=12,
            plan=plan,
        )

    plan = eg.Plan(start_day=2)
    with pytest.warns(eg.ConvergenceWarning), ThreadPoolExecutor(2) as pool:
        found = [rows["converged"].all() for rows in pool.map(run, policies)]
    assert found == [False, True, False, True]


def test_ctrl_c_is_heard_while_sampling(monkeypatch):
    from epigraph.learning.joint import EpidemicStep

    steps, redraw = [], EpidemicStep._redraw

    def counted(*arguments):
        steps.append(threading.get_ident())
        if len(steps) == 20:
            os.kill(os.getpid(), signal.SIGINT)
            time.sleep(0.05)
        return redraw(*arguments)

    monkeypatch.setattr(EpidemicStep, "_redraw", counted)
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    with pytest.raises(KeyboardInterrupt):
        eg.sample_parameters(eg.Model(COUPLE, eg.SIR(0.3, 0.1)), {"recovery": dist.Beta(2, 5)})
    signal.signal(signal.SIGINT, before)
    assert len(steps) < 25


ON_ONE_CORE = """
import os
os.sched_setaffinity(0, [max(os.sched_getaffinity(0))])
import arviz, numpyro.distributions as dist  # with ArviZ 1 this order loads a package twice
import jax, numpy as np, epigraph as eg
who, day = np.arange(200), np.arange(200) % 40
tests = eg.Tests({"person": who, "day": day, "result": who % 5 == 0}, 0.9, 0.99)
model = eg.Model({"i": who, "j": who + 1, "day": day}, eg.SIR(0.05, 0.1), tests)
function = jax.jit(eg.log_likelihood(model, "tests.sensitivity"))
slow = jax.jit(lambda key: jax.numpy.median(jax.random.uniform(key, (100_000,), minval=0.8)))
for seed in range(4):
    assert function({"tests.sensitivity": slow(jax.random.key(seed))}) < 0
small = eg.Model({"i": [0], "j": [1], "day": [0]}, eg.SIR(0.3, 0.1))
eg.sample_parameters(small, {"recovery": dist.Beta(2, 5)}, "bp", draws=8, chains=1)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="it pins the process to a core")
def test_learning_runs_on_one_core_whatever_was_imported_first():
    subprocess.run([sys.executable, "-c", ON_ONE_CORE], check=True, timeout=500)
