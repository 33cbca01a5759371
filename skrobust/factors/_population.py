"""The populations from which measured rows may have come, and which go on beyond those rows.

Each is a fiducial draw. The probabilities below n sorted values are the order statistics of n
uniform variables, whatever the population. So a draw takes such probabilities, from random weights
on the rows as in the Bayesian bootstrap [1]_, and joins the values at their normal scores u.

Beyond the last row, the quantile at u goes on as a + s (exp(c u) - 1) / c: a shifted lognormal
distribution. With the shape c at 0 it is normal, at about 0.35 like Gumbel's, and below 0 bounded.
Its s and c are those at which the draw's scores give the rows' L-scale and L-skewness [2]_. A few
rows say little of c, so it is shrunk towards a draw from a prior. The combination is our own.

References
----------
.. [1] D. B. Rubin (1981), "The Bayesian bootstrap", Annals of Statistics 9, 130-134.
.. [2] J. R. M. Hosking (1990), "L-moments", Journal of the Royal Statistical Society B 52; as
   implemented by ``scipy.stats.lmoment``.
"""

import numpy as np
from scipy import special, stats

from .._typing import Floats, Integers
from ._measures import midpoints

# The prior of the shape. It leans to a long tail, as a sample that has yet to show one looks
# normal. These keep Gumbel's quantiles within their 95% bounds in nine samples of ten, at the least
# cost for normal data.
_SHAPE, _SHAPE_STD = 0.22, 0.2
_SHAPES = np.linspace(-1.5, 1.5, 31)  # from far shorter than a uniform tail, to a very long one
_MOST_IN_TAIL = 100  # rows to which a tail is fitted; those farther in need not share its shape
# Beyond the rarest event that the rows show, two decades are as far as a tail's shape is trusted.
MOST_EXTRAPOLATED = 100

# For `_stays_positive`.
_FAR_FROM_ZERO = 5.0  # standard deviations; a normal tail passes that once in three million
_SIGNIFICANT_GAIN = 2.0  # in the log likelihood

_MOST_DRAWS, _FEWEST_DRAWS = 1024, 32
_MOST_WEIGHTS = 2**23  # draws times rows, which bounds the memory
_SCORES = np.linspace(-9, 9, 577)  # at which quantiles are tabulated, as far as any ray goes
_STRIDE = 4  # through those, to an eighth of a score; the mixture of the draws is smoother than any
_GOLDEN = (np.sqrt(5) - 1) / 2  # whose multiples, less their whole parts, are spread most evenly
_SAME_SCORE = 1e-6  # a difference that is only rounding
_BLEND = 0.5  # in scores: the stretch over which the rows give way to the predictive tail


