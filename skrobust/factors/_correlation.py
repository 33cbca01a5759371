"""A correlation matrix: reading and checking it, and solving for that of the normal scores.

`owner` names the factor in error messages.
"""

from collections.abc import Sequence
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
from numpy.polynomial import polynomial

from .._typing import Floats
from ._quantile_table import MASSES, SCORES

_ROUNDING = 1e-8  # by which a computed matrix may miss symmetry, or a diagonal of ones
_LEAST_EIGENVALUE = 1e-9  # below which one column is fixed by the others
_N_TERMS = 200  # of Mehler's series; even if a margin has a gap, 0.97^200 of the rest is negligible
_N_BISECTIONS = 45  # which find a correlation within 1e-13


def read_correlation(given: Any, names: Sequence[str], owner: str) -> Floats:
    """Return a checked correlation matrix, in the order of the names."""
    width = len(names)
    wanted = f"a {width} by {width} matrix" + ", or one number" * (width == 2)
    if given is None:
        raise ValueError(
            f"{owner}: a list of distributions needs correlation=, which is {wanted}. If they are "
            "independent, declare a Noise for each."
        )
    given = _by_name(given, names, owner) if isinstance(given, pd.DataFrame) else given
    try:
        matrix = np.array(given, dtype=float)
    except (TypeError, ValueError):
        raise TypeError(f"{owner}: correlation must be {wanted}; got {given!r:.80}.") from None
    if matrix.ndim == 0 and width == 2:
        matrix = np.where(np.eye(2), 1.0, matrix)
    if matrix.shape != (width, width):
        found = f"has the shape {matrix.shape}" if matrix.ndim else "is one number"
        raise ValueError(
            f"{owner}: correlation {found}. Give {wanted}. It has a row and a column for each name."
        )
    is_own = np.eye(width, dtype=bool)
    for is_wrong, remedy in (
        (~np.isfinite(matrix), "Give a number from -1 to 1, and 0 for no correlation."),
        (
            is_own & ~np.isclose(matrix, 1, rtol=0, atol=_ROUNDING),
            "The diagonal must hold ones. If these are covariances, divide each by both standard "
            "deviations.",
        ),
        (
            ~np.isclose(matrix, matrix.T, rtol=0, atol=_ROUNDING),
            "The other way round it is {:.10g}, but the matrix must be symmetric. Fill in both "
            "halves alike.",
        ),
        (~is_own & (np.abs(matrix) > 1), "Give a number between -1 and 1."),
        (
            ~is_own & (np.abs(matrix) == 1),
            "Then one is fixed by the other: leave it out, and compute it in the simulator.",
        ),
    ):
        for i, j in np.argwhere(is_wrong):
            raise ValueError(
                f"{owner}: the correlation of {names[i]!r} with {names[j]!r} is "
                f"{matrix[i, j]:.10g}. {remedy.format(matrix[j, i])}"
            )
    matrix = np.where(is_own, 1.0, (matrix + matrix.T) / 2) + 0.0  # which also turns -0.0 into 0.0
    if conflict := _conflict(matrix, names):
        raise ValueError(
            f"{owner}: the correlations among {conflict} cannot all hold, as their matrix is not "
            "positive definite. Check their signs, or weaken them; if one column is fixed by the "
            "others, leave it out and compute it in the simulator."
        )
    return matrix


def _by_name(frame: pd.DataFrame, names: Sequence[str], owner: str) -> pd.DataFrame:
    """Pick the names' rows and columns. Rows without labels are in the order of the columns."""
    if isinstance(frame.columns, pd.RangeIndex) and isinstance(frame.index, pd.RangeIndex):
        return frame
    if isinstance(frame.index, pd.RangeIndex) and len(frame) == frame.shape[1]:
        frame = frame.set_axis(frame.columns)
    for what, labels in ("columns", list(frame.columns)), ("rows", list(frame.index)):
        if missing := [name for name in names if labels.count(name) != 1]:
            raise ValueError(
                f"{owner}: the {what} of correlation are {labels}, and must have {missing} once. "
                "Label them by the names, or pass an array in the order of the names."
            )
    return frame.loc[list(names), list(names)]


