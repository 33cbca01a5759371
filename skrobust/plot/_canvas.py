"""Axes, panels and texts, as every display needs them. matplotlib is imported here, on use."""

import textwrap
from collections.abc import Hashable, Mapping, Sequence
from typing import Any, Self

import numpy as np

from .._digits import spell_digits, spell_share
from ..factors._scales import Range

PANEL = (3.0, 2.5)  # inches
ACCENT, CHOSEN = "C3", "C1"
N_DEVIATIONS = 2  # on each side of a mean, which for a normal response hold 95% of parts
LOG_SPAN = 20  # positive values over a wider ratio get a log axis
SPREAD_LABEL = f"mean ± {N_DEVIATIONS} sd"

_CHARACTERS_PER_INCH = 13  # of small text, with some room to spare
_NARROW_PANEL = 1.8  # inches; what the layout leaves of a panel in a row of several

_MOST_ABREAST = 3  # of displays that have one panel each


def pyplot() -> Any:
    """Return matplotlib's pyplot, or say how to get it."""
    try:
        import matplotlib.pyplot as plt
    except ImportError as error:
        raise ImportError(
            "Plots need matplotlib. Run: pip install matplotlib, or install skrobust[plot]."
        ) from error
    return plt


def one_axes(ax: Any) -> Any:
    """Return the given axes, or those of a new figure."""
    return pyplot().subplots(figsize=(5.5, 4), layout="constrained")[1] if ax is None else ax


def grid_of_axes(ax: Any, n_rows: int, n_columns: int, panel: Sequence[float] = PANEL) -> Any:
    """Return an array of axes: new ones, the given ones, or the parts of one that is given."""
    if ax is None:
        size = (0.6 + panel[0] * n_columns, 0.4 + panel[1] * n_rows)
        options = {"figsize": size, "layout": "constrained", "squeeze": False}
        return pyplot().subplots(n_rows, n_columns, **options)[1]
    if np.size(ax) == n_rows * n_columns:
        return np.reshape(ax, (n_rows, n_columns))
    if np.ndim(ax):
        raise ValueError(f"ax must be one Axes, or {n_rows} by {n_columns}; got {np.shape(ax)}.")
    ax.set_axis_off()
    parts = ax.get_subplotspec().subgridspec(n_rows, n_columns, wspace=0.4, hspace=0.4)
    return parts.subplots(squeeze=False)


def label(ax: Any, x: Any = None, y: Any = None, title: Any = None) -> None:
    """Label the axes, with every character shown as typed."""
    for text, setter in ((x, ax.set_xlabel), (y, ax.set_ylabel), (title, ax.set_title)):
        if text is not None:
            setter(str(text), parse_math=False)


def wrapped(text: str, inches: float) -> str:
    """Break a text into lines that fit a length."""
    width = int(_CHARACTERS_PER_INCH * inches)
    return textwrap.fill(text, width, break_long_words=False, break_on_hyphens=False)


def caption(ax: Any, text: str, is_own_figure: bool) -> None:
    """Put a note above the whole figure or, if that is the user's, above its first panel."""
    if not text:
        return
    figure = ax.figure
    inches = (figure if is_own_figure else ax).bbox.width / figure.dpi
    options = {"parse_math": False, "fontsize": "small"}
    if is_own_figure:
        figure.suptitle(wrapped(text, inches), **options)
    else:
        ax.set_title(wrapped(text, inches), loc="left", **options)


def draw_levels(line: Any, levels: Sequence[tuple[float, str]]) -> dict[str, Any]:
    """Draw limits and targets by ``axhline`` or ``axvline``, and return them for a legend."""
    shown = {}
    for value, text in levels:
        style = {"color": "0.2", "ls": ":"} if text == "target" else {"color": ACCENT, "ls": "--"}
        shown[f"{text}: {spell_digits(value)}"] = line(value, **style)
    return shown


def tick_shares(axis: Any) -> None:
    """Give an axis of probabilities in percent, or in parts per million."""
    axis.set_major_formatter(lambda share, _: spell_share(share, 4) if 0 <= share <= 1 else "")
    if axis.get_scale() == "log":
        axis.set_minor_formatter("")


def legend(
    ax: Any, handles: Sequence[Any], texts: Sequence[Any], title: str | None = None, **options: Any
) -> None:
    """Add a legend as typed. matplotlib would hide a text that starts with an underscore."""
    box = ax.legend(handles, [" "] * len(handles), title=title, fontsize="small", **options)
    for artist, text in zip(box.get_texts(), texts, strict=True):
        artist.set(text=str(text), parse_math=False)
    box.get_title().set(parse_math=False, fontsize="small")


def name_ticks(axis: Any, texts: Sequence[Any]) -> None:
    """Put a text at each of 0, 1, 2 and so on."""
    axis.set_ticks(range(len(texts)), list(map(str, texts)), parse_math=False)


def scale_axis(ax: Any, which: str, scale: Range) -> None:
    """Give the "x" or "y" axis a factor's log scale or labels."""
    if scale.labels:
        name_ticks(getattr(ax, f"{which}axis"), scale.labels.labels)
        ax.set(**{f"{which}lim": (-0.5, scale.n_levels - 0.5)})
        room = _CHARACTERS_PER_INCH * _NARROW_PANEL / scale.n_levels
        if which == "x" and max(len(str(each)) for each in scale.labels.labels) > room:
            for text in ax.get_xticklabels():
                text.set(rotation=30, ha="right", rotation_mode="anchor")
    elif scale.is_log:
        ax.set(**{f"{which}scale": "log"})


def line_style(scale: Range) -> dict[str, Any]:
    """Return how to draw values against a factor: a line would put labels in an order."""
    return {"marker": "o" if scale.n_listed else "", "linestyle": "" if scale.labels else "-"}


class Panels:
    """What ``from_estimator`` returns if there are several responses, and none is named.

    Attributes
    ----------
    displays_ : dict
        The display of each response.
    axes_ : ndarray of Axes
        All the panels, as they are laid out.
    figure_ : Figure
        The figure.
    """

    def __init__(
        self,
        displays: Mapping[Hashable, Any],
        note: str,
        shape: tuple[int, int] | None,
        panel: Sequence[float],
    ) -> None:
        self.displays_, self._note, self._shape, self._panel = dict(displays), note, shape, panel

    def plot(self, ax: Any = None) -> Self:
        """Draw on `ax`, or on a new figure, and return these panels."""
        count = len(self.displays_)
        if self._shape:
            self.axes_ = grid_of_axes(ax, count * self._shape[0], self._shape[1], self._panel)
            parts: list[Any] = np.split(self.axes_, count)
        else:
            n_rows = -(-count // _MOST_ABREAST) if np.size(ax) != count else 1
            self.axes_ = grid_of_axes(ax, n_rows, -(-count // n_rows), self._panel)
            parts = list(self.axes_.flat)
        for display, part in zip(self.displays_.values(), parts, strict=False):
            display.plot(part)
        for spare in parts[count:]:
            spare.set_visible(False)
        self.figure_ = self.axes_[0, 0].figure
        caption(self.axes_[0, 0], self._note, is_own_figure=ax is None)
        return self


def drawn(
    displays: Mapping[Hashable, Any],
    ax: Any,
    note: str = "",
    shape: tuple[int, int] | None = None,
    panel: Sequence[float] = PANEL,
) -> Any:
    """Draw the only display, or else all of them. `shape` is that of each one's panels, if many."""
    if len(displays) > 1:
        return Panels(displays, note, shape, panel).plot(ax)
    (display,) = displays.values()
    if note:
        display.note = note
    return display.plot(ax)
