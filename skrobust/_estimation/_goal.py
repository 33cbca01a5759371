"""An objective with its constraints, as one function for the solver."""

from collections.abc import Sequence

import numpy as np

from .._progress import advance
from .._surrogate import Surrogates
from .._typing import Floats
from ..objectives._constraints import Constraint, Quantity, sign_of, signed_limits
from ._bind import estimate_of
from ._budgets import MANY_RUNS, REPORT, SEARCH, Resolution, for_objective
from ._estimate import Estimate
from ._tail import TailEstimate

# Too small to outweigh a probability that the nodes resolve, and far above the rounding in one.
_TIE_BREAK = 1e-9


class Goal:
    """Gives a row for each setting: the value to minimise, then the excess over each limit.

    All are on the estimates' working scales. A probability that is summed over nodes is flat
    wherever it is 0 or 1. So a tiny multiple of its tie-breaker is added to the objective, and to
    an excess that is positive, which shows a search the way off the plateau.
    """

    def __init__(
        self,
        objective: Quantity,
        constraints: Sequence[Constraint],
        surrogates: Surrogates,
        seed: int = 0,
    ) -> None:
        self.objective, self.constraints = objective, constraints
        quantities = [objective, *(each.objective for each in constraints)]
        self.estimates = [estimate_of(each, surrogates, seed) for each in quantities]
        self.estimate, *self.bounded = self.estimates
        self.is_smooth = all(each.is_smooth for each in self.estimates)
        self.has_tails = any(isinstance(each, TailEstimate) for each in self.estimates)
        self.has_posterior = any(each.has_posterior for each in self.estimates)
        used = {name for each in self.estimates for name in each.surrogates}
        self.surrogates = {name: each for name, each in surrogates.items() if name in used}
        self.has_many_runs = any(each.n_runs >= MANY_RUNS for each in self.surrogates.values())
        # The tie-breakers follow in `terms`. This maps an estimate's position to that of its own.
        self._tie_breakers: dict[int, int] = {}
        self.terms: list[Estimate] = [*self.estimates]
        for position, estimate in enumerate(self.estimates):
            if breaker := estimate.tie_breaker():
                self._tie_breakers[position] = len(self.terms)
                self.terms.append(breaker)
        # For each constraint, the sign and the working value of each of its limits.
        self.limits = [
            [
                (sign, estimate.working_limit(limit, sign))
                for sign, limit in signed_limits(constraint)
            ]
            for estimate, constraint in zip(self.bounded, constraints, strict=True)
        ]

    @property
    def is_search_exact(self) -> bool:
        """Whether the local searches already work on the nodes that results are reported from."""
        return all(each.n_nodes(SEARCH) == each.n_nodes(REPORT) for each in self.estimates)

    def predicted(self, settings: Floats, resolution: Resolution = REPORT) -> Floats:
        """Return the rows if the predictions were true."""
        advance()
        return self.rows([each.predicted(settings, own) for each, own in self._at(resolution)])

    def expected(self, settings: Floats, resolution: Resolution = REPORT) -> Floats:
        """Return the rows of the posterior expectations."""
        advance()
        return self.rows([each.expected(settings, own) for each, own in self._at(resolution)])

    def _at(self, resolution: Resolution) -> list[tuple[Estimate, Resolution]]:
        first, *others = self.terms
        return [(first, for_objective(resolution)), *((each, resolution) for each in others)]

    def rows(self, values: Sequence[Floats]) -> Floats:
        """Arrange values of the `terms` along a new last axis. Tie-breakers may be left off."""
        ties = {
            position: _TIE_BREAK * values[own]
            for position, own in self._tie_breakers.items()
            if own < len(values)
        }
        columns = [sign_of(self.objective) * values[0] + ties.get(0, 0)]
        for position, limits in enumerate(self.limits, start=1):
            for sign, limit in limits:
                excess = sign * (values[position] - limit)
                if position in ties:
                    tie = ties[position] if sign > 0 else _TIE_BREAK - ties[position]
                    excess = np.where(excess > 0, excess + tie, excess)
                columns.append(excess)
        return np.stack(np.broadcast_arrays(*columns), axis=-1)
