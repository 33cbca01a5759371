"""What a design must cover of the noise and the errors, whatever its criterion prefers.

Runs are in the user's units, and the first `n_fixed` are not changed.
"""

import math
from collections.abc import Iterator
from itertools import cycle, islice
from typing import NamedTuple

import numpy as np
from scipy import linalg, special

from .._typing import Floats
from ..factors._condition import AT_EACH_END
from ..factors._distribution import (
    DOUBLE,
    MOST_UNREACHED,
    Distribution,
    far_share,
    quantiles,
    variance_shares,
)
from ..factors._measures import midpoints
from ..factors._region import Region
from ..factors._scales import Range
from ..factors._space import LEAST_LIKELY, FactorSpace

# Of the noise's standard deviation. So slight a shortfall is less than a random sample's would be.
_LEAST_SPREAD = 0.9
_BLENDS = np.linspace(0, 1, 65)  # which move a standard deviation by 2% at a time, at most
_RIDGE = 1e-9  # for samples in which one column follows from the others
# For one rare case: enough to fix a curve, and how a control changes it. Both are chosen by trial.
_MOST_RARE_RUNS, _RARE_SHARE = 6, 0.2
_MOST_TAILS = 3  # which get that share of the runs each; more tails divide it among them
# The fractions of a tail's variance that lie within its first run, and within its last.
_BEFORE_FIRST, _BEFORE_LAST = 0.1, 0.97
# Of the runs: the most that go beyond the controls' ranges. If all those fail, the rest serve.
_OUTER_SHARE = 1 / 3


class _Tail(NamedTuple):
    """The nodes of a factor that lie beyond one end of a column's runs."""

    columns: list[int]  # of the whole factor, whose nodes keep its dependence
    column: int
    nodes: Floats
    offsets: Floats  # from the column's mean
    weights: Floats
    shares: Floats  # of the variance


def with_full_spread(
    runs: Floats, n_fixed: int, space: FactorSpace, least: float = _LEAST_SPREAD
) -> Floats:
    """Widen noise whose runs have under `least` of its standard deviation, until they have it all.

    The integrated error takes the correlations as known, and so draws runs towards the mode. But a
    factor's effect must first be learnt, and the error of a slope is inverse to the runs' spread.

    Listed levels are balanced already, and are left so.
    """
    runs = runs.copy()
    for distribution, names in space.noise_blocks():
        columns = list(map(space.names.index, names))
        if not space.n_listed[columns].any():
            for axis in _axes(runs[:, columns], distribution.moments()[1]):
                runs[:, columns] = _widened(runs[:, columns], n_fixed, distribution, axis, least)
    return runs


def _axes(runs: Floats, covariance: Floats) -> Floats:
    """Return combinations of one factor's columns, each with a variance of 1 under the noise.

    The first are the generalised eigenvectors of the runs' covariance and the noise's, which hold
    the narrowest of all: often the difference of two correlated columns. Then come the columns.
    """
    own = np.atleast_2d(np.cov(runs.T, ddof=0))
    vectors = linalg.eigh(own, covariance + _RIDGE * np.diag(covariance.diagonal()))[1]
    return np.vstack([vectors.T, np.diag(covariance.diagonal() ** -0.5)])


def _widened(
    runs: Floats, n_fixed: int, distribution: Distribution, axis: Floats, least: float
) -> Floats:
    """Return one factor's runs, widened in one combination of its columns.

    Its values x become (1 - t) x + t q, where q holds the double-transformed levels in
    the order of x. The least t is taken that gives the noise's standard deviation.
    """
    direction = distribution.moments()[1] @ axis  # which leaves uncorrelated combinations alone
    wanted = np.sqrt(np.abs(axis @ direction))
    if (runs @ axis).std() >= least * wanted:
        return runs
    (nodes, weights), positions = distribution.fine_rule, runs[n_fixed:] @ axis
    ranks = positions.argsort(kind="stable").argsort()
    levels = special.ndtr(DOUBLE.to_scores(midpoints(len(ranks))))[ranks]
    moves = np.outer(quantiles(nodes @ axis, weights, levels) - positions, direction)
    trials = [
        np.vstack([runs[:n_fixed], distribution.nearest(runs[n_fixed:] + t * moves)])
        for t in _BLENDS
    ]
    return max(trials, key=lambda trial: min((trial @ axis).std(), wanted))


def with_errors_reached(runs: Floats, n_fixed: int, region: Region) -> Floats:
    """Stretch the outermost runs from the controls' ranges to as far as their errors go.

    Each end of each range takes its nearest run in turn. A run is stretched in all such controls at
    once, so that few runs leave the ranges, however many controls there are.
    """
    space, stretched = region.space, runs[n_fixed:].copy()
    outwardness = []
    for control, column in zip(space.internals, np.flatnonzero(space.is_internal), strict=True):
        own, wider = control._scale, control._run_scale
        coded = Range.code(own, stretched[:, column])
        values = wider.decode(coded)
        # A small error may not stretch even the outermost run past its end.
        for row, ends in (
            (coded.argmin(), (wider.low, own.low)),
            (coded.argmax(), (own.high, wider.high)),
        ):
            if ends[0] < ends[1] and len(coded) > 1:
                values[row] = values[row] if ends[0] <= values[row] <= ends[1] else np.mean(ends)
        stretched[:, column] = control._runnable(values)
        outwardness += [-coded] * (wider.low < own.low) + [coded] * (wider.high > own.high)
    if not outwardness:
        return runs
    runs, is_free = runs.copy(), region.allows_settings(stretched[:, space.is_control])
    count = min(math.ceil(_OUTER_SHARE * len(stretched)), int(is_free.sum()))
    for each in islice(cycle(outwardness), count):
        row = np.where(is_free, each, -np.inf).argmax()
        runs[n_fixed + row], is_free[row] = stretched[row], False
    return runs


