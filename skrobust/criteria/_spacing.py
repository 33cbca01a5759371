"""Space-filling criteria that depend on the distances between runs."""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial.distance import cdist
from scipy.special import logsumexp

from .._limits import MOST_PAIRED_RUNS, check_judged_size
from .._tables import read_unit_cube
from .._typing import Floats, Integers
from ..factors import AnyFactor
from ..factors._space import FactorSpace

PAIRS_PER_BLOCK = 2**20  # 8 MB an array


def maxpro(U: ArrayLike, factors: Sequence[AnyFactor] | None = None) -> float:
    """Measure how close the runs come in any projection; lower is better.

    This is the maximum projection (MaxPro) criterion [1]_. For runs x_i in p factors it is::

        (mean over i < j of 1 / prod_l (x_il - x_jl)**2)**(1 / p)

    Parameters
    ----------
    U : array-like of shape (n_runs, n_factors)
        A design in the unit cube, of at most 50,000 runs.
    factors : list of factors, default=None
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


class Gaps(NamedTuple):
    """How each column of a design in the unit cube measures a gap. `maxpro` has the sources.

    For n runs and p factors, with g_ijl the gap between runs i and j in factor l, MaxPro is::

        (mean over i < j of 1 / prod_l g_ijl^2)^(1 / p)

    In a continuous factor the gap is |x_il - x_jl|. With m levels ties cannot be avoided, so 1/m is
    added to each gap. Before that, two labels are 0 or 1 apart. Numeric levels lie at equal
    steps from 0 to 1, whereas the R package keeps the spacing of their values.
    """

    n_levels: Integers  # 0 for a continuous column
    is_label: np.ndarray

    @classmethod
    def continuous(cls, width: int) -> Self:
        """Return the plain gaps."""
        return cls(np.zeros(width, dtype=int), np.zeros(width, dtype=bool))

    @classmethod
    def of(cls, space: FactorSpace, columns: np.ndarray | slice = slice(None)) -> Self:
        """Return the gaps of some columns of a space."""
        return cls(space.n_listed[columns], space.is_label[columns])

    @property
    def offsets(self) -> Floats:
        """What is added to each column's gaps."""
        return np.where(self.n_levels, 1 / np.maximum(self.n_levels, 1), 0.0)

    def positions(self, unit: Floats) -> Floats:
        """Put the discrete levels at equal steps from 0 to 1."""
        steps = np.maximum(self.n_levels - 1, 1)
        return np.where(self.n_levels, np.minimum(unit * self.n_levels // 1, steps) / steps, unit)

    def maxpro(self, unit: Floats) -> float:
        """Return the MaxPro criterion."""
        points, n_runs = self.positions(unit), len(unit)
        step = max(1, PAIRS_PER_BLOCK // n_runs)
        log_sums = [self._log_sum(points[start:], step) for start in range(0, n_runs - 1, step)]
        log_mean = np.logaddexp.reduce(log_sums) - np.log(n_runs * (n_runs - 1) / 2)
        return float(np.exp(log_mean / unit.shape[1]))

    def _log_sum(self, points: Floats, n_first: int) -> float:
        """Return the logarithm of the sum over the pairs that include one of the first runs."""
        first, second = np.triu_indices(min(n_first, len(points)), 1, len(points))
        log_terms = np.zeros(len(first))
        with np.errstate(divide="ignore"):  # logarithms, as the products underflow in many factors
            for column, offset, is_label in zip(points.T, self.offsets, self.is_label, strict=True):
                gaps = np.abs(column[first] - column[second])
                log_terms -= 2 * np.log((gaps > 0 if is_label else gaps) + offset)
        return np.inf if np.isinf(log_terms).any() else float(logsumexp(log_terms))
