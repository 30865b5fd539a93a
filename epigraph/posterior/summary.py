"""The figures that an outbreak report is asked for, each with an interval."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from epigraph.display import card
from epigraph.factors.epidemics import OUTSIDE, SOMEBODY, pick
from epigraph.inference.regions.echo import mean_infectiousness
from epigraph.options import check_count
from epigraph.posterior.answer import LiveAnswer
from epigraph.posterior.draws import days_of, kept_samples, sampling_work
from epigraph.posterior.intervals import QUICK_WORK, count_intervals, levels
from epigraph.posterior.sources import SourceRows
from epigraph.posterior.tree import likeliest_tree

_INDEPENDENT = "approximate, with each person's day and source drawn by themselves"
_LEAST_SEEN = 0.15  # of a cohort's offspring, below which it has no reproduction number
_PRIOR_CASES = 5  # that the disease's own infectiousness counts as, in the generation interval


class Cases(NamedTuple):
    """A row for each infection in each draw."""

    draws: int
    draw: np.ndarray
    person: np.ndarray
    t: np.ndarray
    source: np.ndarray
    source_t: np.ndarray  # -1 where the source is nobody in particular
    setting: np.ndarray


def _joint(answer: LiveAnswer, draws: int, seed: int) -> tuple[Cases, str]:
    samples = kept_samples(answer, draws, seed)
    t = np.concatenate([days_of(sample)[0] for sample in samples])
    source, setting = (np.concatenate([s.epidemics[n] for s in samples]) for n in (1, 2))
    draw, person = at = np.nonzero((t >= 0) & (t < answer.horizon.days))
    source_t = np.where(source[at] >= 0, t[draw, np.maximum(source[at], 0)], -1)
    return Cases(draws, draw, person, t[at], source[at], source_t, setting[at]), samples[0].how


def _independent(
    answer: LiveAnswer, rows: SourceRows, curve: np.ndarray, draws: int, rng: np.random.Generator
) -> Cases:
    """Right in every mean of one person and their source."""
    rows = rows.where(np.argsort(rows.person, kind="stable"))
    so_far, people = np.append(0, np.cumsum(rows.probability)), len(answer.people)
    bounds = so_far[np.searchsorted(rows.person, np.arange(people + 1))]
    parts = []
    for draw in range(draws):
        luck = bounds[:-1] + rng.random(people)
        chosen = rows.where(np.searchsorted(so_far, luck[luck < bounds[1:]], side="right") - 1)
        ages = chosen.t[:, None] - 1 - np.arange(answer.horizon.days)
        odds = answer.infection[np.maximum(chosen.source, 0), :-1] * np.where(
            ages >= 0, curve[ages.clip(0)] + 1e-12, 0
        )
        source_t = np.where(chosen.source >= 0, pick(odds, rng), -1)
        parts.append(
            (
                np.full(len(odds), draw),
                chosen.person,
                chosen.t,
                chosen.source,
                source_t,
                chosen.setting,
            )
        )
    return Cases(
        draws, *(np.concatenate(part).astype(np.int64) for part in zip(*parts, strict=True))
    )


class Summary:
    """What `Posterior.summary` returns. Each table has an `estimate`, from `lower` to `upper`.

    Attributes:
        totals: the people `infected`, the `attack_rate`, the `introductions` (seeds and imports),
            the `undetected` infections, and the mean `generation_interval`.
        reproduction: by day, the mean number whom those infected within `window` days up to it go
            on to infect. Offspring that would come after the last day are allowed for, and `seen`
            is the share that would have come by then.
        offspring: by person, how many they infected.
        generation_intervals: the share of transmissions by the days between the two infections.
            While an outbreak is live, the long ones are yet to come.
        settings: the share of infections by setting.
        index_cases: the `probability` that each person was infected from outside, on whatever day,
            and the mean size of their `chain` if they were.
        tree: the most probable `source` and `infection_day` of everyone who was probably infected,
            chosen so that there is no circle.
        how: what the intervals come from. It begins with "approximate" where they are.

    >>> list(eg.infer(model).summary().totals.index)
    ['infected', 'attack_rate', 'introductions', 'undetected', 'generation_interval']
    """

    def __init__(
        self, answer: LiveAnswer, interval: float, window: int, draws: int, seed: int
    ) -> None:
        check_count("window", window)
        check_count("draws", draws)
        self._answer, self._levels, graph = answer, levels(interval), answer.graph
        everyone, rng = np.arange(len(answer.people)), np.random.default_rng(seed)
        rows = answer.given(answer.source_rows(everyone, 1e-7, by_setting=True), "sources")
        curve = mean_infectiousness(graph, graph.tables.profiles)
        if sampling_work(answer) * len(answer.members) ** 0.5 <= QUICK_WORK:
            cases, self.how = _joint(answer, draws, seed)
        else:
            cases, self.how = _independent(answer, rows, curve, min(draws, 200), rng), _INDEPENDENT
        self._cases, days, ids = cases, answer.horizon.days, answer.people.ids
        passed = cases.source_t >= 0
        gaps = self._count(cases.t - cases.source_t, days, passed)
        infected, unnoticed = (
            self._count(0 * cases.t, 1),
            self._count(0 * cases.t, 1, ~graph.suspects[cases.person]),
        )
        mean_gap = _share(gaps @ np.arange(days)[:, None], gaps.sum(axis=1, keepdims=True))
        totals = [
            infected,
            infected / len(ids),
            self._count(0 * cases.t, 1, cases.source == OUTSIDE),
            unnoticed,
            mean_gap,
        ]
        names = ["infected", "attack_rate", "introductions", "undetected", "generation_interval"]
        self.totals: pd.DataFrame = self._table(np.hstack(totals), pd.Index(names, name="figure"))
        if self.how == _INDEPENDENT:
            self._widen_totals(interval, seed)
        self.reproduction: pd.DataFrame = self._reproduction(gaps, curve, window, rng)
        self.offspring: pd.DataFrame = self._table(self._count(cases.source, len(ids), passed), ids)
        shares = _share(gaps, gaps.sum(axis=1, keepdims=True))[:, 1:]
        self.generation_intervals: pd.DataFrame = self._table(
            shares, pd.RangeIndex(1, days, name="days")
        )
        settings = pd.Index(["outside", *graph.structure.meetings.settings], name="setting")
        self.settings: pd.DataFrame = self._table(
            _share(self._count(cases.setting + 1, len(settings)), infected), settings
        )
        self.index_cases: pd.DataFrame = self._index_cases(rows, curve)
        self.tree: pd.DataFrame = likeliest_tree(rows, answer)

    def __repr__(self) -> str:
        table = self.totals.rename_axis(None).to_string(float_format="{:,.3g}".format)
        return f"{table}\nIntervals: {self.how}"

    def _repr_html_(self) -> str:
        return card(
            "The outbreak in figures", self.totals.reset_index(), [f"Intervals: {self.how}"]
        )

    def attack_rates(self, by: str) -> pd.DataFrame:
        """For each value of a column of the people: how many `people` have it, the share of them
        who were infected, and as `share` their part of all infections."""
        cells = self._answer.people.attribute(by).frame[by]
        codes, labels = pd.factorize(cells, sort=True, use_na_sentinel=False)
        infected, people = self._count(codes[self._cases.person], len(labels)), np.bincount(codes)
        index = pd.Index(labels, name=by)
        shares = self._table(_share(infected, infected.sum(axis=1, keepdims=True)), index)
        shares.columns = ["share", "share_lower", "share_upper"]
        return pd.concat(
            [
                pd.Series(people, index, name="people"),
                self._table(infected / people, index),
                shares,
            ],
            axis=1,
        )

    def _count(
        self, codes: np.ndarray, size: int, among: np.ndarray | slice = slice(None)
    ) -> np.ndarray:
        """[draw, code]: of the cases."""
        cases = self._cases
        return np.bincount(
            cases.draw[among] * size + codes[among], minlength=cases.draws * size
        ).reshape(cases.draws, size)

    def _table(self, values: np.ndarray, index: pd.Index) -> pd.DataFrame:
        """From [draw, row], with NaN where a draw has no such figure."""
        known, ordered = (~np.isnan(values)).sum(axis=0), np.sort(values, axis=0)
        places = (np.ceil(self._levels[:, None] * known).astype(int) - 1).clip(0)
        lower, upper = np.take_along_axis(ordered, places, axis=0) * 1.0
        estimate = _share(np.nansum(values, axis=0), known)
        return pd.DataFrame({"estimate": estimate, "lower": lower, "upper": upper}, index)

    def _widen_totals(self, interval: float, seed: int) -> None:
        """People are not independent, and the intervals of the counts know that."""
        answer, totals = self._answer, self.totals
        ends = count_intervals(answer, interval, seed)[0]
        ever = (
            len(answer.people)
            - answer.immune.sum()
            - np.array([ends["S_upper"][-1], ends["S_lower"][-1]])
        )
        infected = answer.infection[:, :-1].sum(axis=1)
        totals.loc["infected"] = [infected.sum(), *ever]
        totals.loc["attack_rate"] = totals.loc["infected"] / len(infected)
        totals.loc["undetected"] = (
            totals.loc["infected"] - infected[answer.graph.suspects].sum()
        ).clip(lower=0)

    def _reproduction(
        self, gaps: np.ndarray, curve: np.ndarray, window: int, rng: np.random.Generator
    ) -> pd.DataFrame:
        cases, (first, last, calendar) = self._cases, self._answer.horizon
        days = last - first + 1
        born, offspring = (
            self._count(cases.t, days),
            self._count(cases.source_t, days, cases.source_t >= 0) * 1.0,
        )
        # What comes from a pooled group is shared among those who were infectious then.
        kernel = np.triu(np.append(0, curve)[abs(np.arange(days)[:, None] - np.arange(days))])
        pooled = self._count(cases.t, days, cases.source == SOMEBODY)
        offspring += born * (np.nan_to_num(_share(pooled, born @ kernel)) @ kernel.T)
        # By days since infection: the offspring of those who were followed so long.
        followed = np.cumsum(born, axis=1)[:, ::-1]
        shape = np.append(0, curve)[:days]
        level = np.nan_to_num(_share(gaps.sum(axis=1), followed @ shape))[:, None] + 1e-9
        rate = (gaps + _PRIOR_CASES * level * shape) / (followed + _PRIOR_CASES)
        seen = np.nan_to_num(_share(np.cumsum(rate, axis=1), rate.sum(axis=1, keepdims=True)))[
            :, ::-1
        ]
        within = np.triu(np.subtract.outer(np.arange(days), np.arange(days)) > -window) * 1.0
        size, had, exposure = born @ within, offspring @ within, (born * seen) @ within
        daily = rng.gamma(had + 0.5, 1 / np.maximum(exposure, 1e-9))
        ahead = rng.poisson(np.minimum(daily * (size - exposure).clip(min=0), 1e9))
        left = len(self._answer.people) - round(self._answer.immune.sum()) - born.sum(axis=1)
        ahead = np.minimum(ahead, left.clip(min=0)[:, None])
        share = _share(exposure.sum(axis=0), size.sum(axis=0))
        values = np.where(
            (share >= _LEAST_SEEN) & ((size > 0).mean(axis=0) >= 0.5),
            _share(had + ahead, size),
            np.nan,
        )
        labels = calendar.labels(np.arange(first, last + 1)).rename("day")
        return self._table(values, labels).assign(seen=share)

    def _index_cases(self, rows: SourceRows, curve: np.ndarray) -> pd.DataFrame:
        ids, outside = self._answer.people.ids, rows.where(rows.source == OUTSIDE)
        if self.how == _INDEPENDENT:
            chain = _expected_chains(self._answer, rows, curve)
        else:
            chain = _drawn_chains(self._cases, len(ids))
        probability = np.bincount(outside.person, outside.probability, len(ids))
        table = pd.DataFrame({"probability": probability, "chain": chain}, ids)
        return table.sort_values("probability", ascending=False, kind="stable")


def _drawn_chains(cases: Cases, people: int) -> np.ndarray:
    """[person]: the mean size of their chain, in the draws in which they began one."""
    keys, size = pd.Index(cases.draw * people + cases.person), np.ones(len(cases.t))
    parent = np.where(cases.source >= 0, keys.get_indexer(cases.draw * people + cases.source), -1)
    for day in range(cases.t.max(initial=0), 0, -1):
        young = np.flatnonzero((cases.t == day) & (parent >= 0))
        np.add.at(size, parent[young], size[young])
    roots = cases.source == OUTSIDE
    return _share(*(np.bincount(cases.person[roots], w, people) for w in (size[roots], None)))


def _expected_chains(answer: LiveAnswer, rows: SourceRows, curve: np.ndarray) -> np.ndarray:
    """The same from each person's own chances: every infection is handed back, source by source."""
    infection = answer.infection[:, :-1]
    below, people = infection.copy(), len(infection)  # [person, t]: themselves and descendants
    chance = rows.probability / infection[rows.person, rows.t].clip(min=1e-300)
    for t in range(infection.shape[1] - 1, 0, -1):
        at = np.flatnonzero((rows.t == t) & (rows.source >= 0))
        handed = np.bincount(rows.source[at], chance[at] * below[rows.person[at], t], people)
        odds = infection[:, :t] * (curve[t - 1 :: -1] + 1e-12)
        below[:, :t] += odds * np.nan_to_num(_share(handed, odds.sum(axis=1)))[:, None]
    at = np.flatnonzero(rows.source == OUTSIDE)
    weights = chance[at] * below[rows.person[at], rows.t[at]], rows.probability[at]
    return _share(*(np.bincount(rows.person[at], w, people) for w in weights))


def _share(part: np.ndarray, whole: np.ndarray) -> np.ndarray:
    """NaN of nothing."""
    return np.asarray(np.where(whole > 0, part / np.where(whole > 0, whole, 1), np.nan))
