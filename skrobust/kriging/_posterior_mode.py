"""The posterior mode of the hyperparameters, by local minimisation from several starts."""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from .._typing import Floats, Integers
from ._hyperparameters import (
    NUGGET,
    OUTPUT_WARP,
    Hyperparameters,
    Prior,
    bounds_for,
    isotropic_vector,
    with_trend,
)
from ._likelihood import FAILED, Likelihood, Profile
from ._pairs import UNORDERED

# Random starts are ranked by their cost, at one factorisation each, and only the best few are used.
_N_SCREENED = 40
# A factorisation takes time in the cube of the runs. So the model is chosen on a subsample, if that
# takes under a third of the time for each step; a few steps on all the runs follow.
_N_SAMPLED, _WORTH_SAMPLING, _N_POLISHING_STEPS = 240, 1.5, 8
_SAMPLED_PER_INPUT = 3  # at least: two for the terms of a trend, and one to judge them by
# With fewer, trials found no use for a trend, and hardly any for a further start from a good fit.
MANY_INPUTS = 10
# What a richer model must gain in log posterior. A likelihood ratio test of one parameter at the 5%
# level asks for 3.84 / 2.
_SIGNIFICANT_GAIN = 2.0
_TREND_ERROR_RATIO = 0.5**0.5  # half the squared error; by chance, trials lost up to 45% of it
# A gain that no slight misfit at one end of y outweighs. By trial, any from 4 to 12 does as well.
_DECISIVE_GAIN = 10.0
# A warp does harm if it multiplies the error at the worse end of y by this. That is beyond the
# chance of ten or so runs, and below the 2 to 10 of a response that rests on a floor.
_HARMFUL_ERROR_RATIO = 1.5
# Two minima count as the same within this much cost, a likelihood ratio of only 1.1.
_SAME_OPTIMUM_GAP = 0.1
# A leave-one-out error of this fraction of y's standard deviation explains 99% of its variance.
_ACCURATE_LOO_ERROR = 0.1
# The fraction of the runs at each end of the response, and a small error among them, over y's
# standard deviation. By trial, the whole output warp gave less regret than half of it up to there.
_END_FRACTION, _SMALL_END_ERROR = 0.25, 0.2
_NEGLIGIBLE_END_ERROR = 0.01  # of the way from the median to that end; it leaves next to no regret
# A ratio of leave-one-out errors. From some fifty runs, one such error is only known to a tenth.
CLEARLY_WORSE = 1.1
_N_RIVAL_STEPS = 30  # at most, from a fit with another warp; this bounds the time
# Gains in cost at which a minimisation stops. A likelihood ratio of 1.2 is of no consequence to
# the predictions. The paper's model is that of maximum likelihood, and so goes on to 1.002.
_TOLERANCE, _EXACT_TOLERANCE = 0.2, 0.002
_SEED_TOLERANCE = 2.0  # of a plain fit that only starts a richer one
# Beyond this, the warp magnifies errors at one end of y over 1,000 times more than at the other.
_MILD_OUTPUT_WARP = 7.0
_ROUGH_MARGIN = 2.0  # a sum of thetas that allows about one bend across the runs
_CHANCE = 0.1  # a nugget that puts about one run in ten on the wrong side of a margin

# For `minimize_by_newton`.
# No step changes a theta or the nugget more than 20-fold, as the quadratic model is only local.
_MAX_STEP = 3.0
# The multiplier is extrapolated from one trial, and is unbounded where the cost looks linear.
_MAX_MULTIPLIER = 3.0
# The least damping keeps the system regular. Up to light damping, a step is close to Newton's in
# any direction that the runs determine. Past the most, steps are too short to gain anything.
_MIN_DAMPING, _LIGHT_DAMPING, _MAX_DAMPING = 1e-4, 0.1, 1e4
_ROUNDING = 1e-10  # relative; so much more damping is not lost beside a huge information
# Gains shrink from step to step, so all that are left seldom add up to so many times the last.
_MOST_GAINS_LEFT = 10


