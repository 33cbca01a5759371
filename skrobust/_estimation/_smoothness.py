"""Looking for steps and kinks in a response function, on which Gauss rules err by tens of percents.

It is tabulated along some lines, at a spacing h and at h / 16. Where it is smooth, its second
differences shrink by 16^2. At a kink they shrink only by about 16, and at a step not at all.
"""

from collections.abc import Hashable, Mapping

import numpy as np

from .._typing import Floats
from ..factors._space import FactorSpace
from ._function import ResponseFunction

_REFINEMENT = 16
_ALONG = np.linspace(0, 1, 32 * _REFINEMENT + 1)
_ROUNDING = 1e-10  # of a function's size; smaller differences show nothing
_STRETCH = 1.5  # of the responses' range in a trial, since an optimum may lie beyond it


def has_kinks(
    function: ResponseFunction,
    space: FactorSpace,
    runs: Floats,
    responses: Mapping[Hashable, Floats],
) -> bool:
    """Tell whether a response function may have a kink, a step or a gap between these runs."""

    def lines(values: Floats) -> Floats:
        along = _ALONG.reshape(-1, *[1] * (values.ndim - 1))  # a curve has one more axis
        points = values[:-1, None] + np.diff(values, axis=0)[:, None] * along
        return points.reshape(-1, *values.shape[1:])

    columns = [
        np.repeat(column[:-1], len(_ALONG)) if n_levels else lines(column)
        for column, n_levels in zip(runs.T, space.n_levels, strict=True)
    ]
    try:
        values = function(
            np.column_stack(columns), 1, lambda name: lines(_stretched(responses[name]))
        )
    except (ValueError, LookupError):  # it is defined only at or near the true values
        return True
    values = values.reshape(-1, len(_ALONG))
    # If it never changes, it is likely the indicator of an event that no line reached.
    return not np.isfinite(values).all() or not np.ptp(values) or _is_rough(values)


def _stretched(values: Floats) -> Floats:
    """Widen the values about their median; on a log scale if they have one sign, to keep it."""
    middle = np.median(values, axis=0)
    if values.min() * values.max() > 0:
        return middle * (values / middle) ** _STRETCH
    return middle + _STRETCH * (values - middle)


def _is_rough(lines: Floats) -> bool:
    """Tell whether on any line the differences shrink four times less than a smooth function's."""
    fine, coarse, size = (
        np.fmax.reduce(np.abs(each), axis=1)
        for each in (np.diff(lines, 2), np.diff(lines[:, ::_REFINEMENT], 2), lines)
    )
    return bool((fine > 4 * coarse / _REFINEMENT**2 + _ROUNDING * size).any())
