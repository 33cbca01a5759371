"""How far the true value of an objective may lie from its estimate."""

from abc import ABC, abstractmethod
from collections.abc import Container, Sequence
from typing import Literal, NamedTuple

import numpy as np
from scipy import special

from .._progress import advance
from .._surrogate import Surrogate
from .._typing import Floats
from ._budgets import MANY_RUNS, N_HYPERPARAMETER_SAMPLES

Inflations = tuple[float, float]  # factors on the model's errors, for the lower and the upper end
Choice = Literal["optimum", "front"]  # how a model has chosen some settings

# A model is never quite right, so even at a setting that it had no part in choosing, its errors are
# inflated. An optimiser seeks out where it errs in its favour, so there the unfavourable end gets a
# large factor, and the favourable end a small one. These were chosen by trial, and
# docs/benchmarks.md has the coverage.
UNFAVOURABLE, NEUTRAL_ENDS = 2.3, (1.6, 1.6)
# A Pareto front must pass through every level, also where the model errs against it. So there the
# favourable end is that of any setting.
_FAVOURABLE = {"optimum": 0.75, "front": NEUTRAL_ENDS[0]}
# Errors in many noise factors add to the variance in every draw, so that all draws can lie on one
# side of a model that is better than it knows. Draws with small errors cover that.
_SMALLEST = 0.3
_TAIL = 0.05  # on each side of an interval
# Of the Student t distribution that a posterior is taken to have. A model that is wrong is often
# very wrong, so its tails are heavy.
DEGREES_OF_FREEDOM = 4


class Sampled(ABC):
    """Figures at settings, which can be drawn from the posteriors of some `parts`."""

    parts: Sequence[Surrogate]
    has_posterior: bool
    n_interval_pairs: int  # of draws

    @property
    @abstractmethod
    def n_interval_scores(self) -> int:
        """How many normal scores make a draw for the interval. The parts have them in turn."""

    @abstractmethod
    def interval_draws(
        self, settings: Floats, scores: Floats, parts: Sequence[Surrogate]
    ) -> Floats:
        """Return the figures with these models as parts, with a last axis for the draws."""


class Posterior(NamedTuple):
    """The 5% point, the median and the 95% point of some figures' true values.

    Each half is taken as that of a Student t distribution, scaled to pass through its point. That
    gives probabilities that are smooth, and go beyond what a few hundred draws resolve.
    """

    lower: Floats
    median: Floats
    upper: Floats

    def bound(self, sign: int, probability: Floats | float) -> Floats:
        """Return what the value stays below with this probability; for a `sign` of -1, above."""
        widths = sign * relative_width(probability)
        with np.errstate(invalid="ignore"):
            return self.median + widths * self._half_width(widths > 0)

    def probability_beyond(self, sign: int, limit: float) -> Floats:
        """Return the probability that the value is above a limit; for a `sign` of -1, below it."""
        gaps = limit - self.median
        with np.errstate(divide="ignore", invalid="ignore"):
            half_widths = self._half_width(np.where(gaps == 0, sign > 0, gaps > 0))
            scores = -sign * gaps / half_widths * _t_quantile(1 - _TAIL)
        return np.where(
            np.isnan(scores), ~(sign * gaps >= 0), special.stdtr(DEGREES_OF_FREEDOM, scores)
        )

    def _half_width(self, is_upper: np.ndarray) -> Floats:
        return np.where(is_upper, self.upper - self.median, self.median - self.lower)


def relative_width(probability: Floats | float) -> Floats:
    """Return a quantile's distance from the median, over that of the 95% point."""
    return _t_quantile(probability) / _t_quantile(1 - _TAIL)


def _t_quantile(probability: Floats | float) -> Floats:
    return special.stdtrit(DEGREES_OF_FREEDOM, probability)


def rough_half_width(model: Surrogate) -> float:
    """Return half the 90% interval of a figure that is linear in a model, in posterior sd.

    It has the inflations of `posterior_of`, but leaves out the uncertainty of the hyperparameters.
    """
    return float(special.stdtrit(model.n_runs, 1 - _TAIL) * NEUTRAL_ENDS[0] * model.understatement)


def inflations_at(unfavourable: Container[float], chosen: Choice) -> Inflations:
    """Return those at a chosen setting. An `unfavourable` end is 1 if upper, and -1 if lower."""
    lower, upper = (
        UNFAVOURABLE if sign in unfavourable else _FAVOURABLE[chosen] for sign in (-1, 1)
    )
    return lower, upper


def posterior_of(
    figures: object,
    settings: Floats,
    values: Floats,
    seed: int,
    inflations: Inflations = NEUTRAL_ENDS,
) -> Posterior | None:
    """Return the posterior of figures whose estimates are `values`, which its interval holds.

    Figures that rest on no model are certain. If the model has no posterior, the result is None.
    """
    if not (isinstance(figures, Sampled) and figures.parts):
        return Posterior(values, values, values)
    if not figures.has_posterior:
        return None
    factors = tuple(dict.fromkeys([_SMALLEST, *inflations]))
    draws = dict(zip(factors, posterior_sample(figures, settings, seed, factors), strict=True))
    lower, upper = (
        sign * np.fmax(_upper_end(sign * np.array([draws[_SMALLEST], draws[own]])), sign * values)
        for sign, own in zip((-1, 1), inflations, strict=True)
    )
    median = np.quantile(draws[_SMALLEST], 0.5, axis=-1, method="nearest")
    return Posterior(lower, median, upper)


def _upper_end(draws: Floats) -> Floats:
    """Return the greater 95% point of two samples. A draw with no value is the worst."""
    known = np.where(np.isnan(draws), np.inf, draws)
    return np.quantile(known, 1 - _TAIL, axis=-1, method="higher").max(axis=0)


def posterior_sample(
    figures: Sampled, settings: Floats, seed: int, inflations: tuple[float, ...] = (1.0,)
) -> Floats:
    """Return draws of the figures' true values, with inflations first and draws last.

    Each draw takes hyperparameters, then the scale of the errors, and then the errors themselves.
    Those are multiplied by each of the `inflations` in turn.
    """
    rng = np.random.default_rng([seed, 1])
    # Many runs settle the hyperparameters, and would make each sample as slow as a fit.
    samples = [figures.parts]
    if all(each.n_runs < MANY_RUNS for each in figures.parts):
        drawn = [each.hyperparameter_samples(N_HYPERPARAMETER_SAMPLES, seed) for each in samples[0]]
        samples = [list(models) for models in zip(*drawn, strict=True)]
        del drawn
    n_pairs, values = figures.n_interval_pairs // len(samples), []
    while samples:  # each is let go with its grids, which are large
        models = samples.pop(0)
        scores = rng.standard_normal((figures.n_interval_scores, n_pairs))
        for position, model in enumerate(models):
            # From n runs, the true size of the errors over their estimate is sqrt(n / chi^2_n).
            scales = np.sqrt(model.n_runs / rng.chisquare(model.n_runs, n_pairs))
            scores[position :: len(models)] *= model.understatement * scales
        scores = np.kron(np.outer(inflations, [1, -1]).ravel(), scores)
        draws = figures.interval_draws(settings, scores, models)
        values.append(np.split(draws, len(inflations), axis=-1))
        advance()
    return np.concatenate(values, axis=-1)
