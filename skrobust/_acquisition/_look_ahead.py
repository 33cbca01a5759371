"""The one-step look-ahead: what each candidate run could do to each candidate setting."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from .._estimation import Goal, Sensitivity
from .._surrogate import PosteriorUpdate, Surrogate
from .._typing import Floats
from ..factors._measures import sobol_points
from ._settings import CandidateSettings, mean_of

_N_FANTASIES = 32
# The outcomes that change the choice are rare. So they are drawn from a normal distribution that
# is this much wider than their own, and weighted back: importance sampling.
_PROPOSAL_DEVIATION = 1.6
# Among more outcomes than this it is less wide, or one fantasy would get nearly all the weight.
_MOST_WIDENED = 2


@dataclass(frozen=True)
class LookAhead:
    """All that an acquisition rule is given. A fantasy is one possible result of a run."""

    runs: Floats  # the candidates, in the user's units
    costs: Floats  # runs by settings by fantasies: the expected penalised cost after the result
    probabilities: Floats  # of the fantasies
    variances: Floats  # the posterior variance at each run, summed over the processes


# It returns a value of at least zero for each candidate run. The greatest is run next.
AcquisitionRule = Callable[[LookAhead], Floats]


class Fantasies:
    """Makes the look-ahead for some candidate runs, and keeps it up to date as runs are chosen.

    The outcome of each of the `parts` is independent of the others'. Its effect on every estimate
    is multiplied by the `exploration` factor. `sensitivities` has one for each of the goal's terms,
    or None if no run can change that term.
    """

    def __init__(
        self,
        goal: Goal,
        parts: Sequence[Surrogate],
        candidates: CandidateSettings,
        sensitivities: Sequence[Sensitivity | None],
        runs: Floats,
        exploration: float,
    ) -> None:
        self._goal, self._sensitivities, self._runs = goal, sensitivities, runs
        self._cost, self._expected = candidates.cost, list(map(mean_of, candidates.draws))
        scores = special.ndtri(sobol_points(len(parts), _N_FANTASIES))
        deviation = 1 + (_PROPOSAL_DEVIATION - 1) * min(1, np.sqrt(_MOST_WIDENED / len(parts)))
        self._probabilities = special.softmax((1 - deviation**2) * (scores**2).sum(axis=1) / 2)
        self._hermite = {
            part: exploration * np.array([z, z**2 - 1])
            for part, z in zip(parts, deviation * scores.T, strict=True)
        }
        # Estimates of one part at the same points have one update between them.
        self._updates: dict[Surrogate, dict[Hashable, PosteriorUpdate]] = {p: {} for p in parts}
        for each in filter(None, sensitivities):
            for part in each.parts:
                if each.key not in self._updates[part]:
                    self._updates[part][each.key] = part.update(each.points, runs)
        for part, updates in self._updates.items():
            if not updates:  # for its variances alone
                updates[None] = part.update(runs[None, :1], runs)

    def condition_on(self, run: int) -> None:
        """Take a run as done, with its prediction as its result: the kriging believer."""
        for updates in self._updates.values():
            for update in updates.values():
                update.condition_on(run)

    def look_ahead(self) -> LookAhead:
        """Return the look-ahead, given the runs that are taken as done."""
        values = list(map(self._after_each_run, self._expected, self._sensitivities))
        variances = [next(iter(each.values())).variances for each in self._updates.values()]
        costs = self._cost(self._goal.rows(values))
        return LookAhead(self._runs, costs, self._probabilities, np.sum(variances, axis=0))

    def _after_each_run(self, expected: Floats, sensitivity: Sensitivity | None) -> Floats:
        """Return what a term's expectation may become, as runs by settings by fantasies."""
        values = np.broadcast_to(expected[:, None], (len(self._runs), len(expected), _N_FANTASIES))
        if sensitivity is None:
            return values
        updates = [self._updates[part][sensitivity.key] for part in sensitivity.parts]
        coefficients = np.concatenate(sensitivity.hermite_coefficients(updates), axis=-1)
        return values + coefficients @ np.vstack([self._hermite[p] for p in sensitivity.parts])
