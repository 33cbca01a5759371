"""A trend under the process: a slope and a square for each input, with random coefficients."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.gaussian_process.kernels import Kernel

from .._typing import Floats


class Trend(Kernel):
    """The kernel ``k(x, x') = sum_l (a_l x_l x'_l + b_l x_l^2 x'_l^2)``.

    It is that of a polynomial whose coefficients are independent and normal, with the `variances`
    a and then b. The likelihood takes the variance of a needless term towards zero, as in sparse
    Bayesian learning [1]_. A process on top of a sparse polynomial follows [2]_.

    The ANOVA kernel holds such polynomials too, but only in a limit that rounding hides. And it
    ties their size to that of the interactions, of which there are d^2 / 2.

    References
    ----------
    .. [1] M. E. Tipping (2001), "Sparse Bayesian learning and the relevance vector machine",
       Journal of Machine Learning Research 1, 211-244; as described in scikit-learn's
       ``ARDRegression``.
    .. [2] R. Schöbi, B. Sudret and J. Wiart (2015), "Polynomial-chaos-based kriging",
       International Journal for Uncertainty Quantification 5, 171-193.
    """

    def __init__(self, variances: Floats) -> None:
        self.variances = variances

    def __call__(
        self, X: ArrayLike, Y: ArrayLike | None = None, eval_gradient: bool = False
    ) -> Any:
        """Return the kernel between the rows of X and of Y. It has nothing left to tune."""
        kernel = terms_of(X) @ (self.variances * terms_of(X if Y is None else Y)).T
        return (kernel, np.empty((*kernel.shape, 0))) if eval_gradient else kernel

    def diag(self, X: ArrayLike) -> Floats:
        """Return the prior variance at each row."""
        return terms_of(X) ** 2 @ self.variances

    def is_stationary(self) -> bool:
        """Return False, as it depends on more than the gaps between points."""
        return False

    def __repr__(self) -> str:
        return f"Trend({np.array2string(self.variances, precision=3, threshold=8)})"

    def within(self, columns: np.ndarray) -> "Trend":
        """Return the part of the inputs that a mask picks."""
        return Trend(self.variances * np.tile(columns, 2))

    def weighted_sum(self, points: Floats, runs: Floats, weights: Floats) -> Floats:
        """Return ``self(points, runs) @ weights``, by way of the polynomial's coefficients."""
        slopes, squares = np.split(self.variances * (weights @ terms_of(runs)), 2)
        return points @ slopes + np.square(points) @ squares


def terms_of(points: ArrayLike) -> Floats:
    """Return the inputs beside their squares."""
    return np.hstack([points, np.square(points)])
