"""The evaluator: a model of the simulator that knows which inputs are noise."""

from collections.abc import Collection, Hashable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, MultiOutputMixin, RegressorMixin, clone
from sklearn.exceptions import NotFittedError
from sklearn.metrics import r2_score
from sklearn.utils.validation import check_is_fitted

from .._arguments import check_count, draw_seed
from .._decision._checks import OF_THE_FIT, check_fit, check_gaps, check_noise, check_ranges
from .._decision._look_ahead import default_rule
from .._decision._next_runs import choose_runs
from .._decision._refusals import check_knobs_act, check_region_is_given, check_resolved
from .._decision._result import RobustSetting, best_front, best_setting
from .._decision._task import Task
from .._diagnostic import Diagnostic, warn
from .._integration._choice import integrator_for
from .._integration._integrator import Integrator
from .._limits import MOST_SAMPLED, MOST_SUGGESTED, check_design_size
from .._model._curve import in_space
from .._model._declared import ResponseRange, check_as_declared, check_declared
from .._model._fit import Fit, check_runs_suit_factors, check_some_are_modelled
from .._model._fitting import Fitted, call_regressors, fit_models, unless_clearly_worse
from .._model._model import Models, modelled, pick_response, space_of
from .._model._outliers import coded_failures, fit_despite_outliers, without_codes
from .._model._trim import with_aimed
from .._progress import showing_progress
from .._runs import Runs
from .._tables import next_label, read_table, record_columns, select_columns
from .._threads import blas_threads_for
from .._typing import Seed
from ..factors import AnyFactor, Control
from ..factors._region import Predicate, Region, is_from_region, of_controls
from ..factors._space import FactorSpace
from ..factors._tolerances import with_chosen_tolerances
from ..kriging import Kriging
from ..objectives._base import ResponseChoice
from ..objectives._constraints import Constraint, Quantity, check_constraints, check_objective
from ._confirmation import (
    Confirmation,
    check_confirmed,
    confirmation_of,
    read_confirmation_runs,
    side_limited,
    variances_to_smooth,
)
from ._inputs import (
    check_front_size,
    check_outliers,
    check_scatter,
    models_for,
    read_fit_inputs,
    read_objectives,
    read_pending,
    read_setting,
    read_settings,
)
from ._parts import knobs_of, runs_at
from ._sobol import contributions_at, interaction_indices
from ._summary import check_interval, summarise