class Mode(NamedTuple):
    """The result of a local minimisation: the cost, where it was reached, and for which model."""

    cost: float
    vector: Floats
    likelihood: Likelihood


def find_hyperparameters(
    likelihood: Likelihood, bounds: Floats, is_open: bool, rng: np.random.Generator
) -> Mode:
    """Return the most probable hyperparameters, preferring the simpler of two similar fits.

    1. Minimise the cost from several starts, on a subsample if there are many runs.
    2. Remove a nugget or an output warp that is not needed, or halve a warp that does harm.
    3. After a subsample, refine the result on all the runs.
    4. Set theta to zero for the inputs that are inert.
    """
    size = max(_N_SAMPLED, _SAMPLED_PER_INPUT * len(likelihood.kinds))
    is_sampled = len(likelihood.y) > _WORTH_SAMPLING * size
    sample = likelihood.on_rows(_sample_rows(likelihood.y, size, rng)) if is_sampled else likelihood
    initial = _multistart(sample, bounds, is_open, rng)
    initial = _simplify(initial, bounds := bounds_for(initial.vector, bounds))
    if not is_sampled:
        return _drop_inert(initial)
    return _polish(replace(likelihood, kinds=initial.likelihood.kinds), initial.vector, bounds)


def find_margin(likelihood: Likelihood, signs: Integers, bounds: Floats) -> Mode:
    """Return the most probable thetas for runs that show only a sign, and any nugget they need.

    The nugget stands for chance in the outcome. Without it, each run is on its side for certain.
    Runs that all have one sign suit a margin that denies any other. They show no such thing, so
    their margin is held rough, with as much chance as pattern. Its bounds are then like those of a
    binomial count.
    """
    start, least = isotropic_vector(len(likelihood.kinds), _ROUGH_MARGIN), bounds[NUGGET, 0]
    if not np.ptp(signs):
        start[NUGGET] = 0
        return Mode(0.0, start, likelihood)
    certain = minimize_locally(likelihood, start, fixed(bounds, NUGGET, least), _N_RIVAL_STEPS)
    start[NUGGET], to_beat = np.log(_CHANCE), certain.cost - _SIGNIFICANT_GAIN
    by_chance = minimize_locally(likelihood, start, bounds, _N_RIVAL_STEPS, to_beat)
    return by_chance if by_chance.cost < to_beat else certain


def _polish(likelihood: Likelihood, vector: Floats, bounds: Floats) -> Mode:
    """Refine a subsample's hyperparameters on all the runs.

    These may show scatter that the subsample did not, so the start is the best of its own nugget
    and three others. An output warp that was removed stays out.
    """
    bounds = bounds if vector[OUTPUT_WARP] else fixed(bounds, OUTPUT_WARP, 0)
    starts = np.tile(vector, (4, 1))
    starts[1:, NUGGET] = np.log([1e-7, 1e-5, 1e-3])
    start = min(np.clip(starts, *bounds.T), key=likelihood.cost)
    return _drop_inert(refine(likelihood, start, bounds, _N_POLISHING_STEPS), stop_early=True)


def refine(likelihood: Likelihood, start: Floats, bounds: Floats, n_steps: int) -> Mode:
    """Go on from the hyperparameters of fewer runs, which may have had no warp or nugget.

    The output warp is settled as in a full search, unless it fits well as it is.
    """
    fit = minimize_locally(likelihood, start, bounds, n_steps)
    if not fit.vector[OUTPUT_WARP] or fit.cost >= FAILED or _fits_its_ends(fit):
        return fit
    return _settle_warp(fit, bounds, n_steps)


