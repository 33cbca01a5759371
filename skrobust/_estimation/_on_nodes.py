"""An objective's value by a rule: tables of the response on noise nodes, and then `reduce`."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from .._surrogate import Surrogate, draw_responses
from .._typing import Floats
from ..factors._distribution import Rule
from ..objectives import LargerTheBetter
from ..objectives._base import BuiltInObjective, Objective, reduce_table, tie_breaker
from ..objectives._checks import check_reduce
from ._bound import deviations_of
from ._budgets import (
    CELLS_PER_BATCH,
    MOST_NARROW,
    N_INTERVAL_PAIRS,
    N_PAIRS_NARROW,
    N_PAIRS_WIDE,
    N_PAIRS_WITH_STEPS,
    REPORT,
    SCREEN,
    SEARCH,
    Resolution,
)
from ._estimate import Estimate, Sensitivity, UncertainEstimate
from ._node_sensitivity import NodeSensitivity
from ._response import Response, mean_and_deviation

_FARTHEST_DRAW = 1.8  # in standard deviations: about the greatest of eight antithetic pairs


class NodeEstimate(UncertainEstimate):
    """An objective of modelled responses, as the `reducer`'s value on tables of a `response`.

    Its posterior expectation is a mean over draws of the responses. Their normal scores are the
    same at every setting, which makes the mean a deterministic function that can be optimised: the
    sample average approximation.

    References
    ----------
    Balandat and others (2020), BoTorch: a framework for efficient Monte-Carlo Bayesian
    optimization; as described in BoTorch's manual, "Acquisition Functions".
    """

    n_interval_pairs = N_INTERVAL_PAIRS

    def __init__(
        self, objective: Objective, response: Response, reducer: Objective, seed: int
    ) -> None:
        super().__init__(objective, response.source)
        self.response, self.reducer, self._seed = response, reducer, seed
        self.is_smooth = bool(reducer.smooth) and response.source.is_smooth
        if not isinstance(reducer, BuiltInObjective):
            table = response.trial_table()
            if np.isfinite(table).all():
                check_reduce(reducer, table)
        # A control variate could take a probability below zero, so steps go without one.
        self._interval_resolution = REPORT if self.is_smooth else SEARCH

    def tie_breaker(self) -> Estimate | None:
        """Return a smooth estimate in [0, 1] that rises with this one, also where it is flat."""
        breaker = tie_breaker(self.reducer)
        return NodeEstimate(breaker, self.response, breaker, self._seed) if breaker else None

    def rule(self, resolution: Resolution) -> Rule:
        """Return the nodes on which the predictions are integrated."""
        return self.response.rule(resolution, self.is_smooth)

    def draw_rule(self, resolution: Resolution) -> Rule:
        """Return the nodes on which the model's errors are integrated."""
        space = self.response.space
        return resolution.inducing_rule(space) if self.is_smooth else self.rule(resolution)

    def n_nodes(self, resolution: Resolution) -> int:
        """Return on how many noise nodes the predictions are integrated."""
        return len(self.rule(resolution)[1])

    def reduce(self, table: Floats, weights: Floats) -> Floats:
        """Return J for each row of a table, which may be overwritten; NaN for a row of NaN."""
        is_defined = ~np.isnan(table[..., 0])
        if is_defined.all():
            return reduce_table(self.reducer, table, weights)
        values = np.full(table.shape[:-1], np.nan)
        if is_defined.any():
            values[is_defined] = reduce_table(self.reducer, table[is_defined], weights)
        return values

    def predicted(self, settings: Floats, resolution: Resolution = REPORT) -> Floats:
        """Return J if the predictions were true: the plug-in estimate."""
        return self.response.summarise(settings, self.rule(resolution), self.reduce)

    def expected(self, settings: Floats, resolution: Resolution = REPORT) -> Floats:
        """Return the posterior expectation of J; without a posterior, the plug-in estimate."""
        if not self.has_posterior:
            return self.predicted(settings, resolution)
        with np.errstate(invalid="ignore"):  # infinite draws of both signs have no mean
            return self._fixed_draws(settings, resolution).mean(axis=1)

    def moved(self, settings: Floats, resolution: Resolution, n_deviations: float) -> Floats:
        """Return the posterior expectation of J, plus so many of its standard deviations.

        With steps, small errors may not move J at all. So it is then the farthest of some draws
        whose errors are that large.
        """
        if not self.is_smooth:
            sign, scale = np.sign(n_deviations), abs(n_deviations) / _FARTHEST_DRAW
            return sign * (sign * self._fixed_draws(settings, resolution, scale)).max(axis=1)
        draws = self._fixed_draws(settings, resolution)
        with np.errstate(invalid="ignore"):
            return draws.mean(axis=1) + n_deviations * deviations_of(draws)

    def tolerance(self, setting: Floats, fraction: float) -> float:
        """Return how much J changes if the response does so by this fraction of its spread.

        The response is shifted. If J does not just move with it, it is also stretched.
        """
        rule = self.rule(SEARCH)
        table = self.response.table(setting[None], rule)
        ((mean, deviation),) = mean_and_deviation(table, rule[1])
        shift, stretch = fraction * self.response.spread(deviation), fraction * (table - mean)
        values = self.reduce(
            np.vstack([table, table + shift, table - shift, table + stretch]), rule[1]
        )
        with np.errstate(invalid="ignore"):
            changes = np.nan_to_num(np.abs(values[1:] - values[0]), posinf=0)
        return float(shift if np.isclose(changes[0], shift, 1e-3, 0) else changes.max())

    def _fixed_draws(self, settings: Floats, resolution: Resolution, scale: float = 1) -> Floats:
        n_scores = self.n_scores(resolution)
        n_pairs = n_scores if self.is_smooth else N_PAIRS_WITH_STEPS * len(self.parts)
        if self.response.source.width > MOST_NARROW:
            n_pairs = min(n_pairs, N_PAIRS_WIDE)
        elif self.parts != list(self.surrogates.values()):
            n_pairs = min(n_pairs, N_PAIRS_NARROW)
        return self.draws(
            settings, resolution, scale * _fixed_scores(n_scores, n_pairs, self._seed)
        )

    def sample(
        self, settings: Floats, resolution: Resolution, n_pairs: int, rng: np.random.Generator
    ) -> Floats:
        """Return antithetic pairs of posterior draws of J, as settings by draws."""
        if not self.has_posterior:
            return super().sample(settings, resolution, n_pairs, rng)
        scores = antithetic_scores(self.n_scores(resolution), n_pairs, rng)
        return self.draws(settings, resolution, scores)

    def n_scores(self, resolution: Resolution) -> int:
        """Return how many normal scores make a draw: one for each inducing node and part."""
        return len(resolution.inducing_rule(self.response.space)[1]) * len(self.parts)

    @property
    def n_interval_scores(self) -> int:
        """How many normal scores make a draw for the interval."""
        return self.n_scores(self._interval_resolution)

    def interval_draws(
        self, settings: Floats, scores: Floats, parts: Sequence[Surrogate]
    ) -> Floats:
        """Return J for each column of scores, as settings by draws, with these models as parts."""
        rule = SEARCH.rule(self.response.space, self.is_smooth)
        return self.draws(settings, self._interval_resolution, scores, rule, parts)

    def draws(
        self,
        settings: Floats,
        resolution: Resolution,
        scores: Floats,
        rule: Rule | None = None,
        parts: Sequence[Surrogate] | None = None,
    ) -> Floats:
        """Return J for each column of scores, as settings by draws.

        The responses are drawn on the nodes of `rule`, by default `draw_rule`. They come from
        `parts`, if those are given in place of the estimate's own.
        """
        rule, models = rule or self.draw_rule(resolution), parts or self.parts
        inducing = resolution.inducing_rule(self.response.space)
        grids = [(each.posterior_grid(rule), each.posterior_grid(inducing)) for each in models]
        n_columns = max(
            each.n_runs * len((inducing if each.is_separable else rule)[1]) for each in models
        )
        size = max(1, CELLS_PER_BATCH // max(n_columns, scores.shape[1] * len(rule[1])))
        values = []
        for batch in np.split(settings, range(size, len(settings), size)):
            tables = [
                draw_responses(grid, on_inducing, batch, scores[position :: len(grids)])
                for position, (grid, on_inducing) in enumerate(grids)
            ]
            values.append(self._reduce_draws(tables, batch, rule, self.rule(resolution)).T)
        return np.vstack(values)

    def _reduce_draws(
        self, tables: Sequence[Floats], settings: Floats, rule: Rule, finer: Rule
    ) -> Floats:
        """Reduce draws on `rule`, and take out the error that it makes beside a `finer` one.

        A few nodes are enough for what the model's errors add to J, but not for J itself. So the
        prediction m serves as a control variate: the value of a draw f is
        J(f + m' - m) + J_finer(m) - J(m'). Here m' is m, shifted and scaled to the mean and
        variance that it has on the finer nodes. The last two terms then cancel for any function of
        those two moments, even one such as Cpk, which may be near a pole.
        """
        response, weights = self.response, rule[1]
        drawn = response.combine(tables, settings, rule, are_drawn=True)
        if rule is finer:
            return self.reduce(self._kept_defined(drawn, settings, rule), weights)
        table, fine_table = response.table(settings, rule), response.table(settings, finer)
        mean, deviation = mean_and_deviation(table, weights).T[..., None]
        fine_mean, fine_deviation = mean_and_deviation(fine_table, finer[1]).T[..., None]
        ratio = np.divide(fine_deviation, deviation, np.ones_like(mean), where=deviation > 0)
        matched = fine_mean + ratio * (table - mean)
        values = self.reduce(self._kept_defined(drawn + (matched - table), settings, rule), weights)
        fine, coarse = self.reduce(fine_table, finer[1]), self.reduce(matched, weights)
        with np.errstate(invalid="ignore"):
            corrected = values + np.where(np.isfinite(coarse), fine - coarse, 0)
        return np.where(np.isfinite(fine), corrected, fine)

    def _kept_defined(self, drawn: Floats, settings: Floats, rule: Rule) -> Floats:
        """Keep draws of a positive response from zero, if the loss has a pole there.

        Normal errors reach it with some probability, which makes the loss's posterior mean
        infinite. So below half the prediction, 1 / y is continued by its tangent.
        """
        if not isinstance(self.reducer, LargerTheBetter):
            return drawn
        knots = self.response.table(settings, rule) / 2
        is_low = (drawn < knots) & (knots > 0)
        return np.divide(knots**2, 2 * knots - drawn, drawn.copy(), where=is_low)

    def sensitivity(self, settings: Floats) -> Sensitivity | None:
        """Return how the estimate at these settings depends on its parts, if it has any."""
        rule = self.draw_rule(SCREEN)
        return NodeSensitivity(self.response, self.reduce, settings, rule) if self.parts else None


def antithetic_scores(n_scores: int, n_pairs: int, rng: np.random.Generator) -> Floats:
    """Return normal scores in pairs s and -s, with an exact covariance in the first `n_pairs`."""
    scores = rng.standard_normal((max(n_scores, n_pairs), n_pairs))
    scores[:n_pairs] = np.sqrt(n_pairs) * np.linalg.qr(scores[:n_pairs].T)[0].T
    return np.hstack([scores, -scores])[:n_scores]


@lru_cache(maxsize=8)
def _fixed_scores(n_scores: int, n_pairs: int, seed: int) -> Floats:
    return antithetic_scores(n_scores, n_pairs, np.random.default_rng(seed))
