"""Finding a jump: which runs lie in which of two regimes.

A quick search proposes two groups. Each, and the boundary between them, is then fitted. They are
kept if they explain the runs far better than one model does, and do not meet at the boundary, as
the two sides of a kink would. The method is our own.
"""

from collections.abc import Callable

import numpy as np
from scipy.spatial.distance import cdist

from .._typing import Floats, Integers
from ..kriging._latent import DEGREES_OF_FREEDOM
from ..kriging._regressor import FEWEST_VALUES
from ._margin import Margin
from ._model import FittedModel, Model
from ._piecewise import Clipped, Regimes
from ._sample import Sample
from ._splits import FEWEST_IN_GROUP, Split, smoothest_split
from ._ties import is_apart

# From the runs of one regime, and any earlier model of that, to its model.
FitSide = Callable[[Sample, Model | None], FittedModel]

_FEWEST_RUNS = 12  # with fewer, anything can be told as two smooth halves
_N_SPACINGS = 2.0  # of the other values: a gap at a bound that a clip would seldom leave
_ACCURATE = 0.02  # a leave-one-out error, over the spread, that no jump of any weight would leave
_MOST_SEARCHED = 120  # runs; the others join whichever regime predicts them better
# The next five were set by trial, between jumps and smooth responses that are rough or steep. The
# first two are gains in log likelihood for each run: with the search's fixed kernel, and fitted.
_WORTH_FITTING, _DECISIVE = 0.5, 0.25
_BY_CHANCE = 10.0  # what the further hyperparameters may gain besides
_CLOSER = 0.75  # the leave-one-out error within the regimes, over that of the whole
_WIDE = 4.0  # a step between the regimes, in standard deviations of their predictions
_MOST_RARE = 0.1  # of the runs; so few, with no pattern, are left to the search for outliers


def with_any_jump(whole: FittedModel, sample: Sample, fit: FitSide) -> FittedModel:
    """Return the response in two regimes if it has them, and otherwise its `whole` model."""
    is_graded = len(np.unique(sample.y)) < FEWEST_VALUES
    if len(sample.y) < _FEWEST_RUNS or is_graded or whole.smooth_error < _ACCURATE:
        return whole
    return _with_plateau(whole, sample, fit) or _with_split(whole, sample, fit) or whole


def _with_plateau(whole: FittedModel, sample: Sample, fit: FitSide) -> Regimes | None:
    """Return the runs at a bound as a regime, if the response gets there by a jump."""
    for end, is_ceiling in zip(whole.bounds, (False, True), strict=True):
        others = sample.y[~(is_tied := sample.y == end)]
        if _can_fit(is_tied) and is_apart(end, others, _N_SPACINGS / len(others)):
            found = in_regimes(sample, is_tied == is_ceiling, fit)
            if found.cost < whole.cost and _is_jump(found):
                return found
    return None


def _with_split(whole: FittedModel, sample: Sample, fit: FitSide) -> Regimes | None:
    rows = _rows_to_search(whole)
    gain, is_upper = _proposal(whole, rows)
    if gain < _WORTH_FITTING * len(rows):
        return None
    found = in_regimes(sample.take(rows), is_upper, fit)
    if len(rows) < len(sample.y):
        found = in_regimes(sample, _regimes_after(found, sample), fit)
    if _can_fit(likelier := _likelier_regimes(found)) and (likelier != found.is_upper).any():
        found = min(found, in_regimes(sample, likelier, fit), key=lambda each: each.cost)
    is_better = whole.cost - found.cost > _BY_CHANCE + _DECISIVE * len(rows)
    is_better &= found.smooth_error < _CLOSER * whole.smooth_error
    return found if is_better and _is_jump(found) and not _is_cut_at_a_level(found) else None


def _is_cut_at_a_level(found: Regimes) -> bool:
    """Tell whether one regime's values begin where the other's end, to within their errors.

    Any rough response is predicted better in its lower and upper halves, though it has no jump.
    """
    step = found.y[found.is_upper].min() - found.y[~found.is_upper].max()
    return bool(step**2 < np.mean((found.y - found.left_out_in_regime) ** 2))


def in_regimes(
    sample: Sample,
    is_upper: np.ndarray,
    fit: FitSide,
    last: Model | None = None,
    boundary: Margin | None = None,
) -> Regimes:
    """Fit each regime, from those of any `last` model; and the boundary, unless that is given."""
    earlier = last.sides if isinstance(last, Regimes) else [None, None]
    sides = [
        fit(sample.take(x), own) for x, own in zip((~is_upper, is_upper), earlier, strict=True)
    ]
    boundary = boundary or Margin.of(sides[0].space, sample.runs, is_upper)
    return Regimes(boundary, sides, sample.runs, sample.y, is_upper)


def in_regimes_of(last: Model | None, sample: Sample, fit: FitSide) -> Regimes | None:
    """Go on from an earlier model of a jump, unless it had none, or a regime has too few runs."""
    if not isinstance(last, Regimes) or last.is_two_valued:
        return None
    is_upper = _regimes_after(last, sample)
    return in_regimes(sample, is_upper, fit, last) if _can_fit(is_upper) else None


