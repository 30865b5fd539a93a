"""Tables as HTML, in which whatever users wrote stays text."""

from collections.abc import Iterable
from html import escape

import pandas as pd


def _cell(value: object) -> str:
    if isinstance(value, float):
        return f'<td style="text-align:right">{"" if value != value else f"{value:.4g}"}</td>'
    return f'<td style="text-align:left">{"" if value is None or value is pd.NA else escape(str(value))}</td>'


def html_table(frame: pd.DataFrame) -> str:
    sides = ["right" if dtype.kind == "f" else "left" for dtype in frame.dtypes]
    head = "".join(
        f'<th style="text-align:{side}">{escape(str(name))}</th>'
        for name, side in zip(frame, sides, strict=True)
    )
    rows = "".join(
        f"<tr>{''.join(map(_cell, row))}</tr>"
        for row in frame.astype(object).itertuples(index=False)
    )
    return f"<table><thead><tr>{head}</tr></thead><tbody>{rows}</tbody></table>"


def card(title: str, frame: pd.DataFrame, notes: Iterable[str] = ()) -> str:
    """For a notebook. Its classes stop MathJax from reading ids as formulas."""
    lines = "".join(f"<p>{escape(note)}</p>" for note in notes)
    return f'<div class="tex2jax_ignore mathjax_ignore"><p><b>{escape(title)}</b></p>{lines}{html_table(frame)}</div>'
