"""The table of `evaluate`: moments and objectives at given settings, with their intervals."""

from collections.abc import Hashable, Mapping

import numpy as np
import pandas as pd

from .._decision._checks import Answer, diagnose
from .._decision._words import Wording
from .._diagnostic import Diagnostic
from .._integration._choice import one_case_integrator
from .._integration._integrator import Integrator
from .._integration._moments import (
    MOMENTS,
    column_intervals,
    column_moments,
    main_moments,
    with_one_response,
)
from .._integration._trust import interval_of
from .._model._fit import Fit
from .._model._model import Models, modelled, space_of
from .._typing import Floats
from ..objectives import Mean, Variance

_Figure = tuple[Hashable, Floats, Floats | None]  # a name, values, and their intervals' ends


def summarise(
    fit: Fit | None,
    models: Models,
    settings: pd.DataFrame,
    integrators: Mapping[Hashable, Integrator],
    main: Integrator | None,
    has_intervals: bool = False,
) -> tuple[pd.DataFrame, list[Diagnostic]]:
    """Return the table that `evaluate` promises, and findings.

    The columns ``mean`` and ``std`` are of the response of the `main` integrator. With no `fit`,
    the models are taken as true.
    """
    points, seed = settings.to_numpy(), fit.seed if fit else 0
    cases = main.worst_cases(points) if main else points
    by_name = column_moments(models, cases)
    ends = column_intervals(models, cases, seed) if has_intervals else {}
    figures: list[_Figure] = []
    if (moments := main_moments(by_name, main, cases)) is not None:
        own = _main_intervals(ends, main, models, cases, seed) if has_intervals else None
        figures += _moment_figures("", moments, own)
    for name, integrator in integrators.items():
        values = integrator.predicted(points)
        own = interval_of(integrator, points, values) if has_intervals else None
        figures.append((name, integrator.from_working(values), own))
    for name, moments in by_name.items() if len(by_name) > 1 else ():
        figures += _moment_figures(f"_{name}", moments, ends.get(name))
    if (space := space_of(models)).conditions:
        others = {
            f"_{k}": x.worst_cases(points)
            for k, x in integrators.items()
            if x.side and x is not main
        }
        for suffix, own in ({"": cases} | others).items():
            table = space.present_conditions(own)
            figures += [(name + suffix, x.to_numpy(), None) for name, x in table.items()]
    wording = Wording(models, fit.runs.units if fit else {})
    answer = Answer(fit, models, points, wording, list(integrators.values()), settings.index)
    return pd.DataFrame(_columns(figures), settings.index), diagnose(answer)


def check_interval(interval: object, models: Models) -> None:
    """Insist that the models can give intervals, if those are asked for."""
    if not isinstance(interval, bool | np.bool_):
        raise TypeError(f"interval must be True or False, got {interval!r}. Intervals are of 90%.")
    if interval and not all(each.has_posterior for each in modelled(models).values()):
        raise TypeError(
            "interval=True needs the model's uncertainty, and this regressor has no posterior. Use "
            "Kriging or a GaussianProcessRegressor, or check a setting with confirm."
        )


def _main_intervals(
    ends: dict[Hashable, Floats],
    main: Integrator | None,
    models: Models,
    settings: Floats,
    seed: int,
) -> Floats:
    """Return the intervals of `main_moments`, given the `ends` of those of each column."""
    if not (main := with_one_response(main)):
        return next(iter(ends.values()))
    if not callable(choice := main.objective.response) and len(main.models) == 1:
        return ends[next(iter(main.models))]
    integrators = [
        one_case_integrator(each(response=choice), models, seed) for each in (Mean, Variance)
    ]
    means, variances = (interval_of(x, settings, x.predicted(settings)) for x in integrators)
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
