"""Estimates of an objective or a cost, at many settings at once."""

from abc import ABC, abstractmethod
from collections.abc import Hashable, Mapping, Sequence

import numpy as np

from .._surrogate import PosteriorUpdate, Surrogate
from .._typing import Floats
from ..factors._space import FactorSpace
from ..objectives._base import Objective
from ..objectives._constraints import Cost, Quantity
from ._budgets import REPORT, Resolution
from ._source import Source


class Estimate(ABC):
    """The value J of an objective or a cost, as a function of the control setting.

    Every value is on a working scale, which rises with J and suits a solver. For most it is J.
    """

    objective: Quantity
    is_smooth = True  # whether gradients and Gauss rules suit it
    has_posterior = False  # whether it rests on surrogates, and their uncertainty is known
    surrogates: Mapping[Hashable, Surrogate] = {}  # of the columns of y that it reads
    parts: Sequence[Surrogate] = ()  # the scalar surrogates that those rest on

    @abstractmethod
    def predicted(self, settings: Floats, resolution: Resolution = REPORT) -> Floats:
        """Return J if the predictions were true: the plug-in estimate."""

    def expected(self, settings: Floats, resolution: Resolution = REPORT) -> Floats:
        """Return the posterior expectation of J; without a posterior, the plug-in estimate."""
        return self.predicted(settings, resolution)

    def sample(
        self, settings: Floats, resolution: Resolution, n_pairs: int, rng: np.random.Generator
    ) -> Floats:
        """Return antithetic pairs of posterior draws of J, as settings by draws."""
        return np.tile(self.predicted(settings, resolution)[:, None], 2 * n_pairs)

    def n_nodes(self, resolution: Resolution) -> int:
        """Return on how many noise nodes the predictions are integrated."""
        return 0

    def working_limit(self, limit: float, sign: int) -> float:
        """Map a limit on J to the working scale; `sign` is 1 for an upper one, and -1 if lower."""
        return limit

    def from_working(self, values: Floats) -> Floats:
        """Map values on the working scale to J."""
        return values

    def tie_breaker(self) -> "Estimate | None":
        """Return a smooth estimate in [0, 1] that rises with this one, also where it is flat."""
        return None


class KnownEstimate(Estimate):
    """A cost, which needs no model."""

    def __init__(self, cost: Cost, space: FactorSpace) -> None:
        self.objective: Cost = cost
        self._space = space

    def predicted(self, settings: Floats, resolution: Resolution = REPORT) -> Floats:
        """Return the costs."""
        return self.objective(self._space.present_settings(settings))


class Sensitivity(ABC):
    """How an estimate at some settings depends on its `parts` at a few `points` for each."""

    parts: Sequence[Surrogate]
    points: Floats  # runs in the user's units, as settings by points by factors
    key: Hashable  # which is the same for two that have the same points
    is_in_tail = False  # whether the points lie where the estimate's rare events occur

    @abstractmethod
    def hermite_coefficients(self, updates: Sequence[PosteriorUpdate]) -> list[Floats]:
        """Return a and b for each part, as runs by settings by two, given its update.

        If a run's standardised outcome is Z, the expectation of J moves by about a Z + b (Z^2 - 1).
        """


class UncertainEstimate(Estimate):
    """An objective that rests on surrogates. The rest of this class needs their posteriors."""

    objective: Objective
    n_interval_pairs: int  # of draws

    def __init__(self, objective: Objective, source: Source) -> None:
        self.objective, self.surrogates, self.parts = objective, source.columns, source.parts
        self.has_posterior = bool(self.parts) and all(each.has_posterior for each in self.parts)

    @property
    @abstractmethod
    def n_interval_scores(self) -> int:
        """How many normal scores make a draw for the interval. The parts have them in turn."""

    @abstractmethod
    def interval_draws(
        self, settings: Floats, scores: Floats, parts: Sequence[Surrogate]
    ) -> Floats:
        """Return J for each column of scores, as settings by draws, with these models as parts."""

    @abstractmethod
    def sensitivity(self, settings: Floats) -> Sensitivity:
        """Return how the estimate at these settings depends on its parts."""
