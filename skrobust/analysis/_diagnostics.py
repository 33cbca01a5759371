"""Reasons not to trust a result, each as a warning that says what to do."""

import warnings
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
from scipy.linalg import solve_triangular
from sklearn.model_selection import PredefinedSplit, cross_val_predict

from .._tables import rows
from .._typing import Floats
from ..factors import Control, Noise
from ..factors._base import Factor
from ..kriging import Kriging
from ..objectives._base import Objective
from ._process import Process, refitted

_POOR_FIT = 0.5
_MOST_FOLDS = 20
_LEAST_COVERAGE = 1 / 3
_RESOLUTION = 1e-4  # of the response's spread: smaller differences mean nothing


def leave_one_out_error(
    regressor: Any, process: Process | None, runs: pd.DataFrame, y: Floats
) -> float:
    """Return the root mean square error on left-out runs, over the response's spread."""
    if np.ptp(y) == 0:
        return 0.0
    if process is None:
        folds = PredefinedSplit(np.arange(len(y)) % _MOST_FOLDS)
        errors = y - cross_val_predict(refitted(regressor), runs, y, cv=folds)
    else:
        # With the hyperparameters kept, run i's error is (K^-1 y)_i / (K^-1)_ii.
        gpr = process.gpr
        inverse_factor = solve_triangular(gpr.L_, np.eye(len(gpr.L_)), lower=True)
        errors = process.scale * gpr.alpha_ / (inverse_factor**2).sum(axis=0)
    return float(np.sqrt(np.mean(errors**2)) / y.std())


def warn_if_poor_fit(error: float, regressor: Any) -> None:
    """Warn if the model predicts left-out runs little better than their mean does."""
    if error <= _POOR_FIT:
        return
    remedy = "Add runs, narrow the control ranges, or look for failed runs and jumps in y."
    if not isinstance(regressor, Kriging):
        remedy += " Check that your regressor scales X and y, or leave it None to use Kriging."
    _warn(
        f"Poor fit: the leave-one-out error is {error:.0%} of the response's standard deviation, "
        f"so do not trust this model's settings. {remedy}"
    )


def warn_if_uncovered(factors: Iterable[Factor], runs: pd.DataFrame) -> None:
    """Warn if the runs span little of some factor, as when their units are wrong."""
    gaps = []
    for factor in factors:
        low, high = factor._core()
        least, most = runs[factor.name].min(), runs[factor.name].max()
        if min(high, most) - max(low, least) < _LEAST_COVERAGE * (high - low):
            gaps.append(
                f"{factor.name!r} was run from {least:.4g} to {most:.4g}, but matters from "
                f"{low:.4g} to {high:.4g}"
            )
    if gaps:
        _warn(
            f"The runs do not cover the factors: {'; '.join(gaps)}. Pass X in the factors' own "
            "units (DoubleTransformNoise converts from the unit cube), or correct the factors."
        )


def warn_if_extrapolating(controls: Iterable[Control], settings: pd.DataFrame) -> None:
    """Warn of settings outside the controls' ranges."""
    for control in controls:
        unit = control._to_unit(settings[control.name].to_numpy())
        outside = np.abs(unit - 0.5) > 0.5 + 1e-6
        if outside.any():
            _warn(
                f"Control {control.name!r} lies outside its range, {control.low} to "
                f"{control.high}, in {rows(settings.index[outside])}. The model extrapolates "
                "there; check the units, or widen the range and add runs."
            )


def warn_if_heavy_tailed(noises: Iterable[Noise]) -> None:
    """Warn of noise whose moments, and so perhaps the response's, do not exist."""
    names = [noise.name for noise in noises if not noise._law.has_variance]
    if names:
        _warn(
            f"The noise {names} has no finite variance, so the response may have no mean or "
            "standard deviation, and those reported may be far too small. Truncate the "
            "distribution to the range that can really occur."
        )


def warn_if_flat(
    objective: Objective, costs: Floats, responses: Floats, weights: Floats, spread: float
) -> None:
    """Warn if settings differ in cost by no more than a negligible change of `responses` does."""
    nudge = _RESOLUTION * spread
    outwards = np.where(responses > responses @ weights, nudge, -nudge)
    table = np.array([responses, responses + nudge, responses - nudge, responses + outwards])
    if spread == 0 or np.ptp(costs) <= np.ptp(objective(table, weights)):
        _warn(
            f"No setting is better than another: by this model, {objective!r} is the same "
            "everywhere, and the setting returned is arbitrary. Choose another objective, or "
            "check that the response depends on the factors."
        )


def _warn(message: str) -> None:
    # Levels: this function, the check, the evaluator's method, the user's line.
    warnings.warn(message, UserWarning, stacklevel=4)
