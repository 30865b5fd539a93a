"""Measles in Hagelloch, 1861: the most probable source of each case, beside Oesterle's.

Pfeilsticker recorded the cases, and Oesterle judged who infected whom; the table is from the R
package outbreaks. The `infector` column is used for scoring only.
"""

from itertools import combinations

import numpy as np
import pandas as pd
from common import parser, require, show

import epigraph as eg

SERIAL_INTERVAL = 11  # days; a textbook figure for measles


def read_cases(data):
    cases = pd.read_csv(require(data / "hagelloch" / "cases.csv"), index_col="case_ID")
    return cases.assign(onset=pd.to_datetime(cases["date_of_prodrome"]))


def measles(cases):
    """Every pair meets every day, in the village, and in a class or at home if they share one.

    The stages are textbook measles: about ten days latent, then infectious from the prodrome until
    some days after the rash. The rates are rough guesses, which benchmarks/hagelloch_rates.py fits.
    """
    pairs = pd.DataFrame(combinations(cases.index, 2), columns=["i", "j"])
    one, other = (cases.loc[pairs[end]].reset_index() for end in "ij")
    settings = {
        "village": one["family_ID"].notna(),
        "class": (one["class"] == other["class"]) & (one["class"] > 0),
        "household": one["family_ID"] == other["family_ID"],
    }
    daily = pd.concat([pairs[shared].assign(setting=name) for name, shared in settings.items()])
    days = pd.date_range(cases["onset"].min() - pd.Timedelta(days=12), cases["onset"].max())
    return eg.Model(
        daily.astype({"setting": "category"}).merge(pd.DataFrame({"day": days[:-1]}), how="cross"),
        # With a rate of 1 for each unit of weight, a setting's weight is its rate a day.
        eg.SEIR(1 - np.exp(-1), latent=eg.Gamma(10, 1.5), duration=8),
        [eg.Symptoms(pd.DataFrame({"person": cases.index, "day": cases["onset"]}), {"I": 1.0})],
        contact_weight=eg.By("setting", {"household": 0.2, "class": 0.05, "village": 0.002}),
        seed_probability=1 / len(cases),
        import_probability=1e-3,
    )


def simple_rules(cases):
    """For each rule and case, the sources that it picks; several if they tie."""
    picks = {"one serial interval earlier": {}, "nearest home, 7 to 15 days earlier": {}}
    picks["household, else class, else nearest home; 7 to 15 days earlier"] = {}
    for person, case in cases.iterrows():
        others = cases.drop(person)
        gap = (case["onset"] - others["onset"]).dt.days
        timing = abs(gap - SERIAL_INTERVAL)
        metres = np.hypot(others["x_loc"] - case["x_loc"], others["y_loc"] - case["y_loc"])
        nearest = 1e9 * (timing > 4) + metres * 100 + timing
        classmate = (others["class"] == case["class"]) & (case["class"] > 0)
        closest = nearest - 1e7 * (others["family_ID"] == case["family_ID"]) - 1e6 * classmate
        for rule, cost in zip(picks.values(), (timing, nearest, closest), strict=True):
            rule[person] = list(cost.index[cost == cost.min()])
    return picks


def likeliest_sources(posterior):
    by_source = posterior.sources().groupby(["person", "source"])["probability"].sum()
    top = by_source[by_source >= by_source.groupby("person").transform("max") * (1 - 1e-4)]
    return top.reset_index().groupby("person")["source"].agg(list).to_dict()


if __name__ == "__main__":
    cases = read_cases(parser(__doc__).parse_args().data)
    posterior = eg.infer(measles(cases), "bp")
    print(
        f"BP: converged {posterior.converged}, {posterior.sweeps} sweeps, "
        f"{posterior.seconds:.0f} s\n"
    )
    judged = cases["infector"].dropna().astype(int)
    rows = []
    for name, picks in ({"BP": likeliest_sources(posterior)} | simple_rules(cases)).items():
        # A tie counts as a pick at random among the tied.
        hits = sum(
            (source in picks.get(case, [])) / len(picks.get(case, [0]))
            for case, source in judged.items()
        )
        rows.append({"rule": name, f"agrees, of {len(judged)}": hits, "share": hits / len(judged)})
    show(rows)
