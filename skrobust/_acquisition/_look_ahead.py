"""The one-step look-ahead: what each candidate run could do to each candidate setting."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from .._estimation import Goal, Sensitivity, deviations_of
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
    sure_gains: Floats  # the fall in the least expected cost, as each run narrows confidence bounds


# It returns a value of at least zero for each candidate run. The greatest is run next.
AcquisitionRule = Callable[[LookAhead], Floats]


class Fantasies:
    """Makes the look-ahead for some candidate runs, and keeps it up to date as runs are chosen.

    The outcome of each of the `parts` is independent of the others'. Its effect on every estimate
    is multiplied by the `exploration` factor. `sensitivities` has one for each of the goal's terms,
    or None if no run can change that term.

    A confidence bound also comes closer to its estimate, by the variance that a run takes out.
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
        self._deviations = list(map(deviations_of, candidates.draws))
        self._taken_out = [np.zeros_like(each) for each in self._deviations]  # by the chosen runs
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
        for position, term in enumerate(self._goal.terms):
            if term.n_deviations and (sensitivity := self._sensitivities[position]):
                self._taken_out[position] += _variances(self._coefficients(sensitivity))[run]
        for updates in self._updates.values():
            for update in updates.values():
                update.condition_on(run)

    def look_ahead(self) -> LookAhead:
        """Return the look-ahead, given the runs that are taken as done."""
        values, narrowings = zip(
            *map(self._after_each_run, range(len(self._expected))), strict=True
        )
        variances = [next(iter(each.values())).variances for each in self._updates.values()]
        costs, gains = self._cost(self._goal.rows(values)), np.zeros(len(self._runs))
        if self._goal.has_confidence:
            narrowed = [value + change for value, change in zip(values, narrowings, strict=True)]
            before, costs = costs, self._cost(self._goal.rows(narrowed))
            least_before, least = (
                (each @ self._probabilities).min(axis=1) for each in (before, costs)
            )
            gains = np.maximum(least_before - least, 0)
        return LookAhead(self._runs, costs, self._probabilities, np.sum(variances, axis=0), gains)

    def _after_each_run(self, term: int) -> tuple[Floats, Floats | float]:
        """Return what a term's expectation may become, as runs by settings by fantasies.

        The second result is how far each run moves it besides, if it is a confidence bound.
        """
        expected, sensitivity = self._expected[term], self._sensitivities[term]
        values = np.broadcast_to(expected[:, None], (len(self._runs), len(expected), _N_FANTASIES))
        if sensitivity is None:
            return values, 0.0
        coefficients = self._coefficients(sensitivity)
        values = values + coefficients @ np.vstack([self._hermite[p] for p in sensitivity.parts])
        if not (n_deviations := self._goal.terms[term].n_deviations):
            return values, 0.0
        left = self._deviations[term] ** 2 - self._taken_out[term]
        now, after = (np.sqrt(np.maximum(x, 0)) for x in (left, left - _variances(coefficients)))
        values += n_deviations * (now - self._deviations[term])[:, None]
        return values, n_deviations * (after - now)[..., None]

    def _coefficients(self, sensitivity: Sensitivity) -> Floats:
        updates = [self._updates[part][sensitivity.key] for part in sensitivity.parts]
        return np.concatenate(sensitivity.hermite_coefficients(updates), axis=-1)


def _variances(coefficients: Floats) -> Floats:
    """Return the variance of the sum of a Z + b (Z^2 - 1), from a and b of each part in turn."""
    return coefficients**2 @ np.resize([1.0, 2.0], coefficients.shape[-1])
