"""The report's tables, in words that an analyst can act on."""

import re

import numpy as np
import pandas as pd

from epigraph.factors.epidemics import OUTSIDE, SOMEBODY
from epigraph.factors.mixing.ways import Way
from epigraph.grouping import Lists
from epigraph.posterior.answer import LiveAnswer
from epigraph.posterior.check import Check
from epigraph.posterior.explain import clue_texts, own_evidence
from epigraph.posterior.posterior import Posterior
from epigraph.posterior.summary import Summary
from epigraph.tables.calendar import Calendar, Day
from epigraph.tables.table import as_text

WINDOW = 7  # steps, for the reproduction number
_ROWS = 20


def _plainly(text: str) -> str:
    """A date needs no "day" before it."""
    return re.sub(r"(^|on |by )days? (?=\d{4}-\d\d-\d\d)", r"\1", text)


def _bare_day(answer: LiveAnswer, day: Day) -> str:
    calendar = answer.horizon.calendar
    return calendar.text(calendar.number(day))


def day_text(answer: LiveAnswer, day: Day) -> str:
    return _plainly(f"day {_bare_day(answer, day)}")


def _unit(answer: LiveAnswer) -> str:
    return "days" if answer.horizon.calendar.seconds in (None, 86_400) else "steps"


def window_text(answer: LiveAnswer) -> str:
    return f"{WINDOW} {_unit(answer)}"


def expected(count: float) -> str:
    return f"{count:,.{int(count < 20)}f}"


def _percent(chance: float) -> str:
    """Never rounded to a certainty that it is not."""
    return (
        "<1%" if 0 < chance < 0.005 else ">99%" if 0.995 < chance < 1 - 1e-12 else f"{chance:.0%}"
    )


def _evidence(answer: LiveAnswer, person: int) -> str:
    found = own_evidence(answer.graph.structure, person)
    return "\n".join(f"{name}: {_plainly(text)}" for name, text in found)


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
        texts.append("\n".join(parts))
    return texts


def _why(answer: LiveAnswer, person: int) -> str:
    rows = answer.explanation(person, answer.horizon.days - 1).head(3)
    reasons = []
    for row in rows[
        ~(rows["effect"].abs() < np.maximum(0.15 * rows["effect"].abs().max(), 0.005))
    ].itertuples():
        what = (f"{row.other}: " if row.kind == "contact" else f"own {row.kind}: ") + _plainly(
            str(row.detail)
        )
        size = (
            "needed to explain the evidence"
            if np.isnan(row.effect)
            else re.sub(r"(\b1 point)s", r"\1", f"{100 * row.effect:+.0f} points")
        )
        reasons.append(f"{what} ({size})")
    return "\n".join(reasons) or "nothing stands out"


def explains_at_once(answer: LiveAnswer) -> bool:
    return answer.beliefs.details.explains_at_once and not answer.graph.is_pruned


def _spans(table: pd.DataFrame, form: str) -> list[str]:
    """With no interval where it would only repeat the estimate."""
    texts = []
    for row in table[["estimate", "lower", "upper"]].to_numpy():
        x, low, high = (format(value, form) for value in row)
        texts.append("" if np.isnan(row[0]) else x + f" ({low} to {high})" * (not x == low == high))
    return texts


def _reproduction(summary: Summary, answer: LiveAnswer, is_live: bool) -> list[tuple[str, str]]:
    """The latest; or once the outbreak is over, that of its first cases."""
    if not len(known := summary.reproduction.dropna()):
        return []
    row = known[-1:] if is_live else known[:WINDOW][-1:]
    when = f"{window_text(answer)} to {day_text(answer, row.index[0])}"
    return [(f"Reproduction number of those infected in the {when}", _spans(row, ".1f")[0])]


