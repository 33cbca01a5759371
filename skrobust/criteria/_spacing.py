"""Space-filling criteria that depend on the distances between runs."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial.distance import cdist

from .._limits import MOST_PAIRED_RUNS, check_judged_size
from .._tables import read_unit_cube
from .._typing import Floats
from ..factors import Control, Mixture, Noise
from ..factors._space import FactorSpace
from ._gaps import PAIRS_PER_BLOCK, Gaps


def maxpro(U: ArrayLike, factors: Sequence[Control | Mixture | Noise] | None = None) -> float:
    """Measure how close the runs come in any projection; lower is better.

    This is the maximum projection (MaxPro) criterion [1]_. For runs x_i in p factors it is::

        (mean over i < j of 1 / prod_l (x_il - x_jl)**2)**(1 / p)

    Parameters
    ----------
    U : array-like of shape (n_runs, n_factors)
        A design in the unit cube, of at most 50,000 runs.
    factors : list of Control, Mixture and Noise, default=None
        Needed only if some have levels. Each of a factor's m levels then has an equal part of
        [0, 1], and 1/m is added to its gaps [2]_.

    Returns
    -------
    float
        The criterion. It is infinite if two runs share a level of a continuous factor.

    References
    ----------
    .. [1] V. R. Joseph, E. Gul and S. Ba (2015), "Maximum projection designs for computer
       experiments", Biometrika 102, 371-380; as described in the manual of the R package SFDesign,
       under maxpro.crit.
    .. [2] V. R. Joseph, E. Gul and S. Ba (2020), "Designing computer experiments with multiple
       types of factors: the MaxPro approach", Journal of Quality Technology 52, 343-354; as
       implemented by MaxProMeasure in the R package MaxPro.

    Examples
    --------
    >>> from skrobust.criteria import maxpro
    >>> round(maxpro([[0.25, 0.75], [0.75, 0.25]]), 6)
    4.0
    """
    space = None if factors is None else FactorSpace(factors)
    points = _read_pairs(U, space.names if space else None)
    return (Gaps.of(space) if space else Gaps.continuous(points.shape[1])).maxpro(points)


def min_distance(U: ArrayLike) -> float:
    """Return the Euclidean distance between the two closest runs; higher is better.

    This is the maximin criterion, ``min over i < j of |x_i - x_j|`` [1]_.

    Parameters
    ----------
    U : array-like of shape (n_runs, n_factors)
        A design in the unit cube, of at most 50,000 runs.

    Returns
    -------
    float
        The distance, which a maximin design makes as large as it can.

    References
    ----------
    .. [1] The manual of the R package SFDesign, under maximin.crit.

    Examples
    --------
    >>> from skrobust.criteria import min_distance
    >>> min_distance([[0, 0], [0, 0.5], [1, 1]])
    0.5
    """
    points = _read_pairs(U)
    step, least = max(1, PAIRS_PER_BLOCK // len(points)), np.inf
    for start in range(0, len(points), step):
        distances = cdist(points[start : start + step], points[start:])
        np.fill_diagonal(distances, np.inf)
        least = min(least, distances.min())
    return float(least)


def _read_pairs(U: ArrayLike, names: list[str] | None = None) -> Floats:
    points = read_unit_cube(U, names, what="U").to_numpy()
    if len(points) < 2:
        raise ValueError("U has one run, but this criterion compares pairs. Pass at least 2.")
    check_judged_size(len(points), "U", MOST_PAIRED_RUNS)
    return points
