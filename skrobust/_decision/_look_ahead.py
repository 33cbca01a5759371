"""The one-step look-ahead: what each candidate run could do to each candidate setting."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from .._integration._integrator import Integrator, Probe, deviations_of, mean_of
from .._model._model import Model
from .._model._posterior import Update
from .._typing import Floats
from ..factors._measures import sobol_points
from ._candidates import CandidateSettings
from ._task import Task

_N_FANTASIES = 32
# The outcomes that change the choice are rare. So they are drawn from a normal distribution that
# is this much wider than their own, and weighted back: importance sampling.
_PROPOSAL_DEVIATION = 1.6
# Among more outcomes than this it is less wide, or one fantasy would get nearly all the weight.
_MOST_WIDENED = 2

# Among a finite set of settings the knowledge gradient can vanish, while the truth between them is
# still uncertain. Chosen by trial, this weight keeps the choice sensible then.
_EXPLORATION_WEIGHT = 0.05
# This only decides where no run would change any cost, as for a known cost without constraints.
_VARIANCE_WEIGHT = 1e-14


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
    is multiplied by the `exploration` factor. `probes` has one for each of the task's terms that
    a run can change.

    A confidence bound also comes closer to its estimate, by the variance that a run takes out.
    """

    def __init__(
        self,
        task: Task,
        parts: Sequence[Model],
        candidates: CandidateSettings,
        probes: Mapping[Integrator, Probe],
        runs: Floats,
        exploration: float,
    ) -> None:
        self._task, self._probes, self._runs = task, probes, runs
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
        # Probes of one part at the same points have one update between them.
        self._updates: dict[Model, dict[Hashable, Update]] = {part: {} for part in parts}
        for term, probe in probes.items():
            for part in term.parts:
                if probe.key not in self._updates[part]:
                    self._updates[part][probe.key] = part.updated(probe.points, runs)
        for part, updates in self._updates.items():
            if not updates:  # for its variances alone
                updates[None] = part.updated(runs[None, :1], runs)

    def condition_on(self, run: int) -> None:
        """Take a run as done, with its prediction as its result: the kriging believer."""
        for position, term in enumerate(self._task.terms):
            if term.n_deviations:
                self._taken_out[position] += _variances(self._coefficients(term))[run]
        for updates in self._updates.values():
            for update in updates.values():
                update.condition_on(run)

    def look_ahead(self) -> LookAhead:
        """Return the look-ahead, given the runs that are taken as done."""
        values, narrowings = zip(
            *map(self._after_each_run, range(len(self._expected))), strict=True
        )
        variances = [next(iter(each.values())).variances for each in self._updates.values()]
        costs, gains = self._cost(self._task.rows(values)), np.zeros(len(self._runs))
        if self._task.has_confidence:
            narrowed = [value + change for value, change in zip(values, narrowings, strict=True)]
            before, costs = costs, self._cost(self._task.rows(narrowed))
            least_before, least = (
                (each @ self._probabilities).min(axis=1) for each in (before, costs)
            )
            gains = np.maximum(least_before - least, 0)
        return LookAhead(self._runs, costs, self._probabilities, np.sum(variances, axis=0), gains)

    def _after_each_run(self, position: int) -> tuple[Floats, Floats | float]:
        """Return what a term's expectation may become, as runs by settings by fantasies.

        The second result is how far each run moves it besides, if it is a confidence bound.
        """
        term, expected = self._task.terms[position], self._expected[position]
        values = np.broadcast_to(expected[:, None], (len(self._runs), len(expected), _N_FANTASIES))
        if not term.parts:
            return values, 0.0
        coefficients = self._coefficients(term)
        values = values + coefficients @ np.vstack([self._hermite[part] for part in term.parts])
        if not term.n_deviations:
            return values, 0.0
        left = self._deviations[position] ** 2 - self._taken_out[position]
        now, after = (np.sqrt(np.maximum(x, 0)) for x in (left, left - _variances(coefficients)))
        values += term.n_deviations * (now - self._deviations[position])[:, None]
        return values, term.n_deviations * (after - now)[..., None]

    def _coefficients(self, term: Integrator) -> Floats:
        probe = self._probes[term]
        return hermite_coefficients(probe, [self._updates[x][probe.key] for x in term.parts])


def hermite_coefficients(probe: Probe, updates: Sequence[Update]) -> Floats:
    """Return a and b for each part in turn, along the last axis of runs by settings.

    If a run's standardised outcome is Z, the expectation of J moves by about a Z + b (Z^2 - 1). The
    coefficients are by the three-point Gauss rule, whose outer nodes are at -sqrt(3) and sqrt(3).
    """
    before, node = [update.before() for update in updates], np.sqrt(3)
    coefficients, level = [], probe.function(before)
    for position, update in enumerate(updates):
        down, up = (probe.with_part(before, position, update.after(z)) for z in (-node, node))
        with np.errstate(invalid="ignore"):
            a, b = (up - down) / (2 * node), (up + down - 2 * level) / (2 * node**2)
        coefficients += [np.where(np.isfinite(a) & np.isfinite(b), each, 0) for each in (a, b)]
    return np.stack(coefficients, axis=-1)


def _variances(coefficients: Floats) -> Floats:
    """Return the variance of the sum of a Z + b (Z^2 - 1), from a and b of each part in turn."""
    return coefficients**2 @ np.resize([1.0, 2.0], coefficients.shape[-1])


def default_rule(look_ahead: LookAhead) -> Floats:
    """Return each candidate run's value: the knowledge gradient, and a little exploration."""
    return (
        knowledge_gradient(look_ahead)
        + _EXPLORATION_WEIGHT * exploration_value(look_ahead)
        + _VARIANCE_WEIGHT * look_ahead.variances
    )


def knowledge_gradient(look_ahead: LookAhead) -> Floats:
    """Return how much each run is expected to lower the cost of the best setting.

    With c(x, Z) the expected cost of setting x after the outcome Z of a run, that is
    min_x E[c(x, Z)] - E[min_x c(x, Z)], plus what the run gains by narrowing confidence bounds.

    References
    ----------
    Scott, Frazier and Powell (2011), The correlated knowledge gradient for simulation optimization
    of continuous parameters using Gaussian process regression, SIAM Journal on Optimization 21; as
    implemented by ``AKG`` in the R package DiceOptim.

    Cakmak, Astudillo, Frazier and Zhou (2020), Bayesian optimization of risk measures,
    arXiv:2007.05554, for its use where a run sets the noise as well as the controls.
    """
    costs, probabilities = look_ahead.costs, look_ahead.probabilities
    best_now = (costs @ probabilities).min(axis=1)
    return best_now - costs.min(axis=1) @ probabilities + look_ahead.sure_gains


def exploration_value(look_ahead: LookAhead) -> Floats:
    """Return how much each run would teach about the settings that are near the best.

    With s(x) the standard deviation of c(x, Z), that is a weighted mean of s(x). The weight is
    exp(-gap(x) / S(x)), where the gap is to the best setting, and S is the greatest s of any run.
    This term is the package's own.
    """
    costs, probabilities = look_ahead.costs, look_ahead.probabilities
    means = costs @ probabilities
    deviations = np.sqrt((costs - means[..., None]) ** 2 @ probabilities)
    gaps = means.mean(axis=0) - means.mean(axis=0).min()
    weights = np.exp(-gaps / np.maximum(deviations.max(axis=0), 1e-100))
    return deviations @ (weights / weights.sum())
