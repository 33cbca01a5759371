"""Local descent in the continuous controls, by sequential quadratic programming.

References
----------
Kraft (1988), A software package for sequential quadratic programming; as described in scipy's
manual for ``minimize``, whose SLSQP it is.
"""

import warnings
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from scipy import optimize

from ..._typing import Floats
from ._problem import Points, Problem

# Wide for a central difference, because a smooth model's predictions carry rounding of 1e-8 or so.
NARROW_STEP = 1e-4
_STEP_IN_TOLERANCES = 100  # so that a difference is good to about 1%
_MARGIN = 1e-7  # inside each limit, as a distance in the cube, since SLSQP may end just outside
_LEAST_MOVE = 1e-3  # of the difference step; a shorter move only follows the rounding
_ON_BOUND = 1e-10  # SLSQP reaches a bound only to within its rounding
# A limit that rises by this share of its typical size on both sides of a point has a valley there,
# as a tight two-sided specification does. The step shrinks to fit it, but stays above the rounding.
_SHARP_RISE, _LEAST_STEP = 0.01, 3e-6
# The fractions of the way back that are tried, and the gain in typical sizes that pays for them.
_RETREATS, _WORTH_RETREAT = np.geomspace(0.002, 0.7, 8), 0.01
_AXES_PER_BUDGET = 5  # more get more steps, as SLSQP learns the curvature one direction at a time
_REACH = 0.1  # of the cube: over this distance, curvature counts towards a function's scale


class Descent(NamedTuple):
    """The best point that a descent met, and whether it met a sharp valley or missing values."""

    end: Points
    was_blocked: bool


def descend(problem: Problem, start: Points, n_steps: int, step: float = NARROW_STEP) -> Descent:
    """Follow the gradient from one point, with differences of this `step`.

    A wide step sees past the small jumps of a sampled probability or quantile.
    """
    if problem.region.n_levels.all():
        return Descent(start, False)
    local = _LocalProblem(problem, start, max(step, _STEP_IN_TOLERANCES * problem.tolerance))
    tolerance = min(problem.tolerance, local.step / _STEP_IN_TOLERANCES)
    margin = _MARGIN + 2 * tolerance  # SLSQP ends within one tolerance of its limits
    limits = {
        "type": "ineq",
        "fun": lambda x: -local.values(x)[1:] - margin,
        "jac": lambda x: -local.slopes(x)[1:],
    }
    totals = {
        "type": "eq",
        "fun": lambda x: local.normals @ (x - local.start),
        "jac": lambda x: local.normals,
    }
    with suppress(_ConvergedError), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Values in x were outside bounds")  # by rounding
        optimize.minimize(
            lambda x: local.values(x)[0],
            local.start,
            jac=lambda x: local.slopes(x)[0].copy(),
            bounds=[(0, 1)] * len(local.start),
            constraints=[limits] * (len(problem.sizes) > 1) + [totals] * (len(local.normals) > 0),
            method="SLSQP",
            # With no tolerance, the size of a move ends it.
            options={
                "ftol": max(tolerance, 1e-13),
                "maxiter": n_steps * local.multiple,
            },
        )
    local.retreat()
    return Descent(local.best, local.was_blocked)


class _ConvergedError(Exception):
    """The next point is as good as the last one."""


