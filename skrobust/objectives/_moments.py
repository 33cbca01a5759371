"""Objectives made of the response's mean and variance."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from .._typing import Floats
from ._base import BuiltInObjective, check_limits
from ._points import PointValues, on_points, read_point_values


def mean_and_variance(table: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """Return the weighted moments along the last axis."""
    # From centred values: E[y^2] - E[y]^2 cancels, and can even come out negative. Starting from
    # one node's value makes the variance of a constant exactly zero.
    deviations = table - table[..., :1]
    shift = deviations @ weights
    deviations -= shift[..., None]
    return table[..., 0] + shift, np.square(deviations, out=deviations) @ weights


@dataclass(frozen=True, repr=False)
class Variance(BuiltInObjective):
    """The variance of the response over the noise, to be minimised.

    Parameters
    ----------
    response : str or callable, default=None
        The column of y, or a function of the responses and factors; see `Objective`.
    at : dict, default=None
        Conditions at which alone to judge it; see `Objective`.

    Examples
    --------
    >>> from skrobust.objectives import Variance
    >>> Variance()([[1, 3], [5, 5]])
    array([1., 0.])
    """

    def reduce(self, responses: Floats, weights: Floats) -> Floats:
        """Return the variance, for each row."""
        return mean_and_variance(responses, weights)[1]

    def _point_losses(self, curves: Floats, labels: Sequence[str], weights: Floats) -> Floats:
        return (curves - (weights @ curves)[..., None, :]) ** 2


@dataclass(frozen=True, repr=False)
class Mean(BuiltInObjective):
    """The mean of the response over the noise.

    Parameters
    ----------
    maximize : bool, default=False
        Whether to seek the greatest mean. The value reported is the mean itself either way.
    response : str or callable, default=None
        The column of y, or a function of the responses and factors; see `Objective`.
    at : dict, default=None
        Conditions at which alone to judge it; see `Objective`.

    Examples
    --------
    >>> from skrobust.objectives import Mean
    >>> Mean(maximize=True)([[1, 5]], weights=[0.75, 0.25])
    array([2.])
    """

    maximize: bool = False

    def reduce(self, responses: Floats, weights: Floats) -> Floats:
        """Return the mean, for each row."""
        return responses @ weights

    def _point_losses(self, curves: Floats, labels: Sequence[str], weights: Floats) -> Floats:
        return curves


@dataclass(frozen=True, repr=False)
class MeanStd(BuiltInObjective):
    """The mean plus `k` standard deviations, to be minimised.

    Parameters
    ----------
    k : float
        The weight of the spread.
    maximize : bool, default=False
        True gives the mean *less* `k` standard deviations, to be maximised.
    response : str or callable, default=None
        The column of y, or a function of the responses and factors; see `Objective`.
    at : dict, default=None
        Conditions at which alone to judge it; see `Objective`.

    Examples
    --------
    >>> from skrobust.objectives import MeanStd
    >>> MeanStd(3)([[9, 11]])
    array([13.])
    """

    k: float
    maximize: bool = False

    def reduce(self, responses: Floats, weights: Floats) -> Floats:
        """Return the mean plus or less k standard deviations, for each row."""
        mean, variance = mean_and_variance(responses, weights)
        return mean + (-1 if self.maximize else 1) * self.k * np.sqrt(variance)


@dataclass(frozen=True, repr=False)
class NominalTheBest(BuiltInObjective):
    """The mean squared distance of the response from a target, to be minimised.

    It equals the variance plus the square of the mean's distance from the target.

    Parameters
    ----------
    target : float or array-like
        The ideal response, in your units. For a curve, one number or one for each point; the loss
        is then averaged over the points.
    response : str or callable, default=None
        The column of y, or a function of the responses and factors; see `Objective`.
    at : dict, default=None
        Conditions at which alone to judge it; see `Objective`.

    Examples
    --------
    >>> from skrobust.objectives import NominalTheBest
    >>> NominalTheBest(10)([[9, 11], [12, 12]])
    array([1., 4.])
    """

    target: ArrayLike

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "target", read_point_values(self.target, "NominalTheBest: target"))

    def reduce(self, responses: Floats, weights: Floats) -> Floats:
        """Return the mean of (y - target)^2, for each row."""
        return (responses - targets_of(self, None)) ** 2 @ weights

    @property
    def _has_point_values(self) -> bool:
        return isinstance(self.target, PointValues)

    def _point_losses(self, curves: Floats, labels: Sequence[str], weights: Floats) -> Floats:
        return (curves - targets_of(self, labels)) ** 2


def targets_of(objective: NominalTheBest, labels: Sequence[str] | None) -> Floats:
    """Return the target at each point of a curve; for None, at the one point."""
    return on_points(objective.target, labels, f"{objective!r}: target")


@dataclass(frozen=True, repr=False)
class Cpk(BuiltInObjective):
    """The process capability index, min(mean - lower, upper - mean) / (3 sd), to be maximised.

    It is negative if the mean is outside the limits, and infinite if there is no spread. It fixes
    the fraction out of specification only for a normal response; `OutOfSpec` gives that for any.

    Parameters
    ----------
    lower, upper : float, default=None
        The specification limits, in your units; give one or both.
    response : str or callable, default=None
        The column of y, or a function of the responses and factors; see `Objective`.
    at : dict, default=None
        Conditions at which alone to judge it; see `Objective`.

    References
    ----------
    Montgomery (2005), Introduction to Statistical Quality Control; as implemented by
    ``process.capability`` in the R package qcc.

    Examples
    --------
    >>> from skrobust.objectives import Cpk
    >>> Cpk(lower=4, upper=13)([[9, 11], [8, 10]]).round(2)
    array([1.  , 1.33])
    """

    lower: float | None = None
    upper: float | None = None
    maximize = True

    def __post_init__(self) -> None:
        super().__post_init__()
        check_limits(self.lower, self.upper, "Cpk")

    def reduce(self, responses: Floats, weights: Floats) -> Floats:
        """Return the index of each row."""
        mean, variance = mean_and_variance(responses, weights)
        above_lower = np.inf if self.lower is None else mean - self.lower
        below_upper = np.inf if self.upper is None else self.upper - mean
        margin = np.minimum(above_lower, below_upper)
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.where(margin == 0, 0.0, margin / (3 * np.sqrt(variance)))


@dataclass(frozen=True, repr=False)
class SignalToNoise(BuiltInObjective):
    """Taguchi's signal-to-noise ratio, 10 log10(mean^2 / variance), in decibels, to be maximised.

    This is his nominal-the-best ratio. It ignores the target: bound the `Mean` with a `Constraint`,
    or bring it there afterwards with a control that only scales the response.

    Parameters
    ----------
    response : str or callable, default=None
        The column of y, or a function of the responses and factors; see `Objective`.
    at : dict, default=None
        Conditions at which alone to judge it; see `Objective`.

    References
    ----------
    Design for Six Sigma: A Roadmap for Product Development, section 14.3.1, equation 14.12.

    Examples
    --------
    >>> from skrobust.objectives import SignalToNoise
    >>> SignalToNoise()([[9, 11], [99, 101]])
    array([20., 40.])
    """

    maximize = True

    def reduce(self, responses: Floats, weights: Floats) -> Floats:
        """Return the ratio of each row."""
        mean, variance = mean_and_variance(responses, weights)
        with np.errstate(divide="ignore", invalid="ignore"):
            return 10 * np.log10(mean**2 / variance)
