"""Criteria of how well a Gaussian process would predict from a design."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.spatial.distance import cdist
from scipy.stats import qmc

from .._arguments import check_number, draw_seed
from .._diagnostic import warn, warning
from .._limits import MOST_MODELLED_RUNS, check_judged_size
from .._typing import Floats, Seed
from ..factors import AnyFactor
from ..factors._space import FactorSpace
from . import _decimal
from ._integrated import (
    N_SEARCH_NODES,
    RELATIVE_TOLERANCE,
    IntegratedError,
    best_design,
    spread_starts,
)
from ._mse import DOUBLE_DOUBLE, DOUBLE_PRECISION, KrigingError

Factors = Sequence[AnyFactor]

_POWERS = {"irmse": 1, "imse": 2}  # the k of IRMSE_k


def irmse(X: ArrayLike, factors: Factors, theta: Any, k: float = 1) -> float:
    """Return the integrated root mean squared error of prediction; lower is better.

    With f the noise density, this is ``(integral of (sqrt(MSE) f)**k / integral of f**k)**(1/k)``
    over the controls and the noise [1]_. The MSE is that of kriging with a known mean, relative to
    the variance of the process: ``1 - r' R^-1 r``, where R is the correlation matrix of the runs
    and r holds their correlations with the point.

    Parameters
    ----------
    X : array-like of shape (n_runs, n_factors)
        A design in your units.
    factors : list of factors
        Its factors.
    theta : float, list or dict
        The correlation is ``exp(-sum(theta * gap**2))`` in coded units, where a control's range
        and a noise factor's mean +- 3 sd span 1. Give one number, or one for each column.
    k : float, default=1
        Larger powers care more about the worst places.

    Returns
    -------
    float
        The criterion; NaN, with a warning, if it is too small to compute.

    References
    ----------
    .. [1] V. R. Joseph, L. Gu, S. Ba and W. R. Myers, "Space-Filling Designs for Robustness
       Experiments", section 2.

    Examples
    --------
    >>> from scipy import stats
    >>> from skrobust import MaximinLHD, Noise
    >>> from skrobust.criteria import irmse
    >>> factors = [Noise("z", stats.norm(20, 2))]
    >>> round(irmse(MaximinLHD(factors, n_runs=10).generate(), factors, theta=30), 4)
    0.0109
    """
    power = check_number(k, "k")
    if power <= 0:
        raise ValueError(f"k must be positive, got {k}. The usual value is 1.")
    space = FactorSpace(factors)
    criterion = IntegratedError(space, read_theta(theta, space.names), power)
    return resolved_value(criterion, _read_coded(X, space), 1)


def imse(X: ArrayLike, factors: Factors, theta: Any) -> float:
    """Return the mean squared error, weighted by the squared noise density; lower is better.

    With f that density, this is ``integral of MSE f**2 / integral of f**2`` over the controls and
    the noise [1]_. The usual IMSE of computer experiments is the case of a uniform f.

    Parameters
    ----------
    X, factors, theta
        As for `irmse`.

    Returns
    -------
    float
        The square of ``irmse(X, factors, theta, k=2)``; NaN, with a warning, if it is too small
        to compute.

    References
    ----------
    .. [1] V. R. Joseph, L. Gu, S. Ba and W. R. Myers, "Space-Filling Designs for Robustness
       Experiments", section 2.

    Examples
    --------
    >>> import numpy as np
    >>> from scipy import stats
    >>> from skrobust import Control
    >>> from skrobust.criteria import imse
    >>> factors = [Control("x", 0, 1, error=stats.norm(0, 1 / 12))]
    >>> round(imse({"x": np.linspace(0, 1, 10)}, factors, theta=50), 5)
    0.01426
    """
    space = FactorSpace(factors)
    criterion = IntegratedError(space, read_theta(theta, space.names), 2)
    return resolved_value(criterion, _read_coded(X, space), 2)


def wrmse(X: ArrayLike, factors: Factors, theta: Any, points: ArrayLike) -> Floats:
    """Return the root mean squared error times the density, which `irmse` integrates.

    At a point u this is ``sqrt(MSE(u)) f(u)`` [1]_.

    Parameters
    ----------
    X, factors, theta
        As for `irmse`.
    points : array-like of shape (n_points, n_factors)
        Where to evaluate it, in your units.

    Returns
    -------
    ndarray of shape (n_points,)
        The weighted error, with the density in coded units. It is precise to a small fraction
        of its largest value; if even that is too small to compute, it is NaN, with a warning.

    References
    ----------
    .. [1] V. R. Joseph, L. Gu, S. Ba and W. R. Myers, "Space-Filling Designs for Robustness
       Experiments", section 4.1.

    Examples
    --------
    >>> from scipy import stats
    >>> from skrobust import Noise
    >>> from skrobust.criteria import wrmse
    >>> wrmse({"z": [-1, 1]}, [Noise("z", stats.norm())], 10, {"z": [0, 1, 2]}).round(2)
    array([0.88, 0.  , 0.2 ])
    """
    space = FactorSpace(factors)
    scale = np.sqrt(read_theta(theta, space.names))[space.coded_owners]
    values = space.read(points, what="points").to_numpy()
    runs, nodes = _read_coded(X, space) * scale, space.code(values) * scale
    density = np.where(cdist(nodes, runs).min(axis=1) > 0, space.density(values), 0)
    for mse, nugget_bias in _ever_more_precise(runs, nodes):
        bound, value = density * np.sqrt([mse, mse - nugget_bias])
        if np.max(bound - value) <= RELATIVE_TOLERANCE * bound.max():
            return value
    return np.full(len(nodes), _at_floor(bound.max()))


def efficiency(
    X: ArrayLike,
    factors: Factors,
    theta: Any,
    *,
    criterion: str = "irmse",
    reference: ArrayLike | None = None,
    random_state: Seed = 0,
) -> float:
    """Return the criterion of the best design of this size over that of X; 1 is optimal.

    This is ``IRMSE(best, theta) / IRMSE(X, theta)`` [1]_, or the same ratio of the IMSE.

    Parameters
    ----------
    X, factors, theta
        As for `irmse`.
    criterion : {"irmse", "imse"}, default="irmse"
        What to compare.
    reference : array-like, default=None
        The design to compare with. If None, the best is sought from X and from four other starts.
    random_state : int, Generator or RandomState, default=0
        Seeds those starts.

    Returns
    -------
    float
        The ratio; NaN, with a warning, if a criterion is too small to compute.

    References
    ----------
    .. [1] V. R. Joseph, L. Gu, S. Ba and W. R. Myers, "Space-Filling Designs for Robustness
       Experiments", section 2.

    Examples
    --------
    >>> from scipy import stats
    >>> from skrobust import MaximinLHD, Noise
    >>> from skrobust.criteria import efficiency
    >>> factors = [Noise("z", stats.norm(20, 2))]
    >>> round(efficiency(MaximinLHD(factors, n_runs=10).generate(), factors, theta=30), 2)
    0.71
    """
    space, power = FactorSpace(factors), read_power(criterion)
    thetas, runs = read_theta(theta, space.names), _read_coded(X, space)
    measured = IntegratedError(space, thetas, power)
    value = resolved_value(measured, runs, power)
    if np.isnan(value):
        return value
    if reference is not None:
        return resolved_value(measured, _read_coded(reference, space, "reference"), power) / value
    sampler = qmc.LatinHypercube(len(space.names), rng=draw_seed(random_state))
    starts = [runs, *spread_starts(space, (sampler.random(len(runs)) for _ in range(4)))]
    best = best_design(IntegratedError(space, thetas, power, N_SEARCH_NODES), starts)
    return float(np.minimum(resolved_value(measured, best, power) / value, 1))


def resolved_value(criterion: IntegratedError, runs: Floats, exponent: int) -> float:
    """Return the criterion to a power, or warn and return NaN if it is at the floor."""
    estimate = criterion.most_precise(runs)
    bound = float(estimate.bound**exponent)
    return bound if estimate.is_resolved else _at_floor(bound)


def _ever_more_precise(runs: Floats, nodes: Floats) -> Iterator[tuple[Floats, Floats]]:
    """Yield the MSE and the nugget's bias in it, in each arithmetic from the cheapest on."""
    for arithmetic in (DOUBLE_PRECISION, DOUBLE_DOUBLE):
        error = KrigingError(runs, nodes, arithmetic)
        yield error.mse, error.nugget_bias
    if len(runs) * len(nodes) <= _decimal.MOST_CELLS:
        yield _decimal.mse_and_nugget_bias(runs, nodes)


