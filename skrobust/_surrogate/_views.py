"""The same fitted models, as functions of settings that hold tolerances."""

from copy import copy
from dataclasses import replace

from ..factors._space import FactorSpace
from ._curve import CurveModel, PointSurrogate
from ._model import Surrogate, Surrogates


def in_space(surrogates: Surrogates, space: FactorSpace) -> Surrogates:
    """Return the models with `space` for their factors. It differs only in its tolerances."""
    if all(each.space.tolerances == space.tolerances for each in surrogates.values()):
        return surrogates
    parts: dict[Surrogate, Surrogate] = {}
    curves: dict[CurveModel, CurveModel] = {}

    def of_part(part: Surrogate) -> Surrogate:
        if part not in parts:  # it is listed first, as it may be its own log variance
            parts[part] = view = part.in_space(space)
            if part.scatter:
                view.scatter = replace(
                    part.scatter, log_variance=of_part(part.scatter.log_variance)
                )
        return parts[part]

    def of_column(column: Surrogate) -> Surrogate:
        if not isinstance(column, PointSurrogate):
            return of_part(column)
        if column.curve not in curves:
            curves[column.curve] = copy(column.curve)
            curves[column.curve].parts = list(map(of_part, column.curve.parts))
        return PointSurrogate(curves[column.curve], column.position)

    return {name: of_column(each) for name, each in surrogates.items()}
