from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from cases import meetings, results

import epigraph as eg

FIXTURES = Path(__file__).parent / "fixtures"


def test_format_1_reaches_every_built_in():
    contacts = meetings(("a", "b", 0), ("b", "c", 2)).assign(
        setting=["home", "work"], minutes=[60, 15], metres=[3, 0]
    )
    people, onsets = (
        pd.DataFrame({"person": list("abc"), "age": [9, 30, 50]}),
        pd.DataFrame({"person": ["b"], "day": [3]}),
    )
    tests = results(
        ("a", 1, "+"),
        ("b", 2, "-"),
        ("a", 3, "+"),
        ("c", 1, "S"),
        ("b", 3, "24.5"),
        ("a", 0, "negative"),
        ("a", 4, "+"),
        ("c", 4, "+"),
    ).assign(
        type=["pcr", "rapid", "antibody", "status", "qpcr", "qpcr", "pcr", "pcr"],
        pool=[None] * 6 + ["x"] * 2,
    )
    from_file = eg.read_model(
        FIXTURES / "model-format-1.toml", contacts, tests=tests, symptoms=onsets, people=people
    )

    ill = [eg.Stage("latent", [0.5, 0.5], infectiousness=0), eg.Stage("fever", eg.Gamma(2, 1))]
    pathways = [
        eg.Pathway("quiet", [eg.Stage("carrier", rate=0.25)], 0.3, 0.5),
        eg.Pathway("ill", ill),
    ]
    observations = [
        eg.Tests(tests[:1], 0.9, 0.99),
        eg.Tests(tests[1:2], [0.2, 0.7], 0.95),
        eg.Serology(tests[2:3], 0.8, 0.9, delay=2),
        eg.KnownStates(tests[3:4].assign(state="S")),
        eg.CtValues(tests[4:6].assign(ct=[24.5, np.nan]), peak=20),
        eg.PooledTests(tests[6:], 0.9, 0.99),
        eg.Symptoms(onsets, {"fever": 0.6}, false_alarm=0.001),
    ]
    by_hand = eg.Model(
        contacts.assign(weight=[4 / np.e, 1]),
        eg.Disease(1.5, pathways, profile=eg.Gamma(2, 1)),
        observations,
        seed_probability={"a": 0.1, "b": 0.2, "c": 0.2},
        import_probability=0.01,
    )
    one, other = eg.infer(from_file, "exact"), eg.infer(by_hand, "exact")
    assert one.log_evidence == pytest.approx(other.log_evidence, abs=1e-12)
    pd.testing.assert_frame_equal(one.stages(), other.stages())


def test_a_file_builds_on_a_preset(tmp_path):
    (tmp_path / "m.toml").write_text('preset = "sir"\n[disease]\nduration = [0.5, 0.5]\n')
    parameters = eg.read_model(tmp_path / "m.toml", meetings((0, 1, 0))).parameters
    assert (parameters["transmission"], parameters["duration"]) == (0.015, [0.5, 0.5])


def test_symptoms_need_a_section():
    with pytest.raises(eg.InputError, match=r"no \[symptoms\] section"):
        eg.read_model(
            "sir", meetings((0, 1, 0)), symptoms=pd.DataFrame({"person": [0], "day": [1]})
        )
