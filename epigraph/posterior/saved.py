"""A posterior in a file."""

import numpy as np
import pandas as pd

from epigraph.inference.common.beliefs import Beliefs, Marginals
from epigraph.posterior.answer import Answer
from epigraph.posterior.sources import SourceRows
from epigraph.storage.archive import Archive, read_archive, write_archive
from epigraph.storage.atomic import File
from epigraph.tables.calendar import Calendar
from epigraph.tables.horizon import Horizon
from epigraph.tables.people import People

FORMAT = 2  # 1 had no settings and no misfits
_SUMMARY = ("log_evidence", "sweeps", "trouble", "caution", "diagnostics")


class SavedAnswer(Answer):
    def __init__(self, path: File) -> None:
        facts, self._arrays, _ = read_archive(path, "posterior", FORMAT)
        marginals = Marginals(*(self._arrays[name] for name in Marginals._fields))
        summary = {name: facts[name] for name in _SUMMARY if name in facts}
        self.beliefs = Beliefs(marginals, **summary)
        self.method, self.seconds = facts["method"], facts["seconds"]
        self.people, self.stage_names = People([pd.Index(facts["people"])], None), facts["stages"]
        self.settings = facts.get("settings", [])
        self.misfits = facts.get("misfits", [])
        calendar = Calendar(facts["step_seconds"])
        self.horizon = Horizon(facts["first_day"], facts["last_day"], calendar)

    def stages(self, days: list[int]) -> np.ndarray | None:
        return self._arrays["stages"][:, days] if "stages" in self._arrays else None

    def source_rows(self, people: np.ndarray, threshold: float) -> SourceRows | None:
        if "ways.person" not in self._arrays:
            return None
        untold = np.full(len(self._arrays["ways.person"]), -1)
        rows = SourceRows(*(self._arrays.get(f"ways.{n}", untold) for n in SourceRows._fields))
        return rows.where(np.isin(rows.person, people) & (rows.probability > threshold))


def save(answer: Answer, path: File, threshold: float) -> None:
    arrays, days = answer.beliefs.marginals._asdict(), list(range(answer.horizon.days))
    if len(answer.stage_names) > 3 and (stages := answer.stages(days)) is not None:
        arrays["stages"] = stages
    if (rows := answer.source_rows(np.arange(len(answer.people)), threshold)) is not None:
        arrays |= {f"ways.{name}": column for name, column in rows._asdict().items()}
    facts = {name: getattr(answer.beliefs, name) for name in _SUMMARY} | {
        "method": answer.method,
        "seconds": answer.seconds,
        "people": answer.people.ids.tolist(),
        "stages": answer.stage_names,
        "settings": answer.settings,
        "misfits": answer.misfits,
        "first_day": answer.horizon.first,
        "last_day": answer.horizon.last,
        "step_seconds": answer.horizon.calendar.seconds,
    }
    write_archive(path, "posterior", FORMAT, Archive(facts, arrays, {}), compress=True)