class _LocalProblem:
    """The function near a start, as SLSQP needs it: finite, and changing at a rate near 1.

    Each column f becomes asinh(f / s), with s its slope at the start, and with the start's value
    taken from the objective. That moves no optimum and no limit, and tames growth over decades.
    """

    def __init__(self, problem: Problem, start: Points, step: float) -> None:
        self._problem, self.step, self._axes = problem, step, problem.region.n_levels == 0
        self._template, self.start = start.unit[0], start.unit[0, self._axes]
        # A row for each mixture: a move keeps its total if it is at right angles to that.
        normals = np.zeros((len(problem.region.simplices), len(self._axes)))
        for normal, (axes, simplex) in zip(normals, problem.region.simplices, strict=True):
            normal[axes] = simplex.widths / np.linalg.norm(simplex.widths)
        self.normals = normals[:, self._axes]
        self.best, self.was_blocked = start, False
        self.multiple = max(1, len(self.start) // _AXES_PER_BUDGET)  # of the steps
        rows, slopes, curvatures = self._differences(self.start, self._rows(self.start[None])[0])
        rates = np.maximum(np.abs(slopes), _REACH * np.abs(curvatures)).max(axis=1)
        self._scales = np.where(rates > 0, rates, problem.sizes)
        if len(rows) > 1:
            # SLSQP's first step is the gradient. Along many axes at once, that would leap so far
            # beyond the limits that it might not find its way back.
            self._scales[0] *= self.multiple**2
        self._offsets = np.zeros(len(rows))
        self._offsets[0] = rows[0] if np.isfinite(rows[0]) else 0
        # A point with no value counts as a little worse than the start, so that SLSQP steps back.
        self._penalties = np.append(1, np.nan_to_num(self._scaled(rows)[1:], posinf=1, neginf=-1))
        self._at, self._rows_at, self._curvatures = self.start, rows, curvatures
        self._slopes_at: Floats | None = slopes

    def values(self, x: Floats) -> Floats:
        """Return the scaled columns."""
        self._move_to(x)
        scaled = self._scaled(self._rows_at)
        return np.where(np.isnan(scaled), self._penalties, np.clip(scaled, -1e3, 1e3))

    def slopes(self, x: Floats) -> Floats:
        """Return their gradients, a row each."""
        self._move_to(x)
        if self._slopes_at is None:
            # Where an optimum is only sought to a tolerance, central differences do not pay.
            if self._problem.tolerance and not self.was_blocked:
                self._slopes_at = self._one_sided()
            else:
                self._slopes_at = self._differences(self._at, self._rows_at)[1]
        with np.errstate(all="ignore"):
            by_rows = 1 / np.hypot(self._scales, self._rows_at - self._offsets)  # of the asinh
            return np.nan_to_num(self._slopes_at * by_rows[:, None], posinf=0, neginf=0)

    def retreat(self) -> None:
        """Try points on the way back to the best, if the last is much lower but beyond a limit.

        SLSQP nears a curved limit from outside, so all its gains would be lost if it is cut short.
        """
        if self._rows_at[0] < self.best.values[0] - _WORTH_RETREAT * self._problem.sizes[0]:
            self._rows(self._at + np.outer(_RETREATS, self.best.unit[0, self._axes] - self._at))

    def _move_to(self, x: Floats) -> None:
        x = np.where(np.minimum(x, 1 - x) < _ON_BOUND, x > 0.5, x)
        if np.array_equal(x, self._at):
            return
        if not np.isfinite(x).all():
            raise _ConvergedError
        move, rows = np.abs(x - self._at).max(), self._rows(x[None])[0]
        if move < _LEAST_MOVE * self.step:
            raise _ConvergedError
        self._at, self._rows_at, self._slopes_at = x, rows, None

    def _scaled(self, rows: Floats) -> Floats:
        with np.errstate(over="ignore"):
            return np.arcsinh((rows - self._offsets) / self._scales)

    def _rows(self, continuous: Floats) -> Floats:
        unit = np.tile(self._template, (len(continuous), 1))
        unit[:, self._axes] = continuous
        points, rows = self._problem.evaluate(unit)
        self.best = (self.best + points).best()
        self.was_blocked |= not np.isfinite(rows).all()
        return rows

    def _directions(self, x: Floats) -> Floats:
        """Return a row for each axis, along which it rises by 1.

        In a mixture, the part with the most room makes up for the move of any other. Its own slope
        is then zero, and the others' are the reduced gradient.
        """
        directions = np.eye(len(x))
        for normal in self.normals:
            rooms = np.where(normal > 0, normal * (np.minimum(x, 1 - x) + self.step), -1)
            directions[:, rooms.argmax()] -= normal / normal[rooms.argmax()]
        return directions

    def _one_sided(self) -> Floats:
        """Return slopes from half the values, less what the start's curvature adds to them.

        Each step is away from the nearer bound.
        """
        x, signs = self._at, np.where(self._at < 0.5, 1, -1)
        points = _step_within_cube(x, signs[:, None] * self._directions(x), self.step)
        steps = np.diag(points - x)
        with np.errstate(all="ignore"):
            slopes = (self._rows(points) - self._rows_at).T / steps - steps / 2 * self._curvatures
        if self.was_blocked:  # by a point with no value
            return self._differences(x, self._rows_at)[1]
        return np.where(steps, slopes, 0)

    def _differences(self, x: Floats, rows: Floats) -> tuple[Floats, Floats, Floats]:
        """Return the rows, and first and second differences; one-sided at a bound or an edge."""
        directions = self._directions(x)
        above, below = (_step_within_cube(x, sign * directions, self.step) for sign in (1, -1))
        points, found = np.vstack([above, below]), np.tile(rows, (2 * len(x), 1))
        is_new = (points != x).any(axis=1)
        found[is_new] = self._rows(points[is_new])
        ups, downs = np.split(found, 2)
        is_valley = np.minimum(ups, downs) > rows + _SHARP_RISE * self._problem.sizes
        if is_valley[:, 1:].any() and self.step > _LEAST_STEP:
            self.step, self.was_blocked = self.step / 10, True
            return self._differences(x, rows)
        with np.errstate(all="ignore"):
            forward = (ups - rows).T / np.diag(above - x)
            backward = (rows - downs).T / np.diag(x - below)
            sides = np.array([forward, backward])
            is_known = np.isfinite(sides)
            slopes = np.where(is_known, sides, 0).sum(axis=0) / np.maximum(is_known.sum(axis=0), 1)
            curvatures = np.where(is_known.all(axis=0), (forward - backward) / self.step, 0)
        return rows, slopes, curvatures


def _step_within_cube(x: Floats, directions: Floats, step: float) -> Floats:
    """Return x, moved along each direction by the step, or as far as the cube allows."""
    rooms = np.where(directions > 0, 1 - x, x)
    limits = np.divide(rooms, np.abs(directions), np.full_like(rooms, step), where=directions != 0)
    lengths = np.minimum(limits.min(axis=1, keepdims=True), step)
    return np.clip(x + np.where(lengths < _ON_BOUND, 0, lengths) * directions, 0, 1)
