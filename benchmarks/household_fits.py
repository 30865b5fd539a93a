"""Transmission fitted with the defaults: in households, towns and Tecumseh's influenza."""

import numpy as np
import pandas as pd
from common import parser, require, run_noting_warnings, show
from towns import household_contacts, model_of, simulate, tests_of, town_with_tests

import epigraph as eg

TRUTH, START = 0.15, 0.08


def households(seed):
    """100 households of 3 to 6 over two weeks; everyone is tested three times."""
    rng = np.random.default_rng(seed)
    sizes = rng.integers(3, 7, 100)
    contacts, people = household_contacts(sizes, 13), sizes.sum()
    states = simulate(rng, contacts, people, TRUTH, seeds=0.1)[:, :, 0]
    tests = tests_of(rng, states, np.tile(np.arange(people), 3), np.repeat([3, 6, 13], people))
    return model_of(contacts, people, START, tests, seeds=0.1)


def town(seed):
    """1,000 people over 30 days, with 50 seeds and 6,000 tests."""
    contacts, tests, _ = town_with_tests(seed, TRUTH, people=1000, tests=6000, seeds=0.05)
    return model_of(contacts, 1000, START, tests, seeds=0.05)


def recovery(make, seeds):
    fits, warned = zip(
        *(run_noting_warnings(eg.fit, make(seed), "transmission") for seed in seeds), strict=True
    )
    found = pd.DataFrame([fit.estimates.loc["transmission"] for fit in fits])
    return {
        "data": make.__name__,
        "data sets": len(seeds),
        "bias, %": 100 * (found["estimate"].mean() / TRUTH - 1),
        "its standard error, %": 100 * found["estimate"].sem() / TRUTH,
        "95% interval covers, %": 100
        * ((found["lower"] < TRUTH) & (found["upper"] > TRUTH)).mean(),
        "warned": sum(warned),
        "median seconds": np.median([fit.seconds for fit in fits]),
    }


def final_sizes(table):
    """Reed and Frost's model: a step is a generation, and serology tells who was ever infected."""
    homes = table.loc[table.index.repeat(table["households"])]
    steps = int(homes["size"].max())
    result = np.concatenate([np.arange(h.size) < h.infected for h in homes.itertuples()])
    people = pd.DataFrame({"person": range(len(result))})
    return eg.Model(
        household_contacts(homes["size"].to_numpy(), steps),
        eg.SIR(0.3, duration=1),
        [eg.Serology(people.assign(day=steps, result=result), 1, 1, delay=0)],
        people=people,
        seed_probability=0.3,
    )


if __name__ == "__main__":
    options = parser(__doc__)
    options.add_argument("--first-seed", type=int, default=0)
    options.add_argument("--sets", type=int, nargs=2, default=(50, 20), help="households, towns")
    arguments = options.parse_args()
    table = pd.read_csv(require(arguments.data / "household-flu" / "final_sizes.csv"))
    model = final_sizes(table[table["study"] == "tecumseh_1977_haber1988"])
    print(eg.fit(model, ["seed_probability", "transmission"]), "\n")
    seeds = [range(arguments.first_seed, arguments.first_seed + n) for n in arguments.sets]
    show([recovery(*pair) for pair in zip((households, town), seeds, strict=True) if pair[1]])
