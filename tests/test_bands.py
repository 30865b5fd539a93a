"""Over long horizons the trajectories are kept to a band, and the answers do not change."""

import numpy as np
import pandas as pd
import pytest
from cases import households, known, meetings, random_contacts, results

import epigraph as eg
from epigraph.factors.disease import cells

DISEASES = {
    "gamma": eg.SIR(0.1, duration=eg.Gamma(5, 1.5)),
    "fixed": eg.SIR(0.15, duration=3),
    "stages": eg.SEIR(0.15, latent=[0.5, 0.5], duration=[0.2, 0.3, 0.5]),
}


@pytest.fixture
def both(monkeypatch):
    """What a function gives with the band, and without."""

    def run(function):
        banded = function()
        with monkeypatch.context() as patch:
            patch.setattr(cells, "_LONGEST_UNBANDED", 10**6)
            return banded, function()

    return run


def long_model(disease, days=56, people=40, homes=False, pools=False):
    rng = np.random.default_rng(days)
    contacts = random_contacts(rng, people, days, 1)
    if homes:
        contacts = pd.concat([contacts[::10], households([4] * (people // 4), days)])
    rows = [(rng.integers(people), rng.integers(days + 1), rng.random() < 0.2) for _ in range(60)]
    observed = [eg.Tests(results(*rows), 0.9, 0.95)]
    if pools:
        pooled = pd.DataFrame({"pool": "a", "person": [0, 9, 20], "day": 45, "result": True})
        observed.append(eg.PooledTests(pooled, 0.9, 0.99))
    contacts = eg.Contacts(contacts, directed=False)
    return eg.Model(contacts, disease, observed, import_probability=0.002, last_day=days)


@pytest.mark.filterwarnings("ignore:.*echo", "ignore::epigraph.ModelWarning")
@pytest.mark.parametrize("method", ["bp", "mean_field"])
@pytest.mark.parametrize(("name", "days"), [("gamma", 56), ("fixed", 63), ("stages", 50)])
def test_marginals_sources_and_evidence_equal_those_without_a_band(both, method, name, days):
    def run():
        model = long_model(DISEASES[name], days, pools=True)
        return eg.infer(model, method, tolerance=1e-10), len(model.graph.trajectories)

    (banded, few), (whole, many) = both(run)
    assert few < 0.7 * many
    found, expected = banded.to_xarray(), whole.to_xarray()
    for variable in expected:
        np.testing.assert_allclose(found[variable], expected[variable], atol=1e-7)
    keys = ["person", "kind", "source", "infection_day"]
    sources = banded.sources().merge(whole.sources(), "outer", keys)
    difference = sources["probability_x"].fillna(0) - sources["probability_y"].fillna(0)
    assert difference.abs().max() < 1e-7
    assert banded.log_evidence == pytest.approx(whole.log_evidence, abs=1e-6)


@pytest.mark.filterwarnings("ignore::epigraph.ModelWarning", "ignore::epigraph.ConvergenceWarning")
@pytest.mark.parametrize("method", ["auto", "gibbs"])
def test_regions_and_gibbs_agree_with_themselves_without_a_band(both, method):
    banded, whole = both(
        lambda: eg.infer(long_model(DISEASES["stages"], people=12, homes=True), method)
    )
    np.testing.assert_allclose(banded.infection_days(), whole.infection_days(), atol=0.04)
    assert banded.sources()["probability"].sum() == pytest.approx(
        whole.sources()["probability"].sum(), rel=0.03
    )


@pytest.mark.filterwarnings("ignore:.*echo")
def test_a_fit_is_as_without_a_band(both):
    def fitted():
        model = long_model(eg.SIR(0.25, duration=eg.Gamma(3, 1)), people=150)
        return eg.fit(model, ["import_probability"], backend="bp").estimates

    pd.testing.assert_frame_equal(*both(fitted), rtol=1e-3)


@pytest.mark.filterwarnings("ignore::epigraph.ModelWarning")
@pytest.mark.parametrize(
    "states", [[("a", 1, "I"), ("a", 45, "I")], [("a", 1, "I"), ("b", 50, "S"), ("b", 51, "I")]]
)
def test_the_band_widens_where_the_evidence_needs_it(both, states):
    contacts = meetings(("a", "b", 0), ("a", "b", 50), ("a", "b", 60))
    banded, whole = both(
        lambda: eg.infer(eg.Model(contacts, DISEASES["gamma"], [known(*states)]), "bp")
    )
    assert banded.log_evidence == pytest.approx(whole.log_evidence, abs=1e-6)
    assert whole.log_evidence < -50