class RobustGPEvaluator(MultiOutputMixin, RegressorMixin, BaseEstimator):
    """Model a simulator, average the model over the noise, and find the robust setting.

    Parameters
    ----------
    factors : list of factors, default=None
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
        each response to the runs that have it, and `optimize` and `suggest` keep away from where
        runs fail. A response with too few values gets no model, and is predicted as NaN.
    scatter : {"auto", "smooth", "include"}, default="auto"
        What to do with scatter that no factor explains. "auto" counts any that the runs show as one
        more source of noise, whose size may depend on the factors. "include" takes it that there is
        some. "smooth" leaves it out, as suits an error of measurement or of a solver.
    outliers : {"auto", "keep"}, default="auto"
        What to do with a response that the other runs contradict. "auto" treats its run as failed,
        and "keep" fits it as it is. Either way the run stays in the data, and results name it.
    responses : list of ResponseRange, default=()
        The bounds and the codes for failure of any response whose runs leave those unclear.
    random_state : int, Generator or RandomState, default=None
        Seeds the search for the optimum, and any part of the regressor that has no seed.
    progress : bool, default=True
        Whether a call that takes over a second and a half shows its steps and time meanwhile.

    Attributes
    ----------
    factors_ : list of factors
        The factors in use.
    regressor_ : regressor
        The fitted clone of `regressor`; with several responses, a dict of them by name. For a
        clipped response it is that of the smooth one behind it, and for two regimes it has theirs
        as its ``components``.
    loo_error_ : float
        The root mean square leave-one-out error over the response's standard deviation: 0 is
        perfect, and 1 no better than the mean. Replicates are left out together. Above 0.5,
        their scatter apart, `fit` warns. With several responses, a Series.
    outliers_ : Index
        The labels, in X, of the runs whose responses the other runs contradict, or are codes for
        failure.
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

    def __init__(
        self,
        factors: Sequence[AnyFactor] | None = None,
        regressor: Any = None,
        *,
        feasible: Predicate | None = None,
        on_missing: str = "raise",
        scatter: str = "auto",
        outliers: str = "auto",
        responses: Sequence[ResponseRange] = (),
        random_state: Seed = None,
        progress: bool = True,
    ) -> None:
        self.factors = factors
        self.regressor = regressor
        self.feasible = feasible
        self.on_missing = on_missing
        self.scatter = scatter
        self.outliers = outliers
        self.responses = responses
        self.random_state = random_state
        self.progress = progress

    def fit(self, X: ArrayLike, y: ArrayLike, y_std: ArrayLike | None = None) -> Self:
        """Fit the model to simulator runs, and check how well it predicts them.

        Parameters
        ----------
        X : array-like of shape (n_runs, n_factors)
            The runs, in your units. Named columns are matched by name, and others in the table
            are left out. Columns without names are taken in the order of the factors.
        y : array-like of shape (n_runs,) or (n_runs, n_responses)
            The response of each run. Each column gets a model of its own. Columns such as
            ``gain[200]`` and ``gain[400]`` are the points of a curve, and a long curve is modelled
            by its principal components. ``y.attrs["units"]`` may map their names to units, as
            `read_runs` leaves it; results and plots then show those.
        y_std : array-like of the shape of y, default=None
            Each value's known standard error, as of a Monte Carlo solver. It weights the run, and
            is no part of the product's spread. It may instead be a column of y, such as
            ``stress_stderr`` beside ``stress``.

        Returns
        -------
        self
            The fitted evaluator.

        Warns
        -----
        RobustWarning
            If the fit is poor, or the runs do not cover the factors.
        """
        if self.on_missing not in ("raise", "drop"):
            raise ValueError(f"on_missing must be 'raise' or 'drop', got {self.on_missing!r}.")
        space, runs = read_fit_inputs(X, y, y_std, self.factors, self.on_missing == "drop")
        with showing_progress("Fitting", self.progress):
            self._keep(self._fitted(space, runs, is_from_region(X)), X)
        self._warn([*check_gaps(runs.y), *check_fit(self._fit, self._fit.models)])
        return self

    def _fitted(
        self,
        space: FactorSpace,
        runs: Runs,
        needs_feasible: bool,
        earlier: Models | None = None,
        held: Collection[str] | None = None,
    ) -> Fit:
        """Fit afresh, or go on from the `earlier` models of a search.

        A search's runs served one goal, with some controls `held`.
        """
        scatter, rule = check_scatter(self.scatter), check_outliers(self.outliers)
        Region(space, self.feasible)  # a wrong one fails now, before the work
        check_as_declared(runs.y, declared := check_declared(self.responses))
        results = without_codes(runs.y, coded_failures(runs.y, rule, declared))
        for knob in space.adjustments:
            pick_response(knob.response, runs.columns, knob._owner)
        check_some_are_modelled(results, len(space.names), scatter == "include")
        if not (is_search := held is not None):  # which has checked its runs as they came
            check_runs_suit_factors(space, runs.inputs)
        seed, table = draw_seed(self.random_state), runs.inputs.to_numpy()
        options: dict = {"scatter": scatter, "trusts_repeats": is_search}
        options |= {"errors": runs.errors, "declared": declared}

        def fit_to(responses: pd.DataFrame) -> Fitted:
            given = space, self.regressor, table, responses, seed
            fresh = fit_models(*given, {}, **options)
            if earlier and (self.regressor is None or type(self.regressor) is Kriging):
                continued = fit_models(*given, earlier, modelled(earlier), **options)
                return unless_clearly_worse(continued, fresh)
            return fresh

        models, outliers = fit_despite_outliers(fit_to, runs.y, table, seed, rule, declared)
        regressor = clone(self.regressor, safe=False)
        return Fit(
            space,
            runs,
            models,
            outliers,
            seed,
            regressor,
            scatter,
            rule,
            held,
            needs_feasible,
            declared,
        )

    def _keep(self, fit: Fit, X: Any) -> None:
        """Take on a fit. `X` shows whether the runs' columns had names."""
        models, runs = fit.models, fit.runs.inputs
        with blas_threads_for(len(runs)):
            errors = pd.Series([model.loo_error for model in models.values()], list(models))
        self._kept, self._fitted_with = fit, self._arguments_of_fit()
        self._raised: set[tuple[str, str]] = set()  # the findings about this fit
        self.factors_ = fit.space.factors
        regressors = {name: model.regressor for name, model in models.items()}
        self.regressor_: Any = regressors if len(models) > 1 else regressors.popitem()[1]
        self.loo_error_ = errors if len(models) > 1 else errors.item()
        positions = {each.position for found in fit.outliers.values() for each in found}
        self.outliers_ = runs.index[sorted(positions)]
        record_columns(self, X, runs)

    def _arguments_of_fit(self) -> dict[str, Any]:
        factors = list(self.factors) if np.iterable(self.factors) else self.factors
        options = {"scatter": self.scatter, "outliers": self.outliers}
        return {"factors": factors, "responses": check_declared(self.responses), **options}

    @property
    def _fit(self) -> Fit:
        """The last fit, which must be of the study as it is now declared."""
        check_is_fitted(self, "regressor_")
        for name, value in self._arguments_of_fit().items():
            if value != self._fitted_with[name]:
                raise NotFittedError(
                    f"{name} has changed since fit, so the model is of another study. Call fit "
                    "again; the same runs will do."
                )
        return self._kept

    def _fit_at(self, setting: Any, objective: Any = None) -> Fit:
        """Return the fit of the first result among settings, or else that for an objective."""
        for each in setting if isinstance(setting, list | tuple) else [setting]:
            account = each._account if isinstance(each, RobustSetting) else None
            if account and (question := account.question):
                return self._fit.toward(question.objective, question.constraints)
        return self._fit.toward(objective)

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
            Only if `return_std`: how far a new run may lie from each, with any scatter. For a
            Gaussian process it is calibrated, so that 90% of runs lie within 1.645 of these.
        """
        fit = self._fit
        frame = fit.space.read(X, reader=type(self).__name__)
        self._warn(check_fit(fit, fit.models, frame))
        results = call_regressors(fit.models, fit.space.present(frame.to_numpy()), return_std)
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
        fit = self._fit
        runs = Runs.from_table(X, y, fit.space, type(self).__name__)
        responses, names = runs.y, [name for name in fit.models if isinstance(name, str)]
        if len(fit.models) > 1 and isinstance(runs.columns[0], str) and names:
            responses = select_columns(responses, names, "y")
        predicted = self.predict(fit.space.present(runs.inputs.to_numpy())).reshape(len(runs), -1)
        if not (is_modelled := ~np.isnan(predicted[0])).all():
            responses = responses.loc[:, is_modelled]
        responses = read_table(responses.rename(columns=str), what="y")
        return float(r2_score(responses, predicted[:, is_modelled], sample_weight=sample_weight))

    def evaluate(
        self,
        settings: Any,
        objective: Quantity | Mapping[Hashable, Quantity] | None = None,
        *,
        interval: bool = False,
    ) -> pd.DataFrame:
        """Summarise the predicted response over the noise, at given control settings.

        Parameters
        ----------
        settings : DataFrame, mapping, Series, RobustSetting or array-like
            One setting or many, with a value for each control, and for any tolerance in a
            column such as ``"R1 tolerance"``. Noise is refused, and other columns are left out.
        objective : objective or dict of objectives, default=None
            One from `skrobust.objectives`, or your own `Objective`, to report as well. Several, by
            name, get a column each.
        interval : bool, default=False
            Whether to add ``<column>_lower`` and ``<column>_upper`` after each column: a 90%
            interval for its true value.

        Returns
        -------
        DataFrame
            A row for each setting, on its index: the response's ``mean`` and ``std`` over the
            noise and, if one is given, the ``objective``. These take the predictions as true.
            Several responses each get ``mean_<name>`` and ``std_<name>``; ``mean`` and ``std``
            are then those of the objective's response, if it has one. For a curve, each point is
            such a response, and ``mean`` and the square of ``std`` are averages over the points.
            With conditions, the objective is at its worst. A column for each condition then says
            where that is, and so where the means and deviations are; without an objective, that is
            the middle of each range and the first level. Several get ``<condition>_<name>``.
        """
        objectives, frame = read_objectives(objective), read_settings(settings, self._fit.space)
        fit = self._fit_at(settings, objective)
        models = models_for(frame, fit.models)
        integrators = {}
        for name, each in objectives.items():
            own = self._fit_at(settings, each)
            own_models = models if own is fit else models_for(frame, own.models)
            integrators[name] = integrator_for(each, own_models, fit.seed)
        check_interval(interval, models)
        check_resolved(_noise_of(integrators.values(), fit.space), objectives.values())
        main = None if isinstance(objective, Mapping) else integrators.get("objective")
        with self._working("Evaluating"):
            table, findings = summarise(fit, models, frame, integrators, main, bool(interval))
        self._warn(findings)
        return table

    def optimize(
        self,
        objective: Quantity,
        constraints: Sequence[Constraint] = (),
        *,
        plug_in: bool = False,
        feasible: Predicate | None = None,
        fixed: Mapping[str, Any] | None = None,
        tolerances: Sequence[Control] = (),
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
        tolerances : list of Control, default=()
            Sources of noise whose spread is to be chosen too. ``Control("R1", 0.2, 1)`` lets that
            of the noise R1, or of that control's error, be multiplied by 0.2 to 1, about its
            median; ``levels=`` gives grades. The multiplier is in the setting as
            ``"R1 tolerance"``, where a `Cost`, `feasible` and `fixed` can name it.

        Returns
        -------
        RobustSetting
            The setting, with the values of the objective and the constraints, and 90% intervals.

        Warns
        -----
        RobustWarning
            If no setting is known to meet the constraints, when the nearest is returned, or if the
            runs cannot tell something else that bears on the result, as where some failed.
        """
        with self._working("Optimising"):
            space = with_chosen_tolerances(self._fit.space, tolerances, fixed)
            task, fit = self._task([objective], constraints, feasible, fixed, space, plug_in)
            result = best_setting(task, fit, feasible)
        self._warn(result.diagnostics)
        return result

    def trade_off(
        self,
        objective: Quantity,
        other: Quantity,
        constraints: Sequence[Constraint] = (),
        *,
        n_settings: int = 12,
        plug_in: bool = False,
        feasible: Predicate | None = None,
        fixed: Mapping[str, Any] | None = None,
        tolerances: Sequence[Control] = (),
    ) -> pd.DataFrame:
        """Find the Pareto front: the settings at which one goal can only gain if the other loses.

        Parameters
        ----------
        objective, other : objective or Cost
            The two goals, such as a mass and a probability of scrap.
        constraints, plug_in, feasible, fixed, tolerances
            As for `optimize`. A constraint on either goal narrows the front to the part of use.
        n_settings : int, default=12
            How many. They are evenly spaced once each goal is scaled to its range on the front.
            Discrete controls may leave fewer.

        Returns
        -------
        DataFrame
            A row for each setting, from the best in `objective` to the best in `other`. After the
            controls come ``objective`` and ``other``, each with a 90% interval in
            ``<column>_lower`` and ``<column>_upper``; NaN if the regressor has no posterior.

        Warns
        -----
        RobustWarning
            As `optimize` does. Also if the runs cannot tell whether the goals conflict, and if no
            setting meets the constraints, when there is no row.

        Examples
        --------
        >>> from scipy import stats
        >>> from skrobust import Control, MaxProLHD, Noise, RobustGPEvaluator
        >>> from skrobust.objectives import Cost, MeanStd
        >>> factors = [Control("x", 0, 1), Noise("z", stats.norm())]
        >>> X = MaxProLHD(factors, random_state=0).generate()
        >>> model = RobustGPEvaluator(factors, random_state=0).fit(X, (2 - X["x"]) * X["z"])
        >>> front = model.trade_off(Cost(lambda s: s["x"]), MeanStd(1), n_settings=3)
        >>> front[["x", "objective", "other"]].round(1)
             x  objective  other
        0  0.0        0.0    2.0
        1  0.5        0.5    1.5
        2  1.0        1.0    1.0
        """
        goals, count = [objective, check_objective(other, "other")], check_front_size(n_settings)
        with self._working("Tracing the front"):
            space = with_chosen_tolerances(self._fit.space, tolerances, fixed)
            task, fit = self._task(goals, constraints, feasible, fixed, space, plug_in)
            table, findings = best_front(task, fit, count)
        self._warn(findings)
        return table

    def suggest(
        self,
        objective: Quantity,
        n_runs: int = 1,
        constraints: Sequence[Constraint] = (),
        *,
        feasible: Predicate | None = None,
        fixed: Mapping[str, Any] | None = None,
        pending: ArrayLike | None = None,
    ) -> pd.DataFrame:
        """Choose the next runs by the knowledge gradient, in both control and noise values.

        Parameters
        ----------
        objective, constraints, feasible, fixed
            As for `optimize`. A run counts as failed if it lacks a response that these use.
        n_runs : int, default=1
            How many. Each is chosen as if those before it were done, so they do not bunch.
        pending : array-like of shape (n_pending, n_factors), default=None
            Runs that are under way. The new ones are chosen as the rest of one batch with them.

        Returns
        -------
        DataFrame of shape (n_runs, n_factors)
            The runs in your units, numbered on from those fitted or pending. Add them, and
            fit again.
        """
        task, fit = self._task([objective], constraints, feasible, fixed, self._fit.space)
        count, under_way = check_count(n_runs, "n_runs"), read_pending(pending, fit.space)
        check_design_size(count, "n_runs", MOST_SUGGESTED)
        self._warn([*check_fit(fit, task.models, task.region.fixed), *check_noise(fit.space)])
        with self._working("Choosing runs"):
            runs = choose_runs(task, fit, count, self._acquisition_rule, under_way.to_numpy()).runs
        first = next_label(fit.runs.inputs.index) + len(under_way)
        return self._numbered(runs, max(first, next_label(under_way.index)))

    def _task(
        self,
        objectives: Sequence[Any],
        constraints: Any,
        feasible: Any,
        fixed: Any,
        space: FactorSpace,
        plug_in: bool = False,
    ) -> tuple[Task, Fit]:
        """Check the arguments of a decision, and state it, with its fit.

        `space` has any tolerances.
        """
        objectives = list(map(check_objective, objectives))
        constraints = check_constraints(constraints)
        fit = self._fit.toward(objectives[0], constraints) if len(objectives) == 1 else self._fit
        models = in_space(fit.models, space)
        space = space_of(models)
        check_knobs_act(models)
        region = Region(space, of_controls(self.feasible, space), feasible, fixed=fixed)
        options: dict = {"seed": fit.seed, "is_plug_in": plug_in, "failure_of": fit.failure}
        is_cautious = fit.held is not None and len(objectives) == 1  # as a search chose the runs
        task = Task(objectives, constraints, models, region, is_cautious=is_cautious, **options)
        check_region_is_given(fit.needs_feasible, region)
        check_resolved(_noise_of(task.integrators, fit.space), objectives, constraints)
        return task, fit

    def contributions(
        self, setting: Any, response: ResponseChoice = None, *, at: Mapping[str, Any] | None = None
    ) -> pd.DataFrame:
        """Show which sources of noise cause the spread at a setting, and so what to tighten.

        Parameters
        ----------
        setting : RobustSetting, Series, mapping or array-like
            A value for each control. Its tolerances are applied.
        response : str or callable, default=None
            The column of y or the curve, if there are several, or a function of the responses.
            A curve's variance is summed over its points.
        at : dict, default=None
            Conditions to hold. Any other `Condition` is taken where the variance is greatest, and
            ``attrs["at"]`` has them all. A min/max tolerance counts as uniform between its ends.

        Returns
        -------
        DataFrame
            A row for each source of noise, named as in `interactions`, and ``"scatter"`` if that
            is included. ``first_order`` is the share of the variance that the source causes by
            itself. ``total`` adds its interactions: the share that would go if it were held.
            With over 60 sources, the greatest come first.

        Warns
        -----
        RobustWarning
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
        frame = read_setting(setting, self._fit.space)
        with self._working("Finding contributions"):
            table, findings = contributions_at(self._fit_at(setting), frame, response, at)
        self._warn(findings)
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
            A mixture is one row, named in the same way. A `Condition` is at the middle of its
            range, or at its first level.
        """
        fit = self._fit
        name = pick_response(response, fit.models, "interactions()")
        if not fit.space.distributions:
            raise ValueError("There is no noise to interact with. Declare a Noise, or an error.")
        self._warn([*check_fit(fit, [name]), *check_noise(fit.space)])
        with self._working("Finding interactions"):
            return interaction_indices(in_space(fit.models, fit.space)[name])

    def sample_runs(
        self,
        setting: Any,
        n_runs: int,
        *,
        at: Mapping[str, Any] | None = None,
        random_state: Seed = None,
    ) -> pd.DataFrame:
        """Return runs at one setting as it would be in use, to simulate and pass to `confirm`.

        Parameters
        ----------
        setting : RobustSetting, Series, mapping or array-like
            A value for each control.
        n_runs : int
            How many. About 20 is usual.
        at : dict, default=None
            Conditions to hold in every run. The others are spread over their values. For a result,
            two thirds of the runs are at its worst ones, and at those where its knobs are set.
        random_state : int, Generator or RandomState, default=None
            An integer makes the sample reproducible.

        Returns
        -------
        DataFrame of shape (n_runs, n_factors)
            A Latin hypercube sample of the noise, numbered on from the runs fitted. A control with
            an error has the value that each part gets, so do not add the error again. Each knob has
            the value that the model gives that part.
        """
        fit = self._fit
        chosen, count = read_setting(setting, fit.space), check_count(n_runs, "n_runs")
        check_design_size(count, "n_runs", MOST_SAMPLED)
        self._warn(check_ranges(fit.space, chosen))
        rng = np.random.default_rng(draw_seed(random_state))
        space, account = (
            space_of(models_for(chosen, fit.models)),
            getattr(setting, "_account", None),
        )
        deciding = account.in_use.deciding if account else None
        held = space.read_at(at, "sample_runs")
        runs = runs_at(space, chosen.to_numpy()[0], count, rng, held, deciding)
        return self._numbered(runs, next_label(fit.runs.inputs.index))

    def adjust(self, setting: Any, parts: Any) -> pd.DataFrame:
        """Return the value of each `Adjustment` for given parts.

        Parameters
        ----------
        setting : RobustSetting, Series, mapping or array-like
            A value for each control.
        parts : DataFrame or mapping
            One part or many, with all that the knobs see: the noise, the value that each control
            with an error has in that part, and any condition for which a knob is set anew.

        Returns
        -------
        DataFrame
            A row for each part, on its index, and a column for each knob.

        Examples
        --------
        >>> from scipy import stats
        >>> from skrobust import Adjustment, Control, MaxProLHD, Noise, RobustGPEvaluator
        >>> shim = Adjustment("shim", -3, 3, step=0.5, target=0)
        >>> factors = [Control("x", 1, 2), Noise("z", stats.norm()), shim]
        >>> X = MaxProLHD(factors, random_state=0).generate()
        >>> model = RobustGPEvaluator(factors, random_state=0).fit(X, X["x"] * X["z"] - X["shim"])
        >>> model.adjust({"x": 1}, {"z": [-1.1, 0.4]})["shim"].tolist()
        [-1.0, 0.5]
        """
        fit = self._fit_at(setting)
        chosen = read_setting(setting, fit.space)
        self._warn(check_ranges(fit.space, chosen))
        return knobs_of(space_of(models_for(chosen, fit.models)), chosen.to_numpy()[0], parts)

    def confirm(
        self,
        setting: Any,
        X: ArrayLike,
        y: ArrayLike,
        objective: Quantity,
        y_std: ArrayLike | None = None,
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
        y_std : array-like of the shape of y, default=None
            Their known standard errors, as for `fit`.

        Returns
        -------
        Confirmation
            The ``predicted`` and the corrected ``value``, an ``interval``, and whether the model
            ``agrees`` with the runs.
        """
        fit = self._fit_at(setting, objective)
        frame = read_setting(setting, fit.space)
        chosen, models = frame.to_numpy()[0], models_for(frame, fit.models)
        side = side_limited(setting, check_confirmed(objective))
        integrator = integrator_for(objective, models, fit.seed, side)
        used = with_aimed(integrator.models, models)
        runs, responses, known = read_confirmation_runs(
            X, y, y_std, chosen, integrator, models, fit
        )
        with self._working("Confirming"):
            smoothed = known + variances_to_smooth(fit, used, frame)
            confirmation, findings = confirmation_of(
                integrator, used, chosen, runs, responses, smoothed
            )
        self._warn(findings)
        return confirmation

    def _warn(self, findings: Iterable[Diagnostic]) -> None:
        """Raise the warnings among these. One about the fit itself is raised only once."""
        findings = list(findings)
        warn((each for each in findings if each.code in OF_THE_FIT), self._raised)
        warn(each for each in findings if each.code not in OF_THE_FIT)

    def _numbered(self, runs: np.ndarray, first: int) -> pd.DataFrame:
        return self._fit.space.present(runs).set_axis(pd.RangeIndex(len(runs)) + first)

    @contextmanager
    def _working(self, label: str) -> Iterator[None]:
        with blas_threads_for(len(self._fit.runs)), showing_progress(label, self.progress):
            yield


def _noise_of(integrators: Iterable[Integrator], space: FactorSpace) -> FactorSpace:
    """Return the factors, with an axis for scatter if any of these integrators counts some."""
    models = (model for each in integrators for model in modelled(each.models).values())
    return space.with_scatter(1) if any(each.counts_scatter for each in models) else space
