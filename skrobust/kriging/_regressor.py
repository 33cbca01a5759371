"""Ordinary kriging as a scikit-learn regressor."""

from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.linalg import solve_triangular
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF
from sklearn.utils import gen_batches
from sklearn.utils.validation import check_is_fitted

from .._arguments import check_number, draw_seed
from .._tables import read_response, read_table, record_columns
from .._threads import blas_threads_for
from .._typing import Floats, Seed
from ._likelihood import profile
from ._search import find_hyperparameters, least_nugget

_CELLS_PER_BATCH = 2**20
_INERT_LENGTH_SCALE = 1e100  # infinity would leave NaN in the kernel's own theta and gradient


class Kriging(RegressorMixin, BaseEstimator):
    """A Gaussian process regressor that finds its own hyperparameters.

    The model has a constant mean and the correlation ``exp(-sum(theta * gap**2))``, with one
    ``theta`` for each input. All parameters maximise the likelihood, from several starts.
    Inputs and response are scaled inside, so their units do not matter.

    Parameters
    ----------
    kernel : {"auto", "gaussian"}, default="auto"
        The correlation function. "gaussian" is the one above and always will be. "auto" leaves
        the choice to skrobust, whose choice is "gaussian" and may change between releases.
    response_transform : "auto" or None, default="auto"
        None models the response as it is. "auto" leaves the choice to skrobust, whose choice is
        None and may change between releases.
    nugget : "auto" or float, default="auto"
        The variance of scatter about the smooth response, relative to that of the process.
        "auto" interpolates the runs unless the likelihood shows scatter, such as solver error,
        and then fits it. A number fixes it. It is never below ``1e-12 * n_runs``, which keeps
        the fit stable.
    random_state : int, Generator or RandomState, default=None
        Seeds the starts of the likelihood search.

    Attributes
    ----------
    gpr_ : GaussianProcessRegressor
        The fitted process. It maps ``(X - X_offset_) / X_scale_`` to
        ``(y - y_offset_) / y_scale_``.
    X_offset_, X_scale_ : ndarray of shape (n_features_in_,)
        The middle and the width of each input's range.
    y_offset_, y_scale_ : float
        The estimated mean and standard deviation of the process.
    nugget_ : float
        The nugget in use.
    n_features_in_ : int
        The number of inputs.
    feature_names_in_ : ndarray of str
        Their names, if the columns given to `fit` had names.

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
    ) -> None:
        self.kernel = kernel
        self.response_transform = response_transform
        self.nugget = nugget
        self.random_state = random_state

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
        nugget = self._check_parameters()
        rng = np.random.default_rng(draw_seed(self.random_state))
        runs = read_table(X)
        inputs, responses = _without_repeats(runs.to_numpy(), read_response(y, X, runs.index))
        if len(runs) < 2:
            raise ValueError("X has 1 sample, which is too few runs. Pass at least 2 rows.")
        record_columns(self, X, runs)
        self._names = list(runs.columns)
        spans = np.ptp(inputs, axis=0)
        self.X_offset_ = inputs.min(axis=0) + spans / 2
        self.X_scale_ = np.where(spans > 0, spans, 1.0)
        with blas_threads_for(len(inputs)):
            self._fit_scaled(self._scale(inputs), responses, nugget, rng)
        return self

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
            The predictions.
        std : ndarray of shape (n_points,)
            Only if `return_std`: the posterior standard deviation of the smooth response, with
            the fitted mean and hyperparameters taken as known.
        """
        check_is_fitted(self, "gpr_")
        if not hasattr(self, "feature_names_in_") and hasattr(X, "columns"):
            X = np.asarray(X)
        points = self._scale(read_table(X, self._names, reader=type(self).__name__).to_numpy())
        gpr = self.gpr_
        mean, variance = np.empty(len(points)), np.empty(len(points))
        for batch in gen_batches(len(points), max(1, _CELLS_PER_BATCH // len(gpr.X_train_))):
            correlation = gpr.kernel_(points[batch], gpr.X_train_)
            mean[batch] = correlation @ gpr.alpha_
            if return_std:  # gpr.predict would warn of variances that rounding made negative
                whitened = solve_triangular(gpr.L_, correlation.T, lower=True)
                variance[batch] = np.maximum(1 - (whitened**2).sum(axis=0), 0)
        mean = self.y_offset_ + self.y_scale_ * mean
        return (mean, self.y_scale_ * np.sqrt(variance)) if return_std else mean

    def _check_parameters(self) -> float | None:
        """Check the parameters, and return the nugget if it is fixed."""
        if self.kernel not in ("auto", "gaussian"):
            raise ValueError(
                f"kernel must be 'auto' or 'gaussian', got {self.kernel!r}. For a kernel of your "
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

    def _scale(self, inputs: Floats) -> Floats:
        return (inputs - self.X_offset_) / self.X_scale_

    def _fit_scaled(
        self, X: Floats, y: Floats, nugget: float | None, rng: np.random.Generator
    ) -> None:
        if np.ptp(y) == 0:  # the likelihood has no maximum, and there is nothing to learn
            theta, self.nugget_ = np.zeros(X.shape[1]), max(nugget or 0, least_nugget(len(y)))
            self.y_offset_, self.y_scale_ = float(y[0]), 0.0
            targets = np.zeros_like(y)
        else:
            unit_y = (y - y.mean()) / np.ptp(y)
            theta, self.nugget_ = find_hyperparameters(X, unit_y, nugget, rng)
            fit = profile(X, unit_y, theta, self.nugget_)
            self.y_offset_ = float(y.mean() + np.ptp(y) * fit.mean)
            self.y_scale_ = float(np.ptp(y) * np.sqrt(fit.variance))
            targets = (unit_y - fit.mean) / np.sqrt(fit.variance)
        with np.errstate(divide="ignore"):
            length_scales = np.minimum(1 / np.sqrt(2 * theta), _INERT_LENGTH_SCALE)
        self.gpr_ = GaussianProcessRegressor(
            RBF(length_scales, "fixed"), alpha=self.nugget_, optimizer=None
        ).fit(X, targets)


def _without_repeats(X: Floats, y: Floats) -> tuple[Floats, Floats]:
    """Drop repeated runs if every repeat agrees; otherwise all are evidence of the scatter."""
    runs = pd.DataFrame(np.column_stack([X, y]))
    repeated = runs.duplicated().to_numpy()
    if repeated.sum() < runs.iloc[:, :-1].duplicated().sum():
        return X, y
    return X[~repeated], y[~repeated]
