"""The evaluator's methods that say where the spread comes from."""

from collections.abc import Collection, Hashable
from typing import Any

import pandas as pd

from .._curves import responses_in
from .._estimation import estimate_of, source_of, space_of
from .._surrogate import FittedSurrogate, pick_response, to_check
from ..objectives import Variance
from ..objectives._base import ResponseChoice
from . import _diagnostics
from ._contributions import variance_shares, warn_if_shares_are_uncertain
from ._extrapolation import warn_if_noise_is_missed
from ._failure_checks import warn_if_runs_fail
from ._inputs import models_for, read_setting
from ._interactions import interaction_indices
from ._regressor import SimulatorRegressor


class SensitivityMixin(SimulatorRegressor):
    """Gives `RobustGPEvaluator` its methods of sensitivity analysis."""

    def contributions(self, setting: Any, response: ResponseChoice = None) -> pd.DataFrame:
        """Show which sources of noise cause the spread at a setting, and so what to tighten.

        Parameters
        ----------
        setting : RobustSetting, Series, mapping or array-like
            A value for each control. Its tolerances are applied.
        response : str or callable, default=None
            The column of y or the curve, if there are several, or a function of the responses.
            A curve's variance is summed over its points.

        Returns
        -------
        DataFrame
            A row for each source of noise, named as in `interactions`, and ``"scatter"`` if that
            is included. ``first_order`` is the share of the variance that the source causes by
            itself. ``total`` adds its interactions: the share that would go if it were held.

        Warns
        -----
        UserWarning
            If the model is too unsure of the variance to divide it.

        Examples
        --------
        >>> from scipy import stats
        >>> from skrobust import Control, MaxProLHD, Noise, RobustGPEvaluator
        >>> factors = [Control("x", 0, 1, error=stats.norm(0, 0.05)), Noise("z", stats.norm())]
        >>> X = MaxProLHD(factors, random_state=0).generate()
        >>> model = RobustGPEvaluator(factors, random_state=0).fit(X, 40 * X["x"] + X["z"])
        >>> model.contributions({"x": 0.5}).round(2)
                 first_order  total
        z                0.2    0.2
        x error          0.8    0.8
        """
        self._check_is_fitted()
        frame = read_setting(setting, self._space)
        chosen, models = frame.to_numpy()[0], models_for(frame, self._models)
        source = source_of(response, models, "contributions()")
        name = _name_of(response, source.columns)
        self._checks.warn(source.columns, frame)
        _diagnostics.warn_if_extrapolating(self._space, frame)
        _diagnostics.warn_if_heavy_tailed(self._space)
        with self._working("Finding contributions"):
            table = variance_shares(source, space_of(models), chosen)
            variance = estimate_of(Variance(response=response), models)
            for model in to_check(source.columns).values():
                warn_if_noise_is_missed(model, chosen[None])
            if len(table) > 1 and table.notna().all(axis=None):
                warn_if_shares_are_uncertain(variance, chosen, self._seed)
            warn_if_runs_fail(self._last_fit.failure(source.columns), frame)
        table.attrs["response"] = name
        return table

    def interactions(self, response: Hashable = None) -> pd.DataFrame:
        """Show which control can damp which source of noise.

        Parameters
        ----------
        response : str, default=None
            The column of y, if it has several.

        Returns
        -------
        DataFrame
            Controls by sources of noise: each two-factor interaction's Sobol index, its fraction of
            the response's variance, with the controls spread evenly over their ranges. Dependent
            noise is one column, such as ``"a+b"``; internal noise has one such as ``"x error"``.
            A mixture is one row, named in the same way.
        """
        self._check_is_fitted()
        model = surrogate_to_show(self, response, "interactions()")[1]
        if not self._space.distributions:
            raise ValueError("There is no noise to interact with. Declare a Noise, or an error.")
        _diagnostics.warn_if_heavy_tailed(self._space)
        with self._working("Finding interactions"):
            return interaction_indices(model)


def _name_of(response: ResponseChoice, columns: Collection[Hashable]) -> str:
    """Return what to call a response in a plot."""
    if response is None:
        (response,) = responses_in(columns)
    return response if isinstance(response, str) else "response"


def surrogate_to_show(
    evaluator: SimulatorRegressor, response: Hashable, asker: str
) -> tuple[Hashable, FittedSurrogate]:
    """Return a response's name and model, checked for use over the controls' whole ranges."""
    name = pick_response(response, evaluator._models, asker)
    evaluator._checks.warn([name])
    surrogate = evaluator._models[name]
    assert isinstance(surrogate, FittedSurrogate)
    return name, surrogate
