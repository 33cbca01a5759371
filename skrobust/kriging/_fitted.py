"""What the rest of the package may do with a fitted `Kriging`, beyond its public methods."""

import pandas as pd
from numpy.typing import ArrayLike

from .._typing import Floats
from ._hyperparameters import Estimates
from ._kernels import Hierarchical
from ._likelihood import BOTH_ENDS, Ends
from ._regressor import Kriging


def read_inputs(model: Kriging, table: pd.DataFrame) -> Floats:
    """Return the user's table as floats, with each label replaced by its code."""
    return model._read(table).to_numpy()


def encode(model: Kriging, inputs: Floats) -> Floats:
    """Map inputs in the user's units to those of ``model.gpr_``."""
    return model._encode(inputs)


def decode(model: Kriging, values: Floats) -> Floats:
    """Do as ``model.decode`` does, but skip its checks, which dominate on a small table."""
    return model._decode(values)


def exponential_form(model: Kriging) -> tuple[float, float]:
    """Return a and r, such that ``decode(v) - a`` is proportional to exp(r v); zeros if linear."""
    return model._exponential_form()


def fit_with_scatter(model: Kriging, table: pd.DataFrame, responses: Floats) -> Kriging:
    """Fit to runs that are known to scatter, so that the nugget need not prove itself."""
    return model._fit(table, responses, has_scatter=True)


def fit_for_ends(model: Kriging, table: pd.DataFrame, responses: Floats, ends: Ends) -> Kriging:
    """Fit with an output warp that need only predict well at these ends of the response."""
    return model._fit(table, responses, has_scatter=False, ends=ends)


def warm_started(
    model: Kriging,
    inputs: Floats,
    responses: Floats,
    scatter: Floats | None = None,
    ends: Ends = BOTH_ENDS,
) -> Kriging:
    """Return a copy fitted to `inputs` and `responses`, which hold the earlier runs and a few more.

    It takes a few optimiser steps from this fit, whose kind of kernel and input scaling it keeps.
    If the runs are known to scatter, `scatter` has the variance of each, relative to the nugget.
    """
    return model._warm_started(inputs, responses, scatter, ends)


def estimates_of(model: Kriging) -> Estimates:
    """Return what the fit has found."""
    kinds, scatter = model._likelihood.kinds, model._likelihood.scatter
    return Estimates(model._vector, model._bounds, kinds, model.X_offset_, model.X_scale_, scatter)


def restored(model: Kriging, table: pd.DataFrame, responses: Floats, found: Estimates) -> Kriging:
    """Make this model the fit to these runs that had these estimates. Nothing is searched for."""
    return model._restore(table, responses, found)


def partial_product(
    kernel: Hierarchical, first: Floats, second: Floats, columns: ArrayLike
) -> Floats:
    """Return the kernel between two sets of rows, as a product over some inputs alone.

    `columns` is a boolean mask, and both tables have all the columns. As the kernel is a product
    over the inputs, the results for a mask and for its complement multiply to
    ``kernel(first, second)``.
    """
    return kernel._between(first, second, columns)