def figures(summary: Summary, answer: LiveAnswer, is_live: bool) -> pd.DataFrame:
    forms = {
        "infected": ("People infected" + " so far" * is_live, ",.0f"),
        "attack_rate": ("Attack rate", ".1%"),
        "undetected": ("Infected with no positive test or report", ",.0f"),
        "introductions": ("Introductions from outside", ",.0f"),
        "generation_interval": (f"Mean generation interval, in {_unit(answer)}", ".1f"),
    }
    rows = [(label, _spans(summary.totals.loc[[n]], form)[0]) for n, (label, form) in forms.items()]
    rows += _reproduction(summary, answer, is_live)
    settings = summary.settings[summary.settings["upper"] > 0].nlargest(8, "estimate")
    labels = (f"Share of infections: {name}" for name in settings.index)
    rows += zip(labels, _spans(settings, ".0%"), strict=True)
    return pd.DataFrame(
        [row for row in rows if row[1]], columns=["Figure", "Estimate (90% interval)"]
    )


def _groupings(answer: LiveAnswer) -> list[str]:
    """The columns of the people that have a few values and are no dates; the model's own first."""
    people, used = answer.people.frame(), set(answer.people.columns_read)
    few = people.columns[people.nunique().between(2, 10)]
    found = [
        column
        for column in few
        if Calendar.of_column(answer.people.attribute(column).frame, column).seconds is None
    ]
    return sorted(found, key=lambda column: column not in used)[:4]


def attack_rates(answer: LiveAnswer, summary: Summary) -> pd.DataFrame:
    """Empty for a list of cases alone, in which every rate is 100%."""
    parts = []
    for column in _groupings(answer) if summary.totals["lower"]["attack_rate"] < 0.999 else ():
        rates = summary.attack_rates(column)
        groups = [f"{column}: {'unknown' if pd.isna(x) else as_text([x])[0]}" for x in rates.index]
        table = {
            "Group": groups,
            "People": rates["people"].map("{:,}".format).array,
            "Attack rate (90% interval)": _spans(rates, ".0%"),
        }
        parts.append(pd.DataFrame(table))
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
        for name in ("rows", "observed")
    }
    counts["Expected"] = table["expected"].map(expected, na_action="ignore")
    return pd.DataFrame({"Observation": table["observation"], **counts})


def surprises(check: Check, answer: LiveAnswer) -> pd.DataFrame:
    rows = check.rows[check.rows["probability"] < 0.05].head(8)
    return pd.DataFrame(
        {
            "Person": rows["person"].astype(object).map(str, na_action="ignore"),
            "Observation": rows["observation"] + ": " + rows["detail"].astype(str),
            "Day": rows["day"].astype(object).map(lambda day: _bare_day(answer, day), "ignore"),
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


def _who_meets(way: Way) -> str:
    """Without its numbers, which are among the parameters and may have been fitted since."""
    if way.ties is not None:
        parts = [f"{len(way.ties):,} listed pairs"]
    else:
        parts = [f"those with the same {' and '.join(way.by)}" if way.by else "everyone"]
    if way.members is not None:
        parts.append(f"during {len(way.members):,} stays")
    if way.given.ignore:
        parts.append(f"except {', '.join(as_text(way.given.ignore))}")
    if way.given.coordinates:
        parts.append(f"by distance in {' and '.join(way.given.coordinates)}")
    if way.given.within is not None:
        parts.append(f"up to {way.given.within:g}")
    if way.given.unlisted:
        parts.append(f"with unlisted people ({way.given.unlisted})")
    return ", ".join(parts)


def data_used(answer: LiveAnswer) -> pd.DataFrame:
    model = answer.graph.spec
    rows = [
        ("Disease", repr(model.disease)[1:-1].removeprefix("Disease: ").replace(" | ", "\n")),
        ("Days", str(model.horizon).removeprefix("days ")),
    ]
    rows.append(("People", f"{len(answer.people.ids):,}"))
    if len(model.contacts.table) or not model.ways:
        rows.append(("Contacts", f"{len(model.contacts.table):,} rows"))
    rows += [
        (f"Observation: {name}", f"{len(o.table):,} rows") for name, o in model.observations.items()
    ]
    rows += [(f"Mixing: {way.name}", _who_meets(way)) for way in model.ways]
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
