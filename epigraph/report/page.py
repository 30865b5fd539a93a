"""One self-contained HTML page about a posterior."""

import base64
import io
import warnings
from collections.abc import Iterable
from html import escape
from importlib import resources

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from epigraph.display import html_table
from epigraph.errors import ConvergenceWarning
from epigraph.io.writers import write_text
from epigraph.plots.posterior import curve
from epigraph.plots.summary import reproduction, tree
from epigraph.posterior.answer import LiveAnswer
from epigraph.posterior.misfit import has_a_verdict
from epigraph.posterior.posterior import Posterior, answer_of
from epigraph.posterior.summary import Summary
from epigraph.report import tables
from epigraph.storage.atomic import File

_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"


def _picture(figure: Figure, description: str) -> str:
    png = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # the tables show ids that the font cannot
        figure.savefig(png, format="png", dpi=130)
    data = base64.b64encode(png.getvalue()).decode()
    return f'<img width="800" alt="{escape(description)}" src="data:image/png;base64,{data}">'


def _table(frame: pd.DataFrame, style: str = "scrolls") -> str:
    return f'<div class="{style}">{html_table(frame)}</div>' if len(frame) else ""


def _say(text: str, style: str = "aside") -> str:
    return f'<p class="{style}">{escape(text)}</p>'


def _checks(posterior: Posterior) -> list[str]:
    answer = answer_of(posterior).live
    if not answer.graph.spec.observations:
        return [_say("There are no observations, so this is what the model expects by itself.")]
    check = posterior.check()
    if check.warnings:
        verdict = "The data contradict the model: see the warning above."
    elif not has_a_verdict(answer):
        verdict = "This answer is too rough to tell whether the data contradict the model."
    else:
        verdict = "No contradiction between the data and the model was found."
    how = "Each row is predicted from all the others, and positive results and reports are counted."
    if check.rows["probability"].hasnans:
        how += " Not all could be predicted, so the counts leave some people out."
    rows = tables.surprises(check, answer)
    return [
        _say(verdict, "verdict"),
        _say(how),
        _table(tables.against_the_model(check)),
        _picture(check.plot(), "Observed and expected, by day") if len(check.by_day) else "",
        *(["<h3>The most surprising rows</h3>", _table(rows)] if len(rows) else []),
    ]


def _at_risk(answer: LiveAnswer) -> list[str]:
    who = "People whose own tests and symptoms do not already point to an infection."
    why = " Points are how much the risk would drop with that one contact or observation left out."
    if not len(rows := tables.most_at_risk(answer)):
        return []
    return [_say(who + why * tables.explains_at_once(answer)), _table(rows, "scrolls long")]


def _course(posterior: Posterior, summary: Summary | None) -> list[str]:
    parts = [_picture(curve(posterior, 0.9 if summary else None), "The people infected, by day")]
    if summary and summary.reproduction["estimate"].notna().sum() > 1:
        window = tables.window_text(answer_of(posterior).live)
        parts += [
            "<h3>The reproduction number</h3>",
            _say(
                f"How many others those infected in the {window} up to each day go on to infect, "
                "allowing for the days to come."
            ),
            _picture(reproduction(summary), "The reproduction number by day"),
        ]
    return parts


def _spread(summary: Summary) -> list[str]:
    if not len(summary.tree):
        return []
    text = "Each case's likeliest source. A fainter line is a less certain one, and none is proof."
    inside = summary.tree[summary.tree["kind"] == "contact"]
    if not inside["source"].isin(summary.tree.index).all():
        text += " A dot with no line to it was infected by somebody who is not shown."
    roots = tables.index_cases(summary)
    return [
        _say(text),
        _picture(tree(summary), "The most probable transmission tree, against time"),
        *(["<h3>Index cases</h3>", _table(roots)] if len(roots) else []),
    ]


def _every_case(answer: LiveAnswer, is_live: bool) -> list[str]:
    if not len(cases := tables.cases(answer)):
        return []
    text = (
        f"Everyone who has evidence of an infection or was probably infected, {len(cases):,} in "
        "all, in order of infection. \u201cOutside\u201d is on the first day, or by no recorded "
        "contact."
    )
    text += " The table scrolls, and the browser's search finds any id." * (len(cases) > 10)
    shown = cases if is_live else cases.drop(columns="Still infected")
    return [_say(text), _table(shown, "scrolls long")]


