"""The report's tables, in words that an analyst can act on."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from epigraph.factors.epidemics import OUTSIDE, SOMEBODY
from epigraph.grouping import Lists
from epigraph.posterior.answer import LiveAnswer
from epigraph.posterior.check import Check
from epigraph.posterior.explain import clue_texts, own_evidence
from epigraph.posterior.posterior import Posterior
from epigraph.posterior.summary import Summary
from epigraph.tables.table import as_text

_ROWS = 20


def _percent(chance: float) -> str:
    """Never rounded to a certainty that it is not."""
    return (
        "<1%" if 0 < chance < 0.005 else ">99%" if 0.995 < chance < 1 - 1e-12 else f"{chance:.0%}"
    )


def _evidence(answer: LiveAnswer, person: int) -> str:
    return "; ".join(
        f"{name}: {text}" for name, text in own_evidence(answer.graph.structure, person)
    )


def _likeliest_sources(answer: LiveAnswer, people: np.ndarray) -> list[str]:
    if (rows := answer.source_rows(np.sort(people), 1e-5)) is None:
        return [""] * len(people)
    texts, of = [], Lists.positions(rows.person, len(answer.people))
    names = {OUTSIDE: "outside", SOMEBODY: "somebody else in their group"}
    for person in people:
        mine, clues = rows.where(of.at(person)), clue_texts(answer.graph, person)
        sources, place = np.unique(mine.source, return_inverse=True)
        totals = np.bincount(place, mine.probability)
        best = [n for n in np.argsort(-totals)[:3] if totals[n] > 0.1 * totals.max()]
        parts = [
            f"{names.get(sources[n]) or answer.people.ids[sources[n]]} "
            f"({'; '.join([_percent(totals[n]), *clues.get(sources[n], ())])})"
            for n in best
        ]
        texts.append(("\n" if clues else ", ").join(parts))
    return texts


def _why(answer: LiveAnswer, person: int) -> str:
    rows = answer.explanation(person, answer.horizon.days - 1).head(3)
    reasons = []
    for row in rows[
        ~(rows["effect"].abs() < np.maximum(0.15 * rows["effect"].abs().max(), 0.005))
    ].itertuples():
        what = (
            f"{row.other}: {row.detail}"
            if row.kind == "contact"
            else f"own {row.kind}: {row.detail}"
        )
        size = (
            "needed to explain the evidence"
            if np.isnan(row.effect)
            else f"{100 * row.effect:+.0f} points"
        )
        reasons.append(f"{what} ({size})")
    return "\n".join(reasons) or "nothing stands out"


def explains_at_once(answer: LiveAnswer) -> bool:
    return answer.beliefs.details.explains_at_once and not answer.graph.is_pruned


def _spans(table: pd.DataFrame, form: str) -> list[str]:
    return [
        "" if np.isnan(x) else f"{x:{form}} ({low:{form}} to {high:{form}})"
        for x, low, high in table[["estimate", "lower", "upper"]].to_numpy()
    ]


def figures(summary: Summary, text: Callable[[Any], str]) -> pd.DataFrame:
    totals, known = summary.totals, summary.reproduction.dropna()
    forms = {
        "infected": ("People infected", ",.0f"),
        "attack_rate": ("Attack rate", ".1%"),
        "undetected": ("Infected with no positive test or report", ",.0f"),
        "introductions": ("Introductions from outside", ",.0f"),
        "generation_interval": ("Mean generation interval, in days", ".1f"),
    }
    rows = [(label, *_spans(totals.loc[[name]], form)) for name, (label, form) in forms.items()]
    if len(known):
        rows.append(
            (
                f"Reproduction number of those infected in the week to day {text(known.index[-1])}",
                *_spans(known[-1:], ".2f"),
            )
        )
    settings = summary.settings[summary.settings["upper"] > 0].nlargest(8, "estimate")
    rows += zip(
        (f"Share infected by way of: {name}" for name in settings.index),
        _spans(settings, ".0%"),
        strict=True,
    )
    return pd.DataFrame(
        [row for row in rows if row[1]], columns=["Figure", "Estimate (90% interval)"]
    )


def attack_rates(answer: LiveAnswer, summary: Summary) -> pd.DataFrame:
    """By each column of the people that has a few values."""
    people, parts = answer.people.frame(), []
    for column in people.columns[people.nunique().between(2, 10)][:4]:
        rates = summary.attack_rates(column)
        groups = [f"{column}: {'unknown' if pd.isna(x) else as_text([x])[0]}" for x in rates.index]
        parts.append(
            pd.DataFrame(
                {
                    "Group": groups,
                    "People": rates["people"].map("{:,}".format).array,
                    "Attack rate": _spans(rates, ".0%"),
                }
            )
        )
    return pd.concat(parts) if parts else pd.DataFrame()


def index_cases(summary: Summary) -> pd.DataFrame:
    table = (
        summary.index_cases.query("probability > 0.2")
        .sort_values("chain", ascending=False)
        .head(10)
    )
    chances = [_percent(p) for p in table["probability"]]
    chains = ["" if np.isnan(size) else f"{size:,.0f}" for size in table["chain"]]
    return pd.DataFrame(
        {
            "Person": table.index.astype(str),
            "Infected from outside": chances,
            "Cases in their chain, if so": chains,
        }
    )


def against_the_model(check: Check) -> pd.DataFrame:
    table = check.by_kind.reset_index()
    counts = {
        name.capitalize(): table[name].map("{:,.0f}".format, na_action="ignore")
        for name in ("rows", "observed", "expected")
    }
    return pd.DataFrame({"Observation": table["observation"], **counts})


def surprises(check: Check, text: Callable[[Any], str]) -> pd.DataFrame:
    rows = check.rows[check.rows["probability"] < 0.05].head(8)
    return pd.DataFrame(
        {
            "Person": rows["person"].astype(object).map(str, na_action="ignore"),
            "Observation": rows["observation"] + ": " + rows["detail"].astype(str),
            "Day": rows["day"].astype(object).map(text, na_action="ignore"),
            "Chance, given all else": rows["probability"].map("{:.2g}".format),
        }
    )


def most_at_risk(answer: LiveAnswer) -> pd.DataFrame:
    """Among those whose own observations do not already point to an infection."""
    risk, order = (
        answer.states[:, -1, 1],
        np.argsort(-answer.states[:, -1, 1], kind="stable"),
    )
    people = order[~answer.graph.suspects[order] & (risk[order] >= 0.005)][:_ROWS]
    table = pd.DataFrame(
        {
            "Person": answer.people.ids[people].astype(str),
            "Infected": [_percent(p) for p in risk[people]],
        }
    )
    if explains_at_once(answer):
        return table.assign(Why=[_why(answer, person) for person in people])
    return table.assign(
        **{
            "Likeliest sources": _likeliest_sources(answer, people),
            "Own evidence": [_evidence(answer, n) for n in people],
        }
    )


def cases(answer: LiveAnswer) -> pd.DataFrame:
    """Everyone who has evidence of an infection or was probably infected, in order of infection."""
    infection, text = answer.infection[:, :-1], answer.graph.structure.day_text
    ever = infection.sum(axis=1)
    people = np.flatnonzero((ever > 0.5) | answer.graph.suspects)
    shares = infection[people] / np.maximum(ever[people, None], 1e-300)
    order = np.argsort(shares @ np.arange(shares.shape[1]), kind="stable")
    people, so_far = people[order], np.cumsum(shares[order], axis=1)
    spans = zip(*((so_far[:, :-1] < level).sum(axis=1) for level in (0.1, 0.9)), strict=True)
    return pd.DataFrame(
        {
            "Person": answer.people.ids[people].astype(str),
            "Ever infected": [_percent(p) for p in ever[people]],
            "Still infected": [_percent(p) for p in answer.states[people, -1, 1]],
            "First infected on (80% range)": [
                text(a) if a == b else f"{text(a)} to {text(b)}" for a, b in spans
            ],
            "By": _likeliest_sources(answer, people),
            "Own evidence": [_evidence(answer, person) for person in people.tolist()],
        }
    )


def data_used(answer: LiveAnswer) -> pd.DataFrame:
    model = answer.graph.spec
    rows = [
        ("Disease", repr(model.disease)[1:-1]),
        ("Days", str(model.horizon).removeprefix("days ")),
    ]
    rows += [
        ("People", f"{len(answer.people.ids):,}"),
        ("Contacts", f"{len(model.contacts.table):,} rows"),
    ]
    rows += [
        (f"Observation: {name}", f"{len(o.table):,} rows") for name, o in model.observations.items()
    ]
    rows += [(f"Mixing: {way.name}", repr(way.given)) for way in model.ways]
    rows += [
        (chance.name, "given by person or day") for chance in model.chances if not chance.parameters
    ]
    return pd.DataFrame(rows, columns=["Input", "As given"])


def diagnostics(posterior: Posterior) -> pd.DataFrame:
    facts = {"method": posterior.method, "converged": "yes" if posterior.converged else "NO"}
    facts |= {
        name: getattr(posterior, name) for name in ("sweeps", "log_evidence", "seconds")
    } | posterior.diagnostics
    if "people_by_solver" in facts:
        solved = posterior.diagnostics["people_by_solver"]
        facts["people_by_solver"] = ", ".join(f"{name}: {n:,}" for name, n in solved.items())
        facts["regions"] = f"{len(facts['regions']):,}"
    rows = [
        (name.replace("_", " "), f"{v:.5g}" if isinstance(v, float) else str(v))
        for name, v in facts.items()
        if v is not None
    ]
    return pd.DataFrame(rows, columns=["Check", "Value"])
