"""The mean and the standard deviation of the responses, at given settings."""

from collections.abc import Hashable

import numpy as np
import pandas as pd

from .._estimation import Estimate, NodeEstimate, TailEstimate, column_moments
from .._surrogate import Surrogates
from .._typing import Floats
from ..objectives import AnyOutOfSpec

MOMENTS = ["mean", "std"]


def main_moments(
    by_name: dict[Hashable, Floats], estimate: Estimate | None, settings: Floats
) -> Floats | None:
    """Return the moments of the objective's response, or else of the only one, or else None.

    A curve's mean and variance are averaged over its points.
    """
    estimate = estimate.on_nodes if isinstance(estimate, TailEstimate) else estimate
    if not isinstance(estimate, NodeEstimate) or isinstance(estimate.objective, AnyOutOfSpec):
        return next(iter(by_name.values())) if len(by_name) == 1 else None
    if callable(estimate.objective.response):
        return estimate.response.moments(settings)
    means, deviations = np.array([by_name[name] for name in estimate.surrogates]).T
    return np.column_stack([means.mean(axis=1), np.sqrt((deviations**2).mean(axis=1))])


def summarise(surrogates: Surrogates, settings: Floats, estimate: Estimate | None) -> pd.DataFrame:
    """Return the table that `evaluate` promises."""
    by_name = column_moments(surrogates, settings)
    main = main_moments(by_name, estimate, settings)
    columns = {} if main is None else dict(zip(MOMENTS, main.T, strict=True))
    if estimate:
        columns["objective"] = estimate.from_working(estimate.predicted(settings))
    for name, table in by_name.items() if len(by_name) > 1 else ():
        columns |= {f"mean_{name}": table[:, 0], f"std_{name}": table[:, 1]}
    return pd.DataFrame(columns)
