"""The answer, labelled with the user's own ids and days."""

import warnings
from collections.abc import Iterable
from functools import cached_property
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
import pandas as pd

from epigraph.display import card
from epigraph.errors import ConvergenceWarning, InputError
from epigraph.factors.calendar import Day
from epigraph.factors.contacts import Contacts
from epigraph.factors.model import Model
from epigraph.inference import saved, sources
from epigraph.inference.beliefs import Beliefs
from epigraph.inference.details import LiveDetails, needs_the_model
from epigraph.inference.options import check_count
from epigraph.storage.atomic import File

if TYPE_CHECKING:
    import networkx as nx
    import xarray as xr

T = TypeVar("T")


class Posterior:
    """What `infer` returns, the same under every method.

    Attributes:
        method: the back end's name; "bp" where "auto" needed nothing else.
        converged: False if the numbers cannot be trusted. `infer` has then warned.
        log_evidence: log P(observations), or None if the method has no estimate.
        sweeps: the passes over everyone that the method made, or None.
        seconds: the time that inference took, compiling the model included.
        diagnostics: figures that are the method's own.
        people, days: the labels.
    """

    def __init__(
        self,
        details: LiveDetails | saved.SavedDetails,
        beliefs: Beliefs,
        method: str,
        seconds: float,
    ) -> None:
        self._details, self._beliefs, horizon = details, beliefs, details.horizon
        self.method: str = method
        self.converged: bool = beliefs._trouble is None
        self.log_evidence: float | None = beliefs._log_evidence
        self.sweeps: int | None = beliefs._sweeps
        self.seconds: float = seconds
        self.diagnostics: dict[str, Any] = beliefs._diagnostics
        self.people: pd.Index = details.people.ids
        self.days: pd.Index = horizon.calendar.labels(
            np.arange(horizon.first, horizon.last + 1)
        ).rename("day")

    def __repr__(self) -> str:
        return f"<{self._headline()}>"

    def _repr_html_(self) -> str:
        top = self.states().nlargest(10, "p_I").reset_index()
        return card(self._headline(), top, notes=self._beliefs._warnings)

    def _headline(self) -> str:
        horizon = self._details.horizon
        return (
            f"Posterior by {self.method}{'' if self.converged else ', NOT CONVERGED'}: "
            f"{len(self.people):,} people, {self._states[:, -1, 1].sum():,.1f} expected infected "
            f"on day {horizon.calendar.text(horizon.last)}"
        )

    def states(self, day: Day | None = None) -> pd.DataFrame:
        """`p_S`, `p_I` and `p_R` of each person on a day, by default the last."""
        table = self._states[:, self._position(day)]
        return pd.DataFrame(table, index=self.people, columns=["p_S", "p_I", "p_R"], copy=True)

    def stages(self, day: Day | None = None) -> pd.DataFrame:
        """Like `states`, with `p_I` split into a column `p_<stage>` for each stage."""
        table = self._given(self._stages([self._position(day)]), "stages")[:, 0]
        return pd.DataFrame(
            table, index=self.people, columns=[f"p_{n}" for n in self._details.stage_names]
        )

    def infection_days(self) -> pd.DataFrame:
        """The distribution of each person's first infected day: a column a day, then "never"."""
        columns = pd.Index([*self.days, "never"], name="infection_day")
        return pd.DataFrame(self._infection, index=self.people, columns=columns, copy=True)

    def patient_zero(self) -> pd.Series:
        """The probability that each person was a seed, infected on the first day; highest first."""
        seeds = pd.Series(self._infection[:, 0], index=self.people, name="p_seed")
        return seeds.sort_values(ascending=False, kind="stable")

    def infected_within(self, days: int, day: Day | None = None) -> pd.Series:
        """The probability that each person's infection began in the `days` days up to `day`."""
        check_count("days", days)
        stop = self._position(day) + 1
        recent = self._infection[:, max(stop - days, 0) : stop].sum(axis=1).clip(max=1)
        return pd.Series(recent, index=self.people, name="p_recent")

    def counts(self) -> pd.DataFrame:
        """The expected number of people `S`, `I`, `R` and `new`ly infected, by day."""
        counts = pd.DataFrame(self._states.sum(axis=0), index=self.days, columns=["S", "I", "R"])
        return counts.assign(new=self._infection[:, :-1].sum(axis=0))

    def sources(self, people: Iterable[Any] | None = None, threshold: float = 0.0) -> pd.DataFrame:
        """Who infected whom and when, for everyone or for some people.

        One row for each `person`, `kind` (contact, import or seed), `source` and `infection_day`
        (the day after the contact) whose `probability` is above the threshold. A person's rows sum
        to their probability of ever being infected.
        """
        chosen = np.arange(len(self.people))
        if people is not None:
            listed = [people] if np.isscalar(people) else list(people)
            chosen = np.unique(self._details.people.positions(listed))
        ways = self._given(self._details.ways(chosen, threshold), "sources")
        return sources.source_table(ways, self.people, self.days)

    def transmission_graph(self, threshold: float = 0.05) -> "nx.DiGraph[Any]":
        """Edges from source to person, with their `probability` and likeliest `infection_day`.

        Nodes have `p_infected` (ever), `p_seed` and `p_import`.
        """
        ways = self._given(self._details.ways(np.arange(len(self.people)), 0.0), "sources")
        return sources.transmission_graph(ways, self.people, self.days, self._infection, threshold)

    def explain(self, person: Any, day: Day | None = None) -> pd.DataFrame:
        """The contacts and observations that drive a person's `p_I`, strongest first.

        One row for each `other` person they met and each observation of them. `p_I_without` is
        the risk with that one left out, `effect` the risk minus that, and `p_source` the chance
        that the other infected them. Both of the first are missing where the remaining evidence
        cannot be explained without it. Methods other than BP run again for each row.
        """
        (at,), when = self._details.people.positions([person]), self._position(day)
        return self._live.explanation(at, when, self._states[at, when, 1])

    def forecast(
        self, contacts: Contacts | pd.DataFrame | None = None, last_day: Day | None = None
    ) -> "Posterior":
        """The posterior carried forward over planned contacts, which start on the last day.

        `last_day` defaults to the day after the last of them. Nothing is observed on the new days,
        not even silence. Inference runs again, by the same method.
        """
        return self._live.rerun(self._model._extended(contacts, last_day))

    def to_xarray(self) -> "xr.Dataset":
        """`probability` by state, `infection` by day, `never_infected`, and `stage_probability`."""
        import xarray as xr

        variables: dict[str, Any] = {
            "probability": (("person", "day", "state"), self._states.copy()),
            "infection": (("person", "day"), self._infection[:, :-1].copy()),
            "never_infected": ("person", self._infection[:, -1].copy()),
        }
        labels = {
            "person": self.people.to_numpy(),
            "day": self.days.to_numpy(),
            "state": ["S", "I", "R"],
        }
        names = self._details.stage_names
        if len(names) > 3 and (stages := self._stages(list(range(len(self.days))))) is not None:
            variables["stage_probability"], labels["stage"] = (
                (("person", "day", "stage"), stages),
                names,
            )
        facts: dict[str, Any] = {"method": self.method, "converged": int(self.converged)}
        facts |= {"log_evidence": self.log_evidence, "sweeps": self.sweeps}
        return xr.Dataset(variables, labels, {k: v for k, v in facts.items() if v is not None})

    def to_arviz(self) -> Any:
        """The draws of `gibbs`: each person's `infection_day` and `removal_day`, and two totals.

        What does not happen by the last day is dated a day after it.
        """
        draws = self._live._beliefs._draws()
        if draws is None:
            raise InputError(f"the method {self.method} has no chains; use gibbs, or to_xarray()")
        return draws

    def save(self, path: File, threshold: float = 1e-6) -> None:
        """Write the marginals, the stages, and the sources above `threshold`.

        The model and the data are not saved, so a loaded posterior cannot `explain` or `forecast`.
        """
        saved.save(self, path, threshold)

    @classmethod
    def load(cls, path: File) -> "Posterior":
        """A saved posterior. What `infer` warned of is warned of again."""
        posterior = cls(*saved.load(path))
        for warning in posterior._beliefs._warnings:
            warnings.warn(f"{path}: {warning}", ConvergenceWarning, stacklevel=2)
        return posterior

    @cached_property
    def _states(self) -> np.ndarray:
        return self._beliefs._marginals.states()

    @cached_property
    def _infection(self) -> np.ndarray:
        infection = self._beliefs._marginals.infection
        return np.asarray(infection / infection.sum(axis=1, keepdims=True))

    @property
    def _live(self) -> LiveDetails:
        return self._details if isinstance(self._details, LiveDetails) else needs_the_model()

    @property
    def _model(self) -> Model:
        return self._live.model

    def _position(self, day: Day | None) -> int:
        if day is None:
            return len(self.days) - 1
        horizon = self._details.horizon
        step = horizon.calendar.number(day)
        if not horizon.first <= step <= horizon.last:
            raise InputError(
                f"day {day} is not among {horizon}; "
                "choose one of them, or use forecast() for later ones"
            )
        return step - horizon.first

    def _stages(self, positions: list[int]) -> np.ndarray | None:
        one_stage = len(self._details.stage_names) == 3
        return self._states[:, positions] if one_stage else self._details.stages(positions)

    def _given(self, detail: T | None, what: str) -> T:
        if detail is None:
            mend = self._beliefs._mend_for_details
            raise InputError(f"this run of {self.method} gives no {what}; {mend}")
        return detail