def _at_floor(bound: float) -> float:
    finding = warning(
        "at_floor",
        "",
        f"The runs cannot tell this design from a perfect one: the criterion is below {bound:.1e}, "
        "at the numerical floor, so it is NaN. They are more than so smooth a response needs.",
        "Compare designs at a larger theta, or with fewer runs.",
    )
    warn([finding])
    return np.nan


def _read_coded(X: ArrayLike, space: FactorSpace, what: str = "X") -> Floats:
    runs = space.read(X, what=what).to_numpy()
    check_judged_size(len(runs), what, MOST_MODELLED_RUNS)
    return space.code(runs)


def read_theta(theta: Any, names: Sequence[str]) -> Floats:
    """Read one theta: a number for all columns, or one for each, in order or by name."""
    if _is_named(theta):
        if set(theta.keys()) != set(names):
            raise ValueError(
                f"theta names {list(theta.keys())}. Give a value for each of {list(names)}."
            )
        theta = [theta[name] for name in names]
    values = list(theta) if np.iterable(theta) and not isinstance(theta, str) else [theta]
    if len(values) not in (1, len(names)):
        raise ValueError(
            f"theta has {len(values)} values. Give one number, or one for each of {list(names)}."
        )
    pairs = zip(values * (len(names) // len(values)), names, strict=True)
    return np.array([_positive(value, name) for value, name in pairs])


def read_thetas(theta: Any, names: Sequence[str]) -> list[Floats]:
    """Read one theta, or a list of those that may be true."""
    if _is_named(theta) or not np.iterable(theta) or isinstance(theta, str):
        return [read_theta(theta, names)]
    theta = list(theta) or [[]]
    thetas = [read_theta(each, names) for each in theta]
    if len(theta) == len(names) > 1 and not any(map(np.iterable, theta)):
        raise ValueError(
            f"theta={theta} could be one value a factor, or {len(theta)} values that may each hold "
            "for all factors. For the first, pass a dict by name; for the second, pass "
            f"{[[float(each)] for each in theta]}."
        )
    return thetas


def read_power(criterion: Any) -> int:
    """Return the k for which the named criterion is IRMSE_k to the power k."""
    if not isinstance(criterion, str) or criterion not in _POWERS:
        raise ValueError(f"criterion must be 'irmse' or 'imse', got {criterion!r}.")
    return _POWERS[criterion]


def _is_named(theta: Any) -> bool:
    return isinstance(theta, Mapping | pd.Series)


def _positive(value: Any, name: str) -> float:
    number = check_number(value, f"theta for {name!r}")
    if number <= 0:
        raise ValueError(
            f"theta for {name!r} must be positive, got {number}. It is in coded units, where "
            "5 is a smooth effect and 50 a rough one."
        )
    return number
