"""Finding what displays need in an estimator."""

from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from .._surrogate import FittedSurrogate, modelled, refitted
from .._typing import Floats
from ..analysis import RobustGPEvaluator, RobustSetting
from ..analysis._inputs import check_one_setting, models_for, read_settings
from ..analysis._sensitivity import surrogate_to_show
from ..analysis._tolerance_checks import warn_if_tolerances_leave_the_runs
from ..factors._measures import midpoints
from ..factors._region import Region, of_controls
from ..factors._space import FactorSpace
from ..studies import Campaign
from ._canvas import pyplot

_N_STEPS = 41


class Shown(NamedTuple):
    """One response's model and name, the region, and the settings that a display is given."""

    model: FittedSurrogate
    name: str
    region: Region
    settings: Floats | None = None


def evaluator_of(estimator: Any) -> RobustGPEvaluator:
    """Return a fitted evaluator, or that of a study."""
    pyplot()  # fail before the work
    if isinstance(estimator, Campaign):
        return estimator.model_
    check_is_fitted(estimator)
    evaluator = getattr(refitted(estimator), "model_", refitted(estimator))
    if not isinstance(evaluator, RobustGPEvaluator):
        raise TypeError(f"Expected a fitted RobustGPEvaluator or a study, got {estimator!r}.")
    return evaluator


def model_of(estimator: Any, response: Hashable, settings: Any = None) -> Shown:
    """Find what to show. If the settings have tolerances, the model and the region take them."""
    evaluator = evaluator_of(estimator)
    name, model = surrogate_to_show(evaluator, response, "The plot")
    title, values = name if isinstance(name, str) else "response", None
    if settings is not None:
        frame = _read(settings, model.space)
        (model,), values = modelled(models_for(frame, {name: model})).values(), frame.to_numpy()
        warn_if_tolerances_leave_the_runs(model, values)
    return Shown(
        model, title, Region(model.space, of_controls(evaluator.feasible, model.space)), values
    )


def _read(settings: Any, space: FactorSpace) -> pd.DataFrame:
    """Read settings, which may be results of `optimize` in a list with others of any form."""
    if isinstance(settings, list) and any(isinstance(each, RobustSetting) for each in settings):
        return pd.concat([read_settings(each, space) for each in settings]).fillna(1)  # tolerances
    return read_settings(settings, space)


def base_setting(shown: Shown) -> Floats:
    """Return the setting about which one control at a time is varied; by default the middle."""
    space = shown.region.space
    if shown.settings is None:
        return space.settings_from_unit(np.full((1, len(space.controls)), 0.5))[0]
    check_one_setting(shown.settings)
    return shown.settings[0]


def sweep(base: Floats, name: str, region: Region) -> Floats:
    """Return copies of a setting, with one control taken through its range.

    The other parts of its mixture make up for it, in proportion.
    """
    axis = region.names.index(name)
    scale = region.scales[axis]
    unit = midpoints(scale.n_listed) if scale.n_listed else np.linspace(0, 1, _N_STEPS)
    settings = np.where(
        np.arange(len(base)) == axis, np.unique(scale.from_unit(unit))[:, None], base
    )
    for axes, simplex in region.simplices:
        if axis in axes:
            blend = simplex.project(simplex.code(base[None, axes]))[0]
            settings[:, axes] = simplex.amounts(
                simplex.along_piepel_direction(blend, axis - axes[0], unit)
            )
    return settings