def minimize_locally(
    likelihood: Likelihood,
    start: Floats,
    bounds: Floats,
    n_steps: int = 200,
    to_beat: float = np.inf,
    tolerance: float = _TOLERANCE,
) -> Mode:
    """Minimise the cost from `start`, in the entries that `bounds` leave free.

    It gives up early if it cannot come below the cost `to_beat`.
    """
    tolerance = tolerance if likelihood.is_pooled else _EXACT_TOLERANCE
    cost, vector = minimize_by_newton(likelihood, start, bounds, n_steps, tolerance, to_beat)
    return Mode(cost, vector, likelihood)


def with_mild_warp(bounds: Floats) -> Floats:
    """Return bounds for runs that scatter, whose likelihood has no maximum in the output warp.

    As for a lognormal distribution with an unknown threshold, it rises for ever as the least
    response is stretched away from the others.
    """
    narrowed = bounds.copy()
    narrowed[OUTPUT_WARP] = bounds[OUTPUT_WARP].clip(-_MILD_OUTPUT_WARP, _MILD_OUTPUT_WARP)
    return narrowed


def fixed(bounds: Floats, entries: slice | int | np.ndarray, values: Floats | float) -> Floats:
    """Return bounds that hold some entries at given values."""
    narrowed = bounds.copy()
    narrowed.T[:, entries] = values
    return narrowed


