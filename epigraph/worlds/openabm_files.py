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
