"""Criteria of how far the runs keep from each other."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial.distance import pdist
from scipy.special import logsumexp

from .._tables import read_unit_cube
from .._typing import Floats


def maxpro(U: ArrayLike) -> float:
    """Measure how closely runs crowd in any projection; lower is better.

    This is the maximum projection criterion: the mean, over pairs of runs, of one over the
    product of their squared gaps in each factor, to the power ``1 / n_factors``.

    Parameters
    ----------
    U : array-like of shape (n_runs, n_factors)
        A design in the unit cube.

    Returns
    -------
    float
        The criterion. It is infinite if two runs share a level of any factor.

    Examples
    --------
    >>> from skrobust.criteria import maxpro
    >>> round(maxpro([[0.25, 0.75], [0.75, 0.25]]), 6)
    4.0
    """
    points = _read_pairs(U)
    with np.errstate(divide="ignore"):  # logarithms, as the products underflow in many factors
        log_terms = -2 * sum(np.log(pdist(column[:, None], "cityblock")) for column in points.T)
    if np.isinf(log_terms).any():
        return np.inf
    return float(np.exp((logsumexp(log_terms) - np.log(np.size(log_terms))) / points.shape[1]))


def min_distance(U: ArrayLike) -> float:
    """Return the Euclidean distance between the two closest runs; higher is better.

    Parameters
    ----------
    U : array-like of shape (n_runs, n_factors)
        A design in the unit cube.

    Returns
    -------
    float
        The distance, which a maximin design makes as large as it can.

    Examples
    --------
    >>> from skrobust.criteria import min_distance
    >>> min_distance([[0, 0], [0, 0.5], [1, 1]])
    0.5
    """
    return float(pdist(_read_pairs(U)).min())


def _read_pairs(U: ArrayLike) -> Floats:
    points = read_unit_cube(U, what="U").to_numpy()
    if len(points) < 2:
        raise ValueError("U has one run, but this criterion compares pairs. Pass at least 2.")
    return points
