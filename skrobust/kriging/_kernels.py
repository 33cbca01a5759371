"""The hierarchical kernel: an ANOVA kernel with a weight for each input."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.gaussian_process.kernels import RBF, Hyperparameter, Kernel, NormalizedKernelMixin, Sum

from .._typing import Floats, Integers
from . import _pairs
from ._hyperparameters import Hyperparameters
from ._trend import Trend
from ._warps import warp_inputs

_INERT_LENGTH_SCALE = 1e100  # infinity would leave NaN in the kernel's own theta and gradient


class Hierarchical(NormalizedKernelMixin, Kernel):
    """The ANOVA kernel ``k(x, x') = prod_l (1 - w_l + w_l k_l(x_l, x'_l))``.

    Each input l has an ANOVA weight w_l, given by `share`, and a correlation k_l. At a distance of
    r length scales in that input, k_l is one of::

        exp(-r^2 / 2)                                    Gaussian
        (1 + sqrt(5) r + 5 r^2 / 3) exp(-sqrt(5) r)      Matérn 5/2 [1]_

    Multiplied out, the kernel has a term for each set S of inputs: a constant, the main effects,
    and the interactions of every order. That term's variance is the product of w_l over S and of
    1 - w_l over the other inputs, so small weights favour main effects and low-order interactions.
    With weights of 1 and Gaussian correlations, this is scikit-learn's ``RBF``.

    Parameters
    ----------
    length_scale : float or array-like of shape (n_features,), default=1.0
        The length scale of each correlation.
    share : float or array-like of shape (n_features,), default=0.5
        Each input's ANOVA weight, above 0 and at most 1. It is the fraction of the prior variance
        in the terms that involve that input.
    nu : {inf, 2.5}, default=inf
        The smoothness: inf for Gaussian correlations, and 2.5 for Matérn 5/2.
    bend : float or array-like of shape (n_features,), default=0.0
        The input warp: x is replaced by ``(1 - exp(-bend * x)) / bend`` before distances are
        taken. Zero leaves x as it is. ``GaussianProcessRegressor`` does not tune it.
    unordered : list of int, default=()
        Columns whose values only stand for labels. Any two that differ are 1 apart, and their
        correlation is the Gaussian one whatever `nu` is.
    length_scale_bounds, share_bounds : pair of floats or "fixed"
        The ranges within which ``GaussianProcessRegressor`` tunes these two.

    Notes
    -----
    The usual ANOVA kernel is ``prod_l (1 + k_l)`` [2]_. This is that kernel with a variance of
    ``w_l / (1 - w_l)`` for each k_l, scaled so that ``k(x, x) = 1``. The k_l are not centred as
    they are in [3]_, so the weights are not Sobol indices.

    References
    ----------
    .. [1] C. E. Rasmussen and C. K. I. Williams (2006), "Gaussian Processes for Machine
       Learning", section 4.2, as described in scikit-learn's ``Matern``.
    .. [2] M. Stitson, A. Gammerman, V. Vapnik, V. Vovk et al., "Support Vector Regression with
       ANOVA Decomposition Kernels", as described in TensorFlow Probability's
       ``AdditiveKernel``.
    .. [3] N. Durrande, D. Ginsbourger, O. Roustant and L. Carraro, "ANOVA kernels and RKHS of
       zero mean functions for model-based sensitivity analysis", arXiv:1106.3571.

    Examples
    --------
    >>> from skrobust.kernels import Hierarchical
    >>> Hierarchical(length_scale=0.1, share=0.5)([[0, 0]], [[0, 0], [0, 9], [9, 9]])
    array([[1.  , 0.5 , 0.25]])
    """

    def __init__(
        self,
        length_scale: ArrayLike = 1.0,
        share: ArrayLike = 0.5,
        nu: float = np.inf,
        bend: ArrayLike = 0.0,
        unordered: Sequence[int] = (),
        length_scale_bounds: Any = (1e-5, 1e5),
        share_bounds: Any = (1e-5, 1.0),
    ) -> None:
        self.length_scale = length_scale
        self.share = share
        self.nu = nu
        self.bend = bend
        self.unordered = unordered
        self.length_scale_bounds = length_scale_bounds
        self.share_bounds = share_bounds

    @property
    def hyperparameter_length_scale(self) -> Hyperparameter:
        """Describe `length_scale` to scikit-learn."""
        size = np.size(self.length_scale)
        return Hyperparameter("length_scale", "numeric", self.length_scale_bounds, size)

    @property
    def hyperparameter_share(self) -> Hyperparameter:
        """Describe `share` to scikit-learn."""
        return Hyperparameter("share", "numeric", self.share_bounds, np.size(self.share))

    def __call__(
        self, X: ArrayLike, Y: ArrayLike | None = None, eval_gradient: bool = False
    ) -> Any:
        """Return the kernel between the rows of X and of Y.

        Parameters
        ----------
        X : array-like of shape (n_X, n_features)
            The first points.
        Y : array-like of shape (n_Y, n_features), default=None
            The second points; X if None.
        eval_gradient : bool, default=False
            Whether to return the gradient in `theta` too. Y must then be None.

        Returns
        -------
        K : ndarray of shape (n_X, n_Y)
            The kernel.
        gradient : ndarray of shape (n_X, n_X, n_dims)
            Only if `eval_gradient`.
        """
        first = np.atleast_2d(np.asarray(X, dtype=float))
        second = first if Y is None else np.atleast_2d(np.asarray(Y, dtype=float))
        if first.shape[1] != second.shape[1]:
            raise ValueError(f"X has {first.shape[1]} columns, but Y has {second.shape[1]}.")
        kernel = self._between(first, second)
        if not eval_gradient:
            return kernel
        if Y is not None:
            raise ValueError("The gradient can only be evaluated when Y is None.")
        return kernel, self._gradient(first, kernel)

    def is_stationary(self) -> bool:
        """Return whether the kernel depends on the gaps between points alone."""
        return not np.any(self.bend)

    def __repr__(self) -> str:
        shown = ", ".join(
            f"{name}={np.array2string(np.asarray(value), precision=3, separator=', ')}"
            for name, value in vars(self).items()
            if not name.endswith("bounds") and np.any(value)
        )
        return f"Hierarchical({shown})"

    def _between(self, first: Floats, second: Floats, columns: Any = True) -> Floats:
        """Return the product over the `columns` that a mask picks; theta = 0 makes a factor 1.

        Both tables have all the columns. The results for a mask and its complement multiply to the
        whole kernel.
        """
        theta, anova_weights, input_warps, kinds = self._by_column(first.shape[1])
        points, runs = (warp_inputs(each, input_warps) for each in (first, second))
        runs = np.array(runs.T, order="C")
        return _pairs.between(points, runs, theta * columns, anova_weights, kinds)

    def _by_column(self, width: int) -> tuple[Floats, Floats, Floats, Integers]:
        """Check the parameters, and return each input's theta, ANOVA weight, warp and kind."""
        if self.nu not in (np.inf, 2.5):
            raise ValueError(f"Hierarchical: nu must be numpy.inf or 2.5, got {self.nu!r}.")
        given = {"length_scale": self.length_scale, "share": self.share, "bend": self.bend}
        for name, value in given.items():
            if np.size(value) not in (1, width):
                raise ValueError(f"Hierarchical: {name} needs 1 or {width} values, got {value!r}.")
        scales, anova_weights, input_warps = (
            np.full(width, value, dtype=float) for value in given.values()
        )
        # The slack above 1 lets a finite difference step over the bound.
        if not (scales.min() > 0 and 0 < anova_weights.min() <= anova_weights.max() <= 1 + 1e-4):
            raise ValueError("Hierarchical: length_scale must be positive, and share in (0, 1].")
        kinds = np.full(width, _pairs.GAUSSIAN if self.nu == np.inf else _pairs.MATERN)
        kinds[list(self.unordered)] = _pairs.UNORDERED
        return 0.5 / scales**2, anova_weights, input_warps, kinds

    def _gradient(self, points: Floats, kernel: Floats) -> Floats:
        """Return dK = K d(log K), in the log length scales and log weights that are not fixed."""
        theta, anova_weights, input_warps, kinds = self._by_column(points.shape[1])
        inputs = np.array(warp_inputs(points, input_warps).T, order="C")
        by_scale, by_anova_weight = np.moveaxis(
            _pairs.log_kernel_derivatives(inputs, theta, anova_weights, kinds), 1, -1
        )
        blocks = [
            derivatives if each.n_elements > 1 else derivatives.sum(axis=-1, keepdims=True)
            for each, derivatives in zip(
                self.hyperparameters, (by_scale, by_anova_weight), strict=True
            )
            if not each.fixed
        ]
        return kernel[..., None] * np.concatenate([by_scale[..., :0], *blocks], axis=-1)


def fitted_kernel(given: Hyperparameters, kinds: Integers) -> Kernel:
    """Return the simplest scikit-learn kernel that has these hyperparameters."""
    if len(given.trend):
        trend = Trend(given.trend).within(kinds != _pairs.UNORDERED)
        return fitted_kernel(given._replace(trend=np.empty(0)), kinds) + trend
    with np.errstate(divide="ignore"):
        scales = np.minimum(1 / np.sqrt(2 * given.theta), _INERT_LENGTH_SCALE)
    if _pairs.is_gaussian(given.anova_weights, kinds) and not given.input_warps.any():
        return RBF(scales, "fixed")
    nu = 2.5 if _pairs.MATERN in kinds else np.inf
    unordered = np.flatnonzero(kinds == _pairs.UNORDERED).tolist()
    return Hierarchical(
        scales, given.anova_weights, nu, given.input_warps, unordered, "fixed", "fixed"
    )


def without_trend(kernel: Kernel) -> tuple[Kernel, Trend | None]:
    """Return the two parts of a `fitted_kernel`. Any other kernel has no trend."""
    has_trend = type(kernel) is Sum and type(kernel.k2) is Trend
    return (kernel.k1, kernel.k2) if has_trend else (kernel, None)
