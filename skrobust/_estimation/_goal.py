"""An objective with its constraints, as one function for the solver."""

from collections.abc import Sequence
from copy import copy
from functools import reduce
from itertools import starmap

import numpy as np

from .._progress import advance
from .._surrogate import Surrogates
from .._typing import Floats
from ..objectives._constraints import Constraint, Quantity, sign_of
from ._bind import estimate_of
from ._budgets import MANY_RUNS, REPORT, SEARCH, Resolution, for_objective
from ._estimate import Estimate
from ._failure import FailureExcess
from ._limit import Limit, Side
from ._tail import TailEstimate

# Too small to outweigh a probability that the nodes resolve, and far above the rounding in one.
_TIE_BREAK = 1e-9


class Goal:
    """Gives a row for each setting: the value to minimise, then the excess over each limit.

    For a trade-off, the value of the `other` objective comes second.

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
        other: Quantity | None = None,
    ) -> None:
        self.objective, self.constraints = objective, constraints
        self.estimate = estimate_of(objective, surrogates, seed)
        self.optimised, known = [self.estimate], {}
        if other is not None:
            self.optimised.append(estimate_of(other, surrogates, seed))
            # A front is often narrowed by a limit on one of its goals, which needs no more work.
            known = {id(each.objective): each for each in self.optimised}
        self.limits = [
            Limit(x, known.get(id(x.objective)) or estimate_of(x.objective, surrogates, seed), seed)
            for x in constraints
        ]
        self.estimates = [*self.optimised, *(each.estimate for each in self.limits)]
        self.is_smooth = all(each.is_smooth for each in self.estimates)
        self.has_tails = any(isinstance(each, TailEstimate) for each in self.estimates)
        self.has_posterior = any(each.has_posterior for each in self.estimates)
        self.has_confidence = any(each.confidence for each in self.limits)
        used = {name for each in self.estimates for name in each.surrogates}
        self.surrogates = {name: each for name, each in surrogates.items() if name in used}
        self.has_many_runs = any(each.n_runs >= MANY_RUNS for each in self.surrogates.values())
        self._arrange([])

    def avoiding(self, failure: FailureExcess | None) -> "Goal":
        """Return the goal with one more limit, which keeps it from where the simulator fails."""
        if not (failure and failure.has_pattern):
            return self
        goal = copy(self)
        goal._arrange([[Side(failure, 1, 0.0)]])
        return goal

    def without_confidence(self) -> "Goal":
        """Return the goal with limits on the estimates themselves, and not on their bounds."""
        goal = copy(self)
        goal.limits, goal.has_confidence = [x.without_confidence() for x in self.limits], False
        goal._arrange(self._further)
        return goal

    def _arrange(self, further: list[list[Side]]) -> None:
        """List all that a row is made of: the objective, what is limited, and the tie-breakers."""
        self._further = further
        self._excesses = [group for each in self.limits for group in each.excesses()] + further
        limited = [side.term for group in self._excesses for side in group]
        self.terms = list(dict.fromkeys([*self.optimised, *limited]))
        self.has_limits, self.main_terms = bool(limited), list(self.terms)
        self._tie_breakers = {x: breaker for x in self.terms if (breaker := x.tie_breaker())}
        self.terms += self._tie_breakers.values()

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

    def reported(self, settings: Floats, is_plug_in: bool) -> Floats:
        """Return the rows as a result states them, with the full posterior for each confidence."""
        return self._reported(settings, is_plug_in, {})

    def reported_excesses(self, settings: Floats, is_plug_in: bool) -> Floats:
        """Return the excesses of `reported`, without the work for the objectives."""
        limited = [each.estimate for each in self.limits]
        unused = {x: np.zeros(len(settings)) for x in self.optimised if x not in limited}
        return self._reported(settings, is_plug_in, unused)[:, len(self.optimised) :]

    def _reported(
        self, settings: Floats, is_plug_in: bool, exact: dict[Estimate, Floats]
    ) -> Floats:
        advance()
        for limit in self.limits:
            exact |= limit.exact_bounds(settings, is_plug_in)
        return self.rows(
            [exact[x] if x in exact else x.stated(settings, is_plug_in) for x in self.terms]
        )

    def _at(self, resolution: Resolution) -> list[tuple[Estimate, Resolution]]:
        # A front is only picked on these values, and takes too many for the finer ones.
        own = for_objective(resolution) if len(self.optimised) == 1 else resolution
        return [(each, own if each is self.estimate else resolution) for each in self.terms]

    def rows(self, values: Sequence[Floats]) -> Floats:
        """Arrange values of the `terms` along a new last axis. Tie-breakers may be left off."""
        known = dict(zip(self.terms, values, strict=False))
        ties = {x: _TIE_BREAK * known[own] for x, own in self._tie_breakers.items() if own in known}

        def excess(term: Estimate, sign: int, level: float) -> Floats:
            plain = sign * (known[term] - level)
            if term not in ties:
                return plain
            tie = ties[term] if sign > 0 else _TIE_BREAK - ties[term]
            return np.where(plain > 0, plain + tie, plain)

        columns = [sign_of(x.objective) * known[x] + ties.get(x, 0) for x in self.optimised]
        columns += [reduce(np.maximum, starmap(excess, group)) for group in self._excesses]
        return np.stack(np.broadcast_arrays(*columns), axis=-1)
