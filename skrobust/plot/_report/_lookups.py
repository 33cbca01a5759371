"""Functions as tables that the page interpolates: a cost, `feasible`, or a kernel.

The page cannot run Python. So a function is tabulated on a grid over the controls that it depends
on, and the table is checked against it at other settings. One that fails is left out.
"""

import base64
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.interpolate import interpn

from ..._progress import advance
from ..._typing import Floats
from ...factors._measures import midpoints
from ...factors._scales import Range
from ...factors._space import FactorSpace

# Knots in each piece, as in page/interpolation.js. A quintic needs half the knots of a cubic here.
_ORDER = 6
_MOST_KNOTS, _MOST_ROUNDS = 200, 24  # the second is reached only by halving towards a heavy tail

Record = dict[str, Any]  # as the page reads it
Function = Callable[[Floats], np.ndarray]  # from settings to a number or a truth value for each

N_SLIDER_STEPS = 100  # so that an arrow key moves a control by 1% of its range
# Settings at which a table is checked, and the controls that matter are found. A region may be
# small, and so gets more: one for every so many entries of its table.
_N_CHECKS, _ENTRIES_PER_CHECK = 256, 8
_MOST_SMOOTH_KNOTS = 17
_MOST_ERROR = 0.002  # of the range of a function's values
_MOST_WRONG = 0.005  # of the settings; a region may have a sliver between two knots


