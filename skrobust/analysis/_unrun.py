"""Refusing a setting in a part of the controls' ranges that the runs kept out of.

A table does not say why it avoids a region. The model would extrapolate there, to settings that
may well be forbidden.

A setting outside the runs' convex hull has a half-space about it that holds no run. Let that
involve k of the d controls, and let its allowed part be a share v of all settings. If n distinct
settings were run at random, the chance of so large a gap is at most about

    C(d, k) C(n, k - 1) (1 - v)^(n - k + 1).

The first factor counts the choices of controls, and the second those of the runs that fix its tilt.
"""

import numpy as np
from scipy import optimize, special

from .._typing import Floats
from ..factors._region import Region

# The bound is generous, and designs leave smaller gaps than chance does, so few are ever refused.
_LEAST_CHANCE = 1e-3
_N_SETTINGS = 2048  # which give the share to about 0.01
_MARGIN = 0.1  # of a range: an optimal design may keep so far from its ends, so they do not count
_SUM_WEIGHT = 1e3  # in coded units; it holds the weights of a convex combination to a sum of 1
_ROUNDING = 1e-3  # of a range; a setting so near the hull is on it

_REMEDY = "Pass feasible here too, as it was given to the design"


def check_region_is_given(needs_feasible: bool, region: Region) -> None:
    """Insist on `feasible`, if the runs are known to come from a design that had one."""
    if needs_feasible and region.is_whole:
        raise ValueError(
            "X is from a design that was kept to a feasible region, but this study knows of "
            f"none. {_REMEDY}. If every setting is allowed after all, call X.attrs.clear()."
        )


def check_runs_reach(settings: Floats, runs: Floats, region: Region) -> None:
    """Refuse chosen settings that lie beyond the runs, by more than chance would leave."""
    space, rng = region.space, np.random.default_rng(0)
    whole = Region(space)
    unit = rng.random((_N_SETTINGS, len(whole.names)))
    unit = np.where(whole.n_levels > 0, unit, _MARGIN + (1 - 2 * _MARGIN) * unit)
    sample = whole.settings(whole.spread(unit))
    chosen, run, allowed = (
        space.coded_controls(each)
        for each in (settings, runs[:, space.is_control], sample[region.allows_settings(sample)])
    )
    distinct = np.unique(run, axis=0)
    is_free = np.isin(space.control_names, region.names)[space.control_owners]
    for setting, point in zip(settings, chosen, strict=True):
        if len(columns := _columns_of_gap(point, distinct, allowed, is_free)):
            names = [space.control_names[each] for each in np.unique(space.control_owners[columns])]
            raise ValueError(
                f"The model's optimum is at {space.spell_setting(setting)}, but the runs keep well "
                f"away from such values of {names}. Is that part forbidden? {_REMEDY}. Otherwise "
                "add runs there, as with suggest, or narrow the ranges to those that were run."
            )


def _columns_of_gap(
    point: Floats, runs: Floats, allowed: Floats, is_free: np.ndarray
) -> np.ndarray:
    """Return the columns in which a point lies in a significant gap; none if there are no such.

    The column that tilts the gap's edge least is dropped, one at a time, as a rule on a few
    controls is hidden among many.
    """
    (n_runs, width), columns = runs.shape, np.arange(runs.shape[1])
    found = columns[:0]
    while is_free[columns].any():  # a gap in held controls alone is where the user has asked about
        own, size = runs[:, columns], len(columns)
        weights = optimize.nnls(
            np.vstack([own.T, np.full(n_runs, _SUM_WEIGHT)]), np.append(point[columns], _SUM_WEIGHT)
        )[0]
        normal = point[columns] - weights @ own  # from the nearest point of the hull
        if np.linalg.norm(normal) < _ROUNDING:
            break
        share = (
            np.sum(allowed[:, columns] @ normal > (own @ normal).max() + _ROUNDING**2) / _N_SETTINGS
        )
        n_ways = special.comb(width, size) * special.comb(n_runs, size - 1)
        if size <= n_runs and n_ways * (1 - share) ** (n_runs - size + 1) < _LEAST_CHANCE:
            found = columns
        columns = np.delete(columns, np.abs(normal).argmin())
    return found
