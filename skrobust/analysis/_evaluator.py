"""The evaluator: a model of the simulator that knows which inputs are noise."""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.utils.validation import check_is_fitted

from .._arguments import draw_seed
from .._tables import read_response, read_table, record_columns
from .._threads import blas_threads_for
from .._typing import Floats, Seed
from ..factors import Control, Noise
from ..objectives._base import Objective, check_objective
from ..objectives._moments import mean_and_variance
from . import _diagnostics
from ._inputs import fit_regressor, read_runs, read_settings
from ._minimize import polish_best, spread_candidates
from ._process import find_process, refitted
from ._result import RobustSetting
from ._tabulate import make_tabulator


class RobustGPEvaluator(RegressorMixin, BaseEstimator):
    """Model a simulator, average the model over the noise, and find the robust setting.

    Parameters
    ----------
    factors : list of Control and Noise, default=None
        The simulator's inputs. If None, every column is a control over its observed range.
    regressor : scikit-learn regressor, default=None
        The model; `Kriging` if None. A ``GaussianProcessRegressor``, a pipeline or a search
        works too. It is given the factors as a DataFrame in your units, so it must do its
        own scaling.
    random_state : int, Generator or RandomState, default=None
        Seeds the search for the optimum, and any part of the regressor that has no seed.

    Attributes
    ----------
    factors_ : list of Control and Noise
        The factors in use.
    regressor_ : regressor
        The fitted clone of `regressor`.
    loo_error_ : float
        The root mean square leave-one-out error over the response's standard deviation: 0 is
        perfect, and 1 no better than the mean. Above 0.5, `fit` warns.
    n_features_in_ : int
        The number of factors.
    feature_names_in_ : ndarray of str
        The factors' names, if the columns given to `fit` had names.

    Examples
    --------
    >>> from scipy import stats
    >>> from skrobust import Control, JitteredCrossArray, Noise, RobustGPEvaluator
    >>> from skrobust.objectives import Variance
    >>> factors = [Control("x", 0, 1), Noise("z", stats.norm(0, 1))]
    >>> X = JitteredCrossArray(factors, n_runs=30, random_state=0).generate()
    >>> y = 1 + (X["x"] - 0.3) * X["z"]
    >>> model = RobustGPEvaluator(factors, random_state=0).fit(X, y)
    >>> model.evaluate({"x": [0.5, 0.8]}).round(2)
       mean  std
    0   1.0  0.2
    1   1.0  0.5
    >>> model.optimize(Variance()).setting.round(2).to_dict()
    {'x': 0.3}
    """

    def __init__(
        self,
        factors: Sequence[Control | Noise] | None = None,
        regressor: Any = None,
        *,
        random_state: Seed = None,
    ) -> None:
        self.factors = factors
        self.regressor = regressor
        self.random_state = random_state

    def fit(self, X: ArrayLike, y: ArrayLike) -> Self:
        """Fit the model to simulator runs, and check how well it predicts them.

        Parameters
        ----------
        X : array-like of shape (n_runs, n_factors)
            The runs, in your units. Named columns are matched by name, and others in the table
            are left out. Columns without names are taken in the order of the factors.
        y : array-like of shape (n_runs,)
            The response of each run.

        Returns
        -------
        self
            The fitted evaluator.

        Warns
        -----
        UserWarning
            If the fit is poor, or the runs do not cover the factors.
        """
        space, runs = read_runs(X, self.factors)
        responses = read_response(y, X, runs.index)
        seed = draw_seed(self.random_state)
        _diagnostics.warn_if_uncovered(space.factors, runs)
        regressor = fit_regressor(self.regressor, runs, responses, seed)
        process = find_process(regressor, responses)
        self._tabulator = make_tabulator(space, regressor, process, len(runs))
        self.loo_error_ = _diagnostics.leave_one_out_error(regressor, process, runs, responses)
        self.factors_, self.regressor_ = space.factors, regressor
        self._space, self._seed, self._n_runs = space, seed, len(runs)
        self._spread = float(responses.std()) if np.ptp(responses) else 0.0
        record_columns(self, X, runs)
        _diagnostics.warn_if_poor_fit(self.loo_error_, regressor)
        return self

    def predict(self, X: ArrayLike, return_std: bool = False) -> Any:
        """Predict the simulator's response at given values of all factors, noise included.

        Parameters
        ----------
        X : array-like of shape (n_points, n_factors)
            The runs, as for `fit`.
        return_std : bool, default=False
            Whether to return the model's uncertainty too, if the regressor has one.

        Returns
        -------
        mean : ndarray of shape (n_points,)
            The predictions.
        std : ndarray of shape (n_points,)
            Only if `return_std`: their posterior standard deviations.
        """
        check_is_fitted(self, "regressor_")
        runs = read_table(X, self._space.names, reader=type(self).__name__)
        if return_std:
            return refitted(self.regressor_).predict(runs, return_std=True)
        return self.regressor_.predict(runs)

    def score(self, X: ArrayLike, y: ArrayLike, sample_weight: ArrayLike | None = None) -> float:
        """Return the coefficient of determination of the predictions.

        Parameters
        ----------
        X : array-like of shape (n_runs, n_factors)
            Runs, as for `fit`. Use fresh ones: the model all but interpolates its own.
        y : array-like of shape (n_runs,)
            Their responses.
        sample_weight : array-like of shape (n_runs,), default=None
            The weight of each run.

        Returns
        -------
        float
            R squared: 1 is perfect, and 0 no better than the mean.
        """
        check_is_fitted(self, "regressor_")
        runs = read_table(X, self._space.names, reader=type(self).__name__)
        return super().score(runs, read_response(y, X, runs.index), sample_weight)

    def evaluate(self, settings: Any, objective: Objective | None = None) -> pd.DataFrame:
        """Summarise the predicted response over the noise, at given control settings.

        Parameters
        ----------
        settings : DataFrame, mapping, Series or array-like
            One setting or many, with a value for each control. Other columns are left out.
        objective : objective, default=None
            One from `skrobust.objectives`, to report as well.

        Returns
        -------
        DataFrame
            A row for each setting, on its index: the response's ``mean`` and ``std`` over the
            noise and, if one is given, the ``objective``.
        """
        check_is_fitted(self, "regressor_")
        objective = None if objective is None else check_objective(objective)
        frame = read_settings(settings, self._space.control_names)
        _diagnostics.warn_if_extrapolating(self._space.controls, frame)
        _diagnostics.warn_if_heavy_tailed(self._space.noises)
        return self._summarise(frame.to_numpy(), objective).set_axis(frame.index)

    def optimize(self, objective: Objective, *, plug_in: bool = False) -> RobustSetting:
        """Find the best control setting, by a global search and then a local polish.

        Parameters
        ----------
        objective : objective
            One from `skrobust.objectives`, such as ``NominalTheBest(10)``.
        plug_in : bool, default=False
            True takes the model's predictions as true, as the paper does, and always will.
            False leaves the rule to skrobust, whose choice is that same rule and may change
            between releases.

        Returns
        -------
        RobustSetting
            The setting, with the objective's value and the response's mean and standard
            deviation there. These are the model's estimates: confirm them with a few runs.

        Warns
        -----
        UserWarning
            If no setting is better than another.
        """
        check_is_fitted(self, "regressor_")
        objective = check_objective(objective)
        _diagnostics.warn_if_heavy_tailed(self._space.noises)
        tabulator = self._tabulator

        def cost(unit: Floats) -> Floats:
            return objective._sign * tabulator.reduce(self._from_unit(unit), objective._reduce)

        candidates = spread_candidates(len(self._space.controls), np.random.default_rng(self._seed))
        with blas_threads_for(self._n_runs):
            costs = cost(candidates)
            best = self._from_unit(polish_best(cost, candidates, costs)[None])
        responses = tabulator.tabulate(tabulator.prepare(best))[0]
        _diagnostics.warn_if_flat(objective, costs, responses, tabulator.weights, self._spread)
        mean, std, value = self._summarise(best, objective).iloc[0].tolist()
        setting = pd.Series(best[0], index=self._space.control_names)
        return RobustSetting(setting=setting, value=value, mean=mean, std=std)

    def _from_unit(self, unit: Floats) -> Floats:
        pairs = zip(self._space.controls, unit.T, strict=True)
        return np.column_stack([control._from_unit(column) for control, column in pairs])

    def _summarise(self, settings: Floats, objective: Objective | None) -> pd.DataFrame:
        def summary(table: Floats, weights: Floats) -> Floats:
            mean, variance = mean_and_variance(table, weights)
            values = [] if objective is None else [objective._reduce(table, weights)]
            return np.column_stack([mean, np.sqrt(variance), *values])

        with blas_threads_for(self._n_runs):
            values = self._tabulator.reduce(settings, summary)
        return pd.DataFrame(values, columns=["mean", "std", "objective"][: values.shape[1]])