def _sections(posterior: Posterior, summary: Summary | None, is_live: bool) -> dict[str, list[str]]:
    answer = answer_of(posterior).live
    parameters = answer.graph.spec.parameter_table().rename(columns=str.capitalize)
    sections = {
        "In figures": [
            _table(tables.figures(summary, answer, is_live)),
            _say(f"Intervals: {summary.how}."),
        ]
        if summary
        else [],
        "Does the model fit?": _checks(posterior),
        "Most at risk": _at_risk(answer) if is_live else [],
        "The course of the outbreak": _course(posterior, summary),
        "Who infected whom": _spread(summary) if summary else [],
        "Attack rates": [_table(tables.attack_rates(answer, summary))] if summary else [],
        "Every case": _every_case(answer, is_live),
        "Assumptions": [
            _say("Every figure above depends on these. Nobody is infected twice."),
            _table(tables.data_used(answer)),
            _table(parameters),
        ],
        "Diagnostics": [
            _table(tables.diagnostics(posterior)),
            _say(
                "Convergence does not make an approximate method exact: epigraph compare measures "
                "its error on these data."
            )
            * (posterior.method in ("auto", "bp", "mean_field")),
        ],
    }
    return {title: parts for title, parts in sections.items() if any(parts)}


def _lead(posterior: Posterior, is_live: bool) -> str:
    counts, people, answer = posterior.counts(), len(posterior.people), answer_of(posterior).live
    last, total = counts.iloc[-1], counts["new"].sum()
    if is_live or total < 1:
        now, before = (tables.expected(last[state]) for state in "IR")
        return (
            f"On {tables.day_text(answer, counts.index[-1])}, an expected {now} of {people:,} "
            f"people are infected, and {before} more have been."
        )
    ends = counts.index[np.searchsorted(counts["new"].cumsum(), [0.5, total - 0.5])]
    first, final, peak = (tables.day_text(answer, day) for day in (*ends, counts["new"].idxmax()))
    who = "All" if total > people - 0.05 else f"About {total:,.0f} of"
    return (
        f"The outbreak is over, or nearly so. {who} {people:,} people were infected, from {first} "
        f"to {final}, with most new infections on {peak}."
    )


def write_report(posterior: Posterior, path: File, *, notes: Iterable[str] = ()) -> None:
    """Write a page with the figures, the checks, who is at risk, the tree and every case.

    It loads nothing from elsewhere and runs no script. `notes` are shown as warnings at the top.

    >>> eg.write_report(eg.infer(model), "report.html")
    """
    answer = answer_of(posterior).live
    infected = posterior.counts()["I"]
    is_live = bool(infected.iloc[-1] > 0.05 * infected.max())
    with warnings.catch_warnings(record=True) as raised:
        warnings.simplefilter("always", ConvergenceWarning)
        has_sources = answer.source_rows(np.zeros(1, np.int64), 0.0) is not None
        summary = posterior.summary(window=tables.WINDOW) if has_sources else None
        sections = _sections(posterior, summary, is_live)
    for warning in raised:
        warnings.warn(warning.message, stacklevel=2)
    doubts = [str(w.message) for w in raised if issubclass(w.category, ConvergenceWarning)]
    cautions = dict.fromkeys(
        filter(None, [*answer.misfits, *answer.beliefs.warnings, *doubts, *notes])
    )
    body = [
        "<h1>Outbreak report</h1>",
        _say(_lead(posterior, is_live), "lead"),
        *(_say(note, "warning") for note in cautions),
        "<nav>",
        *(f'<a href="#part-{n}">{title}</a>' for n, title in enumerate(sections)),
        "</nav>",
    ]
    for n, (title, parts) in enumerate(sections.items()):
        body += [f'<h2 id="part-{n}">{title}</h2>', *parts]
    body.append(
        "<footer>Made by Epigraph, which is research software and no medical device: these are "
        "probabilities under a model, not diagnoses. This page holds personal health data.</footer>"
    )
    style = (resources.files("epigraph.report") / "page.css").read_text()
    head = (
        '<!doctype html>\n<html lang="en">\n<meta charset="utf-8">\n'
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        f"<title>Outbreak report</title>\n<style>\n{style}</style>"
    )
    write_text("\n".join([head, *body, "</html>\n"]), path)