def _regimes_after(last: Regimes, sample: Sample) -> np.ndarray:
    """Return which runs are in the upper regime of an earlier model, whose own runs stay put."""
    known = dict(zip(map(bytes, np.column_stack([last.runs, last.y])), last.is_upper, strict=True))
    lower, upper = (_surprises(each, sample.runs, sample.y, sample.errors) for each in last.sides)
    keys = map(bytes, np.column_stack([sample.runs, sample.y]))
    return np.array([known.get(key, x) for key, x in zip(keys, upper < lower, strict=True)])


def _can_fit(is_upper: np.ndarray) -> bool:
    return bool(FEWEST_IN_GROUP <= is_upper.sum() <= len(is_upper) - FEWEST_IN_GROUP)


def _is_jump(found: Regimes) -> bool:
    """Tell whether two regimes are no kink, no few wrong runs, and no effect of a label.

    One model follows a label's effect as it is, as no run can lie between two labels.
    """
    for labels in found.runs.T[found.space.is_label]:
        if not np.isin(labels[found.is_upper], labels[~found.is_upper]).any():
            return False
    return _gap(found) > _WIDE and (found.boundary.has_pattern or _is_branch(found))


def _is_branch(found: Regimes) -> bool:
    """Tell whether the smaller regime has more than a few runs, all on one side of the larger.

    If they lie on both sides, they are only the tails of a response that is mostly flat.
    """
    is_upper_larger = found.is_upper.mean() > 0.5
    is_fewer = found.is_upper != is_upper_larger
    steps = found.y[is_fewer] - found.sides[int(is_upper_larger)].predict(found.runs[is_fewer])
    return bool(is_fewer.mean() > _MOST_RARE and (np.all(steps > 0) or np.all(steps < 0)))


def _rows_to_search(whole: FittedModel) -> Integers:
    """Return all the runs or, of too many, those that are predicted worst and as many others."""
    worst, rest = np.split(np.argsort(-np.abs(np.subtract(*whole.left_out))), [_MOST_SEARCHED // 2])
    return np.union1d(worst, np.random.default_rng(0).permutation(rest)[: len(worst)])


def _proposal(whole: FittedModel, rows: Integers) -> Split:
    """Return which of some runs may be in an upper regime."""
    process = (whole.latent if isinstance(whole, Clipped) else whole)._process
    assert process
    inputs, y, given = process.gpr.X_train_, process.gpr.y_train_, whole.regressor._given
    scale = y[process.is_exact].std() or 1
    noise = np.broadcast_to(process.errors / scale**2, len(y))
    # A jump makes its own factors look all-important, so the others keep half of the kernel.
    effects = given.anova_weights * np.minimum(given.theta, 1)
    weights = (effects / (effects.sum() or 1) + 1 / len(effects)) / 2
    gain, is_in = smoothest_split(inputs[rows], y[rows] / scale, noise[rows], weights)
    return Split(gain, is_in == (whole.y[rows][is_in].mean() > whole.y[rows][~is_in].mean()))


def _surprises(side: FittedModel, runs: Floats, y: Floats, errors: Floats) -> Floats:
    return _surprise(y - side.predict(runs), np.hypot(side.deviations(runs), errors))


def _surprise(errors: Floats, deviations: Floats) -> Floats:
    """Return the negative log density of a Student t distribution, less a constant."""
    deviations = np.maximum(deviations, 1e-100)
    squares = (errors / deviations) ** 2 / DEGREES_OF_FREEDOM
    return np.log(deviations) + (DEGREES_OF_FREEDOM + 1) / 2 * np.log1p(squares)


def _likelier_regimes(found: Regimes) -> np.ndarray:
    """Return the regimes once each run is in whichever predicts it better without it."""
    errors = found.y - found.left_out_in_regime
    own = _surprise(errors, found.by_run(lambda side: side.left_out_deviations(False)))
    lower, upper = (_surprises(x, found.runs, found.y, found.known_errors) for x in found.sides)
    return found.is_upper ^ (np.where(found.is_upper, lower, upper) < own)


def _gap(found: Regimes) -> float:
    """Return the typical step between runs that face each other, in standard deviations.

    It is the less of those at the two runs, and nothing if the regimes cross between them.
    """
    coded = found.space.code(found.runs)
    distances = cdist(coded[~found.is_upper], coded[found.is_upper])
    nearest = distances.argmin(axis=1)
    is_mutual = distances.argmin(axis=0)[nearest] == np.arange(len(nearest))
    ends = found.runs[~found.is_upper][is_mutual], found.runs[found.is_upper][nearest[is_mutual]]
    steps = []
    for runs in ends:
        lower, upper = (each.predict(runs) for each in found.sides)
        steps.append(
            (upper - lower) / (np.hypot(*(x.deviations(runs) for x in found.sides)) + 1e-100)
        )
    return float(np.median(np.abs(steps).min(axis=0) * (steps[0] * steps[1] > 0)))
