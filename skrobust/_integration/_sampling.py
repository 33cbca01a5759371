"""The sampling error of measured noise: what a figure would be, if the population were another."""

from dataclasses import replace

import numpy as np

from .._model._curve import in_space
from .._model._model import space_of
from .._typing import Floats
from ._choice import rebound
from ._effort import LOOK_AHEAD, SCREEN, Effort
from ._integrator import Integrator

N_ROUGH = 16  # populations, which give a sampling error to about a third; that will do to search on
_N_ROUGH_NODES = 32  # for each; all have the same, so their own error mostly cancels


def has_sampling_error(integrator: Integrator) -> bool:
    """Tell whether a figure is an average over noise that is known only from rows."""
    return bool(integrator.parts and integrator.parts[0].space.measured)


def sampling_errors(integrator: Integrator, settings: Floats, effort: Effort, count: int) -> Floats:
    """Return how J changes in each of `count` possible populations, along a further last axis.

    They are the same at every setting and for every figure. J is that of the predictions. Where
    it has no value, the change is NaN, which an interval counts against a limit.
    """
    if not integrator.by_population:
        models = in_space(integrator.models, space_of(integrator.models).by_population())
        integrator.by_population = rebound(integrator, models)
    numbers = np.tile(np.arange(count + 1), len(settings))
    place = len(space_of(integrator.models).setting_names)  # before any conditions
    numbered = np.insert(settings.repeat(count + 1, axis=0), place, numbers, axis=1)
    values = integrator.by_population.predicted(numbered, effort)
    values = np.moveaxis(values.reshape(len(settings), count + 1, *values.shape[1:]), 1, -1)
    drawn, own = values[..., 1:], values[..., :1]
    return np.subtract(drawn, own, np.zeros_like(drawn), where=drawn != own)  # also if infinite


def sampling_deviations(
    integrator: Integrator, settings: Floats, effort: Effort, sign: int
) -> Floats:
    """Return roughly the standard deviation of the sampling error in J, on the side of a `sign`.

    The errors are skewed, so only those with that sign count, each twice: the semideviation. If J
    is found on rays, so are they. In a long tail, first-order errors would outgrow J's own fall.
    """
    rough = replace(LOOK_AHEAD if effort.tails.rays else SCREEN, inducing=_N_ROUGH_NODES)
    errors = sign * sampling_errors(integrator, settings, rough, N_ROUGH)
    errors = np.where(np.isfinite(errors), errors, 0)  # which a result's own interval does count
    return np.sqrt(2 * np.mean(np.maximum(errors, 0) ** 2, axis=-1))
