"""OpenABM-Covid19 (Hinch et al. 2021) in closed loop, where the user has built it.

Two versions work: the fork that Baker et al. used, which has calls for this, and upstream.
"""

import importlib
import os
import tempfile
import weakref
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from epigraph.errors import InputError
from epigraph.worlds.openabm_files import contacts_from_interactions, read_interactions
from epigraph.worlds.openabm_memory import Population
from epigraph.worlds.world import check_people, symptom_table

COVID_ASSUMPTIONS: dict[str, Any] = {
    "model": {"preset": "covid19"},
    "transmission": 0.014,  # these three are Baker et al.'s
    "recovery": 1 / 30,
    "mean_field_days": 10,
    "bp": {"window": 14},  # over two generations of infection
    "tests_per_day": 0.004,
}
_SEVERE, _MILD, _HOSPITALISED = 4, 5, 6
_LAST_DAY = 480
_RELEASES: list[weakref.finalize] = []  # of the one world that may be running


def _modules() -> tuple[Any, Any]:
    try:
        return importlib.import_module("covid19"), importlib.import_module("COVID19.model")
    except ImportError:
        raise InputError(
            "OpenABM-Covid19 is not importable, and is not on PyPI. Build its Python module by the "
            "README at https://github.com/BDI-pathogens/OpenABM-Covid19, or that of the fork at "
            "https://github.com/aleingrosso/OpenABM-Covid19, and put it on PYTHONPATH"
        ) from None


def _baseline(module_file: str, folder: str | os.PathLike[str] | None) -> tuple[str, str]:
    package = Path(module_file).parent
    for place in (
        [Path(folder)]
        if folder
        else [package / "default_params", package.parents[1] / "tests" / "data"]
    ):
        files = place / "baseline_parameters.csv", place / "baseline_household_demographics.csv"
        if all(file.exists() for file in files):
            return str(files[0]), str(files[1])
    raise InputError(
        "OpenABM's baseline_parameters.csv and baseline_household_demographics.csv were not found; "
        "give their folder (tests/data in its repository) as baseline="
    )


def _release(library: Any, model: Any, parameters: Any) -> None:
    """The fork never frees a model by itself. Its `parameters` have to last until this is done."""
    library.destroy_model(model.c_model)
    model.c_model = None


class OpenABM:
    """Keyword arguments are OpenABM's parameters. The hospitalised count as removed.

    OpenABM has one random generator for a whole process, so a new such world ends the last.

    >>> today = eg.worlds.OpenABM(10_000, n_seed_infection=50).step()  # doctest: +SKIP
    """

    def __init__(
        self,
        people: int,
        seed: int = 0,
        *,
        baseline: str | os.PathLike[str] | None = None,
        **parameters: Any,
    ) -> None:
        check_people(people, 5000)  # with fewer it may fail to build households, and exit
        self._c, wrapper = _modules()
        self._fork, self._folder = (
            hasattr(self._c, "get_contacts_daily"),
            tempfile.TemporaryDirectory(),
        )
        values, households = _baseline(wrapper.__file__, baseline)
        given = wrapper.Parameters(values, 1, self._folder.name, households)
        settings = {
            "n_total": people,
            "rng_seed": seed + 1,
            "end_time": _LAST_DAY,
            "days_of_interactions": 10,
        }
        for name, value in (
            settings | {"n_seed_infection": max(5, round(people / 5000))} | parameters
        ).items():
            given.set_param(name, value)
        while _RELEASES:  # freed any later, it would take the new generator with it
            _RELEASES.pop()()
        self._wrapped, self._day = wrapper.Model(given), 0
        _RELEASES.append(weakref.finalize(self, _release, self._c, self._wrapped, given))
        self._population, self._memory_agrees = Population(self._model.c_model), False
        self._isolated = np.zeros(people, bool)
        if self._fork:
            homes, ages = (
                self._c.get_house(self._model.c_model),
                self._c.get_age(self._model.c_model),
            )
        else:
            homes, ages = self._model.get_individuals()[["house_no", "age_group"]].to_numpy().T
        self.people = pd.DataFrame({"household": homes, "age_group": ages})
        self.assumptions = COVID_ASSUMPTIONS
        self._status = self._before = self._read_status()

    @property
    def _model(self) -> Any:
        if self._wrapped.c_model is None:
            raise InputError(
                "this OpenABM world ended when another was made; run them one after the other, or "
                "in separate processes"
            )
        return self._wrapped

    def _read_status(self) -> np.ndarray:
        if self._fork:
            return np.array(self._c.get_state(self._model.c_model))
        return np.asarray(self._model.get_individuals()["current_status"].to_numpy())

    def states(self) -> np.ndarray:
        return np.asarray(1 * (self._status > 0) + (self._status >= _HOSPITALISED))

    def symptoms(self) -> pd.DataFrame:
        ill = np.flatnonzero(
            np.isin(self._status, [_SEVERE, _MILD]) & (self._status != self._before)
        )
        return symptom_table(ill, self._status[ill] == _SEVERE)

    def isolate(self, people: np.ndarray) -> None:
        fresh = [int(person) for person in np.unique(people) if not self._isolated[person]]
        self._isolated[people], c_model = True, self._model.c_model
        if self._fork:
            self._c.intervention_quarantine_list(c_model, fresh, _LAST_DAY + 1)
        else:
            library = self._c._covid19.__file__  # noqa: SLF001
            self._population.quarantine(library, fresh, _LAST_DAY + 1)

    def step(self) -> pd.DataFrame:
        if self._day >= _LAST_DAY:
            raise InputError(f"OpenABM runs for {_LAST_DAY} days at most")
        mark = self._model.c_model.interaction_idx if self._fork else 0
        self._model.one_time_step()
        self._before, self._status, self._day = self._status, self._read_status(), self._day + 1
        if self._fork:
            contacts = contacts_from_interactions(self._meetings_since(mark))
        else:
            self._model.write_interactions_file()
            contacts = read_interactions(Path(self._folder.name) / "interactions_Run1.csv")
        return contacts[["i", "j", "weight"]]

    def _meetings_since(self, mark: int) -> pd.DataFrame:
        """From the fork's memory, if on the first day that agrees with the fork's own call."""
        if self._day > 1 and self._memory_agrees:
            return self._population.meetings_since(mark)
        listed = self._c.get_contacts_daily(self._model.c_model, self._day - 1)
        ends = np.fromiter(chain.from_iterable(listed), np.int32).reshape(-1, 4)[:, [0, 1, 3]]
        if self._day == 1:
            direct = self._population.meetings_since(mark).to_numpy()
            there, here = (
                np.sort(rows[rows[:, 0] < rows[:, 1]].astype(np.int64) @ [2**34, 2**4, 1])
                for rows in (ends, direct)
            )
            self._memory_agrees = np.array_equal(there, here)
        return pd.DataFrame(ends, columns=["i", "j", "type"])
