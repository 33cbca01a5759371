"""Correcting the model at one setting by real runs there, with its prediction as a control variate.

The model's errors y - m are regressed on its prediction m and, if the runs allow, on the noise. For
a mean, that is the regression estimator with m as the control variate [1]_. Any other objective is
taken of the corrected response, with what the regression leaves as one more source of noise, which
has the residuals' own distribution, smoothed. The standard error is the jackknife's, so it rests on
the runs and not on the model's posterior.

References
----------
.. [1] Glasserman (2004), Monte Carlo Methods in Financial Engineering; as described in Wikipedia,
   under "Control variates".
.. [2] Wu (1986), Jackknife, bootstrap and other resampling methods in regression analysis, Annals
   of Statistics 14.
"""

from collections.abc import Hashable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import special, stats

from .._display import unused_name
from .._model._curve import in_space, predict_columns
from .._model._model import Models, modelled, models_of_formula, space_of
from .._model._trim import Trim
from .._typing import Floats
from ..factors import Noise
from ..factors._measures import midpoints
from ..factors._space import FactorSpace
from ._effort import SEARCH

_RUNS_PER_TERM = 3  # of the regression; with fewer, its own error outgrows what a term removes
# In runs, on standardised terms. The prediction is often all but linear in the noise, and this
# keeps the two from cancelling with huge coefficients.
_RIDGE = 0.1
# In the sample's standard deviations. A term is followed as far as a normal tail goes, and fades
# out by twice that: there lie only such things as a rare level that no run had.
_REACH = 6.0
_SCORES = np.linspace(-8, 8, 321)  # at which the residuals' quantiles are tabulated
_NEGLIGIBLE = 0.02  # of a response's standard deviation: it adds a 2,500th to the variance
_MOST_AXES = 4  # of what is left, among several responses; the rest is folded into those
_MOST_GROUPS = 20  # that the jackknife leaves out in turn


class _Regression(NamedTuple):
    """The regression of each response's errors, and what it leaves, along a few principal axes."""

    coefficients: Floats
    root: Floats  # of the covariance of what is left, with a row for each axis
    quantiles: list[Floats]  # along each axis, standardised


