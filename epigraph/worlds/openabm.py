"""OpenABM-Covid19 (Hinch et al. 2021) in closed loop, where the user has built it, and its files.

Two versions work: the fork that Baker et al. used, which has calls for this, and upstream.
"""

import ctypes
import importlib
import os
import tempfile
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from epigraph.errors import InputError
from epigraph.worlds.world import check_people, symptom_table

COVID_ASSUMPTIONS: dict[str, Any] = {
    "model": {"preset": "covid19"},
    "transmission": 0.014,  # these three are Baker et al.'s
    "recovery": 1 / 30,
    "mean_field_days": 10,
    "tests_per_day": 0.004,
}
_SEVERE, _MILD, _HOSPITALISED = 4, 5, 6
_LAST_DAY = 480
_SETTINGS = np.array(["household", "occupation", "random", "hospital"])


def contacts_from_interactions(rows: pd.DataFrame) -> pd.DataFrame:
    """OpenABM lists each interaction from both ends. Contacts at home weigh 2."""
    once = rows[rows["i"] < rows["j"]]
    setting = pd.Categorical.from_codes(once["type"].clip(upper=3), pd.Index(_SETTINGS))
    return once.drop(columns="type").assign(
        weight=np.where(once["type"] == 0, 2.0, 1.0), setting=setting
    )


def read_interactions(path: Path) -> pd.DataFrame:
    """An interactions file of either version."""
    names = {"ID": "i", "ID_1": "i", "ID_2": "j", "type": "type", "time": "day"}
    rows = pd.read_csv(path, usecols=lambda name: name in names, skipinitialspace=True).rename(
        columns=names
    )
    if not {"i", "j", "type", "day"} <= set(rows):
        raise InputError(
            f"{path} is not an interactions file of OpenABM: it lacks ID_2, type or time"
        )
    return contacts_from_interactions(rows)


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


class OpenABM:
    """Keyword arguments are OpenABM's parameters. The hospitalised count as removed.

    OpenABM has one random generator for a whole process, so run one such world at a time.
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
        self._model, self._day = wrapper.Model(given), 0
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
        self._isolated[people] = True
        if self._fork:
            self._c.intervention_quarantine_list(self._model.c_model, fresh, _LAST_DAY + 1)
        elif fresh:
            self._isolate_upstream(fresh)

    def _isolate_upstream(self, people: list[int]) -> None:
        """Upstream's wrapper cannot reach a person by number, so this calls its C directly."""
        model, pointer = self._model.c_model, ctypes.c_void_p
        start = int(model.population.this)
        # Each record begins with the person's number, which gives away the records' size.
        sizes = [
            size
            for size in range(64, 4096, 8)
            if all(ctypes.c_long.from_address(start + n * size).value == n for n in range(12))
        ]
        if len(sizes) != 1:
            raise InputError(
                "this version of OpenABM lays people out in an unknown way; use the fork"
            )
        quarantine = ctypes.CDLL(self._c._covid19.__file__).intervention_quarantine_until
        quarantine.argtypes = [
            pointer,
            pointer,
            pointer,
            ctypes.c_int,
            ctypes.c_int,
            pointer,
            ctypes.c_int,
            ctypes.c_double,
        ]
        for person in people:
            quarantine(
                int(model.this), start + person * sizes[0], None, _LAST_DAY + 1, 1, None, 0, 1.0
            )

    def step(self) -> pd.DataFrame:
        if self._day >= _LAST_DAY:
            raise InputError(f"OpenABM runs for {_LAST_DAY} days at most")
        self._model.one_time_step()
        self._before, self._status, self._day = self._status, self._read_status(), self._day + 1
        if self._fork:
            listed = self._c.get_contacts_daily(self._model.c_model, self._day - 1)
            rows = np.fromiter(chain.from_iterable(listed), np.int32).reshape(-1, 4)
            contacts = contacts_from_interactions(
                pd.DataFrame(rows, columns=["i", "j", "day", "type"])
            )
        else:
            self._model.write_interactions_file()
            contacts = read_interactions(Path(self._folder.name) / "interactions_Run1.csv")
        return contacts[["i", "j", "weight"]]


def read_openabm(folder: str | os.PathLike[str]) -> dict[str, pd.DataFrame]:
    """OpenABM's own output files, as the tables `people`, `contacts`, `symptoms` and `truth`.

    Each is there if its file is. Upstream writes one day's interactions at a time, so keep copies
    named `interactions*.csv`. `symptoms` has every onset, reported or not.
    """
    place, tables = Path(folder), {}
    for path in sorted(place.glob("individual_file*.csv"))[:1]:
        rows = pd.read_csv(path, skipinitialspace=True)
        names = {"ID": "person", "house_no": "household", "age_group": "age_group"}
        tables["people"] = rows[list(names)].rename(columns=names)
    if days := [read_interactions(path) for path in sorted(place.glob("interactions*.csv"))]:
        tables["contacts"] = pd.concat(days, ignore_index=True)
    for path in sorted([*place.glob("transmission*.csv"), *place.glob("individual_file*.csv")]):
        rows = pd.read_csv(path, skipinitialspace=True).rename(columns={"ID_recipient": "ID"})
        if "time_symptomatic" in rows:
            rows = (
                rows.drop_duplicates("ID")
                .set_index("ID")
                .rename_axis("person")
                .filter(like="time_")
            )
            rows = rows.where(rows >= 0).dropna(subset="time_infected")
            removed = rows.reindex(
                columns=["time_hospitalised", "time_recovered", "time_death"]
            ).min(axis=1)
            tables["truth"] = (
                pd.DataFrame({"infection_day": rows["time_infected"], "removal_day": removed})
                .astype("Int64")
                .reset_index()
            )
            tables["symptoms"] = (
                rows["time_symptomatic"].dropna().astype(int).rename("day").reset_index()
            )
    if not tables:
        raise InputError(
            f"{folder} has none of OpenABM's individual, interactions or transmission files"
        )
    return tables