def correlation_of_scores(
    tables: Floats, pearson: Floats, names: Sequence[str], owner: str
) -> Floats:
    """Return the correlations of the scores that give the columns their Pearson correlations.

    Let a_k and b_k be the coefficients of two standardised columns, as functions of their scores,
    in the orthonormal Hermite polynomials. By Mehler's formula, scores with the correlation r give
    the columns the correlation ``sum(a_k b_k r^k)``. That rises with r, so bisection finds r. The
    ends of its range, at r = -1 and 1, are computed directly, and two last terms make up what the
    series lacks there.
    """
    centred = (tables - (tables @ MASSES)[:, None]) * np.sqrt(MASSES)
    centred /= np.linalg.norm(centred, axis=1, keepdims=True)
    least, most = centred @ centred[:, ::-1].T, centred @ centred.T
    for a, b in combinations(range(len(names)), 2):
        if not least[a, b] + _ROUNDING < pearson[a, b] < most[a, b] - _ROUNDING:
            low, high = np.trunc(1000 * (1 - _ROUNDING) * np.array([least, most])[:, a, b]) / 1000
            raise ValueError(
                f"{owner}: {names[a]!r} and {names[b]!r} cannot have the correlation "
                f"{pearson[a, b]:g}. Their distributions allow only {low:g} to {high:g}. Give one "
                "in that range, for the values themselves and not for their logarithms or ranks, "
                "or check the distributions."
            )
    hermite = [np.sqrt(MASSES), SCORES * np.sqrt(MASSES)]
    for k in range(1, _N_TERMS - 1):
        hermite.append((SCORES * hermite[k] - np.sqrt(k) * hermite[k - 1]) / np.sqrt(k + 1))
    coefficients, (i, j) = np.array(hermite) @ centred.T, np.triu_indices(len(names), 1)
    series = coefficients[:, i] * coefficients[:, j]
    above, below = np.array([most[i, j], least[i, j]]) - polynomial.polyval([1, -1], series).T
    series = np.vstack([series, (above + below) / 2, (above - below) / 2])  # even, and then odd
    found = np.zeros(len(i))
    for step in 0.5 ** np.arange(1, _N_BISECTIONS):
        found += step * np.sign(pearson[i, j] - polynomial.polyval(found, series, tensor=False))
    correlation = np.eye(len(names))
    correlation[i, j] = correlation[j, i] = found
    if conflict := _conflict(correlation, names):
        raise ValueError(
            f"{owner}: each correlation among {conflict} is possible alone, but a Gaussian copula "
            "cannot give these distributions all of them: the matrix of their normal scores is not "
            "positive definite. Weaken the strongest, or use Noise.from_samples with measured rows."
        )
    return correlation


def _conflict(correlation: Floats, names: Sequence[str]) -> list[str]:
    """Return names whose correlations are not positive definite, with none to spare; or none."""

    def is_sound(columns: list[int]) -> bool:
        return is_positive_definite(correlation[np.ix_(columns, columns)])

    columns = list(range(len(names)))
    if is_sound(columns):
        return []
    for column in range(len(names)):
        if not is_sound(others := [each for each in columns if each != column]):
            columns = others
    return [names[each] for each in columns]


def is_positive_definite(covariance: Floats) -> bool:
    if not (np.isfinite(covariance).all() and (covariance.diagonal() > 0).all()):
        return False
    correlation = covariance / np.sqrt(np.outer(covariance.diagonal(), covariance.diagonal()))
    is_symmetric = np.allclose(correlation, correlation.T, rtol=0, atol=_ROUNDING)
    return bool(is_symmetric and np.linalg.eigvalsh(correlation)[0] > _LEAST_EIGENVALUE)
