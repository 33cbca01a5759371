"""Limits and targets that have a value for each point of a curve."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from .._arguments import check_number
from .._curves import label_of
from .._typing import Floats

_MOST_SHOWN = 8  # values in a repr, which must fit a line of a result


class PointValues(tuple):
    """A value for each point, in the order of the curve's columns or, if it has them, by label."""

    labels: tuple[str, ...] | None = None

    def __eq__(self, other: object) -> bool:
        return super().__eq__(other) is True and self.labels == getattr(other, "labels", None)

    def __ne__(self, other: object) -> bool:
        return not self == other

    def __hash__(self) -> int:
        return super().__hash__()

    def __repr__(self) -> str:
        if len(self) > _MOST_SHOWN:
            return f"<{len(self)} values>"
        return repr(dict(zip(self.labels, self, strict=True)) if self.labels else list(self))


def read_point_values(given: Any, what: str, absent: float | None = None) -> float | PointValues:
    """Return a finite number, or one for each point. A point may also have the value `absent`."""
    is_labelled = isinstance(given, Mapping) or hasattr(given, "to_dict")
    if not (is_labelled or isinstance(given, list | tuple | np.ndarray)):
        return check_number(given, what)
    cells = list(given.values()) if isinstance(given, Mapping) else given
    numbers = np.ma.filled(cells, np.nan) if np.ma.is_masked(cells) else np.asarray(cells)
    if numbers.dtype.kind not in "fiu" or numbers.ndim != 1 or len(numbers) < 2 - is_labelled:
        raise TypeError(
            f"{what} must be a number or, for a curve, one number for each point; got "
            f"{given!r:.100}."
        )
    if len(wrong := np.flatnonzero(~np.isfinite(numbers) & (numbers != absent))):
        remedy = "Give a finite number" + (f", or {absent} for no limit" if absent else "")
        raise ValueError(f"{what} is {numbers[wrong[0]]} at position {wrong[0]}. {remedy}.")
    values = PointValues(numbers.astype(float).tolist())
    if is_labelled:
        values.labels = tuple(map(label_of, given.keys()))
    elif isinstance(given, PointValues):
        values.labels = given.labels
    return values


def on_points(values: Any, labels: Sequence[str] | None, what: str) -> Floats:
    """Return a number, or the values in the order of a curve's `labels`; None if it is no curve."""
    if not isinstance(values, PointValues):
        return np.full(len(labels) if labels else 1, values)
    if labels is None:
        raise ValueError(
            f"{what} has {len(values)} values, but the response is one number, not a curve. Give "
            "one number, or name a curve in response=."
        )
    if len(values) != len(labels):
        raise ValueError(
            f"{what} has {len(values)} values, but the curve has {len(labels)} points, from "
            f"{labels[0]} to {labels[-1]}. Give one for each point; a limit of -inf or inf is none."
        )
    if values.labels is None:
        return np.array(values)
    by_label = dict(zip(values.labels, values, strict=True))
    if missing := [label for label in labels if label not in by_label]:
        raise ValueError(
            f"{what} has no value for the curve's point {missing[0]}. Index it by the curve's "
            "points, or pass a plain array in their order."
        )
    return np.array([by_label[label] for label in labels])
