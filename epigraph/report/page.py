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


def _day(day: object) -> str:
    return str(day).removesuffix(" 00:00:00")


def _checks(posterior: Posterior) -> list[str]:
    if not answer_of(posterior).live.graph.spec.observations:
        return [_say("There are no observations, so this is what the model expects by itself.")]
    check = posterior.check()
    verdict = (
        "The data contradict the model: see the warning above."
        if check.warnings
        else "No contradiction between the data and the model was found."
    )
    rows = tables.surprises(check, _day)
    return [
        _say(
            f"{verdict} Each row is predicted from all the others, and positive results and "
            f"reports are counted."
        ),
        _table(tables.against_the_model(check)),
        _picture(check.plot(), "Observed and expected, by day") if len(check.by_day) else "",
        *(["<h3>The most surprising rows</h3>", _table(rows)] if len(rows) else []),
    ]


def _at_risk(answer: LiveAnswer) -> list[str]:
    why = " Points are how much the risk would drop with that one contact or observation left out."
    rows, who = (
        tables.most_at_risk(answer),
        "People whose own tests and symptoms do not already point to an infection.",
    )
    return [_say(who + why * tables.explains_at_once(answer)), _table(rows)] if len(rows) else []


def _spread(answer: LiveAnswer, summary: Summary) -> list[str]:
    if not len(summary.tree):
        return []
    roots = tables.index_cases(summary)
    return [
        _say(
            "Each case's likeliest source. A fainter line is a less certain one, and none is proof."
        ),
        _picture(tree(summary), "The most probable transmission tree, against time"),
        *(["<h3>Index cases</h3>", _table(roots)] if len(roots) else []),
    ]


def _sections(posterior: Posterior, summary: Summary | None, is_live: bool) -> dict[str, list[str]]:
    answer = answer_of(posterior).live
    cases, course = (
        tables.cases(answer),
        [
            _picture(
                curve(posterior, 0.9 if summary else None),
                "The people infected and removed, by day",
            )
        ],
    )
    if summary and summary.reproduction["estimate"].notna().sum() > 1:
        course.append(
            _say(
                "How many others those infected in the week up to each day go on to infect, "
                "allowing for the days to come."
            )
        )
        course.append(_picture(reproduction(summary), "The reproduction number by day"))
    figures = (
        [_table(tables.figures(summary, _day)), _say(f"Intervals: {summary.how}.")]
        if summary
        else []
    )
    outside = "\u201cOutside\u201d is on the first day, or by no recorded contact."
    sections = {
        "In figures": figures,
        "Does the model fit?": _checks(posterior),
        "Most at risk": _at_risk(answer) if is_live else [],
        "The course of the outbreak": course,
        "Who infected whom": _spread(answer, summary) if summary else [],
        "Attack rates": [_table(tables.attack_rates(answer, summary))] if summary else [],
        "Every case": [
            _say(f"All {len(cases):,}, in order of infection. {outside}"),
            _table(cases, "scrolls long"),
        ]
        if len(cases)
        else [],
        "Assumptions": [
            _say("Every figure above depends on these. Nobody is infected twice."),
            _table(tables.data_used(answer)),
            "<p></p>",
            _table(
                answer.graph.spec.parameter_table().rename(columns=str.capitalize), "scrolls long"
            ),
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
    counts, people = posterior.counts(), len(posterior.people)
    last, total = counts.iloc[-1], counts["new"].sum()
    if is_live or total < 1:
        return (
            f"On day {_day(counts.index[-1])}, an expected {last['I']:,.1f} of {people:,} people "
            f"are infected, and {last['R']:,.1f} more have been."
        )
    first, final = (
        _day(counts.index[np.searchsorted(counts["new"].cumsum(), x)]) for x in (0.5, total - 0.5)
    )
    return (
        f"The outbreak is over, or nearly so. About {total:,.0f} of {people:,} people were "
        f"infected, from day {first} to day {final}, with most new infections on day "
        f"{_day(counts['new'].idxmax())}."
    )


def write_report(posterior: Posterior, path: File, *, notes: Iterable[str] = ()) -> None:
    """Write a page with the outbreak's figures, the checks, who is at risk, the tree and every
    case.

    It loads nothing from elsewhere and runs no script. `notes` are shown as warnings at the top.

    >>> eg.write_report(eg.infer(model), "report.html")
    """
    answer = answer_of(posterior).live
    infected = posterior.counts()["I"]
    is_live = bool(infected.iloc[-1] > 0.05 * infected.max())
    with warnings.catch_warnings(record=True) as raised:
        warnings.simplefilter("always", ConvergenceWarning)
        has_sources = answer.source_rows(np.zeros(1, np.int64), 0.0) is not None
        sections = _sections(posterior, posterior.summary() if has_sources else None, is_live)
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
    ]
    for title, parts in sections.items():
        body += [f"<h2>{title}</h2>", *parts]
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
