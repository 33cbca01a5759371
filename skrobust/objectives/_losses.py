"""Objectives that are the expectation of a loss."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._typing import Floats
from ._base import BuiltInObjective

# Any normal response is negative somewhere, and a tail of this probability must not decide.
NEGLIGIBLE_PROBABILITY = 1e-6


@dataclass(frozen=True, repr=False)
class SmallerTheBetter(BuiltInObjective):
    """The mean square of a response whose ideal is zero, to be minimised.

    Parameters
    ----------
    response : str or callable, default=None
        The column of y, or a function of the responses and factors; see `Objective`.
    at : dict, default=None
        Conditions at which alone to judge it; see `Objective`.

    Examples
    --------
    >>> from skrobust.objectives import SmallerTheBetter
    >>> SmallerTheBetter()([[1, 3]])
    array([5.])
    """

    def reduce(self, responses: Floats, weights: Floats) -> Floats:
        """Return the mean of y^2, for each row."""
        return responses**2 @ weights

    def _point_losses(self, curves: Floats, labels: Sequence[str], weights: Floats) -> Floats:
        return curves**2


@dataclass(frozen=True, repr=False)
class LargerTheBetter(BuiltInObjective):
    """The mean of one over the square of a positive response, to be minimised.

    It is infinite where the response can be zero or negative.

    Parameters
    ----------
    response : str or callable, default=None
        The column of y, or a function of the responses and factors; see `Objective`.
    at : dict, default=None
        Conditions at which alone to judge it; see `Objective`.

    Examples
    --------
    >>> from skrobust.objectives import LargerTheBetter
    >>> LargerTheBetter()([[1, 2], [-1, 2]])
    array([0.625,   inf])
    """

    def reduce(self, responses: Floats, weights: Floats) -> Floats:
        """Return the mean of 1 / y^2, for each row."""
        losses = np.where(responses > 0, responses, np.inf) ** -2.0 @ weights
        return np.where((responses <= 0) @ weights > NEGLIGIBLE_PROBABILITY, np.inf, losses)

    def _point_losses(self, curves: Floats, labels: Sequence[str], weights: Floats) -> Floats:
        return np.divide(1, curves**2, np.full(curves.shape, np.inf), where=curves > 0)


@dataclass(frozen=True, repr=False)
class ExpectedLoss(BuiltInObjective):
    """The mean of your own loss over the noise, to be minimised.

    Parameters
    ----------
    loss : callable
        Takes a flat array of responses, and returns the loss of each. It may have steps.
    response : str or callable, default=None
        The column of y, or a function of the responses and factors; see `Objective`.
    at : dict, default=None
        Conditions at which alone to judge it; see `Objective`.

    Examples
    --------
    >>> from skrobust.objectives import ExpectedLoss
    >>> ExpectedLoss(lambda y: abs(y - 10))([[9, 13]])
    array([2.])
    """

    loss: Callable[[Floats], Any]
    smooth = False

    def reduce(self, responses: Floats, weights: Floats) -> Floats:
        """Return the mean loss, for each row."""
        return self._losses(responses) @ weights

    def _point_losses(self, curves: Floats, labels: Sequence[str], weights: Floats) -> Floats:
        return self._losses(curves)

    def _losses(self, responses: Floats) -> Floats:
        flat = responses.ravel()
        losses = loss_of_each(self, flat)
        if not np.isfinite(losses).all():
            where = np.argmin(np.isfinite(losses))
            raise ValueError(
                f"{self!r}: the loss is {losses[where]} at a response of {flat[where]:.6g}. "
                "It must be finite wherever the model can go, and never NaN; clip the response."
            )
        return losses.reshape(responses.shape)


def loss_of_each(objective: ExpectedLoss, responses: Floats) -> Floats:
    """Call the user's loss, and insist on a number for each response."""
    try:
        with np.errstate(all="ignore"):
            losses = np.asarray(objective.loss(responses.copy()), dtype=float)
    except (TypeError, ValueError) as error:
        raise type(error)(
            f"{objective!r}: the loss failed on an array of responses ({error}). Write it with "
            "NumPy, using np.where in place of if, or wrap it in np.vectorize."
        ) from error
    if losses.shape != responses.shape:
        raise ValueError(
            f"{objective!r}: the loss returned shape {losses.shape} for responses of shape "
            f"{responses.shape}. Return one loss for each response, without averaging."
        )
    return losses
