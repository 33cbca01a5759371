"""The sampling error of measured noise: what a figure would be, if the population were another."""

import numpy as np

from .._model._curve import in_space
from .._model._model import space_of
from .._typing import Floats
from ._choice import integrator_for
from ._effort import Effort
from ._integrator import Integrator


def has_sampling_error(integrator: Integrator) -> bool:
    """Tell whether a figure is an average over noise that is known only from rows."""
    return bool(integrator.parts and integrator.parts[0].space.measured)


def sampling_errors(integrator: Integrator, settings: Floats, effort: Effort, count: int) -> Floats:
    """Return how J changes in each of `count` possible populations, along a further last axis.

    They are the same at every setting and for every figure. J is that of the predictions.
    """
    if not integrator.by_population:
        models = in_space(integrator.models, space_of(integrator.models).by_population())
        integrator.by_population = integrator_for(integrator.objective, models, integrator.seed)
    numbers = np.tile(np.arange(count + 1), len(settings))
    numbered = np.column_stack([settings.repeat(count + 1, axis=0), numbers])
    values = integrator.by_population.predicted(numbered, effort)
    values = np.moveaxis(values.reshape(len(settings), count + 1, *values.shape[1:]), 1, -1)
    with np.errstate(invalid="ignore"):
        return np.nan_to_num(values[..., 1:] - values[..., :1], posinf=np.inf, neginf=-np.inf)
