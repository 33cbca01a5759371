"""The search for the design of least integrated error, by multistart L-BFGS-B in coded units."""

from collections.abc import Iterable, Sequence
from itertools import cycle

import numpy as np
from scipy import optimize

from .._threads import blas_threads_for
from .._typing import Floats
from ..factors._space import FactorSpace
from ..factors._warp import BetaWarp
from ._integrated import Estimate, Form, IntegratedError

N_SEARCH_NODES = 2**12  # an eighth of those for a reported value, as each step sums over them
# The best spread of the noise levels depends on theta, so the starts vary the transform's alpha.
_START_ALPHAS = (0.5, 0.8, 0.35, 2 / 3)
# The variables are multiplied by this, because L-BFGS-B's first step has length 1, and must not
# throw runs across the cube.
VARIABLE_SCALE = 20.0
_REACH = 1.5  # from the centre, which is 9 sd
# The smooth maximum errs by at most log(n_thetas) / sharpness. A low sharpness is easier to
# minimise, and gives the start for a higher one.
_SHARPNESS = (30.0, 300.0)


def spread_starts(space: FactorSpace, units: Iterable[Floats]) -> list[Floats]:
    """Turn designs in the unit cube into starts whose noise levels spread differently."""
    pairs = zip(units, cycle(_START_ALPHAS))
    return [space.code(space.from_unit(unit, BetaWarp(alpha))) for unit, alpha in pairs]


def movable_box(space: FactorSpace, runs: Floats, n_fixed: int, reach: float = _REACH) -> Floats:
    """Return the least and greatest coded value of each cell.

    Levels, blends and fixed rows stay put.
    """
    limits = np.clip(space.code(space.support), 0.5 - reach, 0.5 + reach)
    is_held = (space.n_listed > 0) | space.is_part
    is_fixed = is_held[space.coded_owners] | (np.arange(len(runs)) < n_fixed)[:, None]
    return np.where(is_fixed, runs, limits[:, None]).reshape(2, -1)


def best_design(criterion: IntegratedError, starts: Sequence[Floats], n_fixed: int = 0) -> Floats:
    """Minimise the criterion locally from each start, and return the best design reached."""
    ends = [_minimize([criterion], np.ones(1), start, 1.0, n_fixed) for start in starts]
    return min(ends, key=lambda runs: criterion(runs).bound)


def most_efficient_design(
    criteria: Sequence[IntegratedError], starts: Sequence[Floats], n_fixed: int = 0
) -> tuple[Floats, Floats]:
    """Return the maximin-efficient design, and its efficiency for each criterion.

    With C_t the criterion for the t-th theta and C*_t its least value, the design maximises
    ``min over t of C*_t / C_t(design)`` [1]_. Each C*_t is found first. The best of those designs
    is then improved, with the worst ratio smoothed as in `_worst_log_ratio`.

    References
    ----------
    .. [1] V. R. Joseph, L. Gu, S. Ba and W. R. Myers, "Space-Filling Designs for Robustness
       Experiments", section 2, which credits the approach to Sacks and others.
    """
    optima = [best_design(criterion, starts, n_fixed) for criterion in criteria]
    if len(criteria) == 1:
        return optima[0], np.ones(1)

    def bounds(runs: Floats) -> Floats:
        return np.array([criterion(runs).bound for criterion in criteria])

    least = np.min([bounds(runs) for runs in optima], axis=0)
    runs = start = max(optima, key=lambda runs: min(least / bounds(runs)))
    for sharpness in _SHARPNESS:  # a smooth maximum, sharpened by stages
        runs = _minimize(criteria, least, runs, sharpness, n_fixed)
    runs = max(start, runs, key=lambda runs: min(least / bounds(runs)))
    return runs, np.minimum(least / bounds(runs), 1)


def _minimize(
    criteria: Sequence[IntegratedError], least: Floats, runs: Floats, sharpness: float, n_fixed: int
) -> Floats:
    """Minimise the worst log ratio of the criteria to their `least` values, from `runs`.

    Each criterion keeps one form throughout a call of L-BFGS-B, so that the objective is smooth. If
    the result needs a more precise form, the search goes on from there in that form.
    """
    space = criteria[0].space
    box = optimize.Bounds(*movable_box(space, runs, n_fixed) * VARIABLE_SCALE)
    indexes = np.full(len(criteria), -1)
    with blas_threads_for(len(runs)):
        while any(box.lb < box.ub) and any(
            (needed := [_form_index(criterion, runs) for criterion in criteria]) > indexes
        ):
            indexes = np.maximum(indexes, needed)
            forms = [each.forms[index] for each, index in zip(criteria, indexes, strict=True)]
            result = optimize.minimize(
                _worst_log_ratio,
                runs.ravel() * VARIABLE_SCALE,
                args=(forms, least, sharpness, runs.shape),
                jac=True,
                bounds=box,
                method="L-BFGS-B",
                options={"ftol": 3e-7, "gtol": 1e-6, "maxiter": 250, "maxls": 8, "maxcor": 30},
            )
            runs = result.x.reshape(runs.shape) / VARIABLE_SCALE
    return np.vstack([runs[:n_fixed], space.code(space.decode(runs[n_fixed:]))])


def _form_index(criterion: IntegratedError, runs: Floats) -> int:
    """Return the index of the cheapest form that resolves this design, or of the last."""
    cheaper = criterion.forms[:-1]
    return next((i for i, form in enumerate(cheaper) if form(runs).is_resolved), len(cheaper))


def _worst_log_ratio(
    flat: Floats, forms: list[Form], least: Floats, sharpness: float, shape: tuple[int, int]
) -> tuple[float, Floats]:
    """Return log(sum_t (C_t / C*_t)^s) / s for the sharpness s, and its gradient."""
    estimates: list[Estimate] = [form(flat.reshape(shape) / VARIABLE_SCALE) for form in forms]
    logs = sharpness * np.log([estimate.bound for estimate in estimates] / least)
    terms = np.exp(logs - logs.max())  # scipy's softmax would cost a good part of each step
    gradient = terms / terms.sum() @ [estimate.gradient.ravel() for estimate in estimates]
    return (logs.max() + np.log(terms.sum())) / sharpness, gradient / VARIABLE_SCALE
