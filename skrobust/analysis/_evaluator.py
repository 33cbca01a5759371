"""The evaluator: a model of the simulator that knows which inputs are noise."""

from collections.abc import Collection, Hashable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import partial
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, MultiOutputMixin, RegressorMixin
from sklearn.metrics import r2_score
from sklearn.utils.validation import check_is_fitted

from .._acquisition import choose_runs, default_rule
from .._arguments import check_count, draw_seed
from .._estimation import Goal, estimate_of
from .._limits import MOST_SUGGESTED, check_design_size
from .._progress import showing_progress
from .._surrogate import (
    FittedSurrogate,
    Surrogates,
    call_regressors,
    fit_surrogates,
    pick_response,
    to_check,
    unless_clearly_worse,
)
from .._tables import next_label, pair_runs, read_responses, read_table, record_columns
from .._threads import blas_threads_for
from .._typing import Seed
from ..factors import Control, Noise
from ..factors._region import Predicate, Region
from ..objectives._constraints import Constraint, Quantity, check_constraints, check_objective
from . import _diagnostics
from ._extrapolation import warn_if_noise_is_missed
from ._fit_checks import FitChecks, check_curves, check_some_are_modelled
from ._inputs import read_runs, read_settings
from ._interactions import interaction_indices
from ._optimum import find_optimum
from ._result import RobustSetting
from ._summary import summarise
from ._tail_checks import check_tails_at


