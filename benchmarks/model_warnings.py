"""How often `ModelWarning` fires on data drawn from the model, and on data from another."""

import time
import warnings

import numpy as np
import pandas as pd
from common import parser, random_contacts, show
from towns import town_contacts

import epigraph as eg

PEOPLE, DAYS, TESTS, LEAST_CASES = 300, 24, 600, 20
IMPORTS, SPECIFICITY, INCUBATION = "import_probability", "tests.specificity", "symptoms.incubation"
USUAL = {IMPORTS: 0.001, SPECIFICITY: 0.99, INCUBATION: 4.0}
# The parameter, its true value and the assumed one.
RIGHT = [(IMPORTS, 0.001, 0.001), (IMPORTS, 0.0001, 0.0001)]
MISTAKES = [
    (IMPORTS, 0.003, 0.0001),
    (IMPORTS, 0.0001, 0.005),
    (SPECIFICITY, 0.9, 0.995),
    (SPECIFICITY, 0.995, 0.9),
    (INCUBATION, 8.0, 2.0),
    (INCUBATION, 2.0, 8.0),
]
NAMED = {IMPORTS: IMPORTS, SPECIFICITY: SPECIFICITY, INCUBATION: "incubation"}


def parameters(values):
    mean = values[INCUBATION]
    plain = {name: values[name] for name in (IMPORTS, SPECIFICITY)}
    return plain | {f"{INCUBATION}.mean": mean, f"{INCUBATION}.sd": mean / 3}


def design(world, rng):
    """A model whose observations say only who is tested, and when."""
    sparse = world == "sparse"
    contacts = random_contacts(rng, PEOPLE, DAYS, 2) if sparse else town_contacts(rng, PEOPLE, DAYS)
    tested = {"person": rng.integers(PEOPLE, size=TESTS), "day": rng.integers(DAYS + 1, size=TESTS)}
    return eg.Model(
        eg.Contacts(contacts, directed=False),
        eg.SIR(0.06, duration=eg.Gamma(8, 2)),
        [
            eg.Tests(pd.DataFrame(tested).assign(result=False), 0.9, 0.99),
            eg.Symptoms(pd.DataFrame({"person": [], "day": []}), 0.8, incubation=eg.Gamma(4, 1)),
        ],
        people=pd.DataFrame({"person": range(PEOPLE)}),
        seed_probability=0.015,
        import_probability=0.001,
    )


def warnings_of(model):
    """The texts of its ModelWarnings, and whether the inference was in doubt."""
    with warnings.catch_warnings(record=True, action="always") as raised:
        eg.infer(model)
    texts = [str(one.message) for one in raised if one.category is eg.ModelWarning]
    return texts, any(one.category is eg.ConvergenceWarning for one in raised)


def data_set(world, seed, truth, least_cases):
    rng = np.random.default_rng(seed)
    model = design(world, rng).with_parameters(parameters(USUAL | truth))
    while len((made := model.simulate(rng)).observations["symptoms"]) < least_cases:
        pass
    return made.model, len(made.observations["symptoms"])


def trial(world, seeds, name, true, assumed):
    rows, began, wrong = [], time.process_time(), true != assumed
    for seed in seeds:
        model, cases = data_set(world, seed, {name: true}, LEAST_CASES * wrong)
        texts, in_doubt = warnings_of(model.with_parameters(parameters(USUAL | {name: assumed})))
        named = any(NAMED[name] in text for text in texts)
        rows.append({"cases": cases, "warned": bool(texts), "named it": named, "doubt": in_doubt})
    rows = pd.DataFrame(rows)
    return {
        "world": world,
        "parameter": name,
        "true": true,
        "assumed": assumed,
        "data sets": len(rows),
        "median cases": rows["cases"].median(),
        "warned": int(rows["warned"].sum()),
        "named it": int(rows["named it"].sum()) if wrong else "",
        "inference in doubt": int(rows["doubt"].sum()),
        "CPU s": round(time.process_time() - began),
    }


def line_list(cases=3000, days=60):
    """Confirmed cases, a few with a known contact, under the preset made for mass testing."""
    rng = np.random.default_rng(0)
    day = np.sort(rng.triangular(0, 0.7 * days, days, cases).astype(int))
    later = rng.choice(np.arange(50, cases), cases // 10, replace=False)
    earlier = (later * rng.uniform(0.7, 0.95, len(later))).astype(int)
    contacts = pd.DataFrame({"i": earlier, "j": later, "day": day[earlier]})
    tests = pd.DataFrame({"person": range(cases), "day": day, "result": "positive"})
    return eg.read_model("covid19", contacts, tests=tests)


if __name__ == "__main__":
    options = parser(__doc__)
    options.add_argument("--right", type=int, default=75, help="data sets for each right model")
    options.add_argument("--wrong", type=int, default=20, help="data sets for each mistake")
    options.add_argument("--first-seed", type=int, default=0)
    options.add_argument("--worlds", nargs="+", default=["sparse", "town"])
    given = options.parse_args()
    for world in given.worlds:
        # Each row has seeds of its own.
        counts = [given.right] * len(RIGHT) + [given.wrong] * len(MISTAKES)
        seeds = np.split(given.first_seed + np.arange(sum(counts)), np.cumsum(counts)[:-1])
        show([trial(world, own, *row) for own, row in zip(seeds, RIGHT + MISTAKES, strict=True)])
    print("A line list of confirmed cases under covid19:", *warnings_of(line_list())[0], sep="\n- ")
