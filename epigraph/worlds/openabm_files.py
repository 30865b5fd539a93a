"""OpenABM-Covid19's output files, of the fork and of upstream."""

import os
from pathlib import Path

import numpy as np
import pandas as pd

from epigraph.errors import InputError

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


def _at_most_one(folder: Path, kind: str) -> list[Path]:
    paths = sorted(folder.glob(f"{kind}*.csv"))
    if len(paths) > 1:
        raise InputError(
            f"{paths[0]} and {paths[1].name} are of two runs; keep each run in its own folder"
        )
    return paths


def _each_day_once(paths: list[Path]) -> pd.DataFrame:
    tables, file_of = [read_interactions(path) for path in paths], dict[int, Path]()
    for path, rows in zip(paths, tables, strict=True):
        for day in rows["day"].unique():
            if file_of.setdefault(day, path) != path:
                raise InputError(
                    f"{file_of[day]} and {path.name} both hold day {day}, which would count "
                    "twice; remove one, and keep each run in its own folder"
                )
    return pd.concat(tables, ignore_index=True)


def read_openabm(folder: str | os.PathLike[str]) -> dict[str, pd.DataFrame]:
    """One run's own output files, as the tables `people`, `contacts`, `symptoms` and `truth`.

    Each is there if its file is. Upstream writes one day's interactions at a time, so keep copies
    named `interactions*.csv`. `symptoms` has every onset, reported or not.

    >>> contacts = eg.worlds.read_openabm("results")["contacts"]  # doctest: +SKIP
    """
    place, tables = Path(folder), {}
    outcomes = [*_at_most_one(place, "individual_file"), *_at_most_one(place, "transmission")]
    for path in _at_most_one(place, "individual_file"):
        rows = pd.read_csv(path, skipinitialspace=True)
        names = {"ID": "person", "house_no": "household", "age_group": "age_group"}
        tables["people"] = rows[list(names)].rename(columns=names)
    if paths := sorted(place.glob("interactions*.csv")):
        tables["contacts"] = _each_day_once(paths)
    for path in outcomes:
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
