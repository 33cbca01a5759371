"""Maps from levels in [0, 1] to normal scores, on their way to a noise distribution.

A score stands for a probability, and unlike one it is precise in both tails.
"""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy import special

from .._typing import Floats


class Warp(Protocol):
    """An increasing map of levels to scores."""

    def to_scores(self, unit: Floats) -> Floats:
        """Map levels to scores."""

    def to_unit(self, scores: Floats) -> Floats:
        """Map scores to levels."""


@dataclass(frozen=True)
class BetaWarp:
    """The inner half of the double transform: the quantile function of Beta(alpha, alpha)."""

    alpha: float

    def to_scores(self, unit: Floats) -> Floats:
        """Map levels to scores."""
        tail = special.betaincinv(self.alpha, self.alpha, np.minimum(unit, 1 - unit))
        return np.sign(0.5 - unit) * special.ndtri(tail)

    def to_unit(self, scores: Floats) -> Floats:
        """Map scores to levels."""
        tail = special.betainc(self.alpha, self.alpha, special.ndtr(-np.abs(scores)))
        return np.where(scores <= 0, tail, 1 - tail)


PLAIN = BetaWarp(1.0)
DOUBLE = BetaWarp(2 / 3)
