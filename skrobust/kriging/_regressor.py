"""Ordinary kriging as a scikit-learn regressor."""

from collections.abc import Callable, Sequence
from copy import copy
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import special
from sklearn import config_context
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.utils import column_or_1d, gen_batches
from sklearn.utils.validation import check_is_fitted

from .._arguments import check_number, draw_seed
from .._limits import check_model_size, check_width
from .._runs import Runs
from .._tables import read_table, record_columns, unmasked
from .._threads import blas_threads_for
from .._typing import Floats, Integers, Seed
from ..factors import AnyFactor
from ..factors._space import FactorSpace
from . import _pairs
from ._hyperparameters import (
    NUGGET,
    OUTPUT_WARP,
    VARIANCE,
    VARIANCE_BOUNDS,
    Hyperparameters,
    bounds_for,
    isotropic_vector,
    search_bounds,
)
from ._kernels import fitted_kernel
from ._latent import Censoring, LatentProcess
from ._likelihood import Likelihood, Profile, without_repeats
from ._posterior_mode import (
    MANY_INPUTS,
    Mode,
    find_hyperparameters,
    find_margin,
    fixed,
    minimize_locally,
    refine,
    suit_one_end,
    with_mild_warp,
)
from ._readings import CENTRE, InexactLikelihood, Readings
from ._warps import unwarp_response

_KERNELS = ("auto", "gaussian", "hierarchical", "matern")
_N_WARM_START_STEPS = 8  # a few more runs move the posterior mode only a little
_N_REFIT_STEPS = 3  # after a fifth of the runs have gone; more hardly change the left-out errors
_N_AFRESH_STEPS = 12  # in which the inputs that matter are picked again
# With more, and two for each hyperparameter, no run has much say in those. A refit would only
# double the memory.
_PLENTY_OF_RUNS = 1000
_CELLS_PER_BATCH = 2**20  # 8 MB of correlations, however many points are predicted
# In widths of an input's central 60%. Normal values pass it once in a few hundred million.
_FENCE = 3.0
# Signs have no scale to be resolved, and expectation propagation needs the digits. It blurs a
# boundary by about a 10,000th of a range.
_LEAST_MARGIN_NUGGET = 1e-8
# A response that ties at fewer is a grade or a count. A warp would gain without limit by stretching
# its least value away from the others.
FEWEST_VALUES = 6
_SWITCHED_OFF = 1e3  # in ranges of y; a greater error leaves a run no less weight, and costs digits


class Estimates(NamedTuple):
    """All that a fit has found. With the runs, it gives the fitted model without any search."""

    vector: Floats
    bounds: Floats  # within which the vector was sought
    kinds: Integers  # of each input's correlation
    offsets: Floats  # with the scales, how the inputs are mapped to span -1/2 to 1/2
    scales: Floats
    scatter: Floats | None  # each run's variance over the nugget, if they are known to scatter
    readings: Readings | None  # unless every run is exact


