"""A tail estimate as a linear function of the model's errors at a few points.

Only the errors on a tail's edge move parts into it or out of it, and only those within it move its
mean. A sample of such points is quick enough for a look-ahead.
"""

from collections.abc import Sequence

import numpy as np
from scipy import special

from .._surrogate import PosteriorUpdate, SamplePaths, Surrogate
from .._typing import Floats
from ..factors._measures import midpoints
from ._estimate import Sensitivity


class Linearisation(Sensitivity):
    """J = centre + sum_ik slope_ik e_k(p_i), with e_k part k's error in posterior deviations."""

    is_in_tail = True

    def __init__(
        self,
        parts: Sequence[Surrogate],
        predictive: Floats,
        centres: Floats,
        slopes: Floats,
        points: Floats,
    ) -> None:
        self.predictive = predictive  # J with the model's error as one more noise
        self.parts, self.points, self.key = parts, points, self
        self.centres, self._slopes = centres, np.moveaxis(slopes, -1, 0)  # the parts come first

    def deviations(self) -> Floats:
        """Return the posterior standard deviation of J at each setting."""
        variances = [
            np.einsum("si,sij,sj->s", slopes, part.posterior_correlations(self.points), slopes)
            for part, slopes in zip(self.parts, self._slopes, strict=True)
        ]
        return np.sqrt(np.maximum(np.sum(variances, axis=0), 0))

    def sample(self, n_pairs: int, rng: np.random.Generator) -> Floats:
        """Return antithetic pairs of draws of J, as settings by draws."""
        scores = rng.permutation(special.ndtri(midpoints(n_pairs) / 2))
        scores *= rng.choice([-1, 1], n_pairs)
        return self.centres[:, None] + np.outer(self.deviations(), np.append(scores, -scores))

    def hermite_coefficients(self, updates: Sequence[PosteriorUpdate]) -> list[Floats]:
        """Return the coefficients, of which the second is zero."""
        return [
            np.einsum("rsi,si->rs", update.standardised_shifts(), slopes)[..., None] * [1, 0]
            for update, slopes in zip(updates, self._slopes, strict=True)
        ]

    def joint_draws(self, paths: Sequence[SamplePaths]) -> Floats:
        """Return J by the predictions and then by each draw of the parts, along the last axis."""
        errors = [
            np.einsum("dsi,si->sd", each.standardised_errors(self.points), slopes)
            for each, slopes in zip(paths, self._slopes, strict=True)
        ]
        return self.centres[:, None] + np.insert(np.sum(errors, axis=0), 0, 0, axis=1)
