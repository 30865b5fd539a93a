"""Measles in Hagelloch, 1861: the most probable source of each case, beside Oesterle's.

Pfeilsticker recorded the cases, and Oesterle judged who infected whom; the table is from the R
package outbreaks. The `infector` column is used for scoring only.
"""

import time
from itertools import combinations
from pathlib import Path

import numpy as np
import pandas as pd
from common import parser, require, run_noting_warnings, show

import epigraph as eg

LEARNED = ["weight", "tail"]
SERIAL_INTERVAL = 11  # days; a textbook figure for measles


def read_cases(data):
    cases = pd.read_csv(require(data / "hagelloch" / "cases.csv"), index_col="case_ID")
    return cases.assign(onset=pd.to_datetime(cases["date_of_prodrome"]))


def measles(data):
    return eg.read_model(Path(__file__).parent / "models" / "hagelloch.toml", folder=data)


def on_rows(model, cases):
    """The same model with a row for each pair, setting and day."""
    pairs = pd.DataFrame(combinations(cases.index, 2), columns=["i", "j"])
    one, other = (cases.loc[pairs[end]].reset_index() for end in "ij")
    metres = np.hypot(one["x_loc"] - other["x_loc"], one["y_loc"] - other["y_loc"])
    classmates = (one["class"] == other["class"]) & (one["class"] > 0)
    daily = pd.concat(
        [
            pairs[one["family_ID"] == other["family_ID"]].assign(setting="home", metres=0.0),
            pairs[classmates].assign(setting="class", metres=0.0),
            pairs.assign(setting="village", metres=metres),
        ]
    ).astype({"setting": "category"})
    values = model.parameters

    def kernel(row, tail=values["mixing.village.tail"]):
        return (1 + row.metres / values["mixing.village.reach"]) ** -tail

    kernel.domains = {"tail": "positive"}
    weights = {name: values[f"mixing.{name}.weight"] for name in ("home", "class", "village")}
    days = pd.DataFrame({"day": pd.date_range(model.first_day, model.last_day)[:-1]})
    return eg.Model(
        daily.merge(days, how="cross"),
        model.disease,
        model.observations,
        contact_weight=[eg.By("setting", weights), kernel],
        seed_probability=values["seed_probability"],
        import_probability=values["import_probability"],
    )


def timed_fit(model, learned, **options):
    began = time.process_time()
    fit = eg.fit(model, learned, threads=1, **options)
    print(fit, f"\nin {(spent := time.process_time() - began):.1f} s of CPU\n")
    return fit, spent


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
    options = parser(__doc__)
    options.add_argument("--rows", action="store_true", help="also time the same fit on rows")
    given = options.parse_args()
    cases, model = read_cases(given.data), measles(given.data)
    run_noting_warnings(eg.fit, model, LEARNED, max_steps=1)  # compiles
    fit, spent = timed_fit(model := measles(given.data), LEARNED)
    if given.rows:
        _, slow = timed_fit(on_rows(model, cases), ["setting", "kernel"], backend="bp")
        print(f"On rows it takes {slow / spent:.1f} times as long\n")
    posterior = eg.infer(fit.model)
    judged = cases["infector"].dropna().astype(int)
    rows = []
    for name, picks in (
        {"the fitted model": likeliest_sources(posterior)} | simple_rules(cases)
    ).items():
        # A tie counts as a pick at random among the tied.
        hits = sum(
            (source in picks.get(case, [])) / len(picks.get(case, [0]))
            for case, source in judged.items()
        )
        rows.append({"rule": name, f"agrees, of {len(judged)}": hits, "share": hits / len(judged)})
    show(rows)
