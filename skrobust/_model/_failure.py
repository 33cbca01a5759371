"""Where the simulator fails, as the sign of a smooth margin.

References
----------
Gelbart, Snoek and Adams (2014), Bayesian optimization with unknown constraints, Proceedings of the
30th Conference on Uncertainty in Artificial Intelligence, arXiv:1403.5607.
"""

from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from .._typing import Floats
from ..factors._space import FactorSpace
from ._margin import Margin
from ._model import Model

MOST_CLASSIFIED = 400  # runs, which keeps the fit to about a second


class FailureModel(Model):
    """Predicts the probability that a run fails, if the failures have a pattern.

    A run that `gave_values` and yet has not `succeeded` is an outlier. It may be a slip in a sheet,
    so it only counts towards a pattern.
    """

    def __init__(
        self, space: FactorSpace, runs: Floats, succeeded: np.ndarray, gave_values: np.ndarray
    ) -> None:
        super().__init__(space, self._probabilities, len(runs))
        self.runs, self.succeeded, self.gave_values = runs, succeeded, gave_values

    @property
    def has_pattern(self) -> bool:
        """Whether the failures depend on the factors. Those that strike at random limit nothing."""
        return self._margin is not None

    @property
    def relevances(self) -> Floats:
        """The weight of each coded column in the pattern; without one, all count alike."""
        if self._margin is None:
            return np.ones(len(self.space.coded_owners))
        return self._margin.relevances[self.space.coded_owners]

    def chance_of_success(self, runs: Floats) -> Floats:
        """Return a rough probability that each run works, which is 0 at any that has failed.

        It is f^4 / (f^4 + d^4), times that of any pattern. Here f and d are the distances to the
        nearest failed and finished runs, by the `relevances`. They guard the surroundings of each
        failure, which the pattern may take for chance.
        """
        if not self.succeeded.any():  # nothing tells one place from another
            return np.ones(len(runs))
        new, known = (self.relevances * self.space.code(each) for each in (runs, self.runs))
        to_done, to_failed = (
            KDTree(known[rows]).query(new)[0] ** 4 for rows in (self.succeeded, ~self.succeeded)
        )
        by_pattern = 1 - self.predict(runs) if self.has_pattern else 1.0
        return by_pattern * to_failed / (to_failed + to_done + 1e-300)

    def _probabilities(self, runs: Floats) -> Floats:
        assert self._margin
        # A control that is no part of the pattern stays at its median, or a solver would use its
        # chance effect to get past the edge.
        is_idle = self.space.is_control & (self._margin.relevances == 0)
        return self._margin.chances(np.where(is_idle, self._medians, runs), -1)

    @cached_property
    def _medians(self) -> Floats:
        return np.quantile(self.runs, 0.5, axis=0, method="lower")  # a run's own, so a real label

    @cached_property
    def _margin(self) -> Margin | None:
        if not self.succeeded.any() or np.sum(~self.succeeded) < 2:  # one run is no pattern
            return None
        # The failed runs may be few, so they are kept first.
        order = np.random.default_rng(0).permutation(len(self.runs))
        rows = np.concatenate(
            [order[self.succeeded[order] == each][: MOST_CLASSIFIED // 2] for each in (False, True)]
        )
        margin = Margin.of(self.space, self.runs[rows], self.succeeded[rows])
        return margin if margin.has_pattern else None