def lagrange_weights(knots: Floats, values: Floats) -> Floats:
    """Return a row of weights on the knots for each value.

    Those of the six knots about a value x are ``prod_j (x - t_j) / (t_i - t_j)``, for j != i.
    """
    order = min(_ORDER, len(knots))
    starts = np.clip(np.searchsorted(knots, values, "right") - order // 2, 0, len(knots) - order)
    places = starts[:, None] + np.arange(order)
    near, is_own = knots[places], np.eye(order, dtype=bool)
    gaps = np.where(is_own, 1, near[:, :, None] - near[:, None, :])
    factors = np.where(is_own, 1, (values[:, None] - near)[:, None, :] / gaps)
    weights = np.zeros((len(values), len(knots)))
    np.put_along_axis(weights, places, factors.prod(axis=-1), axis=1)
    return weights


def refined(
    knots: Floats, function: Callable[[Floats], Floats], tolerance: float
) -> tuple[Floats, float]:
    """Halve each interval in whose middle the interpolation errs, and return the error left.

    `function` gives a row of any length for each value.
    """
    known = function(knots)
    for _ in range(_MOST_ROUNDS):
        middles = (knots[1:] + knots[:-1]) / 2
        truths = function(middles)
        errors = np.abs(lagrange_weights(knots, middles) @ known - truths).max(axis=1)
        is_added = errors > tolerance
        if not is_added.any() or len(knots) + is_added.sum() > _MOST_KNOTS:
            break
        order = np.argsort(knots := np.append(knots, middles[is_added]))
        knots, known = knots[order], np.vstack([known, truths[is_added]])[order]
    return knots, float(errors.max())


def packed(values: ArrayLike) -> str:
    """Return doubles as text. No digit can be spared, as a smooth fit's coefficients cancel."""
    return base64.b64encode(np.ascontiguousarray(values, dtype="<f8").tobytes()).decode()


def tabulate_values(
    function: Function, space: FactorSpace, base: Floats, size: int
) -> dict[str, Any] | None:
    """Return a table of at most `size` values, with its greatest error; None if it is too poor."""
    checks = _checks(space, base, _N_CHECKS)
    if not (grid := _Grid.of(function, space, checks, size, _MOST_SMOOTH_KNOTS)):
        return None
    truths = grid.truths
    error = float(np.abs(grid.interpolated() - truths).max())
    if not error <= _MOST_ERROR * np.ptp(truths) + 1e-12 * np.abs(truths).max():
        return None
    return grid.record() | {"values": packed(grid.values), "error": error}


def tabulate_region(
    function: Function, space: FactorSpace, base: Floats, size: int
) -> dict[str, Any] | None:
    """Return a table of truth values. Between knots that differ, the page says it cannot tell."""
    checks = _checks(space, base, max(_N_CHECKS, size // _ENTRIES_PER_CHECK))
    grid = _Grid.of(function, space, checks, size, N_SLIDER_STEPS + 1, is_through_base=True)
    if not grid or np.mean(np.abs(grid.multilinear() - grid.truths) > 1 - 1e-9) > _MOST_WRONG:
        return None
    bits = np.packbits(grid.values.ravel() > 0, bitorder="little")
    return grid.record() | {"bits": base64.b64encode(bits.tobytes()).decode()}


def _checks(space: FactorSpace, base: Floats, count: int) -> Floats:
    """Return the base, and random settings. A quarter are corners, to which readers drag."""
    unit = np.random.default_rng(0).random((count, len(space.controls)))
    unit[::4] = unit[::4].round()
    checks = np.tile(base, (count + 1, 1))
    checks[1:, : len(space.controls)] = space.settings_from_unit(unit)[:, : len(space.controls)]
    return checks


class _Grid:
    """A function's values at every combination of the knots of some controls."""

    def __init__(
        self, function: Function, base: Floats, knots: dict[int, Floats], checks: Floats
    ) -> None:
        self._knots, self._checks = knots, checks
        shape = tuple(map(len, knots.values()))
        settings = np.tile(base, (int(np.prod(shape)), 1))
        for axis, values in zip(knots, np.meshgrid(*knots.values(), indexing="ij"), strict=True):
            settings[:, axis] = values.ravel()
        self.values = np.asarray(function(settings), dtype=float).reshape(shape)
        self.truths = np.asarray(function(checks), dtype=float)

    @classmethod
    def of(
        cls,
        function: Function,
        space: FactorSpace,
        checks: Floats,
        size: int,
        most_knots: int,
        is_through_base: bool = False,
    ) -> "_Grid | None":
        """Return the grid; None if it would be too large, or the function fails on it."""
        scales, base = [space.scales[x] for x in space.control_names], checks[0]
        try:
            # The grid has blends that miss their total, where a user's code may fail in any way.
            with np.errstate(all="ignore"):
                axes = _axes_that_matter(function, checks, len(scales))
                counts = _knot_counts([scales[x] for x in axes], size, most_knots)
                if not counts and axes:
                    return None
                knots = {x: _spread(scales[x], n) for x, n in zip(axes, counts, strict=True)}
                if is_through_base:  # which is often right on the region's edge
                    knots = {x: np.union1d(own, base[x]) for x, own in knots.items()}
                return cls(function, base, knots, checks)
        except Exception:
            return None
        finally:
            advance()

    def interpolated(self) -> Floats:
        """Return what the page would give at the settings that have the `truths`."""
        table = np.broadcast_to(self.values.ravel(), (len(self._checks), self.values.size))
        for axis, knots in self._knots.items():
            weights = lagrange_weights(knots, self._checks[:, axis])
            table = (weights[:, None] @ table.reshape(len(table), len(knots), -1))[:, 0]
        return table[:, 0]

    def multilinear(self) -> Floats:
        """Return the same for a region, whose table the page interpolates linearly."""
        if not self._knots:
            return self.values
        knots, places = list(self._knots.values()), self._checks[:, list(self._knots)]
        return interpn(knots, self.values, places, bounds_error=False, fill_value=None)

    def record(self) -> dict[str, Any]:
        """Return the controls and their knots."""
        return {"controls": list(self._knots), "knots": list(map(packed, self._knots.values()))}


def _axes_that_matter(function: Function, settings: Floats, n_controls: int) -> list[int]:
    """Return the controls whose exchange between two settings ever changes the function."""
    values, axes = function(settings), []
    for axis in range(n_controls):
        moved = settings.copy()
        moved[:, axis] = np.roll(moved[:, axis], 1)
        axes += [axis] * (not np.array_equal(function(moved), values))
    return axes


def _knot_counts(scales: list[Range], size: int, most: int) -> list[int]:
    """Return as many knots for each control as `size` allows, or none. Labels need all."""
    for count in range(most, 1, -1):
        counts = [x.n_levels if x.labels else min(count, x.n_levels or count) for x in scales]
        if np.prod(counts, dtype=float) <= size:
            return counts
    return []


def _spread(scale: Range, count: int) -> Floats:
    if count == scale.n_levels and scale.n_listed:
        return scale.from_unit(midpoints(count))
    return np.unique(scale.decode(np.linspace(0, 1, count)))
