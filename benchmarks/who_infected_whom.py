"""What the benchmarks on sources share: a model, its fit, and the scoring."""

import numpy as np
import pandas as pd

import epigraph as eg

OUTSIDE = 0  # as a source
_TOLERANCE = 1e-4  # far below the Monte Carlo error of outbreaker2's 180 draws
_REST, _OTHERS = 10**6, 10_000  # an id, and how many it stands for


def branching_process(cases, generation, sampling, evidence):
    """Cases in a large population of which nothing else is known, as in outbreaker2.

    One person who is never infected stands for all the others. It starts from one offspring a case
    and an import in ten days.
    """
    people = pd.DataFrame({"person": [*cases["person"], _REST], "stands_for": 1})
    people.loc[len(cases), "stands_for"] = _OTHERS
    spared = pd.DataFrame({"person": [_REST], "day": cases["day"].max(), "state": "S"})
    return eg.Model(
        None,
        eg.SIR(np.asarray(generation) / 100, duration=len(generation)),
        [eg.Symptoms(cases, incubation=list(sampling)), eg.KnownStates(spared), *evidence],
        people=people,
        mixing={"all": eg.Mixing(weight=100 / _OTHERS)},
        susceptibility=lambda row: row.stands_for,
        scale_imports=True,
        seed_probability=0.1 / _OTHERS,
        import_probability=0.1 / _OTHERS,
        shared={"imports": ["seed_probability", "import_probability"]},
    )


def learned_and_inferred(model, *rates):
    """The evidence's rates start from their defaults."""
    fit = eg.fit(
        model, ["mixing.all.weight", "imports", *rates], tolerance=_TOLERANCE, progress=False
    )
    return fit, eg.infer(fit.model, tolerance=_TOLERANCE)


def chances(posterior):
    """P(`person`, `source`)"""
    rows = posterior.sources()
    source = rows["source"].fillna(OUTSIDE).astype(int)
    return rows.groupby(["person", source])["probability"].sum()


def likeliest(chances):
    """By person, the `source` and its `probability`."""
    rows = chances.rename("probability").reset_index().sort_values("probability", kind="stable")
    return rows.groupby("person").last()
