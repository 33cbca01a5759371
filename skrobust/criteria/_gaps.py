"""The MaxPro criterion for continuous, discrete and categorical factors.

For n runs and p factors, with g_ijl the gap between runs i and j in factor l, it is [1]_::

    (mean over i < j of 1 / prod_l g_ijl^2)^(1 / p)

In a continuous factor the gap is |x_il - x_jl|. With m levels ties cannot be avoided, so 1/m is
added to each gap [2]_. Before that, two labels are 0 or 1 apart. Numeric levels lie at equal steps
from 0 to 1, whereas the R package keeps the spacing of their values.

References
----------
.. [1] V. R. Joseph, E. Gul and S. Ba (2015), "Maximum projection designs for computer experiments",
   Biometrika 102, 371-380; as described in the manual of the R package SFDesign, under maxpro.crit.
.. [2] V. R. Joseph, E. Gul and S. Ba (2020), "Designing computer experiments with multiple types of
   factors: the MaxPro approach", Journal of Quality Technology 52, 343-354; as implemented by
   MaxProMeasure in the R package MaxPro.
"""

from typing import NamedTuple, Self

import numpy as np
from scipy.special import logsumexp

from .._typing import Floats, Integers
from ..factors._space import FactorSpace

PAIRS_PER_BLOCK = 2**20  # 8 MB an array


class Gaps(NamedTuple):
    """How each column of a design in the unit cube measures a gap."""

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
