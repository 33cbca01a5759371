"""Gaps between runs when some factors have few levels (Joseph, Gul and Ba, 2020).

With m levels ties cannot be avoided, so 1/m is added to each gap. Two labels are 0 or 1 apart.
"""

from typing import NamedTuple, Self

import numpy as np
from scipy.spatial.distance import pdist
from scipy.special import logsumexp

from .._typing import Floats, Integers
from ..factors._space import FactorSpace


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
        return cls(space.n_levels[columns], space.is_label[columns])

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
        log_terms = np.zeros(len(unit) * (len(unit) - 1) // 2)
        columns = zip(self.positions(unit).T, self.offsets, self.is_label, strict=True)
        with np.errstate(divide="ignore"):  # logarithms, as the products underflow in many factors
            for column, offset, is_label in columns:
                gaps = pdist(column[:, None], "hamming" if is_label else "cityblock")
                log_terms -= 2 * np.log(gaps + offset)
        if np.isinf(log_terms).any():
            return np.inf
        return float(np.exp((logsumexp(log_terms) - np.log(len(log_terms))) / unit.shape[1]))