class Kriging(RegressorMixin, BaseEstimator):
    """A Gaussian process regressor that finds its own hyperparameters.

    This is ordinary kriging: a constant mean, and a correlation that is a product over the inputs.
    The hyperparameters are the posterior mode, found from several starts. Inputs and response are
    scaled inside, so their units do not matter.

    Parameters
    ----------
    kernel : {"auto", "gaussian", "hierarchical", "matern"}, default="auto"
        "gaussian" is the paper's ``exp(-sum(theta * gap**2))`` by maximum likelihood, and always
        will be. "hierarchical" is the ANOVA kernel `skrobust.kernels.Hierarchical`, with input
        warps, weak priors and the restricted likelihood (REML). "matern" is the same with Matérn
        5/2 correlations, for rough responses. "auto" takes "hierarchical" unless "matern" is
        clearly more probable. With ten inputs or more, it also tries a sparse trend of slopes and
        squares. What it chooses from may grow between releases.
    response_transform : "auto" or None, default="auto"
        None models the response as it is. "auto" may apply an output warp, a shifted logarithm,
        where the likelihood prefers that; the response need not be positive.
    nugget : "auto" or float, default="auto"
        The variance of scatter about the smooth response, relative to that of the process.
        "auto" interpolates the runs unless the likelihood shows scatter, such as solver error,
        and then fits it. A number fixes it. It is never below ``1e-12 * n_runs``, which keeps
        the fit stable.
    random_state : int, Generator or RandomState, default=None
        Seeds the starts of the likelihood search.
    factors : list of factors, default=None
        The inputs, needed only if some are labels or on a log scale. Labels get a correlation
        that knows no order. `RobustGPEvaluator` passes its own.

    Attributes
    ----------
    gpr_ : GaussianProcessRegressor
        The fitted process. It takes ``(X - X_offset_) / X_scale_``, and `decode` turns its values
        into responses.
    X_offset_, X_scale_ : ndarray of shape (n_features_in_,)
        The middle and the width of each input's range; of its logarithm's, on a log scale. If a
        few runs lie far beyond the others, they may be those of the bulk.
    y_offset_, y_scale_ : float
        The estimated mean and standard deviation of the process. Unless the response was
        transformed, `decode` is ``y_offset_ + y_scale_ * values``.
    nugget_ : float
        The nugget in use.
    n_features_in_ : int
        The number of inputs.
    feature_names_in_ : ndarray of str
        Their names, if the columns given to `fit` had names.

    Notes
    -----
    Let z be the responses after the output warp [1]_, R the kernel among the runs, and
    ``K = R + nugget * I``. The model is ``z ~ N(mean, variance * K)``, with the mean and variance
    profiled out of the likelihood [2]_. At a point whose kernel is r with the runs and k with
    itself, the posterior of the warped response is normal [3]_::

        m = mean + r' K^-1 (z - mean)
        s^2 = variance * (k - r' K^-1 r)

    The estimated mean is taken as known, so s^2 lacks ordinary kriging's term for its error.
    `gpr_` gives m and s. `predict` unwarps m. Its standard deviation is wider than s, by as much as
    runs that are left out show the errors to be understated.

    References
    ----------
    .. [1] E. Snelson, C. E. Rasmussen and Z. Ghahramani (2003), "Warped Gaussian Processes",
       Advances in Neural Information Processing Systems 16, 337-344.
    .. [2] J.-S. Park and J. Baek (2001), "Efficient computation of maximum likelihood
       estimators in a spatial linear model with power exponential covariogram", as described in
       ``logLikFun`` of the R package DiceKriging.
    .. [3] C. E. Rasmussen and C. K. I. Williams (2006), "Gaussian Processes for Machine
       Learning", algorithm 2.1, as described in scikit-learn's ``GaussianProcessRegressor``.

    Examples
    --------
    >>> import numpy as np
    >>> from skrobust import Kriging
    >>> X = np.linspace(0, 6, 12).reshape(-1, 1)
    >>> model = Kriging(random_state=0).fit(X, np.sin(X[:, 0]))
    >>> model.predict([[np.pi / 2]]).round(3)
    array([1.])
    """

    def __init__(
        self,
        kernel: str = "auto",
        response_transform: str | None = "auto",
        nugget: str | float = "auto",
        random_state: Seed = None,
        *,
        factors: Sequence[AnyFactor] | None = None,
    ) -> None:
        self.kernel = kernel
        self.response_transform = response_transform
        self.nugget = nugget
        self.random_state = random_state
        self.factors = factors

    def fit(self, X: ArrayLike, y: ArrayLike) -> Self:
        """Fit the model to simulator runs.

        Parameters
        ----------
        X : array-like of shape (n_runs, n_features)
            The inputs, in any units.
        y : array-like of shape (n_runs,)
            The responses.

        Returns
        -------
        self
            The fitted model.
        """
        return self._fit(X, y, has_scatter=False)

    def _fit(
        self, X: ArrayLike, y: ArrayLike, has_scatter: bool, readings: Readings | None = None
    ) -> Self:
        """Fit. If the runs are known to scatter, the nugget need not prove itself.

        Runs that have `readings` must be distinct. If those are all signs, y has them too.
        """
        nugget, self._readings = self._check_parameters(), readings
        rng = np.random.default_rng(draw_seed(self.random_state))
        inputs, responses = self._read_runs(X, y)
        scatter, fits = np.ones(len(inputs)) if has_scatter else None, []
        with blas_threads_for(len(inputs)):
            for least, most in _ranges(self._take_logs(inputs), self.kernel != "gaussian"):
                spans = most - least
                self.X_offset_, self.X_scale_ = least + spans / 2, np.where(spans > 0, spans, 1.0)
                likelihood = self._likelihood_of(inputs, responses, self._kinds(), scatter)
                fit = self._find_mode(likelihood, nugget, rng)
                fits.append((fit, self.X_offset_, self.X_scale_))
            fit, self.X_offset_, self.X_scale_ = min(fits, key=lambda each: each[0].cost)
            self._bounds: Floats = bounds_for(fit.vector, self._bounds)
            self._set_process(fit.vector, fit.likelihood)
        return self

    @property
    def _given(self) -> Hyperparameters:
        return self._likelihood.unpack(self._vector)

    def _loss_without(self, column: int) -> float:
        """Return by how much the log likelihood falls if one input is inert."""
        without, cost = self._vector.copy(), replace(self._likelihood, is_pooled=False).cost
        without[column] = -np.inf
        return cost(without) - cost(self._vector)

    def _estimates(self) -> Estimates:
        kinds, scatter = self._likelihood.kinds, self._likelihood.scatter
        scaling = self.X_offset_, self.X_scale_
        return Estimates(self._vector, self._bounds, kinds, *scaling, scatter, self._readings)

    def _restore(self, X: ArrayLike, y: ArrayLike, found: Estimates) -> Self:
        """Become the fit to these runs that had these `_estimates`. Nothing is searched for."""
        self._check_parameters()
        inputs, responses = self._read_runs(X, y)
        self.X_offset_, self.X_scale_, self._bounds = found.offsets, found.scales, found.bounds
        self._readings = found.readings
        likelihood = self._likelihood_of(inputs, responses, found.kinds, found.scatter)
        with blas_threads_for(len(inputs)):
            self._set_process(found.vector, likelihood)
        return self

    def _read_runs(self, X: ArrayLike, y: ArrayLike) -> tuple[Floats, Floats]:
        self._space = None if self.factors is None else FactorSpace(self.factors)
        runs = Runs.from_table(X, y, self._space, type(self).__name__, allow_missing=False)
        runs = runs[runs.has_values]
        check_model_size(len(runs))
        check_width(runs.inputs.shape[1])
        if len(runs.columns) > 1:
            raise ValueError(
                f"y has {len(runs.columns)} columns, but this model takes one response. "
                "Fit one model to each column, as RobustGPEvaluator does."
            )
        self._names = list(runs.inputs)
        values = runs.values if np.asarray(unmasked(y)).ndim == 2 else runs.values[:, 0]
        inputs, responses = without_repeats(runs.inputs.to_numpy(), column_or_1d(values, warn=True))
        if len(runs) < 2:
            raise ValueError("X has 1 sample, which is too few runs. Pass at least 2 rows.")
        record_columns(self, X, runs.inputs)
        return inputs, responses

    def _likelihood_of(
        self, inputs: Floats, responses: Floats, kinds: Integers, scatter: Floats | None
    ) -> Likelihood:
        self._least, self._range = float(responses.min()), float(np.ptp(responses))
        readings, is_pooled = self._readings, self.kernel != "gaussian"
        if readings and readings.are_signs:  # each is censored at zero, and any unit will do
            self._least, self._range, responses = -CENTRE, 1.0, 0 * responses
        given = self._encode(inputs), (responses - self._least) / (self._range or 1), kinds
        if not (readings and self._range):
            return Likelihood(*given, is_pooled, scatter)
        scaled = readings._replace(errors=np.minimum(readings.errors / self._range, _SWITCHED_OFF))
        return InexactLikelihood(*given, is_pooled, scatter, readings=scaled)

    def predict(self, X: ArrayLike, return_std: bool = False) -> Any:
        """Predict the response.

        Parameters
        ----------
        X : array-like of shape (n_points, n_features)
            The inputs. Named columns are matched by name, if those given to `fit` had names.
        return_std : bool, default=False
            Whether to return the model's uncertainty too.

        Returns
        -------
        mean : ndarray of shape (n_points,)
            The predictions: the posterior median, which is the mean unless y is transformed.
        std : ndarray of shape (n_points,)
            Only if `return_std`: how far a new run may lie from each, with any scatter. It is
            calibrated on left-out runs, so that 90% lie within 1.645 of these.
        """
        check_is_fitted(self, "gpr_")
        if not hasattr(self, "feature_names_in_") and hasattr(X, "columns"):
            X = np.asarray(X)
        points, gpr, latent = self._encode(self._read(X).to_numpy()), self.gpr_, self._latent
        rows = gen_batches(len(points), max(1, _CELLS_PER_BATCH // len(gpr.X_train_)))
        if not return_std:
            return self.decode(np.concatenate([latent.means(points[each]) for each in rows]))
        mean, deviations = np.hstack([latent.posterior(points[each]) for each in rows])
        return self.decode(mean), latent.run_deviations(mean, deviations, self.nugget_)

    def decode(self, values: ArrayLike) -> Floats:
        """Map values of `gpr_`, such as its predictions or draws, to responses in your units.

        Parameters
        ----------
        values : array-like
            Values of the process, in any shape.

        Returns
        -------
        ndarray
            The responses, in the same shape.
        """
        check_is_fitted(self, "gpr_")
        return self._latent.decode(np.asarray(values, dtype=float))

    def _read(self, X: ArrayLike) -> pd.DataFrame:
        read = self._space.read if self._space else read_table
        return read(X, self._names, reader=type(self).__name__)

    def _kinds(self) -> Integers:
        kind = _pairs.MATERN if self.kernel == "matern" else _pairs.GAUSSIAN
        is_label = self._space.is_label if self._space else np.zeros(len(self._names))
        return np.where(is_label, _pairs.UNORDERED, kind)

    def _take_logs(self, inputs: Floats) -> Floats:
        """Take logarithms of the columns whose factors are on a log scale."""
        return self._space.straighten(inputs) if self._space else inputs

    def _encode(self, inputs: Floats) -> Floats:
        return (self._take_logs(inputs) - self.X_offset_) / self.X_scale_

    def _decoder(self) -> Callable[[Floats], Floats]:
        """Return `decode` as a function that does not hold the model, so that no cycle keeps it."""
        if not (output_warp := self._vector[OUTPUT_WARP]):
            return partial(unwarp_response, output_warp=0, before=(self.y_offset_, self.y_scale_))
        before = (self.y_offset_ - self._least) / self._range, self.y_scale_ / self._range
        after = self._least, self._range
        return partial(unwarp_response, output_warp=output_warp, before=before, after=after)

    def _exponential_form(self) -> tuple[float, float]:
        """Return a and r, such that decode(v) - a is proportional to exp(r v); zeros if linear."""
        if not (output_warp := self._vector[OUTPUT_WARP]):
            return 0.0, 0.0
        asymptote = self._least - self._range / np.expm1(output_warp)
        return asymptote, output_warp * self.y_scale_ / self._range

    def _check_parameters(self) -> float | None:
        """Check the parameters, and return the nugget if it is fixed."""
        if self.kernel not in _KERNELS:
            raise ValueError(
                f"kernel must be one of {_KERNELS}, got {self.kernel!r}. For a kernel of your "
                "own, use scikit-learn's GaussianProcessRegressor."
            )
        if self.response_transform not in ("auto", None):
            raise ValueError(
                f"response_transform must be 'auto' or None, got {self.response_transform!r}."
            )
        if self.nugget == "auto":
            return None
        nugget = check_number(self.nugget, "nugget, unless 'auto',")
        if nugget < 0:
            raise ValueError(f"nugget must be 'auto' or at least 0, got {nugget}.")
        return nugget

    def _find_mode(
        self, likelihood: Likelihood, nugget: float | None, rng: np.random.Generator
    ) -> Mode:
        """Set the bounds; return the posterior mode, with the likelihood of the chosen kernel."""
        readings, (n_runs, width) = self._readings, likelihood.X.shape
        is_margin = bool(readings and readings.are_signs)
        has_extras = likelihood.is_pooled and not is_margin
        # On two distinct values a warp is only a change of scale, so it cannot be estimated.
        can_warp_inputs = has_extras & np.array(
            [len(np.unique(column)) > 2 for column in likelihood.X.T]
        )
        can_warp_inputs &= likelihood.kinds != _pairs.UNORDERED
        n_values = len(np.unique(likelihood.y))
        is_graded = n_values <= 2 or n_values < min(n_runs, FEWEST_VALUES)
        can_warp_output = self.response_transform == "auto" and not is_graded
        self._bounds = search_bounds(n_runs, nugget, has_extras, can_warp_inputs, can_warp_output)
        if readings and is_margin:
            self._bounds[NUGGET, 0] = np.log(_LEAST_MARGIN_NUGGET)
            return find_margin(likelihood, readings.sides, self._bounds)
        if readings:
            self._bounds[VARIANCE] = np.log(VARIANCE_BOUNDS)
        if likelihood.scatter is not None or (readings and readings.errors.any()):
            self._bounds = with_mild_warp(self._bounds)
        if self._range:
            # In a fixed order of rows, so that not even rounding depends on the user's.
            ordered = likelihood.on_rows(np.lexsort([*likelihood.X.T, likelihood.y]))
            fit = find_hyperparameters(ordered, self._bounds, self.kernel == "auto", rng)
            return fit._replace(likelihood=replace(likelihood, kinds=fit.likelihood.kinds))
        # For a constant the likelihood has no maximum, and there is nothing to learn.
        vector = isotropic_vector(width, 1)
        vector[:width], vector[NUGGET] = -np.inf, self._bounds[NUGGET, 0]
        return Mode(0.0, vector, likelihood)

    def _set_process(self, vector: Floats, likelihood: Likelihood) -> None:
        """Build `gpr_` for these hyperparameters, on the warped and standardised responses."""
        given, targets = likelihood.unpack(vector), likelihood.y
        errors: Floats | float = 0.0
        self.y_offset_, self.y_scale_, self._cost, censoring = self._least, 0.0, 0.0, None
        if self._range:
            fit = likelihood.profile(given)
            self.y_offset_ += self._range * float(fit.mean)
            self.y_scale_ = self._range * float(np.sqrt(fit.variance))
            targets, errors = (fit.targets - fit.mean) / np.sqrt(fit.variance), fit.errors
            self._cost, censoring = self._cost_in_units(fit), _censoring(likelihood, fit)
        self._vector, self._likelihood, self.nugget_ = vector, likelihood, float(given.nugget)
        self.gpr_ = _process(given, likelihood, targets, errors)
        asymptote, rate = self._exponential_form()
        has_plenty = len(targets) > max(_PLENTY_OF_RUNS, 2 * len(vector))
        self._latent = LatentProcess(
            gpr=self.gpr_,
            decode=self._decoder(),
            asymptote=asymptote,
            rate=rate,
            refit=None if has_plenty else partial(_refit, likelihood, vector, self._bounds),
            errors=errors,
            censoring=censoring,
        )

    def _cost_in_units(self, fit: Profile) -> float:
        """Return the negative log likelihood in the response's own units, with its constant."""
        n_exact = np.sum(self._readings.sides == 0) if self._readings else len(fit.targets)
        return float(fit.cost + n_exact * np.log(self._range * np.sqrt(2 * np.pi * np.exp(1))))

    def _warm_started(
        self,
        inputs: Floats,
        responses: Floats,
        scatter: Floats | None = None,
        readings: Readings | None = None,
    ) -> Self:
        """Return a copy fitted to these runs, the earlier and the new, starting from this fit.

        It keeps this fit's kind of kernel and its scaling of the inputs. If the runs are known to
        scatter, `scatter` has the variance of each, relative to the nugget. They must be
        distinct, and have `readings` if this fit had.
        """
        model = copy(self)
        model._readings = readings
        likelihood = model._likelihood_of(inputs, responses, self._likelihood.kinds, scatter)
        with blas_threads_for(len(inputs)):
            fit = refine(likelihood, self._vector, self._bounds, _N_WARM_START_STEPS)
            model._set_process(fit.vector, likelihood)
        return model

    def _toward(self, end: int) -> Self:
        """Return this fit, or a copy whose output warp suits one end of the response better."""
        if not self._bounds[OUTPUT_WARP].any():
            return self
        own, model = Mode(0.0, self._vector, self._likelihood), copy(self)
        with blas_threads_for(len(own.likelihood.y)):
            if (fit := suit_one_end(own, self._bounds, end)) is own:
                return self
            model._set_process(fit.vector, fit.likelihood)
        return model


def _process(
    given: Hyperparameters, likelihood: Likelihood, targets: Floats, errors: Floats | float
) -> GaussianProcessRegressor:
    alpha = given.nugget * likelihood.relative_variances + errors
    gpr = GaussianProcessRegressor(
        fitted_kernel(given, likelihood.kinds), alpha=alpha, optimizer=None
    )
    with config_context(assume_finite=True, skip_parameter_validation=True):  # checked in fit
        return gpr.fit(likelihood.X, targets)


def _censoring(likelihood: Likelihood, fit: Profile) -> Censoring | None:
    if not (isinstance(likelihood, InexactLikelihood) and likelihood.readings.sides.any()):
        return None
    sides = likelihood.readings.sides
    levels = (likelihood.y - fit.mean) / np.sqrt(fit.variance)  # the warp keeps both ends in place
    if likelihood.readings.are_signs:
        return Censoring(sides, levels[0], levels[0])
    low, high = levels[sides < 0].max(initial=-np.inf), levels[sides > 0].min(initial=np.inf)
    return Censoring(sides, low, high)


def _refit(
    likelihood: Likelihood, vector: Floats, bounds: Floats, rows: np.ndarray
) -> GaussianProcessRegressor:
    """Return the process on all the runs, with hyperparameters that go on to suit these alone.

    The choices stay: the output warp, and that there is no nugget. Many inputs start again as
    equals, since those that were picked with all the runs would stay picked.
    """
    bounds, own = fixed(bounds, OUTPUT_WARP, vector[OUTPUT_WARP]), likelihood.on_rows(rows)
    if vector[NUGGET] <= bounds[NUGGET, 0]:
        bounds = fixed(bounds, NUGGET, vector[NUGGET])
    start, n_steps, width = vector.copy(), _N_REFIT_STEPS, len(own.kinds)
    if width >= MANY_INPUTS:
        pools, n_steps = start[:OUTPUT_WARP].reshape(-1, width), _N_AFRESH_STEPS
        pools[:] = special.logsumexp(pools, axis=1, keepdims=True) - np.log(width)  # of their mean
        pools[2] = 0  # the input warps
    given = own.unpack(minimize_locally(own, start, bounds, n_steps).vector)
    fit, variance = likelihood.profile(given), own.profile(given).variance
    return _process(given, likelihood, (fit.targets - fit.mean) / np.sqrt(variance), fit.errors)


def _ranges(inputs: Floats, try_bulk: bool) -> list[Floats]:
    """Return the ranges that the inputs may be scaled by: their own, and any narrower bulk.

    A few runs in a long tail squeeze all the others into a corner. That suits a response that goes
    on growing out there. One that levels off needs thetas and input warps on the scale of the bulk.
    """
    whole = np.array([inputs.min(axis=0), inputs.max(axis=0)])
    levels = map(np.unique, inputs.T)
    low, high = np.transpose([np.interp([0.2, 0.8], np.linspace(0, 1, len(x)), x) for x in levels])
    bulk = whole.clip(low - _FENCE * (high - low), high + _FENCE * (high - low))
    return [whole, bulk] if try_bulk and (bulk != whole).any() else [whole]
