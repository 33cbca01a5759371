"""Objectives made of the response's mean and variance."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from .._typing import Floats
from ._built_in import BuiltInObjective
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
