"""Axes and texts, as every display needs them. matplotlib is imported here, on use."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..factors._scales import Range

PANEL = (3.0, 2.5)  # inches
ACCENT = "C3"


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


def legend(ax: Any, handles: Sequence[Any], texts: Sequence[Any], title: str | None = None) -> None:
    """Add a legend as typed. matplotlib would hide a text that starts with an underscore."""
    box = ax.legend(handles, [" "] * len(handles), title=title, fontsize="small")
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
    elif scale.is_log:
        ax.set(**{f"{which}scale": "log"})


def line_style(scale: Range) -> dict[str, Any]:
    """Return how to draw values against a factor: a line would put labels in an order."""
    return {"marker": "o" if scale.n_listed else "", "linestyle": "" if scale.labels else "-"}
