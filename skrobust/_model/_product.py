"""A Gaussian process as a product of tables, one for each factor.

With terms t of amplitude a_t, and a factor's own kernels k_tl, the posterior mean is::

    f(x) = sum_r alpha_r sum_t a_t prod_l k_tl(x_l, X_rl)

So whoever has each k_tl at some values of x_l, against every run r, needs only to interpolate and
multiply. That is how a report's page evaluates a model, with no kernel code.
"""

from typing import NamedTuple

import numpy as np

from .._typing import Floats
from ..kriging._kernels import without_trend
from ..kriging._trend import terms_of
from ._grid import product_terms
from ._process import Process


class NoProductError(Exception):
    """A model cannot be held as tables. The message says why, as the end of a sentence."""


class Decoding(NamedTuple):
    """The response is ``offset + slope * v``, or ``offset + slope * expm1(rate * v) / rate``."""

    offset: float
    slope: float
    rate: float
    farthest: float  # of the runs' responses from the asymptote, as in `Process.moved`


class ProductForm:
    """A process whose kernel is a sum of products over the factors.

    Its `coefficients` and tables have a column for each term and run, with the runs in order within
    each term. A trend adds a column for each of its own terms, whose other factors are all 1.
    """

    def __init__(self, process: Process | None) -> None:
        if process is None:
            raise NoProductError(
                "the regressor is not a Gaussian process of a kind that the page knows"
            )
        if not process.keeps_columns:
            raise NoProductError("the regressor's pipeline does more than scale each factor")
        kernel, trend = without_trend(process.gpr.kernel_)
        if not (terms := product_terms(kernel)):
            raise NoProductError("the regressor's kernel is not a product over the factors")
        self._process, self._terms = process, terms
        self._trained = np.asarray(process.gpr.X_train_, dtype=float)
        self.amplitudes = np.array([amplitude for amplitude, _ in self._terms])
        self.trend_variances = trend.variances if trend else np.empty(0)
        of_runs = terms_of(self._trained)[:, : len(self.trend_variances)]
        self.trend_with_runs = self.trend_variances * of_runs  # its coefficients' covariances
        of_terms = np.outer(self.amplitudes, process.gpr.alpha_)
        self.coefficients = np.append(of_terms, process.gpr.alpha_ @ self.trend_with_runs)
        self.cholesky: Floats = process.root  # of the runs' covariance matrix
        self.growth_terms = process.growth_terms
        self.spread = float(np.std(process.gpr.y_train_))  # of the process's values at the runs

    @property
    def decoding(self) -> Decoding:
        """How a value of the process gives the response."""
        process = self._process
        offset, at_one = process.decode(np.arange(2.0)).tolist()
        if not process.rate:
            return Decoding(offset, at_one - offset, 0.0, 0.0)
        farthest = np.abs(process.decode(process.gpr.y_train_) - process.asymptote).max()
        slope = (offset - process.asymptote) * process.rate
        return Decoding(offset, slope, process.rate, float(farthest))

    def with_runs(self, runs: Floats, columns: np.ndarray) -> Floats:
        """Return the product over the `columns` that a mask picks, between these and the runs."""
        inputs = self._process.encode(runs)
        of_trend = np.where(np.tile(columns, 2), terms_of(inputs), 1)
        of_trend = of_trend[:, : len(self.trend_variances)]
        return np.hstack([*self._products(inputs, self._trained, columns), of_trend])

    def among(self, runs: Floats, columns: np.ndarray) -> Floats:
        """Return the same among these themselves, as terms by rows by rows."""
        inputs = self._process.encode(runs)
        return self._products(inputs, inputs, columns)

    def _products(self, first: Floats, second: Floats, columns: np.ndarray) -> Floats:
        products = np.ones((len(self._terms), len(first), len(second)))
        for product, (_, kernels) in zip(products, self._terms, strict=True):
            for kernel in kernels:
                product *= kernel._between(first, second, columns)
        return products
