"""The test-and-isolate loop."""

import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from epigraph.errors import ConvergenceWarning, InputError
from epigraph.factors.mixing.contacts import Contacts
from epigraph.inference.regions.caution import ECHO
from epigraph.options import check_count, progress_bar
from epigraph.parameters import parameter
from epigraph.tables.table import suggestion
from epigraph.tracing.policies import POLICIES, Knowledge, check_policy
from epigraph.tracing.rankers.inference import UNREAD_REPORTS
from epigraph.tracing.tracker import Tracker
from epigraph.tracing.window import Ranker
from epigraph.worlds import Covasim, Geometric, Moving, OpenABM, Sapsr, World
from epigraph.worlds.world import INFECTED, SUSCEPTIBLE

# Python's warning filters, and the generators of OpenABM and Covasim, belong to a whole process.
_ONE_RUN = threading.RLock()
WorldMaker = Callable[[int, int], World]
WORLDS: dict[str, WorldMaker] = {
    "geometric": Geometric,
    "moving": Moving,
    "sapsr": Sapsr,
    "covasim": Covasim,
    "openabm": OpenABM,
}


@dataclass(frozen=True)
class Plan:
    """How testing and isolation are run.

    Attributes:
        tests_per_day: for the people ranked highest. By default the world's own share of people.
        start_day: of those tests. By default the world's, or day 10.
        reporting: the share of mild cases who report their symptoms. Whoever reports is isolated
            at once and tested, from day 0 and outside the budget.
        sensitivity, specificity: of the tests.
        delay: the days until a result is known and acted on.
        isolate: "person", or "household" to isolate everyone who lives with a case too.
        adoption: the share of people with the app. Only contacts between two of them are recorded.

    >>> plan = eg.Plan(tests_per_day=20, delay=1, isolate="household")
    """

    tests_per_day: int | None = None
    start_day: int | None = None
    reporting: float = 0.5
    sensitivity: float = 1.0
    specificity: float = 1.0
    delay: int = 0
    isolate: str = "person"
    adoption: float = 1.0

    def __post_init__(self) -> None:
        for name in ("reporting", "sensitivity", "specificity", "adoption"):
            parameter(name, getattr(self, name), "probability")
        for name in ("tests_per_day", "start_day", "delay"):
            check_count(name, getattr(self, name) or 0, 0)
        if self.isolate not in ("person", "household"):
            raise InputError(f"isolate must be person or household, not {self.isolate!r}")


class _Campaign:
    """The health service: it sees reports, results and the app's contacts, and nothing else."""

    def __init__(self, world: World, policy: str | Ranker, plan: Plan, seed: int) -> None:
        self._world, self._plan, count = world, plan, len(world.people)
        if isinstance(policy, str):
            known = Knowledge(
                world.assumptions,
                count,
                plan.sensitivity,
                plan.specificity,
                plan.reporting,
                plan.adoption,
            )
            policy = POLICIES[policy](known)
        if plan.isolate == "household" and "household" not in world.people:
            raise InputError("this world has no households to isolate; use isolate='person'")
        # Its own stream, drawn for everyone, so that luck does not depend on the policy.
        self._rng = np.random.default_rng([seed, 1])
        self._would_report, self._has_app = self._rng.random((2, count)) < [
            [plan.reporting],
            [plan.adoption],
        ]
        self.isolated, self._reported = np.zeros((2, count), bool)
        self._waiting_until, self._pending = np.full(count, -1), dict[int, pd.DataFrame]()
        usual = round(count * world.assumptions.get("tests_per_day", 0.004))
        self._budget = max(usual, 1) if plan.tests_per_day is None else plan.tests_per_day
        self._start = (
            world.assumptions.get("start_day", 10) if plan.start_day is None else plan.start_day
        )
        self._tracker = Tracker(policy, seed=seed)
        self._tracker.add(
            people=world.people.reset_index(drop=True).rename_axis("person").reset_index()
        )

    def morning(self, day: int) -> dict[str, int]:
        """Take reports, rank, test and isolate."""
        infected, luck = self._world.states() == INFECTED, self._rng.random(len(self.isolated))
        reporters = self._take_reports(day)
        if self._plan.delay:
            self._act_on_results(day)
        chosen = np.zeros(0, int)
        # Once every home with a case is isolated no ranking can change anything: none is computed.
        at_large = not self.isolated[self._homes_of(np.flatnonzero(infected))].all()
        if day >= self._start and self._budget and at_large:
            order = self._tracker.rank(day).index.to_numpy()
            chosen = order[~self.isolated[order] & (self._waiting_until[order] <= day)][
                : self._budget
            ]
        tested = np.concatenate([chosen, reporters])
        positive = luck[tested] < np.where(
            infected[tested], self._plan.sensitivity, 1 - self._plan.specificity
        )
        self._pending[day + self._plan.delay] = pd.DataFrame(
            {"person": tested, "day": day, "result": positive}
        )
        self._waiting_until[tested] = day + self._plan.delay
        if not self._plan.delay:
            self._act_on_results(day)
        return {
            "reported": len(reporters),
            "tested": len(chosen),
            "positive": int(positive[: len(chosen)].sum()),
        }

    def evening(self, day: int, contacts: pd.DataFrame) -> None:
        recorded = contacts[self._has_app[contacts["i"]] & self._has_app[contacts["j"]]]
        self._tracker.add(Contacts(recorded.assign(day=day), directed=False))

    def _take_reports(self, day: int) -> np.ndarray:
        ill = self._world.symptoms()
        reports = ill[ill["severe"].to_numpy(bool) | self._would_report[ill["person"]]]
        self._tracker.add(symptoms=reports.assign(day=day))
        alarming = (
            reports["person"][reports["kind"] != "other"]
            if "kind" in reports
            else reports["person"]
        )
        new = alarming.to_numpy(int)[~self._reported[alarming]]
        self._reported[new] = True
        self._isolate(new)
        return np.asarray(new)

    def _act_on_results(self, day: int) -> None:
        if (results := self._pending.pop(day, None)) is not None:
            self._tracker.add(tests=results)
            self._isolate(results["person"].to_numpy()[results["result"]])

    def _homes_of(self, people: np.ndarray) -> np.ndarray:
        """These people, and whoever lives with them."""
        if "household" not in self._world.people:
            return people
        homes = self._world.people["household"].to_numpy()
        return np.flatnonzero(np.isin(homes, homes[people]))

    def _isolate(self, people: np.ndarray) -> None:
        if self._plan.isolate == "household":
            people = self._homes_of(people)
        self.isolated[people] = True
        self._world.isolate(people)


