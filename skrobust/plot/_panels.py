"""Several responses in one figure, each with a display of its own."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any, Self

import numpy as np

from ._canvas import PANEL, caption, grid_of_axes

_MOST_ABREAST = 3  # of displays that have one panel each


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
