"""Keeping the limits of a costly function, while searching only on a cheap form of it.

The cheap form is shifted to agree with the costly one at the best point, and searched again. As
their difference changes slowly, a few such rounds settle.

References
----------
Du and Chen (2004), Sequential optimization and reliability assessment method for efficient
probabilistic design, Journal of Mechanical Design 126; as described in OptiStruct's manual, under
"Reliability-based Design Optimization". It too takes turns to optimise and to assess.
"""

from functools import partial

import numpy as np

from ..._typing import Floats
from ._local_search import Stage, local_search
from ._problem import TOLERANCE, Function, Points, Problem

_STAGE = Stage(n_descents=1, n_steps=10, n_members=5, n_generations=1, n_random_steps=0)
_N_OPTIMA, _SAME_OPTIMUM = 2, 0.1  # a shift could reverse the order of two distinct optima
_LARGEST_GAP = 0.05  # of the value's typical size; an optimum that is further behind stays behind
# Each round aims inside the limits by this many times the last change in the shift, which is likely
# to exceed the next. They grow, so that the rounds end on the safe side.
_SAFETY_FACTORS = (0.05, 0.2, 0.5, 1.0, 3.0, 10.0)
# Where each step cuts the way to a point beyond a limit. The shifts have usually come close, so the
# first is short. The bisections after it leave 0.4% of the distance.
_CUTS = (1 / 64, *[1 / 2] * 8)
_DEPTHS = (0.05, 0.25, 0.6, 1.0)  # among the sample's feasible points, from the best to the worst
# Of a limit's typical size: about the most by which the cheap form errs, and about the usual.
_ALLOWANCES = (0.03, 0.01)
_SETTLED = 4e-4  # of a limit's typical size: a point with less to spare has nothing to gain


def calibrate(
    cheap: Problem,
    costly: Function,
    optima: Points,
    is_smooth: bool,
    rng: np.random.Generator,
    sample: Points | None = None,
) -> Points:
    """Return the best point by the costly function, from the optima of the cheap one.

    No shift moves a limit that is flat or stepped. If the two forms may differ there, give a sorted
    `sample`, whose points then serve to bracket the limit.
    """
    is_near = optima.values <= optima.values[0] + _LARGEST_GAP * cheap.sizes[0]
    starts = optima[is_near & (optima.violations <= optima.violations[0])]
    starts = starts.apart(_N_OPTIMA, _SAME_OPTIMUM)
    exact = Problem(costly, cheap.region, cheap.sizes)
    best = _settle(cheap, exact, starts.unit[:1], is_smooth, rng, sample)
    for row in range(1, len(starts)):
        if not _share_a_basin(cheap, starts[:1], starts[[row]]):
            best = (best + _settle(cheap, exact, starts.unit[[row]], is_smooth, rng, sample)).best()
    for allowance in _ALLOWANCES if cheap.region.n_levels.any() else ():
        if not len(start := _just_ruled_out(cheap, best, allowance, is_smooth, rng)):
            break
        best = (best + _settle(cheap, exact, start.unit, is_smooth, rng, sample)).best()
    return best


def _just_ruled_out(
    cheap: Problem, best: Points, allowance: float, is_smooth: bool, rng: np.random.Generator
) -> Points:
    """Return a better point at other levels, if the limits hold there with this allowance.

    A shift is only right near where it was taken, and another level may lie far from there.
    """
    shift = np.append(0, -allowance * cheap.sizes[1:])
    relaxed = Problem(
        partial(_shifted, cheap.function, shift), cheap.region, cheap.sizes, cheap.tolerance
    )
    start = relaxed(best.unit)
    end = local_search(relaxed, start, start, is_smooth, _STAGE, rng)[:1]
    has_moved = (end.unit != best.unit)[:, cheap.region.n_levels > 0].any(axis=1)
    return end[has_moved & (end.values < start.values - _SETTLED * cheap.sizes[0])]


def _share_a_basin(problem: Problem, better: Points, worse: Points) -> bool:
    """Tell whether no hill lies midway between two optima, as when an inert control parts them."""
    if (better.unit != worse.unit)[0, problem.region.n_levels > 0].any():
        return False
    middle = problem((better.unit + worse.unit) / 2)
    is_as_low = middle.values[0] <= worse.values[0] + _SETTLED * problem.sizes[0]
    return bool(is_as_low and not middle.violations[0])


def _settle(
    cheap: Problem,
    exact: Problem,
    unit: Floats,
    is_smooth: bool,
    rng: np.random.Generator,
    sample: Points | None,
) -> Points:
    point, rows = exact.evaluate(unit)
    # A function that is rougher than most sampled ones cannot be settled as finely.
    tried, settled = point, _SETTLED * max(cheap.tolerance / TOLERANCE, 1)
    cheap_rows, last_shift = cheap.evaluate(unit)[1], np.zeros(len(cheap.sizes))
    for safety in _SAFETY_FACTORS:
        with np.errstate(invalid="ignore"):
            shift = np.nan_to_num(rows - cheap_rows, posinf=0, neginf=0)[0]
        aim, last_shift = shift + safety * np.abs(shift - last_shift), shift
        function = partial(_shifted, cheap.function, aim)
        shifted = Problem(function, cheap.region, cheap.sizes, cheap.tolerance)
        start = shifted.judge(unit, cheap_rows + aim)
        end = local_search(shifted, start, start, is_smooth, _STAGE, rng)[:1]
        if has_moved := not np.array_equal(end.unit, unit):
            unit, (point, rows) = end.unit, exact.evaluate(end.unit)
            tried, cheap_rows = tried + point, cheap.evaluate(unit)[1]
        is_active, is_tight = (np.vstack([cheap_rows + aim, rows]) > -settled * cheap.sizes)[:, 1:]
        if not point.violations[0] and is_tight[is_active].all():
            if is_active.any() or point.values[0] <= tried.values.min():
                return tried.best()
            break  # it has stepped back too far from a limit, as across a jump
        if not has_moved:
            break
    return _bisect(exact, _bracketed(exact, tried, sample) if sample else tried, settled)


def _bracketed(exact: Problem, tried: Points, sample: Points) -> Points:
    """Add points of the sample, until one keeps the limits, and one with a lower value does not."""
    inside = sample[sample.violations == 0]
    for share in _DEPTHS if len(inside) else ():
        if tried.best().violations[0]:
            tried += exact(inside.unit[[int(share * (len(inside) - 1))]])
    lower = sample[sample.values < tried.best().values[0] - _SETTLED * exact.sizes[0]]
    if len(lower) and not (tried.values < tried.best().values[0]).any():
        tried += exact(lower.unit[[lower.values.argmin()]])
    return tried


def _bisect(exact: Problem, tried: Points, settled: float) -> Points:
    """Close in on a limit between the best point and one beyond it, where shifts did not settle."""
    inside, beyond = tried.best(), tried[tried.values < tried.best().values[0]].best()
    for cut in _CUTS if len(beyond) and not inside.violations[0] else ():
        if np.abs(inside.unit - beyond.unit).max() < settled:
            break
        middle = exact(exact.region.snap(inside.unit + cut * (beyond.unit - inside.unit)))
        inside, beyond = (inside, middle) if inside.beats(middle)[0] else (middle, beyond)
    return inside


def _shifted(function: Function, shift: Floats, settings: Floats) -> Floats:
    return function(settings) + shift
