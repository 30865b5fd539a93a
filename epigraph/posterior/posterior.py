"""The answer, labelled with the user's own ids and days."""

import warnings
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from epigraph.display import card
from epigraph.errors import ConvergenceWarning, InputError, ModelWarning
from epigraph.factors.mixing.contacts import Contacts
from epigraph.options import check_count
from epigraph.posterior import saved, sources
from epigraph.posterior.answer import Answer
from epigraph.posterior.check import Check, check
from epigraph.posterior.draws import as_frame, link_forecast, samples_of
from epigraph.posterior.intervals import DRAWS, count_intervals
from epigraph.posterior.predictive import inference_data
from epigraph.posterior.summary import Summary
from epigraph.storage.atomic import File
from epigraph.tables.calendar import Day
from epigraph.tables.table import Id

if TYPE_CHECKING:
    import networkx as nx
    import xarray as xr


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

    >>> eg.infer(model).sources(["cy"]).loc[0, "source"]
    'bo'
    """

    def __init__(self, answer: Answer) -> None:
        self._answer, beliefs, (first, last, calendar) = answer, answer.beliefs, answer.horizon
        self.method: str = answer.method
        self.converged: bool = beliefs.trouble is None
        self.log_evidence: float | None = (
            None if beliefs.log_evidence is None else float(beliefs.log_evidence)
        )
        self.sweeps: int | None = beliefs.sweeps
        self.seconds: float = answer.seconds
        self.diagnostics: dict[str, Any] = dict(beliefs.diagnostics or {})
        self.people: pd.Index = answer.people.ids
        self.days: pd.Index = calendar.labels(np.arange(first, last + 1)).rename("day")

    def __repr__(self) -> str:
        return f"<{self._headline()}>"

    def _repr_html_(self) -> str:
        top = self.states().nlargest(10, "p_I").reset_index()
        return card(
            self._headline(), top, notes=[*self._answer.beliefs.warnings, *self._answer.misfits]
        )

    def _headline(self) -> str:
        (_, last, calendar), infected = self._answer.horizon, self._answer.states[:, -1, 1].sum()
        return (
            f"Posterior by {self.method}{'' if self.converged else ', NOT CONVERGED'}: "
            f"{len(self.people):,} people, {infected:,.1f} expected infected "
            f"on day {calendar.text(last)}"
        )

    def states(self, day: Day | None = None) -> pd.DataFrame:
        """`p_S`, `p_I` and `p_R` of each person on a day, by default the last."""
        table = self._answer.states[:, self._position(day)]
        return pd.DataFrame(table, index=self.people, columns=["p_S", "p_I", "p_R"], copy=True)

    def stages(self, day: Day | None = None) -> pd.DataFrame:
        """Like `states`, with `p_I` split into a column `p_<stage>` for each stage."""
        table = self._answer.given(self._stages([self._position(day)]), "stages")[:, 0]
        return pd.DataFrame(
            table, index=self.people, columns=[f"p_{n}" for n in self._answer.stage_names]
        )

    def infection_days(self) -> pd.DataFrame:
        """The distribution of each person's first infected day: a column a day, then "never".

        Where some may be immune from the start, a column "before" comes first.
        """
        columns = pd.Index([*self.days, "never"], name="infection_day")
        table = pd.DataFrame(self._answer.infection, index=self.people, columns=columns, copy=True)
        if self._answer.immune.any():
            table.insert(0, "before", self._answer.immune)
        return table

    def patient_zero(self) -> pd.Series:
        """The probability that each person was a seed, infected on the first day; highest first.

        For who began each chain, whatever the day, see `summary().index_cases`.
        """
        seeds = pd.Series(self._answer.infection[:, 0], index=self.people, name="p_seed")
        return seeds.sort_values(ascending=False, kind="stable")

    def infected_within(self, days: int, day: Day | None = None) -> pd.Series:
        """The probability that each person's infection began in the `days` days up to `day`."""
        check_count("days", days)
        stop = self._position(day) + 1
        recent = self._answer.infection[:, max(stop - days, 0) : stop].sum(axis=1).clip(max=1)
        return pd.Series(recent, index=self.people, name="p_recent")

    def counts(self, interval: float | None = None, *, seed: int = 0) -> pd.DataFrame:
        """The expected number of people `S`, `I`, `R` and `new`ly infected, by day.

        With an `interval` such as 0.9 it adds `S_lower`, `S_upper` and so on. They come from joint
        draws, or for a large outbreak are approximate; the table's `attrs["interval"]` says which.
        """
        counts = pd.DataFrame(
            self._answer.states.sum(axis=0), index=self.days, columns=["S", "I", "R"]
        )
        counts = counts.assign(new=self._answer.infection[:, :-1].sum(axis=0))
        if interval is not None:
            ends, how = count_intervals(self._answer.live, interval, seed)
            counts = counts.assign(**ends)
            counts.attrs["interval"] = how
        return counts

    def sample(self, draws: int = 1000, seed: int = 0) -> pd.DataFrame:
        """Joint draws of the whole epidemic, with a row for each `draw` and `person`.

        The other columns are those of `Simulation.epidemic`. Under a method that has no draws of
        its own they are exact if that is cheap, and else by Gibbs, which warns if it mixes poorly.
        """
        return as_frame(samples_of(self._answer.live, draws, seed))

    def check(self) -> Check:
        """The data against the model: each row's probability given all the others."""
        return check(self._answer.live)

    def summary(
        self, interval: float = 0.9, *, window: int = 7, draws: int = DRAWS, seed: int = 0
    ) -> Summary:
        """The reproduction number, attack rates, index cases, the likeliest tree and more."""
        return Summary(self._answer.live, interval, window, draws, seed)

    def sources(self, people: Iterable[Id] | None = None, threshold: float = 0.0) -> pd.DataFrame:
        """Who infected whom and when, for everyone or for some people.

        One row for each `person`, `kind` (contact, import or seed), `source` and `infection_day`
        (the day after the contact) whose `probability` is above the threshold. A person's rows sum
        to their probability of ever being infected. A model with `mixing` also gives the `setting`,
        and a contact with no `source` is then somebody in a large group.
        """
        chosen = np.arange(len(self.people))
        if people is not None:
            listed = [people] if np.isscalar(people) else list(people)
            chosen = np.unique(self._answer.people.positions(listed))
        rows = self._answer.given(self._answer.source_rows(chosen, threshold), "sources")
        return sources.source_table(rows, self.people, self.days, self._answer.settings)

    def transmission_graph(self, threshold: float = 0.05) -> "nx.DiGraph[Any]":
        """Edges from source to person, with their `probability` and likeliest `infection_day`.

        Nodes have `p_infected` (ever), `p_seed` and `p_import`.
        """
        rows = self._answer.given(
            self._answer.source_rows(np.arange(len(self.people)), 0.0), "sources"
        )
        return sources.transmission_graph(
            rows, self.people, self.days, self._answer.infection, threshold
        )

    def explain(self, person: Id, day: Day | None = None) -> pd.DataFrame:
        """The contacts and observations that drive a person's `p_I`, strongest first.

        One row for each `other` person they met and each observation of them. `p_I_without` is
        the risk with that one left out, `effect` the risk minus that, and `p_source` the chance
        that the other infected them. Both of the first are missing where the remaining evidence
        cannot be explained without it. Methods other than `auto` and `bp` run again for each row.
        """
        (at,), when = self._answer.people.positions([person]), self._position(day)
        return self._answer.live.explanation(at, when)

    def forecast(
        self, contacts: Contacts | pd.DataFrame | None = None, last_day: Day | None = None
    ) -> "Posterior":
        """The posterior carried forward over planned contacts, which start on the last day.

        `last_day` defaults to the day after the last of them. Nothing is observed on the new days,
        not even silence. Inference runs again, by the same method.
        """
        live = self._answer.live
        ahead = live.rerun(live.graph.spec.extended(contacts, last_day))
        ahead.misfits = live.misfits
        link_forecast(ahead, live)
        return Posterior(ahead)

    def to_xarray(self) -> "xr.Dataset":
        """`probability` by state, `infection` by day, `never_infected`, and `stage_probability`."""
        import xarray as xr

        variables: dict[str, Any] = {
            "probability": (("person", "day", "state"), self._answer.states.copy()),
            "infection": (("person", "day"), self._answer.infection[:, :-1].copy()),
            "never_infected": ("person", self._answer.infection[:, -1].copy()),
        }
        labels = {
            "person": self.people.to_numpy(),
            "day": self.days.to_numpy(),
            "state": ["S", "I", "R"],
        }
        names = self._answer.stage_names
        if len(names) > 3 and (stages := self._stages(list(range(len(self.days))))) is not None:
            variables["stage_probability"], labels["stage"] = (
                (("person", "day", "stage"), stages),
                names,
            )
        facts: dict[str, Any] = {"method": self.method, "converged": int(self.converged)}
        facts |= {"log_evidence": self.log_evidence, "sweeps": self.sweeps}
        return xr.Dataset(variables, labels, {k: v for k, v in facts.items() if v is not None})

    def to_arviz(self, draws: int = 1000, seed: int = 0) -> Any:
        """Each person's `infection_day` and `removal_day`, and two totals: the chains of `gibbs`,
        or so many draws. Each observation has its pointwise log-likelihood and its predictive
        draws.

        What does not happen by the last day is dated a day after it.
        """
        return inference_data(self._answer.live, draws, seed)

    def save(self, path: File, threshold: float = 1e-6) -> None:
        """Write the marginals, the stages, and the sources above `threshold`.

        The model and the data are not saved, so a loaded posterior cannot `explain` or `forecast`.
        """
        saved.save(self._answer, path, threshold)

    @classmethod
    def load(cls, path: File) -> "Posterior":
        """A saved posterior. What `infer` warned of is warned of again."""
        answer = saved.SavedAnswer(path)
        for warning in answer.beliefs.warnings:
            warnings.warn(f"{path}: {warning}", ConvergenceWarning, stacklevel=2)
        for warning in answer.misfits:
            warnings.warn(f"{path}: {warning}", ModelWarning, stacklevel=2)
        return cls(answer)

    def _position(self, day: Day | None) -> int:
        if day is None:
            return len(self.days) - 1
        horizon = self._answer.horizon
        step = horizon.calendar.number(day)
        if not horizon.first <= step <= horizon.last:
            raise InputError(
                f"day {day} is not among {horizon}; "
                "choose one of them, or use forecast() for later ones"
            )
        return step - horizon.first

    def _stages(self, positions: list[int]) -> np.ndarray | None:
        one_stage = len(self._answer.stage_names) == 3
        return self._answer.states[:, positions] if one_stage else self._answer.stages(positions)


def answer_of(posterior: Posterior) -> Answer:
    return posterior._answer  # noqa: SLF001
