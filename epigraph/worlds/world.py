"""What the test-and-isolate loop needs of a simulated population."""

from typing import Any, Protocol

import numpy as np
import pandas as pd

from epigraph.errors import InputError
from epigraph.parameters import parameter

SUSCEPTIBLE, INFECTED, REMOVED = range(3)


class World(Protocol):
    """A population on its current day. People are numbered by their row in `people`.

    Attributes:
        people: their attributes. Those with the same `household` can be isolated together.
        assumptions: what an analyst would know beforehand. `model` is the contents of a model
            file; `transmission` and `recovery` are the rates that the heuristics take. The loop's
            defaults (`tests_per_day` for each person, `start_day`) may be given too, and under `bp`
            any arguments for the `Inference` ranker.

    >>> world: eg.worlds.World = eg.worlds.Geometric(1000)
    >>> world.isolate(world.symptoms()["person"].to_numpy())
    """

    people: pd.DataFrame
    assumptions: dict[str, Any]

    def states(self) -> np.ndarray:
        """The hidden truth: 0 for S, 1 for I, 2 for R. Only tests and the score sheet see it."""

    def symptoms(self) -> pd.DataFrame:
        """Who falls ill today: `person`, and `severe` for those who are sure to report it."""

    def isolate(self, people: np.ndarray) -> None:
        """From today on, these people meet nobody outside their household."""

    def step(self) -> pd.DataFrame:
        """Live through today, and give its contacts: `i`, `j` and any `weight`, once each."""


def check_people(people: int, least: int = 10) -> None:
    if not isinstance(people, int | np.integer) or people < least:
        raise InputError(
            f"this world needs a whole number of people, {least:,} or more, not {people!r}"
        )


def check_chances(**chances: float) -> None:
    for name, chance in chances.items():
        parameter(name, chance, "probability")


def symptom_table(people: np.ndarray, severe: np.ndarray | bool) -> pd.DataFrame:
    return pd.DataFrame({"person": people, "severe": severe})


def infections(
    contacts: pd.DataFrame, chance: np.ndarray, susceptible: np.ndarray, luck: np.ndarray
) -> np.ndarray:
    """Who catches it, where `chance[contact, end]` is that of the end transmitting."""
    ends = contacts[["i", "j"]].to_numpy()
    struck = ends[:, ::-1][luck[:, None] < chance]
    return np.unique(struck[susceptible[struck]])


def without(isolated: np.ndarray, contacts: pd.DataFrame) -> np.ndarray:
    """Which contacts still happen."""
    return np.asarray(~(isolated[contacts["i"]] | isolated[contacts["j"]]))