def world_maker(world: str | WorldMaker) -> WorldMaker:
    if isinstance(world, str) and world not in WORLDS:
        raise InputError(f"there is no world {world!r}; {suggestion(world, WORLDS)}")
    if not (isinstance(world, str) or callable(world)):
        raise InputError(
            "give a world's name, or a class or function that makes one from (people, seed)"
        )
    return WORLDS[world] if isinstance(world, str) else world


def simulate(
    world: str | WorldMaker,
    policy: str | Ranker,
    *,
    people: int = 10_000,
    days: int = 100,
    plan: Plan | None = None,
    seed: int = 0,
    progress: bool | None = None,
) -> pd.DataFrame:
    """Run one policy in one world. One seed gives all policies one outbreak until they act.

    `world` is "geometric", "moving", "sapsr", "covasim", "openabm", or what makes a `World` from
    (people, seed). `policy` is a ranker, or a name that docs/tracing.md lists.

    Returns a row for each of the `days`: `infected` and `ever_infected` that morning, symptom
    reports, the ranked people `tested` and found `positive`, the number `isolated`, and whether
    the ranker `converged`.

    >>> len(eg.simulate("geometric", "contacts", people=200, days=12))
    12
    """
    check_count("days", days)
    check_count("seed", seed, 0)
    if isinstance(policy, str):
        check_policy(policy)
    with _ONE_RUN:
        rows = _run(world_maker(world)(people, seed), policy, plan or Plan(), seed, days, progress)
    warn_of_unsettled(rows, "the ranker")
    return rows


def warn_of_unsettled(rows: pd.DataFrame, who: str) -> None:
    if unsettled := int((~rows["converged"]).sum()):
        message = (
            f"{who} did not converge on {unsettled} of {len(rows)} days; see the column `converged`"
        )
        with _ONE_RUN:  # a run in another thread would hold the warning back
            warnings.warn(message, ConvergenceWarning, stacklevel=3)


def quietly(job: Callable[[], pd.DataFrame]) -> pd.DataFrame:
    """A call of `simulate`, for a caller who will read the column `converged`."""
    with _ONE_RUN, warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        return job()


@contextmanager
def _noting_trouble() -> Iterator[list[object]]:
    """Holds back this thread's warnings of convergence, and lets all others through."""
    noted, thread = list[object](), threading.get_ident()
    others: list[Any] = []

    def note(message: Warning | str, category: type[Warning], *rest: Any, **more: Any) -> None:
        ours = threading.get_ident() == thread and issubclass(category, ConvergenceWarning)
        (noted if ours else others).append(message)

    with warnings.catch_warnings():
        warnings.simplefilter("always", ConvergenceWarning)
        warnings.filterwarnings("ignore", UNREAD_REPORTS)  # whoever reports is tested too
        warnings.filterwarnings("ignore", ECHO)  # the outcome shows what that costs
        warnings.showwarning = note
        yield noted
    for message in others:
        warnings.warn(message, stacklevel=2)


def _run(
    world: World, policy: str | Ranker, plan: Plan, seed: int, days: int, progress: bool | None
) -> pd.DataFrame:
    campaign, rows = _Campaign(world, policy, plan, seed), []
    with progress_bar(progress, "simulating", " days", days) as bar:
        for day in range(days):
            states = world.states()
            row = {
                "day": day,
                "infected": (states == INFECTED).sum(),
                "ever_infected": (states != SUSCEPTIBLE).sum(),
            }
            with _noting_trouble() as trouble:
                row |= campaign.morning(day)
            rows.append(row | {"isolated": campaign.isolated.sum(), "converged": not trouble})
            if day + 1 < days:
                contacts = world.step()
                if row["infected"]:
                    campaign.evening(day, contacts)
            bar.update()
    return pd.DataFrame(rows)