class RobustGPEvaluator(MultiOutputMixin, RegressorMixin, BaseEstimator):
    """Model a simulator, average the model over the noise, and find the robust setting.

    Parameters
    ----------
    factors : list of Control and Noise, default=None
        The simulator's inputs. If None, every column is a control over its observed range.
    regressor : scikit-learn regressor, default=None
        The model; `Kriging` if None. A ``GaussianProcessRegressor``, a pipeline or a search
        works too. It is given the factors as a DataFrame in your units, so it must do its
        own scaling.
    feasible : callable, default=None
        Takes a DataFrame of control settings, and returns True for each row that is allowed.
        `optimize` and `suggest` keep to those.
    on_missing : {"raise", "drop"}, default="raise"
        What to do with responses that are NaN or infinite, as from failed runs. "drop" fits
        each response to the runs that have it, and `suggest` steers away from the others.
        A response with too few values gets no model, and is predicted as NaN.
    random_state : int, Generator or RandomState, default=None
        Seeds the search for the optimum, and any part of the regressor that has no seed.
    progress : bool, default=True
        Whether a call that takes over a second and a half shows its steps and time meanwhile.

    Attributes
    ----------
    factors_ : list of Control and Noise
        The factors in use.
    regressor_ : regressor
        The fitted clone of `regressor`; with several responses, a dict of them by name.
    loo_error_ : float
        The root mean square leave-one-out error over the response's standard deviation: 0 is
        perfect, and 1 no better than the mean. Replicates are left out together. Above 0.5,
        their scatter apart, `fit` warns. With several responses, a Series.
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

    _acquisition_rule = staticmethod(default_rule)
    progress = True  # for a subclass whose own __init__ does not set it

    def __init__(
        self,
        factors: Sequence[Control | Noise] | None = None,
        regressor: Any = None,
        *,
        feasible: Predicate | None = None,
        on_missing: str = "raise",
        random_state: Seed = None,
        progress: bool = True,
    ) -> None:
        self.factors = factors
        self.regressor = regressor
        self.feasible = feasible
        self.on_missing = on_missing
        self.random_state = random_state
        self.progress = progress

    def fit(self, X: ArrayLike, y: ArrayLike) -> Self:
        """Fit the model to simulator runs, and check how well it predicts them.

        Parameters
        ----------
        X : array-like of shape (n_runs, n_factors)
            The runs, in your units. Named columns are matched by name, and others in the table
            are left out. Columns without names are taken in the order of the factors.
        y : array-like of shape (n_runs,) or (n_runs, n_responses)
            The response of each run. Each column gets a model of its own. Columns such as
            ``gain[200]`` and ``gain[400]`` are the points of a curve, and a long curve is modelled
            by its principal components.

        Returns
        -------
        self
            The fitted evaluator.

        Warns
        -----
        UserWarning
            If the fit is poor, or the runs do not cover the factors.
        """
        check_curves(self._fit(X, y, earlier={}))
        self._checks.warn(self._models)
        return self

    def _fit(self, X: ArrayLike, y: ArrayLike, earlier: Surrogates) -> pd.DataFrame:
        """Fit afresh or go on from `earlier` models, with no warning, and return y as read."""
        if self.on_missing not in ("raise", "drop"):
            raise ValueError(f"on_missing must be 'raise' or 'drop', got {self.on_missing!r}.")
        space, runs, responses = read_runs(X, y, self.factors, self.on_missing == "drop")
        Region(space, self.feasible)  # a wrong one fails now, before the work
        check_some_are_modelled(responses, len(space.names))
        seed = draw_seed(self.random_state)
        table = runs.to_numpy()
        with showing_progress("Fitting", self.progress):
            fit = partial(fit_surrogates, space, self.regressor, table, responses, seed)
            models = unless_clearly_worse(fit(earlier), fit({})) if earlier else fit({})
            errors = pd.Series([model.loo_error for model in models.values()], list(models))
        self._space, self._models, self._seed = space, models, seed
        self._runs, self._is_known = table, np.isfinite(responses)
        self._checks = FitChecks(space, self._runs, models)
        self._next_label = next_label(runs.index)
        self.factors_ = space.factors
        regressors = {name: model.regressor for name, model in models.items()}
        self.regressor_: Any = regressors if len(models) > 1 else regressors.popitem()[1]
        self.loo_error_ = errors if len(models) > 1 else errors.item()
        record_columns(self, X, runs)
        return responses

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
        mean : ndarray of shape (n_points,) or (n_points, n_responses)
            The predictions.
        std : ndarray of the same shape
            Only if `return_std`: their posterior standard deviations.
        """
        check_is_fitted(self, "regressor_")
        frame = self._space.read(X, reader=type(self).__name__)
        self._checks.warn(self._models, frame)
        runs = self._space.present(frame.to_numpy())
        results = call_regressors(self._models, runs, return_std)
        joined = np.stack(results, axis=-1) if len(results) > 1 else results[0]
        return tuple(joined) if return_std else joined

    def score(self, X: ArrayLike, y: ArrayLike, sample_weight: ArrayLike | None = None) -> float:
        """Return the coefficient of determination of the predictions.

        Parameters
        ----------
        X : array-like of shape (n_runs, n_factors)
            Runs, as for `fit`. Use fresh ones: the model all but interpolates its own.
        y : array-like of shape (n_runs,) or (n_runs, n_responses)
            Their responses.
        sample_weight : array-like of shape (n_runs,), default=None
            The weight of each run.

        Returns
        -------
        float
            R squared: 1 is perfect, and 0 no better than the mean. Responses are averaged.
        """
        check_is_fitted(self, "regressor_")
        runs, cells = pair_runs(X, y, self._space.names, type(self).__name__)
        names = [name for name in self._models if isinstance(name, str)]
        if len(self._models) > 1 and isinstance(cells.columns[0], str) and names:
            cells = cells[list(read_table(cells.notna(), names, what="y"))]
        predicted = self.predict(runs).reshape(len(runs), -1)
        is_modelled = ~np.isnan(predicted[0])
        responses = read_responses(cells if is_modelled.all() else cells.loc[:, is_modelled])
        return float(r2_score(responses, predicted[:, is_modelled], sample_weight=sample_weight))

    def evaluate(self, settings: Any, objective: Quantity | None = None) -> pd.DataFrame:
        """Summarise the predicted response over the noise, at given control settings.

        Parameters
        ----------
        settings : DataFrame, mapping, Series, RobustSetting or array-like
            One setting or many, with a value for each control. Other columns are left out.
        objective : objective, default=None
            One from `skrobust.objectives`, or your own `Objective`, to report as well.

        Returns
        -------
        DataFrame
            A row for each setting, on its index: the response's ``mean`` and ``std`` over the
            noise and, if one is given, the ``objective``. These take the predictions as true.
            Several responses each get ``mean_<name>`` and ``std_<name>``; ``mean`` and ``std``
            are then those of the objective's response, if it has one. For a curve, each point is
            such a response, and ``mean`` and the square of ``std`` are averages over the points.
        """
        check_is_fitted(self, "regressor_")
        objective = None if objective is None else check_objective(objective)
        frame = read_settings(settings, self._space)
        estimate = None if objective is None else estimate_of(objective, self._models)
        self._checks.warn(self._models, frame)
        _diagnostics.warn_if_extrapolating(self._space, frame)
        _diagnostics.warn_if_unreliable(self._space, estimate)
        with self._working("Evaluating"):
            for model in to_check(self._models).values():
                warn_if_noise_is_missed(model, frame.to_numpy())
            table = summarise(self._models, frame.to_numpy(), estimate).set_axis(frame.index)
            if estimate:
                _diagnostics.warn_if_undefined(estimate, table["objective"])
                _diagnostics.warn_if_not_smooth(estimate, frame.to_numpy()[0])
                check_tails_at(estimate, frame)
        return table

    def optimize(
        self,
        objective: Quantity,
        constraints: Sequence[Constraint] = (),
        *,
        plug_in: bool = False,
        feasible: Predicate | None = None,
        fixed: Mapping[str, Any] | None = None,
    ) -> RobustSetting:
        """Find the best control setting, by a global search and then local ones.

        Parameters
        ----------
        objective : objective
            One from `skrobust.objectives`, such as ``NominalTheBest(10)``, or your own `Objective`.
        constraints : list of Constraint, default=()
            Limits that the setting must keep.
        plug_in : bool, default=False
            False judges the objective and the constraints by their posterior expectations, which
            avoids settings that only look good because the model is unsure there. True takes
            the predictions as true, as the paper does.
        feasible : callable, default=None
            A further limit on the settings, like the evaluator's own.
        fixed : dict, default=None
            Controls to hold, with their values, such as ``{"R": 2}``. Their errors still act.

        Returns
        -------
        RobustSetting
            The setting, with the objective's value there and a 90% interval for it.

        Warns
        -----
        UserWarning
            If no setting meets the constraints, when the nearest is returned, or if no setting
            is better than another.
        """
        goal, region = self._pose(objective, constraints, feasible, fixed)
        with self._working("Optimising"):
            return find_optimum(goal, self._models, region, plug_in, self._seed)

    def suggest(
        self,
        objective: Quantity,
        n_runs: int = 1,
        constraints: Sequence[Constraint] = (),
        *,
        feasible: Predicate | None = None,
        fixed: Mapping[str, Any] | None = None,
    ) -> pd.DataFrame:
        """Choose the next runs by the knowledge gradient, in both control and noise values.

        Parameters
        ----------
        objective, constraints, feasible, fixed
            As for `optimize`. A run counts as failed if it lacks a response that these use.
        n_runs : int, default=1
            How many. Each is chosen as if those before it were done, so they do not bunch.

        Returns
        -------
        DataFrame of shape (n_runs, n_factors)
            The runs in your units, numbered on from those fitted. Add them, and fit again.
        """
        goal, region = self._pose(objective, constraints, feasible, fixed)
        count = check_count(n_runs, "n_runs")
        check_design_size(count, "n_runs", MOST_SUGGESTED)
        # A known cost rests on no response. Its runs go where the best-known one is least certain.
        names = list(goal.surrogates) or [self._is_known.sum().idxmax()]
        models, succeeded = {n: self._models[n] for n in names}, self._is_known[names].all(axis=1)
        with self._working("Choosing runs"):
            runs = choose_runs(
                goal,
                models,
                region,
                count,
                self._runs,
                succeeded.to_numpy(),
                self._acquisition_rule,
                self._seed,
            ).runs
        return self._space.present(runs).set_axis(pd.RangeIndex(count) + self._next_label)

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
        """
        check_is_fitted(self, "regressor_")
        model = surrogate_to_show(self, response, "interactions()")[1]
        if not self._space.distributions:
            raise ValueError("There is no noise to interact with. Declare a Noise, or an error.")
        _diagnostics.warn_if_heavy_tailed(self._space)
        with self._working("Finding interactions"):
            return interaction_indices(model)

    @contextmanager
    def _working(self, task: str) -> Iterator[None]:
        with blas_threads_for(len(self._runs)), showing_progress(task, self.progress):
            yield

    def _pose(
        self, objective: Any, constraints: Any, feasible: Any, fixed: Any
    ) -> tuple[Goal, Region]:
        """Check the arguments of a decision, and warn of all that is known to spoil it."""
        check_is_fitted(self, "regressor_")
        objective, constraints = check_objective(objective), check_constraints(constraints)
        region = Region(self._space, self.feasible, feasible, fixed=fixed)
        goal = Goal(objective, constraints, self._models, self._seed)
        self._checks.warn(goal.surrogates, region.fixed)
        limits = zip(goal.bounded, constraints, strict=True)
        _diagnostics.warn_if_unreliable(self._space, goal.estimate, limits)
        return goal, region


def surrogates_of(evaluator: RobustGPEvaluator) -> Surrogates:
    """Return a fitted evaluator's model of each response."""
    return evaluator._models


def surrogate_to_show(
    evaluator: RobustGPEvaluator, response: Hashable, asker: str
) -> tuple[Hashable, FittedSurrogate]:
    """Return a response's name and model, checked for use over the controls' whole ranges."""
    name = pick_response(response, evaluator._models, asker)
    evaluator._checks.warn([name])
    surrogate = evaluator._models[name]
    assert isinstance(surrogate, FittedSurrogate)
    return name, surrogate


def fit_for_search(
    evaluator: RobustGPEvaluator, X: Any, y: Any, earlier: Surrogates, fixed: Collection[str]
) -> None:
    """Fit to a search's runs, going on from its `earlier` models.

    The runs served one goal, with some controls `fixed`. So warnings of the other responses, and of
    those controls' other values, wait until something is asked of them.
    """
    evaluator._fit(X, y, earlier)
    evaluator._checks.allow_for_search(fixed)
