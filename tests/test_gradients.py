"""The gradient of the log-likelihood, for every kind of parameter."""

import cases
import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import epigraph as eg


def viral_load(x, row, peak=5.0, noise=2.0):
    mean = jnp.where(x.infected(row.day), peak - x.days_since_infection(row.day), 0)
    return -0.5 * ((row.load - mean) / noise) ** 2 - jnp.log(noise)


def nearness(row, reach=2.0):
    return jnp.exp(-row.metres / reach)


def rich_model(seed, disease, shape, people, days, observe):
    """With settings, a covariate, susceptibility and a user's own observation, all learnable."""
    given, _ = cases.random_case(seed, disease, observe, shape, people, days)
    rng, rows = np.random.default_rng(seed), given.contacts.to_frame()
    rows = rows.assign(
        setting=np.resize(["home", "work"], len(rows)), metres=rng.integers(3, size=len(rows))
    )
    loads = pd.DataFrame({"person": [0, 1], "day": [1, days - 1], "load": [3.0, 1.0]})
    return eg.Model(
        rows,
        given.disease,
        [*given.observations, eg.Observation(loads, viral_load)],
        people=pd.DataFrame({"person": range(people), "group": np.arange(people) % 2}),
        seed_probability=eg.By("group", {0: 0.1, 1: 0.2}),
        import_probability=0.03,
        contact_weight=[eg.By("setting", {"home": 1.5, "work": 0.7}), nearness],
        first_day=0,
        last_day=days - 1,
    )


def gradient(model, backend):
    function = eg.log_likelihood(model, list(model.parameters), backend=backend, tolerance=1e-12)
    with jax.enable_x64(True):
        values = {name: jnp.array(value) for name, value in model.parameters.items()}
        return jax.tree.map(np.array, jax.jit(jax.value_and_grad(function))(values))


def assert_matches_differences(model, backend, **options):
    value, slopes = gradient(model, backend)
    assert value == pytest.approx(eg.infer(model, backend, **options).log_evidence, abs=1e-9)
    rng = np.random.default_rng(0)
    for name, given in model.graph.compiled.spec.parameters.items():
        if not given.value.all():
            assert np.isnan(slopes[name])
            continue
        direction = rng.normal(size=given.value.shape)
        direction -= direction.mean() if given.domain == "distribution" else 0
        up, down = (
            eg.infer(
                model.with_parameters({name: given.value + h * direction}), backend, **options
            ).log_evidence
            for h in (1e-6, -1e-6)
        )
        assert (slopes[name] * direction).sum() == pytest.approx(
            (up - down) / 2e-6, abs=1e-6, rel=1e-6
        ), name


@pytest.mark.parametrize("seed", range(5))
def test_bp_gradients_equal_finite_differences_on_loops(seed):
    observe = [cases.OBSERVATIONS[n] for n in [(0, 5), (1, 4), (2, 5), (6, 0), (6, 1)][seed]]
    model = rich_model(seed, cases.DISEASES[seed], cases.loops, 7, 10, [*observe, cases.pooled])
    assert_matches_differences(model, "bp", tolerance=1e-12)


@pytest.mark.parametrize("disease", [cases.markov, cases.sapsr])
def test_on_trees_they_equal_those_of_the_exact_evidence(disease):
    model = rich_model(1, disease, cases.tree, 4, 4, [cases.symptoms])
    jax.tree.map(
        lambda a, b: np.testing.assert_allclose(a, b, atol=1e-9),
        gradient(model, "bp"),
        gradient(model, "exact"),
    )


def test_forward_backward_gradients():
    given, _ = cases.random_case(
        2, cases.markov, [cases.noisy_tests, cases.pooled], cases.loops, 5, 9
    )
    model = eg.Model(
        given.contacts,
        given.disease,
        given.observations,
        seed_probability=0.1,
        import_probability=0.02,
    )
    assert eg.infer(model, "exact").diagnostics["algorithm"] == "forward-backward"
    assert_matches_differences(model, "exact")


def test_it_works_in_float32_under_vmap_and_is_minus_infinity_outside():
    model = cases.braunstein(0.5, seed_probability=0.1)
    function = eg.log_likelihood(model, "transmission")
    values = jax.vmap(function)({"transmission": jnp.array([0.5, 1.5])})
    assert values.dtype == np.float32
    assert values.tolist() == pytest.approx([eg.infer(model).log_evidence, -np.inf], rel=1e-6)
    with pytest.raises(TypeError, match="no second derivative"):
        jax.hessian(function)({"transmission": 0.5})


def test_one_model_serves_float64_and_float32_in_turn():
    model = rich_model(0, cases.sapsr, cases.tree, 4, 4, [cases.noisy_tests])
    function = eg.log_likelihood(model, list(model.parameters))
    values = {name: np.array(value) for name, value in model.parameters.items()}
    in_float64, in_float32 = (jax.jit(jax.grad(lambda v: function(v))) for _ in range(2))
    with jax.enable_x64(True):
        precise = float(in_float64(values)["transmission"])
    values = {name: value.astype(np.float32) for name, value in values.items()}
    assert float(in_float32(values)["transmission"]) == pytest.approx(precise, rel=1e-4)


def test_numpy_code_cannot_be_learned_and_says_so():
    model, _ = cases.random_case(0, observe=[lambda rng, case: cases.custom(rng, case)])
    with pytest.raises(
        eg.InputError, match="cannot differentiate the observation model 'viral_load'"
    ):
        eg.fit(model, "viral_load.peak")
