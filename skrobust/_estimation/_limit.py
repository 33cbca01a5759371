"""A constraint on the surrogates: whether it is met, and how likely it is to hold in truth."""

from dataclasses import replace
from itertools import chain
from typing import NamedTuple

import numpy as np

from .._typing import Floats
from ..objectives._constraints import Constraint, signed_limits
from ._bound import Bound
from ._estimate import Estimate, UncertainEstimate
from ._interval import Posterior, inflations_at, posterior_of


class Side(NamedTuple):
    """One side of a limit, whose excess is ``sign * (term - level)`` on the working scale."""

    term: Estimate
    sign: int
    level: float


class Limit:
    """A constraint's estimate, with the sign and the working value of each of its `sides`."""

    def __init__(self, constraint: Constraint, estimate: Estimate, seed: int) -> None:
        self.constraint, self.estimate, self._seed = constraint, estimate, seed
        self.sides = {
            sign: estimate.working_limit(limit, sign) for sign, limit in signed_limits(constraint)
        }
        # A cost is certain, and a regressor with no posterior has only its predictions to go by.
        self.confidence = constraint.confidence if estimate.has_posterior else None
        self._bounds: dict[int, Bound] = {}
        self._posteriors: dict[tuple[bytes, bool], Posterior | None] = {}
        if self.confidence:
            assert isinstance(estimate, UncertainEstimate)
            self._bounds = {sign: Bound(estimate, sign, self.confidence) for sign in self.sides}

    def without_confidence(self) -> "Limit":
        """Return the limit as the truth must keep it."""
        return Limit(replace(self.constraint, confidence=None), self.estimate, self._seed)

    def excesses(self) -> list[list[Side]]:
        """Return the sides to search on, in groups of which only the greatest excess counts.

        Two bounds are one group. In a band that is too narrow, the middle is then the nearest.
        """
        sides = [Side(self._bounds.get(s, self.estimate), s, x) for s, x in self.sides.items()]
        return [sides] if self.confidence else [[each] for each in sides]

    def posterior(self, settings: Floats, is_plug_in: bool) -> Posterior | None:
        """Return the posterior at settings that an optimiser chose. It is kept for the result."""
        if (key := (settings.tobytes(), is_plug_in)) not in self._posteriors:
            values = self.estimate.stated(settings, is_plug_in)
            inflations = inflations_at(self.sides, "optimum")
            found = posterior_of(self.estimate, settings, values, self._seed, inflations)
            self._posteriors[key] = found
        return self._posteriors[key]

    def probability(self, posterior: Posterior, margin: float = 0.0) -> Floats:
        """Return the probability that the true value keeps the limits, if moved out by `margin`."""
        misses = [posterior.probability_beyond(s, x + s * margin) for s, x in self.sides.items()]
        return np.clip(1 - np.sum(misses, axis=0), 0, 1)

    def exact_bounds(self, settings: Floats, is_plug_in: bool) -> dict[Estimate, Floats]:
        """Return each `Bound` by the full posterior. They keep the limits if the confidence is met.

        Of two sides, each may only be missed with the probability that the other leaves.
        """
        if not self.confidence or not (posterior := self.posterior(settings, is_plug_in)):
            return {}
        bounds: dict[Estimate, Floats] = {}
        for sign, bound in self._bounds.items():
            allowed: Floats | float = 1 - self.confidence
            if -sign in self.sides:
                other = posterior.probability_beyond(-sign, self.sides[-sign])
                allowed = np.maximum(allowed - other, allowed / 2)
            bounds[bound] = posterior.bound(sign, 1 - allowed)
        return bounds

    def is_met(self, settings: Floats, is_plug_in: bool) -> np.ndarray:
        """Tell whether each setting keeps the limits: with the confidence, or by its value."""
        values = self.exact_bounds(settings, is_plug_in)
        values = values or {self.estimate: self.estimate.stated(settings, is_plug_in)}
        sides = chain.from_iterable(self.excesses())
        return np.all([sign * (values[term] - level) <= 0 for term, sign, level in sides], axis=0)
