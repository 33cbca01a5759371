"""Showing values to people."""

import math
import textwrap
from abc import ABC, abstractmethod
from collections.abc import Container, Iterable, Sequence
from html import escape
from typing import Any

_MOST_LISTED = 8  # names in one message, which keeps it readable
_LINE_WIDTH = 100  # characters, which a notebook shows without scrolling


def spell(value: Any, digits: int = 6) -> str:
    """Spell a number briefly, and anything else as it is."""
    return f"{value:.{digits}g}" if isinstance(value, float) else str(value)


def with_unit(text: str, unit: str | None) -> str:
    """Put a unit, if there is one, after a number or a range."""
    return f"{text} {unit}" if unit else text


def titled(name: str, unit: str | None) -> str:
    """Return the title of an axis or a legend, such as "thickness (mm)"."""
    return f"{name} ({unit})" if unit else name


def spell_probability(probability: float) -> str:
    """Spell a model's probability, which is never sure enough to be shown as 0% or 100%."""
    if not 0.01 <= probability <= 0.99:
        return "over 99%" if probability > 0.5 else "under 1%"
    return f"{math.floor(100 * probability + 1e-9)}%"  # down, or a confidence would seem to be met


def listed(texts: Sequence[str], most: int = _MOST_LISTED) -> str:
    """Join the first few texts, and count the others."""
    return ", ".join(texts[:most]) + f" and {len(texts) - most:,} more" * (len(texts) > most)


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


class Summarised(ABC):
    """A result that prints as labelled lines, and shows as a table in a notebook."""

    @abstractmethod
    def _summary(self) -> tuple[str, list[tuple[str, str]]]:
        """Return the title, and a label and a text for each line."""

    def __repr__(self) -> str:
        title, lines = self._summary()
        width = max(len(label) for label, _ in lines)
        room, indent = max(_LINE_WIDTH - width - 4, _LINE_WIDTH // 2), "\n" + " " * (width + 4)
        wrapper = textwrap.TextWrapper(room, break_long_words=False, break_on_hyphens=False)
        rows = (f"  {label:{width}}  {indent.join(wrapper.wrap(text))}" for label, text in lines)
        return "\n".join([title, *rows])

    def _repr_html_(self) -> str:
        return html_table(*self._summary())


def unused_name(name: str, taken: Container[Any]) -> str:
    """Return a name for a column of ours that is none of the user's."""
    while name in taken:
        name += "_"
    return name
