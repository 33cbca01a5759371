"""Finding what displays need in an estimator."""

from collections.abc import Hashable
from typing import Any

import numpy as np
from sklearn.utils.validation import check_is_fitted

from .._surrogate import FittedSurrogate, refitted
from .._typing import Floats
from ..analysis import RobustGPEvaluator, RobustSetting
from ..analysis._evaluator import surrogate_to_show
from ..analysis._inputs import read_setting, read_settings
from ..factors._measures import midpoints
from ..factors._region import Region
from ..factors._space import FactorSpace
from ._canvas import pyplot

_N_STEPS = 41


def model_of(estimator: Any, response: Hashable) -> tuple[FittedSurrogate, str, Region]:
    """Return one response's model and name, and the region, from an evaluator or a study."""
    pyplot()  # fail before the work
    check_is_fitted(estimator)
    evaluator = getattr(refitted(estimator), "model_", refitted(estimator))
    if not isinstance(evaluator, RobustGPEvaluator):
        raise TypeError(f"Expected a fitted RobustGPEvaluator or a study, got {estimator!r}.")
    name, model = surrogate_to_show(evaluator, response, "The plot")
    title = name if isinstance(name, str) else "response"
    return model, title, Region(model.space, evaluator.feasible)


def settings_of(settings: Any, space: FactorSpace) -> Floats:
    """Read settings, which may be results of `optimize`."""
    if isinstance(settings, list) and any(isinstance(each, RobustSetting) for each in settings):
        return np.vstack([settings_of(each, space) for each in settings])
    return read_settings(settings, space).to_numpy()


def base_setting(setting: Any, region: Region) -> Floats:
    """Return the setting about which one control at a time is varied; by default the middle."""
    space = region.space
    if setting is None:
        return space.settings_from_unit(np.full((1, len(space.controls)), 0.5))[0]
    return read_setting(setting, space).to_numpy()[0]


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
                simplex.along_cox_direction(blend, axis - axes[0], unit)
            )
    return settings