class ControlVariate:
    """Gives corrected models of some responses, from `responses` at `runs`.

    `smoothed` has, for each response, a variance of scatter that is not to count as noise.
    """

    def __init__(self, models: Models, runs: Floats, responses: Floats, smoothed: Floats) -> None:
        self._models, self._space, self._smoothed = models, space_of(models), smoothed
        self._known: tuple[bytes, Floats] = b"", np.empty(0)
        predicted, coded = self._predict(runs), self._space.code(runs)
        self.errors, self._n_groups = responses - predicted, min(len(runs), _MOST_GROUPS)
        varies = (self._space.is_internal | ~self._space.is_control)[self._space.coded_owners]
        self._is_term = varies & (np.ptp(coded, axis=0) > 0)
        # Where the runs are too few, the noise goes first, and then the conditions.
        for kept in (self._space.is_condition[self._space.coded_owners], False):
            if _RUNS_PER_TERM * (2 + self._is_term.sum()) > len(runs):
                self._is_term &= kept
        self._has_slope = len(runs) >= 2 * _RUNS_PER_TERM
        raw = self._raw_terms(runs, predicted)
        self._centres, self._scales = (
            raw.mean(axis=1, keepdims=True),
            raw.std(axis=1, keepdims=True),
        )
        self._scales[np.ptp(raw, axis=1, keepdims=True) <= 1e-12 * np.abs(self._centres)] = np.inf
        self._terms, self._extended = self._terms_at(runs, predicted), self._space.viewed(trim=None)
        left = np.linalg.norm(self._regress(np.arange(len(runs))).root, axis=0)
        # With conditions alone, it is only the model's misfit from one of them to the next.
        is_misfit = self._space.conditions and not self._space.distributions
        is_misfit = is_misfit and not any(x.counts_scatter for x in modelled(models).values())
        if (left > _NEGLIGIBLE * responses.std(axis=0)).any() and not is_misfit:
            self._extended = _with_residuals(self._space, min(len(models), _MOST_AXES), models)

    def corrected(self) -> Iterator[Models]:
        """Yield the models that all the runs give, and then those without each group of runs."""
        rows = np.arange(len(self.errors))
        for group in range(-1, self._n_groups):
            fit = self._regress(rows[rows % self._n_groups != group])
            models = models_of_formula(self._extended, partial(self._responses, fit), self._models)
            for name, each in models.items():
                each.is_smooth = self._models[name].is_smooth
            yield in_space(models, self._extended.viewed(trim=self._trim(fit)))

    def _trim(self, fit: _Regression) -> Trim | None:
        """Return knobs that go by the corrected responses. What is left counts as scatter does."""
        if not (knobs := self._space.adjustments):
            return None
        smooth = partial(self._responses, fit._replace(quantiles=[]))
        return Trim(knobs, models_of_formula(self._extended, smooth, self._models))

    def standard_errors(self, replicates: Floats) -> Floats:
        """Return those of some figures, from their values by each of the `corrected` models.

        This is the weighted jackknife [2]_: sqrt(sum_i (1 - h_i) (t_i - t)^2), with t_i the value
        without run i, and h_i that run's leverage. The plain one overstates a regression's error.
        Where the n runs are left out in g groups, the sum is scaled by (1 - 1/g) / (1 - 1/n).
        """
        terms, count, n_groups = self._terms, len(self.errors), self._n_groups
        leverages = (terms @ _inverse_gram(terms) * terms).sum(axis=-1).mean(axis=0)
        means = np.array([leverages[group::n_groups].mean() for group in range(n_groups)])
        weights = (1 - means) * (1 - 1 / n_groups) / (1 - 1 / count)
        return np.sqrt(weights @ (replicates[1:] - replicates[0]) ** 2)

    def unseen_share(self, setting: Floats) -> float:
        """Return the most of any response's predicted variance that lies beyond the runs' reach."""
        nodes, weights = SEARCH.rule(self._space, is_smooth=False)
        runs = self._space.realise(setting, nodes)
        predicted = self._predict(runs)
        is_unseen = (np.abs(self._terms_at(runs, predicted)) > _REACH).any(axis=-1).T
        squares = weights[:, None] * (predicted - weights @ predicted) ** 2
        return float(((squares * is_unseen).sum(axis=0) / (squares.sum(axis=0) + 1e-300)).max())

    def _regress(self, rows: np.ndarray) -> _Regression:
        terms, errors = self._terms[:, rows], self.errors[rows].T[..., None]
        inverse = _inverse_gram(terms)
        coefficients = inverse @ terms.mT @ errors
        freedoms = len(rows) - np.trace(inverse @ terms.mT @ terms, axis1=1, axis2=2)
        residuals = (errors - terms @ coefficients)[..., 0].T / np.sqrt(freedoms)
        lengths = np.linalg.norm(residuals, axis=0)
        scores, sizes, axes = np.linalg.svd(residuals / (lengths + 1e-300), full_matrices=False)
        root = (sizes[:, None] * axes)[:_MOST_AXES]
        deviations = np.sqrt(np.maximum(lengths**2 - self._smoothed, 0))
        root *= deviations / (np.linalg.norm(root, axis=0) + 1e-300)
        return _Regression(coefficients, root, list(map(_quantiles, scores.T[: len(root)])))

    def _responses(self, fit: _Regression, extended: Floats) -> dict[Hashable, Floats]:
        runs, scores = np.hsplit(extended, [len(self._space.names)])
        predicted = self._predict(runs)
        terms = self._terms_at(runs, predicted)
        terms = np.sign(terms) * np.clip(2 * _REACH - np.abs(terms), 0, np.abs(terms))
        responses = predicted + (terms @ fit.coefficients)[..., 0].T
        for own, quantiles, loadings in zip(scores.T, fit.quantiles, fit.root, strict=False):
            responses += np.outer(np.interp(own, _SCORES, quantiles), loadings)
        pairs = zip(self._models.items(), responses.T, strict=True)
        return {name: model.nearest_possible(own) for (name, model), own in pairs}

    def _terms_at(self, runs: Floats, predicted: Floats) -> Floats:
        """Return 1 and the standardised terms, as responses by runs by terms."""
        terms = (self._raw_terms(runs, predicted) - self._centres) / self._scales
        return np.insert(terms, 0, 1, axis=-1)

    def _raw_terms(self, runs: Floats, predicted: Floats) -> Floats:
        noise = self._space.code(runs)[:, self._is_term]
        shared = np.broadcast_to(noise, (len(self._models), *noise.shape))
        return np.concatenate([predicted.T[..., None][..., : self._has_slope], shared], axis=-1)

    def _predict(self, runs: Floats) -> Floats:
        """Return the predictions. The last are kept, as each corrected model asks for them."""
        if self._known[0] != runs.tobytes():
            self._known = runs.tobytes(), predict_columns(self._models, runs)
        return self._known[1]


def _inverse_gram(terms: Floats) -> Floats:
    ridge = np.diag([0] + [_RIDGE] * (terms.shape[-1] - 1))
    return np.asarray(np.linalg.inv(terms.mT @ terms + ridge), dtype=float)


def _quantiles(residuals: Floats) -> Floats:
    """Return the standardised quantiles at `_SCORES`, from a smoothed normal probability plot.

    The plot's departures from its straight line are smoothed by a normal kernel, whose bandwidth is
    n^(-1/3). Past the extreme residuals they level off, so the tails are normal.
    """
    scores = special.ndtri(midpoints(len(residuals)))
    departures = np.sort(residuals - residuals.mean()) / (residuals.std() or 1) - scores
    kernel = special.softmax(
        -((_SCORES[:, None] - scores) ** 2) * len(scores) ** (2 / 3) / 2, axis=1
    )
    quantiles, weights = _SCORES + kernel @ departures, special.softmax(-(_SCORES**2) / 2)
    quantiles -= weights @ quantiles
    return quantiles / np.sqrt(weights @ quantiles**2)


def _with_residuals(space: FactorSpace, count: int, responses: Models) -> FactorSpace:
    taken: list[Hashable] = [*space.names, *responses]
    scores = [Noise(unused_name(f"residual {k}", taken), stats.norm()) for k in range(count)]
    return FactorSpace([*space.factors, *scores]).with_tolerances(space.tolerances)
