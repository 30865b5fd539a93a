"""Observation models that users write."""

import numpy as np
import pandas as pd
import pytest
from cases import meetings

import epigraph as eg

ROWS = pd.DataFrame({"person": ["a", "b"], "day": [1, 2], "value": [1.0, -1.0]})


def infer(*observations, disease=None, **more):
    contacts = meetings(("a", "b", 0), ("b", "c", 1))
    return eg.infer(eg.Model(contacts, disease or eg.SIR(0.3, 0.2), observations, **more))


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda x, row: np.zeros(5), r"row 0: the observation model 'mine' returned.*shape \(5,\)"),
        (lambda x, row: x.infected(row.day), "returned bool"),
        (lambda x, row: np.log(row.value) * x.infected(row.day), "row 1: .*'mine' returned NaN"),
        (lambda x, row: np.where(row.value < 0, -np.inf, 0), "row 1: .*'mine' is zero for every"),
        (lambda x, row: row.valeu, "no column 'valeu'"),
        (lambda x, row: x.onset_day("rash"), "no stage 'rash'"),
    ],
)
def test_a_faulty_model_is_named_with_its_row(function, message):
    with pytest.raises(eg.InputError, match=message):
        infer(eg.Observation(ROWS, function, name="mine"))


def test_a_million_rows_take_a_few_calls_and_share_tables():
    rng, calls = np.random.default_rng(0), []
    person = np.arange(1_000_000) // 2
    rows = pd.DataFrame(
        {"person": person, "day": rng.integers(3, size=len(person)), "barcode": range(len(person))}
    )

    def well(x, row):
        calls.append(len(row.day))
        return -1.0 * x.infected(row.day)

    model = eg.Model(meetings((0, 1, 0)), eg.SIR(0.1, 0.1), [eg.Observation(rows, well)])
    assert len(model.graph.compiled.own.weights) == 6
    assert calls == [1, 3, 3, 3]  # two of them look for a misuse of the last day


def test_a_model_in_jax_reads_attributes_and_keeps_float64():
    import jax
    import jax.numpy as jnp
    import numpyro.distributions as dist

    def with_numpyro(x, row, noise=0.7):
        return dist.Normal(jnp.where(x.infected(row.day), row.age / 30, 0.0), noise).log_prob(
            row.value
        )

    class WithNumpy(eg.Observation):
        def log_likelihood(self, x, row, noise=0.7):
            z = (row.value - x.infected(row.day) * row.age / 30) / noise
            return -(z**2) / 2 - np.log(noise * np.sqrt(2 * np.pi))

    people = pd.DataFrame({"person": list("cba"), "age": [5, 20, 41]})
    one, other = (
        infer(o, people=people) for o in (eg.Observation(ROWS, with_numpyro), WithNumpy(ROWS))
    )
    assert one.log_evidence == pytest.approx(other.log_evidence, abs=1e-12)
    assert not jax.config.jax_enable_x64


def test_trajectories_describe_themselves():
    x = eg.Model(
        meetings((0, 1, 10)), eg.SEIR(0.1, 0.1, latent=[0.5, 0.5]), last_day=14
    ).graph.trajectories
    (n,) = np.flatnonzero((x.infection_day == 11) & (x.removal_day == 14) & (x.course == "E=2"))
    days = np.arange(10, 15)[:, None]
    assert "".join(x.stage(days)[:, n]) == "SEEIR"
    assert "".join(x.state(days)[:, n]) == "SIIIR"
    assert (x.onset_day("I")[n], x.days_since_infection(13)[n]) == (13, 2)
    assert (x.state(14)[-1], x.onset_day("I")[-1], x.ever_infected[-1]) == ("S", 15, False)


def test_only_those_who_could_report_are_silent():
    nobody, people = ROWS[:0], pd.DataFrame({"person": list("abc"), "app": ["yes", "no", "no"]})
    for among in (["a"], "app"):
        silence = eg.Symptoms(nobody, 0.5, incubation=1, among=among)
        seeds = infer(
            silence, people=people, disease=eg.SIR(0, 0), seed_probability=0.5
        ).patient_zero()
        assert seeds.to_dict() == pytest.approx({"a": 1 / 3, "b": 0.5, "c": 0.5})


def test_a_report_after_the_last_day_is_silence_until_then():
    late = eg.Symptoms(pd.DataFrame({"person": ["a"], "day": [9]}), 0.5, incubation=1)
    with pytest.warns(eg.DataWarning, match="skipped 1 row outside"):
        posterior = infer(late, disease=eg.SIR(0, 0), seed_probability=0.5, last_day=2)
    assert posterior.patient_zero()["a"] == pytest.approx(1 / 3)


def test_covid19_has_three_profiles_and_follows_age():
    people = pd.DataFrame({"person": list("abc"), "age": [5, 45, 85]})
    posterior = infer(disease=eg.covid19(people), people=people, seed_probability=1, last_day=40)
    assert posterior._answer.graph.cells.profiles == 3
    stages = posterior.stages(8)
    np.testing.assert_allclose(stages["p_severe"] / stages["p_mild"], [3 / 79, 17 / 65, 55 / 27])
