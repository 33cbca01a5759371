"""How far the true value of an objective may lie from its estimate."""

import numpy as np

from .._progress import advance
from .._surrogate import Surrogate
from .._typing import Floats
from ..objectives._constraints import sign_of
from ._budgets import MANY_RUNS, N_HYPERPARAMETER_SAMPLES
from ._estimate import Estimate, UncertainEstimate

# Factors on the posterior standard deviation. A model is never quite right, and the optimiser seeks
# out where it errs in its favour. So the unfavourable end gets a large factor, and the favourable
# end a small one. These left about 5% on each side in trials; docs/benchmarks.md has the coverage.
_FAVOURABLE, _UNFAVOURABLE = 0.75, 2.3
# Errors in many noise factors add to the variance in every draw, so that all draws can lie on the
# unfavourable side of a model that is better than it knows. Draws with small errors cover that.
_SMALLEST = 0.3


def interval_at(
    estimate: Estimate, setting: Floats, value: float, seed: int
) -> tuple[float, float] | None:
    """Return a 90% interval for the true value at a setting that an optimiser chose.

    `value` is the estimate there, on the working scale. The interval is in the objective's units.
    """
    if not estimate.surrogates:
        return (float(estimate.from_working(np.array(value))),) * 2
    if not (isinstance(estimate, UncertainEstimate) and estimate.has_posterior):
        return None
    sign, inflations = sign_of(estimate.objective), (_SMALLEST, _FAVOURABLE, _UNFAVOURABLE)
    draws = sign * posterior_sample(estimate, setting[None], seed, inflations)
    *favourable, unfavourable = np.where(np.isnan(draws), np.inf, draws)  # no value is the worst
    best = min(np.quantile(favourable, 0.05, axis=-1, method="lower").min(), sign * value)
    worst = max(np.quantile(unfavourable, 0.95, method="higher"), sign * value)
    low, high = sorted(estimate.from_working(sign * np.array([best, worst])).tolist())
    return low, high


def posterior_sample(
    estimate: UncertainEstimate, settings: Floats, seed: int, inflations: tuple[float, ...] = (1.0,)
) -> Floats:
    """Return draws of the objective's true value, as inflations by settings by draws.

    Each draw takes hyperparameters, then the scale of the errors, and then the errors themselves.
    Those are multiplied by each of the `inflations` in turn.
    """
    rng = np.random.default_rng([seed, 1])
    # Many runs settle the hyperparameters, and would make each sample as slow as a fit.
    samples = [estimate.parts]
    if all(each.n_runs < MANY_RUNS for each in estimate.parts):
        drawn = [each.hyperparameter_samples(N_HYPERPARAMETER_SAMPLES, rng) for each in samples[0]]
        samples = [list(models) for models in zip(*drawn, strict=True)]
    n_pairs, values = estimate.n_interval_pairs // len(samples), []
    while samples:  # each is let go with its grids, which are large
        models = samples.pop(0)
        scores = rng.standard_normal((estimate.n_interval_scores, n_pairs))
        for position, model in enumerate(models):
            scores[position :: len(models)] *= _error_scales(model, n_pairs, rng)
        scores = np.kron(np.outer(inflations, [1, -1]).ravel(), scores)
        draws = estimate.interval_draws(settings, scores, models)
        values.append(np.hsplit(draws, len(inflations)))
        advance()
    return np.concatenate(values, axis=-1)


def _error_scales(surrogate: Surrogate, count: int, rng: np.random.Generator) -> Floats:
    """Draw the true size of the model's errors, over the size that it states.

    From n runs that is sqrt(n / chi^2_n). It is multiplied by the root mean square of the
    standardised leave-one-out residuals, if that is above 1.
    """
    residuals = surrogate.standardised_residuals()
    understated = max(1.0, np.sqrt(np.mean(residuals**2)))
    return understated * np.sqrt(len(residuals) / rng.chisquare(len(residuals), count))
