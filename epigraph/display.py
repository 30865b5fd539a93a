"""Tables as HTML, in which whatever users wrote stays text."""

from collections.abc import Iterable
from html import escape

import pandas as pd


def _text(value: object) -> str:
    if pd.isna(value):
        return ""
    return f"{value:.4g}" if isinstance(value, float) else escape(str(value))


def html_table(frame: pd.DataFrame) -> str:
    sides = ["right" if dtype.kind == "f" else "left" for dtype in frame.dtypes]

    def line(tag: str, values: Iterable[object]) -> str:
        cells = zip(sides, map(_text, values), strict=True)
        return "".join(f'<{tag} style="text-align:{side}">{text}</{tag}>' for side, text in cells)

    rows = frame.astype(object).itertuples(index=False)
    body = "".join(f"<tr>{line('td', row)}</tr>" for row in rows)
    return f"<table><thead><tr>{line('th', frame)}</tr></thead><tbody>{body}</tbody></table>"


def card(title: str, frame: pd.DataFrame, notes: Iterable[str] = ()) -> str:
    """For a notebook. Its classes stop MathJax from reading ids as formulas."""
    lines = "".join(f"<p>{escape(note)}</p>" for note in notes)
    return (
        '<div class="tex2jax_ignore '
        f'mathjax_ignore"><p><b>{escape(title)}</b></p>{lines}{html_table(frame)}</div>'
    )
