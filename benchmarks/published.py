"""Estimates that others have published, from the same data."""

import numpy as np
import pandas as pd
from common import parser, require, show

import epigraph as eg

ONE_RATE = 1 - np.exp(-1)  # with this transmission, a weight is a rate a step


def beside(fit, published, scale=1):
    for name, (value, error) in published.items():
        estimate, std_error, lower, upper = fit.estimates.loc[name] * scale
        row = {"parameter": name, "published": value, "its standard error": error}
        yield row | {"estimate": estimate, "std_error": std_error, "lower": lower, "upper": upper}


def influenza(table):
    """Reed and Frost's model: a step is a generation, and seeds come from the community."""
    homes = table.loc[table.index.repeat(table["households"])]
    people = (
        pd.DataFrame(
            [
                (home, n < h.infected)
                for home, h in enumerate(homes.itertuples())
                for n in range(h.size)
            ],
            columns=["household", "result"],
        )
        .rename_axis("person")
        .reset_index()
    )
    model = eg.Model(
        None,
        eg.SIR(0.3, duration=1),
        [eg.FinalOutcomes(people)],
        people=people,
        mixing={"home": eg.Mixing("household")},
        seed_probability=0.3,
    )
    return eg.fit(model, ["seed_probability", "transmission"])


def dutch_households(people):
    """A pair's rate is divided by the household's size, and the primary case is given."""
    model = eg.Model(
        None,
        eg.SIR(ONE_RATE, duration=1),
        [eg.FinalOutcomes(people.assign(result=people["infected"]))],
        people=people,
        mixing={"home": eg.Mixing("household", size_power=-1)},
        susceptibility=eg.By("age_group", {"child": 1, "adolescent": 1, "adult": 1}),
        seed_probability=people.set_index("person")["primary_case"],
        recruited_by="index_case",
    )
    return eg.fit(model, ["mixing.home.weight", "susceptibility.age_group.child"])


def twinsir(cases, steps_a_day=4):
    """Infectious periods are known. Those infected before day 0 are the seeds."""
    start, end = (np.ceil(cases[c].clip(lower=0) * steps_a_day).astype(int) for c in ("tI", "tR"))
    people = pd.DataFrame({"person": cases["PN"], "x": cases["x.loc"], "y": cases["y.loc"]})
    people = people.assign(start=start, stop=end, school=cases["CL"])

    def known(x, row):
        return np.where((x.infection_day == row.start) & (x.removal_day == row.stop), 0.0, -np.inf)

    def elsewhere(row, weight=0.001):
        return weight * (row.distance > 0)

    elsewhere.domains = {"weight": "positive"}
    classes = eg.By("school", {"1st class": 0.01, "2nd class": 0.01})
    model = eg.Model(
        None,
        eg.SIR(ONE_RATE, 0.02),
        [eg.Observation(people, known)],
        people=people,
        mixing={
            "home": eg.Mixing(["x", "y"], 0.01),
            "class": eg.Mixing("school", classes, ignore=["preschool"]),
            "village": eg.Mixing(weight=elsewhere, coordinates=["x", "y"]),
        },
        import_probability=1e-4,
        first_day=0,
        last_day=int(end.max()),
    )
    return eg.fit(model, ["mixing", "import_probability"])


if __name__ == "__main__":
    data = require(parser(__doc__).parse_args().data)
    tables = pd.read_csv(data / "household-flu" / "final_sizes.csv").groupby("study", sort=False)
    printed = [((0.140, 0.015), (0.155, 0.035)), ((0.114, np.nan), (0.166, np.nan))]
    for (study, table), values in zip(tables, printed, strict=True):
        print(study, "\n")
        show(
            beside(
                influenza(table),
                dict(zip(["seed_probability", "transmission"], values, strict=True)),
            ),
            4,
        )
    print("Reukers et al. 2022, whose interval is 0.40 to 1.1\n")
    fit = dutch_households(pd.read_csv(data / "dutch-households" / "people.csv"))
    show(beside(fit, {"susceptibility.age_group.child": (0.67, np.nan)}))
    print("twinSIR, in rates a day\n")
    rates = {
        "mixing.home.weight": (0.0269, 0.0061),
        "mixing.class.weight.1st class": (0.0239, 0.0050),
        "mixing.class.weight.2nd class": (0.00293, 0.00076),
        "mixing.village.elsewhere.weight": (0.00083, 0.00014),
    }
    fit = twinsir(pd.read_csv(data / "hagelloch-twinsir" / "cases.csv"))
    show(beside(fit, rates, 4))
    print(f"That fit took {fit.seconds:.0f} s.")
