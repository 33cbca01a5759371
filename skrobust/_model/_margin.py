"""An outcome that goes one of two ways, as the sign of a smooth margin."""

from functools import cached_property

import numpy as np
from scipy import special

from .._progress import advance
from .._typing import Floats
from ..factors._space import FactorSpace
from ..kriging import Kriging
from ..kriging._hyperparameters import NUGGET
from ._model import FittedModel, Scatter
from ._regressors import prepared
from ._sample import Sample
from ._scatter import even_log_variance

_SIGNIFICANT_GAIN = 2.0  # in the log marginal likelihood, over a model with less in it
_LEAST_RELEVANCE = 0.2  # of the greatest inverse length scale; with less, a factor hardly matters


class Margin(FittedModel):
    """A Gaussian process, of which each run shows only the sign: a probit classifier.

    Its y is -1 or 1. A nugget stands for chance in the outcome.
    """

    @classmethod
    def of(cls, space: FactorSpace, runs: Floats, is_positive: np.ndarray) -> "Margin":
        """Fit the margin to some outcomes."""
        sample = Sample.of_signs(runs, is_positive)
        blank: Kriging = prepared(None, space, 0)  # nothing in this fit is random
        fitted = blank._fit(space.present(sample.runs), sample.y, False, sample.readings)
        advance()
        return cls(space, fitted, sample.runs, sample.y)

    def count_chance_as_noise(self) -> None:
        """Take any nugget as scatter."""
        assert self._process
        if self.regressor._vector[NUGGET] > self.regressor._bounds[NUGGET, 0]:
            log_variance = even_log_variance(self.space, self.runs, self.regressor.nugget_)
            self.scatter = Scatter(log_variance, process=self._process)

    def chances(self, runs: Floats, sign: int = 1) -> Floats:
        """Return the probability that each run has this sign, with the model's error counted."""
        return special.ndtr(sign * self.predict(runs) / self.deviations(runs))

    @cached_property
    def left_out_chances(self) -> Floats:
        """The probability that each of its runs is positive, by the others."""
        assert self._process
        variances = self._process.smooth_deviations**2 + self._process.scatter_variances
        return special.ndtr(self.left_out[1] / np.sqrt(variances))

    @cached_property
    def relevances(self) -> Floats:
        """Each factor's inverse length scale; zero if the outcomes are as likely without it."""
        inverse = np.sqrt(self.regressor._given.theta)
        is_needed = inverse >= _LEAST_RELEVANCE * inverse.max()
        for column in np.flatnonzero(is_needed & (inverse < inverse.max())):
            is_needed[column] = self.regressor._loss_without(column) > _SIGNIFICANT_GAIN
        return inverse * is_needed

    @property
    def cost_at_random(self) -> float:
        """The negative log likelihood of outcomes that all have one unknown probability."""
        return float(-special.betaln(np.sum(self.y > 0) + 1, np.sum(self.y < 0) + 1))

    @property
    def has_pattern(self) -> bool:
        """Whether the outcome depends on the factors.

        With enough of the d factors, any few runs can be fenced off. Each further one costs log d,
        for choosing it.
        """
        of_choice = (np.count_nonzero(self.relevances) - 1) * np.log(len(self.relevances))
        return bool(self.cost_at_random - self.cost > _SIGNIFICANT_GAIN + of_choice)
