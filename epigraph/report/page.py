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
from epigraph.io.writers import write_text
from epigraph.plots.network import network
from epigraph.plots.posterior import curve, risk
from epigraph.posterior.posterior import Posterior, answer_of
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


def _table(frame: pd.DataFrame) -> str:
    return f'<div class="scrolls">{html_table(frame)}</div>' if len(frame) else _say("Nobody.")


def _say(text: str, style: str = "aside") -> str:
    return f'<p class="{style}">{escape(text)}</p>'


def _sections(posterior: Posterior) -> dict[str, list[str]]:
    answer = answer_of(posterior).live
    has_sources = answer.source_rows(np.zeros(1, np.int64), 0.0) is not None
    why = " Points are how much the risk would drop with that one contact or observation left out."
    return {
        "Most at risk": [
            _say(
                "People whose own tests and symptoms do not already point to an infection."
                + why * answer.beliefs.details.explains_at_once
            ),
            _table(tables.most_at_risk(answer)),
        ],
        "The course of the outbreak": [
            _picture(curve(posterior), "Expected numbers of people infected and removed, by day"),
            _picture(risk(posterior), "The probability of being infected, by person and day"),
        ],
        "Probable sources": [
            _say(
                "The people most likely to have been infected. \u201cOutside\u201d is "
                "before the first day, or by no recorded contact."
            ),
            _table(tables.probable_sources(answer)),
            _picture(network(posterior), "The network of probable transmissions")
            if has_sources
            else "",
        ],
        "Assumptions": [
            _say("Every figure above depends on these. Nobody is infected twice."),
            _table(tables.data_used(answer)),
            "<p></p>",
            _table(answer.graph.spec.parameter_table().rename(columns=str.capitalize)),
        ],
        "Diagnostics": [
            _table(tables.diagnostics(posterior)),
            _say(
                "Convergence does not make an approximate method exact: epigraph compare "
                "measures its error on these data."
            )
            * (posterior.method in ("auto", "bp", "mean_field")),
        ],
    }


def write_report(posterior: Posterior, path: File, *, notes: Iterable[str] = ()) -> None:
    """Write a page with the people most at risk and why, sources, the curve and the assumptions.

    It loads nothing from elsewhere and runs no script. `notes` are shown as warnings at the top.

    >>> eg.write_report(eg.infer(model), "report.html")
    """
    answer = answer_of(posterior).live
    last, structure = posterior.counts().iloc[-1], answer.graph.structure
    lead = (
        f"On day {structure.day_text(structure.days - 1)}, an expected {last['I']:,.1f} of "
        f"{len(posterior.people):,} people are infected, and {last['R']:,.1f} more have been."
    )
    cautions = dict.fromkeys(filter(None, [*answer.beliefs.warnings, *notes]))
    body = [
        "<h1>Outbreak report</h1>",
        _say(lead, "lead"),
        *(_say(note, "warning") for note in cautions),
    ]
    for title, parts in _sections(posterior).items():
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
