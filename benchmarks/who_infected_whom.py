"""What the benchmarks on sources share: a model of cases alone, its fit, and the scoring."""

import numpy as np
import pandas as pd

import epigraph as eg

OUTSIDE = 0  # as a source


def cases_alone(cases, generation, sampling, evidence):
    """Everyone meets everyone, and nothing is known of those who escaped, as in outbreaker2.

    Every rate starts from a round number or its default.
    """
    return eg.Model(
        None,
        eg.SIR(np.asarray(generation), duration=len(generation)),
        [eg.Symptoms(cases, incubation=list(sampling)), *evidence],
        people=cases[["person"]],
        mixing={"all": eg.Mixing(weight=1 / len(cases))},
        seed_probability=0.005,
        import_probability=0.005,
    )


def chances(posterior):
    """P(`person`, `source`)"""
    rows = posterior.sources()
    source = rows["source"].fillna(OUTSIDE).astype(int)
    return rows.groupby(["person", source])["probability"].sum()


def likeliest(chances):
    """By person, the `source` and its `probability`."""
    rows = chances.rename("probability").reset_index().sort_values("probability", kind="stable")
    return rows.groupby("person").last()
