"""The report's tables, in words that an analyst can act on."""

import numpy as np
import pandas as pd

from epigraph.posterior.answer import LiveAnswer
from epigraph.posterior.explain import own_evidence
from epigraph.posterior.posterior import Posterior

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
    rows, texts = answer.source_rows(np.sort(people), 0.0), []
    for person in people:
        if rows is None:
            texts.append("")
            continue
        mine = rows.where(rows.person == person)
        totals = np.bincount(mine.source + 1, mine.probability, 1)
        best = [n for n in np.argsort(-totals)[:3] if totals[n] > 0.1 * totals.max()]
        texts.append(
            ", ".join(
                f"{answer.people.ids[n - 1] if n else 'outside'} ({_percent(totals[n])})"
                for n in best
            )
        )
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


def most_at_risk(answer: LiveAnswer) -> pd.DataFrame:
    """Among those whose own observations do not already point to an infection."""
    risk, order = (
        answer.states[:, -1, 1],
        np.argsort(-answer.states[:, -1, 1], kind="stable"),
    )
    people = order[~answer.graph.suspects[order]][:_ROWS]
    table = pd.DataFrame(
        {
            "Person": answer.people.ids[people].astype(str),
            "Infected": [_percent(p) for p in risk[people]],
        }
    )
    if answer.beliefs.details.explains_at_once:
        return table.assign(Why=[_why(answer, person) for person in people])
    return table.assign(
        **{
            "Likeliest sources": _likeliest_sources(answer, people),
            "Own evidence": [_evidence(answer, n) for n in people],
        }
    )


def probable_sources(answer: LiveAnswer) -> pd.DataFrame:
    infection, text = answer.infection[:, :-1], answer.graph.structure.day_text
    ever = infection.sum(axis=1)
    people = np.argsort(-ever, kind="stable")[:_ROWS]
    people = people[ever[people] > 0]
    so_far = np.cumsum(infection[people], axis=1) / ever[people, None]
    spans = zip(*((so_far < level).sum(axis=1) for level in (0.1, 0.9)), strict=True)
    return pd.DataFrame(
        {
            "Person": answer.people.ids[people].astype(str),
            "Ever infected": [_percent(p) for p in ever[people]],
            "Still infected": [_percent(p) for p in answer.states[people, -1, 1]],
            "First infected on (80% range)": [
                text(a) if a == b else f"{text(a)} to {text(b)}" for a, b in spans
            ],
            "By": _likeliest_sources(answer, people),
            "Own evidence": [_evidence(answer, person) for person in people],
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
