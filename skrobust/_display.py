"""Showing values to people."""

from collections.abc import Container, Iterable
from html import escape
from typing import Any


def spell(value: Any) -> str:
    """Spell a number briefly, and anything else as it is."""
    return f"{value:.6g}" if isinstance(value, float) else str(value)


def html_table(title: str, lines: Iterable[tuple[str, str]]) -> str:
    """Lay out labelled texts for a notebook, with every character shown as typed."""
    cell = ' style="text-align:left"'
    body = "".join(
        f"<tr><th{cell}>{escape(label)}</th><td{cell}>{escape(text)}</td></tr>"
        for label, text in lines
    )
    # The classes keep MathJax from reading dollar signs as mathematics.
    return (
        '<table class="tex2jax_ignore mathjax_ignore">'
        f"<caption{cell}>{escape(title)}</caption>{body}</table>"
    )


def unused_name(name: str, taken: Container[Any]) -> str:
    """Return a name for a column of ours that is none of the user's."""
    while name in taken:
        name += "_"
    return name
