"""The report's tables, in words that an analyst can act on."""

import numpy as np
import pandas as pd

from epigraph.inference.explain import own_evidence
from epigraph.inference.posterior import Posterior

_ROWS = 20


def _percent(chance: float) -> str:
    """Never rounded to a certainty that it is not."""
    return (
        "<1%" if 0 < chance < 0.005 else ">99%" if 0.995 < chance < 1 - 1e-12 else f"{chance:.0%}"
    )


def _evidence(posterior: Posterior, person: int) -> str:
    return "; ".join(
        f"{name}: {text}" for name, text in own_evidence(posterior._model._structure, person)
    )


def _likeliest_sources(posterior: Posterior, people: np.ndarray) -> list[str]:
    ways, texts = posterior._details.ways(np.sort(people), 0.0), []
    for person in people:
        if ways is None:
            texts.append("")
            continue
        mine = ways.where(ways.person == person)
        totals = np.bincount(mine.source + 1, mine.probability, 1)
        best = [n for n in np.argsort(-totals)[:3] if totals[n] > 0.1 * totals.max()]
        texts.append(
            ", ".join(
                f"{posterior.people[n - 1] if n else 'outside'} ({_percent(totals[n])})"
                for n in best
            )
        )
    return texts


def _why(posterior: Posterior, person: int) -> str:
    rows = posterior.explain(posterior.people[person]).head(3)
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


def most_at_risk(posterior: Posterior) -> pd.DataFrame:
    """Among those whose own observations do not already point to an infection."""
    risk, order = (
        posterior._states[:, -1, 1],
        np.argsort(-posterior._states[:, -1, 1], kind="stable"),
    )
    people = order[~posterior._model.graph._suspects[order]][:_ROWS]
    table = pd.DataFrame(
        {
            "Person": posterior.people[people].astype(str),
            "Infected": [_percent(p) for p in risk[people]],
        }
    )
    if posterior._beliefs._explains_at_once:
        return table.assign(Why=[_why(posterior, person) for person in people])
    return table.assign(
        **{
            "Likeliest sources": _likeliest_sources(posterior, people),
            "Own evidence": [_evidence(posterior, n) for n in people],
        }
    )


def probable_sources(posterior: Posterior) -> pd.DataFrame:
    infection, text = posterior._infection[:, :-1], posterior._model._structure.day_text
    ever = infection.sum(axis=1)
    people = np.argsort(-ever, kind="stable")[:_ROWS]
    people = people[ever[people] > 0]
    so_far = np.cumsum(infection[people], axis=1) / ever[people, None]
    spans = zip(*((so_far < level).sum(axis=1) for level in (0.1, 0.9)), strict=True)
    return pd.DataFrame(
        {
            "Person": posterior.people[people].astype(str),
            "Ever infected": [_percent(p) for p in ever[people]],
            "Still infected": [_percent(p) for p in posterior._states[people, -1, 1]],
            "First infected on (80% range)": [
                text(a) if a == b else f"{text(a)} to {text(b)}" for a, b in spans
            ],
            "By": _likeliest_sources(posterior, people),
            "Own evidence": [_evidence(posterior, person) for person in people],
        }
    )


def data_used(posterior: Posterior) -> pd.DataFrame:
    model = posterior._model
    rows = [
        ("Disease", repr(model.disease)[1:-1]),
        ("Days", str(model._horizon).removeprefix("days ")),
    ]
    rows += [
        ("People", f"{len(posterior.people):,}"),
        ("Contacts", f"{len(model.contacts):,} rows"),
    ]
    rows += [
        (f"Observation: {name}", f"{len(o.frame):,} rows")
        for name, o in model._named_observations.items()
    ]
    rows += [
        (chance.name, "given by person or day")
        for chance in model._chances
        if not chance.parameters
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