class Populations:
    """The predictive distribution of some columns, and draws of what their population may be.

    `whitened` holds the rows' normal scores, and `root` takes it back to those.
    """

    def __init__(self, rows: Floats, whitened: Floats, root: Floats) -> None:
        (n_rows, width), rng = rows.shape, np.random.default_rng(0)
        count = int(np.clip(_MOST_WEIGHTS // n_rows, _FEWEST_DRAWS, _MOST_DRAWS))
        # Latin hypercubes, with one weight more than rows: that of all beyond the last.
        levels = rng.permuted(np.tile(midpoints(count), (n_rows + 1 + 2 * width, 1)), axis=1).T
        weights, priors = -np.log(levels[:, : n_rows + 1]), special.ndtri(levels[:, n_rows + 1 :])
        weights /= weights.sum(axis=1, keepdims=True)
        self._margins = [
            _Margin(column, weights[:, :-1], own)
            for column, own in zip(rows.T, priors.T.reshape(width, 2, count), strict=True)
        ]
        changes = _changes_of_dependence(weights[:, :-1], whitened, root)
        self._changes = np.concatenate([np.eye(width)[None], changes])

    def from_scores(self, scores: Floats) -> Floats:
        """Return the predictive quantiles, at a normal score for each column."""
        pairs = zip(scores.T, self._margins, strict=True)
        return np.column_stack([np.interp(own, each.scores, each.values) for own, each in pairs])

    def redrawn(self, values: Floats, numbers: Integers) -> Floats:
        """Return what these values would be in the populations with these numbers, which broadcast.

        Number 0 is the predictive distribution itself.
        """
        draws = np.where(numbers > 0, 1 + (numbers - 1) % (len(self._changes) - 1), 0)
        scores = np.stack([x.to_scores(values[..., j]) for j, x in enumerate(self._margins)], -1)
        moved = (scores[..., None, :] @ self._changes[draws])[..., 0, :]
        return np.stack([x.drawn(draws, moved[..., j]) for j, x in enumerate(self._margins)], -1)


def _changes_of_dependence(weights: Floats, whitened: Floats, root: Floats) -> Floats:
    """Return for each row of weights the matrix that gives scores that population's correlations.

    The rows are to the population as the reweighted rows are to the rows. So the scores are moved
    by the inverse of what the weights do to their covariance, and scaled back to a variance of 1.
    """
    weights = weights / weights.sum(axis=1, keepdims=True)
    means = (weights @ whitened)[:, None]
    squares = np.array([whitened.T * each @ whitened for each in weights])
    variances, axes = np.linalg.eigh(squares - means.mT * means)
    changes = axes / np.sqrt(variances[:, None] + 1 / len(whitened)) @ axes.mT @ root.T
    changes *= np.linalg.norm(root, axis=1) / np.linalg.norm(changes, axis=1, keepdims=True)
    return np.linalg.inv(root.T) @ changes


class _Margin:
    """One column's quantiles: the predictive `values` at some `scores`, and those of each draw."""

    def __init__(self, column: Floats, weights: Floats, priors: Floats) -> None:
        rows, drawn = np.sort(column), special.ndtri(weights[:, column.argsort()].cumsum(axis=1))
        table = np.array([np.interp(_SCORES, each, rows) for each in drawn])
        table += _rise_beyond(rows, drawn, priors[0])
        table -= _rise_beyond(-rows[::-1], -drawn[:, ::-1], priors[1])[:, ::-1]
        own = special.ndtri(midpoints(len(rows)))
        outer = _SCORES[own[-1] + _BLEND < _SCORES]
        below, above = -_mixed_tail(-table[:, ::-1], outer)[::-1], _mixed_tail(table, outer)
        self.scores = np.concatenate([-outer[::-1], own, outer])
        self.values = np.concatenate([below.clip(max=rows[0]), rows, above.clip(min=rows[-1])])
        self._table = np.vstack([np.interp(_SCORES, self.scores, self.values), table])

    def to_scores(self, values: Floats) -> Floats:
        """Return the predictive scores. Values that tie are spread evenly over all of theirs."""
        first = -np.interp(-values, -self.values[::-1], -self.scores[::-1])
        last = np.interp(values, self.values, self.scores)
        turns = (0.5 + _GOLDEN * np.arange(values.shape[-1])) % 1
        spread = special.ndtri(special.ndtr(first) * (1 - turns) + special.ndtr(last) * turns)
        return np.where(last - first > _SAME_SCORE, spread.clip(first, last), last)

    def drawn(self, draws: Integers, scores: Floats) -> Floats:
        """Return each draw's quantile at a score."""
        places = np.interp(scores, _SCORES, np.arange(len(_SCORES)))
        below = np.minimum(places.astype(int), len(_SCORES) - 2)
        low, high = self._table[draws, below], self._table[draws, below + 1]
        return low + (places - below) * (high - low)


def _rise_beyond(rows: Floats, drawn: Floats, priors: Floats) -> Floats:
    """Return how far each draw's quantiles lie above the last of the sorted rows, if they do.

    A tail that zero bounds is that of the logarithm, and so only comes near it.
    """
    if not _stays_positive(-rows):
        return _unbounded_rise(rows, drawn, priors)
    if rows[-1] == 0:
        return np.zeros((len(drawn), len(_SCORES)))
    return rows[-1] * np.expm1(-_unbounded_rise(-np.log(rows / rows[-1]), drawn, priors))


def _unbounded_rise(rows: Floats, drawn: Floats, priors: Floats) -> Floats:
    # The lognormal distribution of a positive quantity has about its relative spread as its shape.
    mean = max(_SHAPE, rows.std(ddof=1) / rows.mean() if rows[0] > 0 else 0)
    deviation = max(_SHAPE_STD, mean / 2)
    scale, third = _l_moments(rows[-_MOST_IN_TAIL:] - rows[-1])  # exactly 0 if they all tie
    top = drawn[:, -_MOST_IN_TAIL:]
    scales, thirds = _l_moments(_curve(top[:, None], _SHAPES[:, None]))
    fitted = np.array([np.interp(third / (scale or 1), each, _SHAPES) for each in thirds / scales])
    # Where ties leave every fit at an end of the grid, the spread of the fits says nothing.
    trust = deviation**2 / (deviation**2 + max(fitted.var(), 1 / top.shape[1]))
    shapes = (trust * fitted + (1 - trust) * (mean + deviation * priors))[:, None]
    slopes = scale / _l_moments(_curve(top, shapes))[0][:, None]
    return slopes * np.maximum(_curve(_SCORES, shapes) - _curve(top[:, -1:], shapes), 0)


def _curve(scores: Floats, shapes: Floats) -> Floats:
    """Return (exp(c u) - 1) / c, which tends to u as the shape c does to 0."""
    shapes = np.where(shapes == 0, np.finfo(float).eps, shapes)
    return np.expm1(shapes * scores) / shapes


def _l_moments(ordered: Floats) -> Floats:
    """Return the second and the third L-moment of sorted values along the last axis."""
    # They are linear in the values, so those of the unit vectors are their weights.
    weights = stats.lmoment(np.eye(ordered.shape[-1]), [2, 3], sorted=True, standardize=False)
    return np.moveaxis(ordered @ weights.T, -1, 0)


def _stays_positive(rows: Floats) -> bool:
    """Tell whether zero bounds a quantity. It need not bound a temperature whose rows are above it.

    It does if rows lie at zero, if they are clearly lognormal, or if it is too far off to matter.
    """
    if rows.min() <= 0:
        return bool(rows.min() == 0)
    gain = len(rows) * np.log(rows.std() / np.log(rows).std()) - np.log(rows).sum()
    return bool(gain > _SIGNIFICANT_GAIN or rows.mean() > _FAR_FROM_ZERO * rows.std())


def _mixed_tail(table: Floats, scores: Floats) -> Floats:
    """Return the upper quantiles of an equal mixture of the draws, at some normal scores."""
    # The probabilities are found at the least, the middle and the greatest draw's quantiles.
    upper = np.sort(table[:, len(_SCORES) // 2 :: _STRIDE], axis=0)
    values = np.unique(upper[[0, len(table) // 2, -1]])
    beyond = np.mean([special.ndtr(-np.interp(values, each, _SCORES)) for each in table], axis=0)
    return np.interp(scores, -special.ndtri(beyond), values)
