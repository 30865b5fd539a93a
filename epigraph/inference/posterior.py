"""The answer, labelled with the user's own ids and days."""

from collections.abc import Callable, Iterable
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from epigraph.errors import InputError
from epigraph.factors.calendar import Day
from epigraph.factors.contacts import Contacts
from epigraph.factors.model import Model
from epigraph.inference import explain, sources
from epigraph.inference.beliefs import Beliefs, Credit, in_batches
from epigraph.inference.options import check_count

if TYPE_CHECKING:
    import networkx as nx
    import xarray as xr


class Posterior:
    """What `infer` returns, the same under every method.

    Attributes:
        method: the back end's name.
        converged: False if the numbers cannot be trusted. `infer` has then warned.
        log_evidence: log P(observations), or None if the method has no estimate.
        sweeps: the passes over everyone that the method made, or None.
        seconds: the time that inference took, compiling the model included.
        diagnostics: figures that are the method's own.
        people, days: the labels.
    """

    def __init__(
        self,
        model: Model,
        beliefs: Beliefs,
        method: str,
        seconds: float,
        rerun: Callable[[Model], "Posterior"],
    ) -> None:
        self._model, self._beliefs, self._rerun = model, beliefs, rerun
        self.method: str = method
        self.converged: bool = beliefs._trouble is None
        self.log_evidence: float | None = beliefs._log_evidence
        self.sweeps: int | None = beliefs._sweeps
        self.seconds: float = seconds
        self.diagnostics: dict[str, Any] = beliefs._diagnostics
        self.people: pd.Index = model._people.ids
        self.days: pd.Index = model._structure.day_labels(np.arange(model._horizon.days)).rename(
            "day"
        )

    def __repr__(self) -> str:
        return (
            f"<Posterior by {self.method}{'' if self.converged else ', NOT CONVERGED'}: "
            f"{len(self.people):,} people, {self._states[:, -1, 1].sum():,.1f} expected infected "
            f"on day {self._model._structure.day_text(len(self.days) - 1)}>"
        )

    def states(self, day: Day | None = None) -> pd.DataFrame:
        """`p_S`, `p_I` and `p_R` of each person on a day, by default the last."""
        table = self._states[:, self._position(day)]
        return pd.DataFrame(table, index=self.people, columns=["p_S", "p_I", "p_R"], copy=True)

    def stages(self, day: Day | None = None) -> pd.DataFrame:
        """Like `states`, with `p_I` split into a column `p_<stage>` for each stage."""
        table = self._stages([self._position(day)])[:, 0]
        return pd.DataFrame(table, index=self.people, columns=[f"p_{n}" for n in self._stage_names])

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
            chosen = np.unique(self._model._people.positions(listed))
        return sources.source_table(self._model._structure, self._credit(chosen), chosen, threshold)

    def transmission_graph(self, threshold: float = 0.05) -> "nx.DiGraph[Any]":
        """Edges from source to person, with their `probability` and likeliest `infection_day`.

        Nodes have `p_infected` (ever), `p_seed` and `p_import`.
        """
        credit, ever = (
            self._credit(np.arange(len(self.people))),
            self._infection[:, :-1].sum(axis=1),
        )
        return sources.transmission_graph(self._model._structure, credit, ever, threshold)

    def explain(self, person: Any, day: Day | None = None) -> pd.DataFrame:
        """The contacts and observations that drive a person's `p_I`, strongest first.

        One row for each `other` person they met and each observation of them. `p_I_without` is
        the risk with that one left out, `effect` the risk minus that, and `p_source` the chance
        that the other infected them. Both of the first are missing where the remaining evidence
        cannot be explained without it. Methods other than BP run again for each row.
        """
        (at,), when = self._model._people.positions([person]), self._position(day)
        without = self._beliefs._infected_without(at, when)
        if without is None:
            without = explain.infected_without_by_rerun(
                self._model, at, lambda model: self._rerun(model)._states[at, when, 1]
            )
        credit, risk = self._beliefs._credit(np.array([at])), self._states[at, when, 1]
        return explain.explanation(self._model._structure, at, risk, without, credit)

    def forecast(
        self, contacts: Contacts | pd.DataFrame | None = None, last_day: Day | None = None
    ) -> "Posterior":
        """The posterior carried forward over planned contacts, which start on the last day.

        `last_day` defaults to the day after the last of them. Nothing is observed on the new days,
        not even silence. Inference runs again, by the same method.
        """
        return self._rerun(self._model._extended(contacts, last_day))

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
        if len(self._stage_names) > 3 and self._knows_trajectories:
            stages = self._stages(list(range(len(self.days))))
            variables["stage_probability"] = (("person", "day", "stage"), stages)
            labels["stage"] = self._stage_names
        facts = {"method": self.method, "converged": int(self.converged)}
        facts |= {"log_evidence": self.log_evidence, "sweeps": self.sweeps}
        return xr.Dataset(variables, labels, {k: v for k, v in facts.items() if v is not None})

    def to_arviz(self) -> Any:
        """The draws of `gibbs`: each person's `infection_day` and `removal_day`, and two totals.

        What does not happen by the last day is dated a day after it.
        """
        draws = self._beliefs._draws()
        if draws is None:
            raise InputError(f"the method {self.method} has no chains; use gibbs, or to_xarray()")
        return draws

    @cached_property
    def _states(self) -> np.ndarray:
        return self._beliefs._marginals.states()

    @cached_property
    def _infection(self) -> np.ndarray:
        infection = self._beliefs._marginals.infection
        return np.asarray(infection / infection.sum(axis=1, keepdims=True))

    @property
    def _stage_names(self) -> list[str]:
        return ["S", *self._model.disease.stages, "R"]

    @property
    def _knows_trajectories(self) -> bool:
        return self._beliefs._cells(np.zeros(1, np.int64)) is not None

    def _position(self, day: Day | None) -> int:
        if day is None:
            return len(self.days) - 1
        horizon = self._model._horizon
        step = horizon.calendar.number(day)
        if not horizon.first <= step <= horizon.last:
            raise InputError(
                f"day {day} is not among {horizon}; "
                "choose one of them, or use forecast() for later ones"
            )
        return step - horizon.first

    def _stages(self, positions: list[int]) -> np.ndarray:
        """[person, day, stage]"""
        states, names = self._states[:, positions], self._stage_names
        if len(names) == 3:
            return states
        graph = self._model.graph
        codes = graph.trajectories._stage_codes(
            np.array(positions)[:, None] + self._model._horizon.first
        )
        in_stage = 1.0 * (codes.T[:, :, None] == np.arange(len(names))).reshape(codes.shape[1], -1)
        table = np.empty((len(self.people), in_stage.shape[1]))
        by_group = np.argsort(graph._structure.evidence.group_of, kind="stable")
        for batch in in_batches(by_group, len(in_stage)):
            beliefs = self._beliefs._trajectories(graph, batch)
            if beliefs is None:
                raise InputError(
                    f"the method {self.method} gives no stages; use bp, gibbs or exact"
                )
            table[batch] = beliefs @ in_stage
        return table.reshape(len(self.people), len(positions), -1)

    def _credit(self, people: np.ndarray) -> Credit:
        credit = self._beliefs._credit(people)
        if credit is None:
            raise InputError(f"the method {self.method} gives no sources; use bp, gibbs or exact")
        return credit
