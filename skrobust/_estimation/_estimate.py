"""Estimates of an objective or a cost, at many settings at once."""

from abc import ABC, abstractmethod
from collections.abc import Hashable, Mapping, Sequence

import numpy as np

from .._surrogate import PosteriorUpdate, SamplePaths, Surrogate
from .._typing import Floats
from ..factors._space import FactorSpace
from ..factors._tolerances import tolerances_among
from ..objectives._base import Objective
from ..objectives._constraints import Cost, Quantity, sign_of
from ._budgets import REPORT, Resolution
from ._interval import NEUTRAL_ENDS, Choice, Sampled, inflations_at, posterior_of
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
    n_deviations = 0.0  # of the posterior, by which a confidence bound is moved from J

    @abstractmethod
    def predicted(self, settings: Floats, resolution: Resolution = REPORT) -> Floats:
        """Return J if the predictions were true: the plug-in estimate."""

    def expected(self, settings: Floats, resolution: Resolution = REPORT) -> Floats:
        """Return the posterior expectation of J; without a posterior, the plug-in estimate."""
        return self.predicted(settings, resolution)

    def stated(self, settings: Floats, is_plug_in: bool) -> Floats:
        """Return J as a result states it: by the predictions, or else in expectation."""
        return (self.predicted if is_plug_in else self.expected)(settings)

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

    def to_working(self, values: Floats) -> Floats:
        """Map J to the working scale."""
        return values

    def from_working(self, values: Floats) -> Floats:
        """Map values on the working scale to J."""
        return values

    def sensitivity(self, settings: Floats) -> "Sensitivity | None":
        """Return how the estimate at these settings depends on its parts, if it has any."""
        return None

    def tie_breaker(self) -> "Estimate | None":
        """Return a smooth estimate in [0, 1] that rises with this one, also where it is flat."""
        return None


class KnownEstimate(Estimate):
    """A cost, which needs no model."""

    def __init__(self, cost: Cost, space: FactorSpace) -> None:
        self.objective: Cost = cost
        self._space, self._as_declared = space, dict[str, float]()

    def predicted(self, settings: Floats, resolution: Resolution = REPORT) -> Floats:
        """Return the costs. A tolerance that the cost asks for, and the settings lack, is 1."""
        table = self._space.present_settings(settings)
        try:
            return self.objective(table.assign(**self._as_declared) if self._as_declared else table)
        except ValueError as error:
            asked = error.__cause__.args[:1] if isinstance(error.__cause__, KeyError) else ()
            lacking = set(tolerances_among(asked, self._space)) - {*table, *self._as_declared}
            if not lacking:
                raise
        self._as_declared |= dict.fromkeys(lacking, 1.0)
        return self.predicted(settings)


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

    @abstractmethod
    def joint_draws(self, paths: Sequence[SamplePaths]) -> Floats:
        """Return J by the predictions and then by each draw of the parts, along the last axis."""


class UncertainEstimate(Estimate, Sampled):
    """An objective that rests on surrogates. The rest of this class needs their posteriors."""

    objective: Objective

    def __init__(self, objective: Objective, source: Source) -> None:
        self.objective, self.surrogates, self.parts = objective, source.columns, source.parts
        self.has_posterior = bool(self.parts) and all(each.has_posterior for each in self.parts)

    @abstractmethod
    def moved(self, settings: Floats, resolution: Resolution, n_deviations: float) -> Floats:
        """Return J, moved by about so many of its posterior standard deviations."""

    @abstractmethod
    def tolerance(self, setting: Floats, fraction: float) -> float:
        """Return how much J changes if the response does so by this fraction of its spread.

        The spread is the standard deviation over the noise, at the setting.
        """


def interval_of(
    estimate: Estimate, settings: Floats, values: Floats, seed: int, chosen: Choice | None = None
) -> Floats:
    """Return two rows, the ends of 90% intervals in the objective's units; NaN with no posterior.

    `values` has the estimates, on the working scale. The interval allows for how the settings
    were `chosen`, if the model had a part in that.
    """
    inflations = inflations_at([sign_of(estimate.objective)], chosen) if chosen else NEUTRAL_ENDS
    posterior = posterior_of(estimate, settings, values, seed, inflations)
    if posterior is None:
        return np.full((2, len(settings)), np.nan)
    return estimate.from_working(np.array([posterior.lower, posterior.upper]))
