"""A mean or a loss on a curve, as one number for each part: its average over the points."""

import numpy as np

from .._surrogate import Combination, Tables
from .._typing import Floats
from ..objectives import Mean, NominalTheBest, Objective, SmallerTheBetter, Variance
from ..objectives._base import point_losses
from ..objectives._moments import targets_of
from ._source import ColumnSource, Inputs, Source


class CurveLoss(Source):
    """The objective's value on the curve is the mean of this over the noise."""

    def __init__(self, objective: Objective, curve: ColumnSource) -> None:
        assert curve.labels
        self._labels = curve.labels
        self._objective, self._combination = _with_fewer_points(objective, curve)
        super().__init__(curve.columns, curve.parts, len(self._combination.offsets))
        self.is_smooth = bool(objective.smooth)

    def __call__(self, tables: Tables, inputs: Inputs) -> Floats:
        """Return the mean loss over the points."""
        assert inputs.weights is not None
        curves = self._combination(tables, inputs.scatter)
        losses = point_losses(self._objective, curves, self._labels, inputs.weights)
        return losses @ np.full(self.width, 1 / self.width)


def _with_fewer_points(objective: Objective, curve: ColumnSource) -> tuple[Objective, Combination]:
    """Replace the points by a few combinations of them, if the loss is linear or quadratic."""
    combination = curve.combination
    if type(objective) is Mean:
        return objective, combination.averaged()
    if type(objective) is NominalTheBest:
        return SmallerTheBetter(), combination.compressed(targets_of(objective, curve.labels))
    if type(objective) in (SmallerTheBetter, Variance):
        return objective, combination.compressed()
    return objective, combination