def _extras(bounds: Floats) -> slice:
    """Return the entries that a plain model holds at zero: the log ANOVA weights and the warps."""
    return slice(len(bounds[:OUTPUT_WARP]) // 3, NUGGET)


def _cost_of(fit: Mode) -> float:
    return fit.cost


def _sample_rows(y: Floats, size: int, rng: np.random.Generator) -> np.ndarray:
    rows = rng.choice(len(y), size, replace=False)
    return np.union1d(rows, [y.argmin(), y.argmax()])  # so that the sample is never constant


def _multistart(
    likelihood: Likelihood, bounds: Floats, is_open: bool, rng: np.random.Generator
) -> Mode:
    """Return the best local minimum, going from the plain model to richer ones.

    1. Fit theta and the nugget alone. This gets fewer starts and steps if it only seeds step 2.
    2. Free the ANOVA weights and warps, and minimise from that fit. Also minimise from
       `_low_order_start`, unless a pooled fit of a few inputs is already accurate.
    3. If the kernel `is_open` and the inputs are many, try a trend.
    4. If it is open, go on with Matérn correlations, and keep them if they gain significantly.
    """
    plain = fixed(bounds, _extras(bounds), 0)
    has_extras, are_many = bounds[_extras(bounds)].any(), len(likelihood.kinds) >= MANY_INPUTS
    best = _best_plain_fit(likelihood, plain, *((3, 30) if has_extras else (5, 200)), rng)
    if has_extras:
        best = minimize_locally(likelihood, best.vector, bounds, 100)
    if has_extras and (are_many or not likelihood.is_pooled or not _is_accurate(best)):
        start, to_beat = _low_order_start(likelihood, bounds), best.cost - _SIGNIFICANT_GAIN
        best = min(best, minimize_locally(likelihood, start, bounds, 100, to_beat), key=_cost_of)
    if is_open and are_many:
        best = _trend_if_significant(best, bounds)
        bounds = bounds_for(best.vector, bounds)
    if is_open:
        to_beat = best.cost - _SIGNIFICANT_GAIN
        matern = minimize_locally(likelihood.as_matern(), best.vector, bounds, 100, to_beat)
        if matern.cost < to_beat:
            return matern
    return best


def _trend_if_significant(fit: Mode, bounds: Floats) -> Mode:
    """Return the fit, or a significantly more probable one with a trend.

    In one start the trend joins the process as it is. In the other it has nearly all the variance,
    and a smooth plain process is left to find which inputs interact.

    So many variances often gain a little by chance. Such a trend makes a search sure of places that
    it has never been to. So one is kept only if it also predicts far better, or gains d: Akaike's
    criterion for the half of its 2 d variances that chance would use.
    """
    width, to_beat = len(fit.likelihood.kinds), fit.cost - _SIGNIFICANT_GAIN
    given = fit.likelihood.unpack(fit.vector)
    # Near a gap of zero, an input's factor of the kernel is that of a slope with this variance.
    of_slopes = 2 * np.median(given.theta * given.anova_weights)
    smooth = isotropic_vector(width, 2)
    smooth[OUTPUT_WARP] = fit.vector[OUTPUT_WARP]
    best = fit
    for start in (with_trend(fit.vector, of_slopes), with_trend(smooth, 0.5)):
        trial = minimize_locally(fit.likelihood, start, bounds_for(start, bounds), 100, to_beat)
        if trial.cost < to_beat:
            best, to_beat = trial, trial.cost
    if best is fit or best.cost < fit.cost - width:
        return best
    return best if _loo_error(best) < _TREND_ERROR_RATIO * _loo_error(fit) else fit


def _best_plain_fit(
    likelihood: Likelihood, bounds: Floats, n_starts: int, n_steps: int, rng: np.random.Generator
) -> Mode:
    """Return the best fit of theta and the nugget from at most `n_starts` starts.

    The first two are isotropic: a smooth one, with typical correlations of 0.7, and a rough one,
    with 0.04. Random starts follow, unless these two reach the same cost and the fit is accurate.
    The pooled model has further starts of its own, so for it one accurate fit is enough.
    """
    smooth, rough = (isotropic_vector(len(likelihood.kinds), total) for total in (2, 20))
    descend = partial(
        minimize_locally, likelihood, bounds=bounds, n_steps=n_steps, tolerance=_SEED_TOLERANCE
    )
    first = descend(smooth)
    if likelihood.is_pooled and _is_accurate(first):
        return first
    best, other = sorted([first, descend(rough)], key=_cost_of)
    if other.cost < best.cost + _SAME_OPTIMUM_GAP and _is_accurate(best):
        return best
    starts = _random_starts(likelihood, bounds, rng)[: n_starts - 2]
    return min(best, *map(descend, starts), key=_cost_of)


def _is_accurate(fit: Mode) -> bool:
    return _loo_error(fit) < _ACCURATE_LOO_ERROR * fit.likelihood.y.std()


def _loo_error(fit: Mode) -> float:
    if fit.cost >= FAILED:
        return np.inf
    return float(np.sqrt(np.mean(fit.likelihood.loo_errors(fit.vector) ** 2)))


def _random_starts(
    likelihood: Likelihood, bounds: Floats, rng: np.random.Generator
) -> list[Floats]:
    """Return random starting vectors, the most probable first.

    They range from nearly constant to nearly uncorrelated, and from interpolation to heavy scatter.
    """
    width = len(likelihood.kinds)
    totals = np.exp(rng.uniform(np.log(0.2), np.log(100), _N_SCREENED))
    random = np.array([isotropic_vector(width, total) for total in totals])
    random[:, :width] += rng.normal(0, 1.5, (_N_SCREENED, width))
    random[:, NUGGET] = rng.uniform(np.log(1e-8), np.log(1e-1), _N_SCREENED)
    return sorted(np.clip(random, *bounds.T), key=likelihood.cost)


def _low_order_start(likelihood: Likelihood, bounds: Floats) -> Floats:
    """Return a start with small ANOVA weights, and the best output warp from a coarse grid."""
    width = len(likelihood.kinds)
    starts = np.tile(isotropic_vector(width, 1.5 * width, anova_weight=0.1), (5, 1))
    starts[:, OUTPUT_WARP] = np.linspace(-5, 5, 5)
    return min(np.unique(np.clip(starts, *bounds.T), axis=0), key=likelihood.cost)


def _simplify(fit: Mode, bounds: Floats) -> Mode:
    """Settle the output warp, and then keep the nugget only if it gains significantly.

    Most simulators are deterministic, and there a needless nugget smooths real structure away.
    Runs that are known to scatter keep theirs.
    """
    fit = _settle_warp(fit, bounds, 60)
    bounds = fixed(bounds, OUTPUT_WARP, fit.vector[OUTPUT_WARP])
    least = bounds[NUGGET, 0]
    if fit.likelihood.scatter is not None or fit.vector[NUGGET] == least:
        return fit
    to_beat, narrowed = fit.cost + _SIGNIFICANT_GAIN, fixed(bounds, NUGGET, least)
    exact = minimize_locally(fit.likelihood, fit.vector, narrowed, 60, to_beat)
    return fit if exact.cost > to_beat else exact


def _settle_warp(fit: Mode, bounds: Floats, n_steps: int) -> Mode:
    """Return the fit with its whole output warp, with half of it, or with none.

    The warp must gain significantly. But the likelihood of a logarithm rewards fitting the least
    responses well, even at the cost of the greatest, and the best setting may lie at either end.
    So unless its `_end_errors` are small, three more rules apply in turn:

    1. It goes if the worse of those errors is much larger than without it, whatever it gains. Where
       runs tie at a floor, such as an overshoot of zero, the likelihood rises without limit.
    2. It stays whole if it gains decisively over half of it.
    3. That half competes with no warp, by the geometric mean of the errors.

    The errors cannot judge runs that are known to scatter. They are then mostly the scatter, and
    are least for a model of the mean, where a warped fit gives the median.
    """
    if not (warp := fit.vector[OUTPUT_WARP]):
        return fit

    def held_at(value: float, start: Mode, to_beat: float = np.inf) -> Mode:
        narrowed = fixed(bounds, OUTPUT_WARP, value)
        return minimize_locally(fit.likelihood, start.vector, narrowed, n_steps, to_beat)

    unwarped = held_at(0, fit, fit.cost + _SIGNIFICANT_GAIN)
    if unwarped.cost <= fit.cost + _SIGNIFICANT_GAIN:
        return unwarped
    if fit.likelihood.scatter is not None or unwarped.cost >= FAILED or _fits_its_ends(fit):
        return fit
    unwarped = held_at(0, unwarped)  # which had given up early
    if _end_errors(fit).max() > _HARMFUL_ERROR_RATIO * _end_errors(unwarped).max():
        return unwarped
    if (half := held_at(warp / 2, fit)).cost > fit.cost + _DECISIVE_GAIN:
        return fit
    return min(unwarped, half, key=lambda each: _end_errors(each).prod())


def suit_one_end(fit: Mode, bounds: Floats, end: int) -> Mode:
    """Return the fit, or one with another output warp that predicts one end of y clearly better.

    `end` is 0 for the least responses, and 1 for the greatest. The rivals have the most probable
    warp, half of it, and none.
    """
    y, error = fit.likelihood.y, _end_errors(fit)[end]
    if error * y.std() < _NEGLIGIBLE_END_ERROR * abs(np.median(y) - end):
        return fit
    whole = minimize_locally(fit.likelihood, fit.vector, bounds, _N_RIVAL_STEPS)
    rivals = [whole] + [
        minimize_locally(fit.likelihood, fit.vector, fixed(bounds, OUTPUT_WARP, x), _N_RIVAL_STEPS)
        for x in (whole.vector[OUTPUT_WARP] / 2, 0)
    ]
    errors = [_end_errors(each)[end] if each.cost < FAILED else np.inf for each in rivals]
    return rivals[np.argmin(errors)] if error > CLEARLY_WORSE * min(errors) else fit


def _fits_its_ends(fit: Mode) -> bool:
    return bool(_end_errors(fit).max() < _SMALL_END_ERROR)


def _end_errors(fit: Mode) -> Floats:
    """Return the root mean square leave-one-out errors of the least and the greatest responses.

    They are in the response's own units, over its standard deviation. Equal responses count once,
    so that a floor does not fill an end by itself.
    """
    y = fit.likelihood.y
    squares = fit.likelihood.loo_errors(fit.vector)[np.unique(y, return_index=True)[1]] ** 2
    count = max(round(_END_FRACTION * len(squares)), 1)
    return np.sqrt([squares[:count].mean(), squares[-count:].mean()]) / y.std()


def _drop_inert(fit: Mode, stop_early: bool = False) -> Mode:
    """Set each theta to zero if the likelihood gains by it, as a search in logarithms cannot.

    Inputs are tried from the least influential, by theta times the ANOVA weight. With `stop_early`,
    the first input that must stay ends the trials; otherwise the first that is decisive.
    """
    vector, width = fit.vector, len(fit.likelihood.kinds)
    # A few runs cannot show that an input is inert, which is the reason for pooling. The costs
    # below leave that prior out, so a pooled model asks for a significant gain in its place.
    margin = _SIGNIFICANT_GAIN if fit.likelihood.is_pooled else 0
    # But a trend keeps any input but a label, and the doubt about it. So the process must gain.
    has_trend = len(fit.likelihood.unpack(vector).trend) > 0
    margins = np.where(has_trend & (fit.likelihood.kinds != UNORDERED), -margin, margin)
    cost = replace(fit.likelihood, is_pooled=False).cost
    least = cost(vector)
    for column in np.argsort(vector[:width] + vector[width : 2 * width]):
        trial = np.where(np.arange(len(vector)) == column, -np.inf, vector)
        if (value := cost(trial)) <= least - margins[column]:
            vector, least = trial, min(value, least)
        elif stop_early or value > least + _DECISIVE_GAIN:  # those that are left matter more
            break
    return Mode(least, vector, fit.likelihood)


class _Point(NamedTuple):
    """A vector with its cost, and the by-products that its derivatives need."""

    vector: Floats
    cost: float
    given: Hyperparameters
    fit: Profile
    prior: Prior


def minimize_by_newton(
    likelihood: Likelihood,
    start: Floats,
    bounds: Floats,
    n_steps: int,
    tolerance: float,
    to_beat: float = np.inf,
) -> tuple[float, Floats]:
    """Return the least cost reached from `start`, and where.

    Each of at most `n_steps` iterations does this:

    1. Hold the entries that lie on a bound with the gradient pushing them outwards.
    2. Take a damped Newton step in the others, and clip it to the bounds.
    3. If the cost fell, keep the step and lower the damping. Otherwise raise the damping.

    It stops once a lightly damped step changes the cost by less than the `tolerance`, or by so
    little that the cost `to_beat` is out of reach.

    The Hessian of the cost is replaced by the average of the observed and expected information
    [1]_, less the terms in second derivatives of the covariance. No trace is left in that matrix,
    so it costs little beside the gradient, and it is positive semidefinite. The method needs under
    half the steps of L-BFGS. In [1]_ it maximises the restricted likelihood. Here the priors'
    curvature is added, and the steps have Levenberg-Marquardt damping.

    References
    ----------
    .. [1] A. R. Gilmour, R. Thompson and B. R. Cullis (1995), "Average information REML: an
       efficient algorithm for variance parameter estimation in linear mixed models", Biometrics
       51, 1440-1450, as described in the R package sommer.
    """
    low, high = np.array(bounds.T, order="C")
    vector, damping, multiplier = np.clip(start, low, high), 1.0, 1.0
    is_plain = not bounds[len(likelihood.kinds) : NUGGET].any()
    if (point := _evaluate(likelihood, vector)) is None:
        return FAILED, vector
    gradient, information = _derivatives(likelihood, point, is_plain)
    for _ in range(n_steps):
        step = _step(
            multiplier * gradient, information, low - point.vector, high - point.vector, damping
        )
        moved = _evaluate(likelihood, point.vector + step)
        gain = -np.inf if moved is None else point.cost - moved.cost
        if moved and gain > 0:
            point = moved
        # Under heavy damping a small gain shows only that the step was short.
        least_gain = max(tolerance, (point.cost - to_beat) / _MOST_GAINS_LEFT)
        has_converged = abs(gain) < least_gain and damping <= _LIGHT_DAMPING
        if has_converged or damping > _MAX_DAMPING or not step.any():
            break
        multiplier = _next_multiplier(multiplier, -float(gradient @ step), gain)
        if gain > 0:
            gradient, information = _derivatives(likelihood, point, is_plain)
        damping = max(damping / 4, _MIN_DAMPING) if gain > 0 else max(6 * damping, 0.3)
    return point.cost, np.clip(point.vector, low, high)


def _next_multiplier(multiplier: float, linear_gain: float, gain: float) -> float:
    """Return the multiple of the Newton step that would have been best, for use in the next step.

    The information tends to overstate the curvature, which makes steps too short. A parabola with
    the slope `linear_gain` at 0 and the value `gain` at 1 peaks at
    linear_gain / (2 (linear_gain - gain)) times the last step.
    """
    shortfall = max(linear_gain - gain, 1e-300)
    return min(max(multiplier * linear_gain / (2 * shortfall), 1.0), _MAX_MULTIPLIER)


def _evaluate(likelihood: Likelihood, vector: Floats) -> _Point | None:
    given = likelihood.unpack(vector)
    try:
        fit = likelihood.profile(given)
    except np.linalg.LinAlgError:
        return None
    prior = likelihood.prior(vector)
    return _Point(vector, fit.cost + prior.cost, given, fit, prior)


def _step(
    gradient: Floats, information: Floats, down: Floats, up: Floats, damping: float
) -> Floats:
    """Solve (information + D) step = -gradient in the free entries, and limit the step's length.

    `down` and `up` are the distances to the bounds. D is diagonal, with the entries
    damping + |gradient| / _MAX_STEP. The second term is for a theta or nugget on its way to zero,
    whose logarithm has a gradient but hardly any curvature. Its step would be huge, and scaling
    that back would stall all the other entries.
    """
    step = np.zeros(len(gradient))
    free = np.flatnonzero(np.where(gradient > 0, down < -1e-12, up > 1e-12))
    if not len(free):
        return step
    matrix, slopes = information.take(free, 0).take(free, 1), gradient[free]
    diagonal = matrix.diagonal() + damping + np.abs(slopes) / _MAX_STEP
    matrix.flat[:: len(free) + 1] = (1 + _ROUNDING) * diagonal
    step[free] = lapack.dgesv(matrix.T, -slopes, overwrite_a=True)[2]
    return np.minimum(np.maximum(step / max(1.0, np.abs(step).max() / _MAX_STEP), down), up)


def _derivatives(likelihood: Likelihood, point: _Point, is_plain: bool) -> tuple[Floats, Floats]:
    """Return the cost's gradient, and the average information plus the prior's curvature.

    With v_k the working variate of entry k, and F the two columns 1 and z::

        information_kl = v_k' P v_l / 2
        P = K^-1 - K^-1 F (F' K^-1 F)^-1 F' K^-1

    The column of ones in F accounts for profiling out the mean, and z for the variance.
    """
    fit = point.fit
    gradient, variates = likelihood.derivatives(point.given, fit, is_plain)
    whitened = lapack.dtrtrs(fit.cholesky, variates.T, trans=1, overwrite_b=True)[0]
    # The rows of `fit.whitened` are orthogonal and span L^-1 F, so P needs no further solve.
    # Where nothing is profiled out, there are none.
    absorbed = fit.whitened @ whitened / np.sqrt((fit.whitened**2).sum(axis=1, keepdims=True))
    information = (whitened.T @ whitened - absorbed.T @ absorbed) / 2
    prior_gradient, prior_curvature = point.prior.derivatives()
    return gradient + prior_gradient, information + prior_curvature
