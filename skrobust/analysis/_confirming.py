"""The evaluator's methods that check a setting by real runs."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .._arguments import check_count, draw_seed
from .._estimation import column_moments, estimate_of
from .._limits import MOST_SAMPLED, check_design_size
from .._surrogate import Surrogates, modelled, shows_scatter, to_check, with_scatter_added
from .._typing import Floats, Seed
from ..factors._tolerances import with_given_tolerances
from ..objectives._constraints import Quantity
from . import _diagnostics
from ._confirmation import Confirmation, confirmation_of
from ._confirmation_runs import check_confirmed, read_confirmation_runs, runs_at
from ._inputs import models_for, read_setting
from ._regressor import SimulatorRegressor


class ConfirmingMixin(SimulatorRegressor):
    """Gives `RobustGPEvaluator` its `sample_runs` and `confirm`."""

    def sample_runs(self, setting: Any, n_runs: int, *, random_state: Seed = None) -> pd.DataFrame:
        """Return runs at one setting as it would be in use, to simulate and pass to `confirm`.

        Parameters
        ----------
        setting : RobustSetting, Series, mapping or array-like
            A value for each control.
        n_runs : int
            How many. About 20 is usual.
        random_state : int, Generator or RandomState, default=None
            An integer makes the sample reproducible.

        Returns
        -------
        DataFrame of shape (n_runs, n_factors)
            A Latin hypercube sample of the noise, numbered on from the runs fitted. A control with
            an error has the value that each part gets, so do not add the error again.
        """
        self._check_is_fitted()
        chosen, count = read_setting(setting, self._space), check_count(n_runs, "n_runs")
        check_design_size(count, "n_runs", MOST_SAMPLED)
        _diagnostics.warn_if_extrapolating(self._space, chosen)
        rng = np.random.default_rng(draw_seed(random_state))
        space = with_given_tolerances(self._space, chosen.columns)
        return self._numbered(runs_at(space, chosen.to_numpy()[0], count, rng), self._next_label)

    def confirm(
        self, setting: Any, X: ArrayLike, y: ArrayLike, objective: Quantity
    ) -> Confirmation:
        """Correct the model's value at a setting by real runs there, and tell whether it held.

        Parameters
        ----------
        setting : RobustSetting, Series, mapping or array-like
            A value for each control.
        X : array-like of shape (n_runs, n_factors)
            Runs from `sample_runs` at that setting, which the model was not fitted to.
        y : array-like of shape (n_runs,) or (n_runs, n_responses)
            Their responses, as for `fit`.
        objective : objective
            What to confirm. For a constraint, give its ``objective``.

        Returns
        -------
        Confirmation
            The ``predicted`` and the corrected ``value``, an ``interval``, and whether the model
            ``agrees`` with the runs.
        """
        self._check_is_fitted()
        frame = read_setting(setting, self._space)
        chosen, models = frame.to_numpy()[0], models_for(frame, self._models)
        estimate = estimate_of(check_confirmed(objective), models)
        runs, responses = read_confirmation_runs(X, y, chosen, estimate, models)
        with self._working("Confirming"):
            smoothed = self._variances_to_smooth(estimate.surrogates, frame)
            return confirmation_of(estimate, chosen, runs, responses, smoothed, self._seed)

    def _variances_to_smooth(self, used: Surrogates, setting: pd.DataFrame) -> Floats:
        """Return the variance of each response's scatter at a setting, if it is not to count."""
        smooth = {name: self._models[name] for name in used}
        if self.scatter != "smooth" or not any(
            map(shows_scatter, modelled(to_check(smooth)).values())
        ):
            return np.zeros(len(used))
        without, with_it = (
            np.vstack(list(column_moments(models_for(setting, each), setting.to_numpy()).values()))
            for each in (smooth, with_scatter_added(smooth, self._runs, self._is_known))
        )
        return np.maximum(with_it[:, 1] ** 2 - without[:, 1] ** 2, 0)
