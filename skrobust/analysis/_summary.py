"""The table of `evaluate`: moments and objectives at given settings, with their intervals."""

from collections.abc import Hashable, Mapping

import numpy as np
import pandas as pd

from .._estimation import (
    Estimate,
    NodeEstimate,
    TailEstimate,
    column_intervals,
    column_moments,
    estimate_of,
    interval_of,
)
from .._surrogate import Surrogates, modelled
from .._typing import Floats
from ..objectives import AnyOutOfSpec, Mean, Variance

MOMENTS = ["mean", "std"]

_Figure = tuple[
    Hashable, Floats, Floats | None
]  # a name, values, and the two ends of their intervals


def main_moments(
    by_name: dict[Hashable, Floats], estimate: Estimate | None, settings: Floats
) -> Floats | None:
    """Return the moments of the objective's response, or else of the only one, or else None.

    A curve's mean and variance are averaged over its points.
    """
    if not (estimate := _with_one_response(estimate)):
        return next(iter(by_name.values())) if len(by_name) == 1 else None
    if callable(estimate.objective.response):
        return estimate.response.moments(settings)
    means, deviations = np.array([by_name[name] for name in estimate.surrogates]).T
    return np.column_stack([means.mean(axis=1), np.sqrt((deviations**2).mean(axis=1))])


def _with_one_response(estimate: Estimate | None) -> NodeEstimate | None:
    estimate = estimate.on_nodes if isinstance(estimate, TailEstimate) else estimate
    if not isinstance(estimate, NodeEstimate) or isinstance(estimate.objective, AnyOutOfSpec):
        return None
    return estimate


def summarise(
    surrogates: Surrogates,
    settings: pd.DataFrame,
    estimates: Mapping[Hashable, Estimate],
    main: Estimate | None,
    interval_seed: int | None = None,
) -> pd.DataFrame:
    """Return the table that `evaluate` promises, with intervals if there is a seed for them.

    The columns ``mean`` and ``std`` are of the response of the `main` estimate.
    """
    points, seed = settings.to_numpy(), interval_seed
    by_name = column_moments(surrogates, points)
    ends = {} if seed is None else column_intervals(surrogates, points, seed)
    figures: list[_Figure] = []
    if (moments := main_moments(by_name, main, points)) is not None:
        own = None if seed is None else _main_intervals(ends, main, surrogates, points, seed)
        figures += _moment_figures("", moments, own)
    for name, estimate in estimates.items():
        values = estimate.predicted(points)
        own = None if seed is None else interval_of(estimate, points, values, seed)
        figures.append((name, estimate.from_working(values), own))
    for name, moments in by_name.items() if len(by_name) > 1 else ():
        figures += _moment_figures(f"_{name}", moments, ends.get(name))
    return pd.DataFrame(_columns(figures), settings.index)


def check_interval(interval: object, surrogates: Surrogates) -> None:
    """Insist that the models can give intervals, if those are asked for."""
    if not isinstance(interval, bool | np.bool_):
        raise TypeError(f"interval must be True or False, got {interval!r}. Intervals are of 90%.")
    if interval and not all(each.has_posterior for each in modelled(surrogates).values()):
        raise TypeError(
            "interval=True needs the model's uncertainty, and this regressor has no posterior. Use "
            "Kriging or a GaussianProcessRegressor, or check a setting with confirm."
        )


def _main_intervals(
    ends: dict[Hashable, Floats],
    main: Estimate | None,
    surrogates: Surrogates,
    settings: Floats,
    seed: int,
) -> Floats:
    """Return the intervals of `main_moments`, given the `ends` of those of each column."""
    if not (main := _with_one_response(main)):
        return next(iter(ends.values()))
    if not callable(choice := main.objective.response) and len(main.surrogates) == 1:
        return ends[next(iter(main.surrogates))]
    estimates = [estimate_of(each(response=choice), surrogates) for each in (Mean, Variance)]
    means, variances = (interval_of(x, settings, x.predicted(settings), seed) for x in estimates)
    return np.stack([means, np.sqrt(np.maximum(variances, 0))], axis=-1)


def _moment_figures(suffix: str, moments: Floats, ends: Floats | None) -> list[_Figure]:
    return [
        (name + suffix, moments[:, position], None if ends is None else ends[..., position])
        for position, name in enumerate(MOMENTS)
    ]


def _columns(figures: list[_Figure]) -> dict[Hashable, Floats]:
    """Put the ends of each figure's interval after it."""
    columns: dict[Hashable, Floats] = {}
    for name, values, ends in figures:
        own = {name: values}
        if ends is not None:
            own |= {f"{name}_lower": ends[0], f"{name}_upper": ends[1]}
        for taken in filter(columns.__contains__, own):
            raise ValueError(
                f"evaluate would have two columns called {taken!r}. Rename the objective or the "
                "response that has that name."
            )
        columns |= own
    return columns
