"""A posterior in a file."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from epigraph.factors.calendar import Calendar
from epigraph.factors.horizon import Horizon
from epigraph.factors.people import People
from epigraph.inference.beliefs import Beliefs, Marginals
from epigraph.inference.sources import Ways
from epigraph.storage.archive import Archive, read_archive, write_archive
from epigraph.storage.atomic import File

if TYPE_CHECKING:
    from epigraph.inference.posterior import Posterior

FORMAT = 1


class SavedDetails:
    def __init__(self, facts: dict[str, Any], arrays: dict[str, np.ndarray]) -> None:
        self.people = People([pd.Index(facts["people"])], None)
        self.horizon = Horizon(
            facts["first_day"], facts["last_day"], Calendar(facts["step_seconds"])
        )
        self.stage_names: list[str] = facts["stages"]
        self._arrays = arrays

    def stages(self, positions: list[int]) -> np.ndarray | None:
        return self._arrays["stages"][:, positions] if "stages" in self._arrays else None

    def ways(self, people: np.ndarray, threshold: float) -> Ways | None:
        if "ways.person" not in self._arrays:
            return None
        ways = Ways(*(self._arrays[f"ways.{name}"] for name in Ways._fields))
        return ways.where(np.isin(ways.person, people) & (ways.probability > threshold))


def save(posterior: "Posterior", path: File, threshold: float) -> None:
    details, beliefs = posterior._details, posterior._beliefs
    arrays = beliefs._marginals._asdict()
    if (
        len(details.stage_names) > 3
        and (stages := details.stages(list(range(len(posterior.days))))) is not None
    ):
        arrays["stages"] = stages
    if (ways := details.ways(np.arange(len(posterior.people)), threshold)) is not None:
        arrays |= {f"ways.{name}": column for name, column in ways._asdict().items()}
    facts = {
        name: getattr(posterior, name)
        for name in ("method", "log_evidence", "sweeps", "seconds", "diagnostics")
    }
    facts |= {
        "trouble": beliefs._trouble,
        "caution": beliefs._caution,
        "people": posterior.people.tolist(),
        "stages": details.stage_names,
        "first_day": details.horizon.first,
        "last_day": details.horizon.last,
        "step_seconds": details.horizon.calendar.seconds,
    }
    write_archive(path, "posterior", FORMAT, Archive(facts, arrays, {}), compress=True)


def load(path: File) -> tuple[SavedDetails, Beliefs, str, float]:
    """The arguments for a Posterior."""
    facts, arrays, _ = read_archive(path, "posterior", FORMAT)
    summary = {name: facts[name] for name in ("log_evidence", "sweeps", "trouble", "diagnostics")}
    beliefs = Beliefs(Marginals(*(arrays[name] for name in Marginals._fields)), **summary)
    beliefs._caution = facts.get("caution")
    return SavedDetails(facts, arrays), beliefs, facts["method"], facts["seconds"]