def with_rare_cases(runs: Floats, n_fixed: int, space: FactorSpace) -> Floats:
    """Give runs to the cases that matter, but that levels placed by probability or balance miss."""
    runs = _with_likeliest_case(_with_long_tails(runs, n_fixed, space), n_fixed, space)
    return with_ends_of_conditions(runs, n_fixed, space)


def with_ends_of_conditions(runs: Floats, n_fixed: int, space: FactorSpace) -> Floats:
    """Move the nearest runs onto each end of a condition's range, if few lie there."""
    runs, count = runs.copy(), math.ceil(AT_EACH_END * len(runs) - 0.5) or 1
    for column in np.flatnonzero(space.is_condition & (space.n_levels == 0)):
        for end in space.support[:, column]:
            n_due = count - np.sum(runs[:n_fixed, column] == end)
            nearest = np.abs(runs[n_fixed:, column] - end).argsort(kind="stable")
            runs[n_fixed + nearest[: np.clip(n_due, 0, len(nearest) // 2)], column] = end
    return runs


def _with_long_tails(runs: Floats, n_fixed: int, space: FactorSpace) -> Floats:
    """Move some runs out to where a factor's variance is, if much of it lies far beyond them all.

    The runs that move are evenly spaced in rank, so they leave no gap. As far as the runs suffice,
    none is in two tails.
    """
    runs, tails = runs.copy(), list(_unreached_tails(runs, space))
    n_taken = np.zeros(len(runs) - n_fixed)
    for tail in tails:
        rows = np.flatnonzero(n_taken == n_taken.min())
        rows = rows[runs[n_fixed + rows, tail.column].argsort(kind="stable")]
        count = min(_n_rare_runs(len(runs) * min(1, _MOST_TAILS / len(tails))), len(rows))
        rows = rows[(midpoints(count) * len(rows)).astype(int)]
        runs[np.ix_(n_fixed + rows, tail.columns)] = _ladder(tail, count)
        n_taken[rows] += 1
    return runs


def _unreached_tails(runs: Floats, space: FactorSpace) -> Iterator[_Tail]:
    """Yield the tails that need runs. Noise without a variance has no place at which to stop."""
    for distribution, names in space.noise_blocks():
        nodes, weights = distribution.fine_rule
        columns = list(map(space.names.index, names))
        for values, column in zip(nodes.T, columns, strict=True):
            least, most = runs[:, column].min(), runs[:, column].max()
            if distribution.is_heavy_tailed or space.is_label[column]:
                continue
            if far_share(values, weights, least, most) > MOST_UNREACHED:
                offsets, shares = values - weights @ values, variance_shares(values, weights)
                for side in (values > most) & (offsets > 0), (values < least) & (offsets < 0):
                    if shares @ side > MOST_UNREACHED / 2:
                        yield _Tail(
                            columns, column, nodes[side], offsets[side], weights[side], shares[side]
                        )


def _ladder(tail: _Tail, count: int) -> Floats:
    """Pick `count` nodes that span a tail's variance, from the outermost in.

    Their distances from the mean fall geometrically, so a response is seen on every scale. The last
    is set by a response that curves, and the first by one that is straight. The outermost is run
    twice, as one such run alone would look like a mistake.
    """
    distances = np.abs(tail.offsets)
    inner = quantiles(distances, tail.weights * distances**2, _BEFORE_FIRST)
    outer = quantiles(distances, tail.shares, _BEFORE_LAST)
    rungs = np.append(outer, np.geomspace(outer, inner, count - 1))
    return tail.nodes[np.abs(distances - rungs[:, None]).argmin(axis=1)]


def _with_likeliest_case(runs: Floats, n_fixed: int, space: FactorSpace) -> Floats:
    """Put all the discrete noise at its modes in some runs, if that is likely and none has it.

    The runs that change are the nearest to that case. None is taken that alone has some value.
    """
    columns, case, probability = space.likeliest_case()
    if probability < LEAST_LIKELY or (runs[:, columns] == case).all(axis=1).any():
        return runs
    runs, count = runs.copy(), _n_rare_runs(probability * len(runs))
    for row in n_fixed + (runs[n_fixed:, columns] != case).sum(axis=1).argsort(kind="stable"):
        own = runs[row, columns]
        if count and ((own == case) | ((runs[:, columns] == own).sum(axis=0) > 1)).all():
            runs[row, columns], count = case, count - 1
    return runs


def _n_rare_runs(n_runs: float) -> int:
    return min(math.ceil(_RARE_SHARE * n_runs), _MOST_RARE_RUNS)
