"""Simulate a small outbreak, infer it from a few tests, and set the answer beside the truth."""

import argparse

import numpy as np
import pandas as pd

from epigraph.cli.inputs import printable, say, show
from epigraph.factors.disease.presets import SIR
from epigraph.factors.mixing.contacts import Contacts
from epigraph.factors.model import Model
from epigraph.factors.observations.tests import Tests
from epigraph.options import check_count
from epigraph.posterior.infer import infer

_PEOPLE, _DAYS, _TESTS_A_DAY, _SHOWN = 300, 20, 10, 12
_SENSITIVITY, _SPECIFICITY, _SEEDS = 0.95, 0.995, 0.01


def add_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--seed", type=int, default=0, help="another number gives another outbreak")


def _village(rng: np.random.Generator) -> Contacts:
    """Households of four who meet every day, and a few chance meetings."""
    homes = [(i, j) for i in range(_PEOPLE) for j in range(i + 1, i // 4 * 4 + 4)]
    days = []
    for day in range(_DAYS):
        pairs = np.concatenate([homes, rng.permutation(_PEOPLE).reshape(-1, 2)[: _PEOPLE // 3]])
        days.append(pd.DataFrame({"i": pairs[:, 0], "j": pairs[:, 1], "day": day}))
    return Contacts(pd.concat(days, ignore_index=True))


def run(arguments: argparse.Namespace) -> None:
    check_count("--seed", arguments.seed, least=0)
    rng = np.random.default_rng(arguments.seed)
    contacts, disease = _village(rng), SIR(transmission=0.12, recovery=0.07)
    say("(The first run on a machine compiles the kernels, which takes about half a minute.)")
    truth = Model(contacts, disease, seed_probability=_SEEDS).graph.sample(rng)
    start, end = (
        truth[c].to_numpy(float, na_value=np.inf) for c in ("infection_day", "removal_day")
    )

    day = np.repeat(np.arange(1, _DAYS + 1), _TESTS_A_DAY)
    person = rng.integers(_PEOPLE, size=len(day))
    chance = np.where((start[person] <= day) & (day < end[person]), _SENSITIVITY, 1 - _SPECIFICITY)
    results = pd.DataFrame({"person": person, "day": day, "result": rng.random(len(day)) < chance})

    tests = Tests(results, _SENSITIVITY, _SPECIFICITY)
    posterior = infer(Model(contacts, disease, [tests], seed_probability=_SEEDS))

    state = np.where(start > _DAYS, "susceptible", np.where(end > _DAYS, "INFECTED", "removed"))
    table = posterior.states().assign(truth=state).drop(results["person"][results["result"]])
    top = table.nlargest(_SHOWN, "p_I").reset_index()
    show(
        f"{_PEOPLE} people, {len(contacts):,} contacts over {_DAYS} days, {len(results)} random "
        f"tests of which {results['result'].sum()} were positive.\n"
        f"Infected on day {_DAYS}: {posterior.counts()['I'].iloc[-1]:.1f} expected, "
        f"{(state == 'INFECTED').sum()} in truth.\n\n"
        f"Most at risk, among those who never tested positive:\n\n{printable(top, 2)}\n\n"
        f"{(top['truth'] == 'INFECTED').sum()} of these {_SHOWN} are infected. Picking at random "
        f"would find {_SHOWN * (table['truth'] == 'INFECTED').mean():.1f}."
    )
