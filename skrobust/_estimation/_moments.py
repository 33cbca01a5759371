"""The mean and the standard deviation of every column of y, over the noise."""

from collections.abc import Hashable, Iterator, Sequence

import numpy as np
from sklearn.utils import gen_batches

from .._progress import advance
from .._surrogate import (
    Surrogate,
    Surrogates,
    Tables,
    batches_of,
    combination_of,
    draw_responses,
    fitted_together,
)
from .._typing import Floats
from ..factors._distribution import Rule
from ..objectives._moments import mean_and_variance
from ._budgets import CELLS_PER_BATCH, N_INTERVAL_PAIRS, REPORT
from ._interval import Sampled, posterior_of
from ._source import Inputs, Source


class Moments(Source, Sampled):
    """The moments of some columns that are fitted together, as settings by columns by two."""

    n_interval_pairs = N_INTERVAL_PAIRS

    def __init__(self, columns: Surrogates) -> None:
        self._combination = combination_of(list(columns.values()))
        super().__init__(columns, self._combination.parts)
        self.has_posterior = all(each.has_posterior for each in self.parts)
        self._space = self.noise_space(self.parts[0].space)

    def __call__(self, tables: Tables, inputs: Inputs) -> Floats:
        """Return the moments. A curve's follow from those of its components."""
        combination, weights = self._combination, inputs.weights
        assert weights is not None
        terms, loadings = combination.stacked_terms(tables, inputs.scatter), combination.loadings
        if loadings is None:
            means, variances = mean_and_variance(terms.mT, weights)
        else:
            centres = weights @ terms
            centred = terms - centres[..., None, :]
            variances = (centred.mT * weights @ centred @ loadings * loadings).sum(axis=-2)
            means = combination.offsets + centres @ loadings
        return np.stack([means, np.sqrt(np.maximum(variances, 0))], axis=-1)

    def predicted(self, settings: Floats, rule: Rule | None = None) -> Floats:
        """Return the moments if the predictions were true."""
        rule = rule or REPORT.rule(self._space, True, all(x.is_separable for x in self.parts))
        streams, results = [part.grid(rule).tables(settings) for part in self.parts], []
        for batch, *tables in zip(batches_of(settings, rule[0]), *streams, strict=True):
            results.append(self._of_tables(tables, settings[batch], rule))
            advance()
        return np.concatenate(results)

    @property
    def n_interval_scores(self) -> int:
        """How many normal scores make a draw: one for each inducing node and part."""
        return len(REPORT.inducing_rule(self._space)[1]) * len(self.parts)

    def interval_draws(
        self, settings: Floats, scores: Floats, parts: Sequence[Surrogate]
    ) -> Floats:
        """Return the moments for each column of scores, along a further last axis.

        They are drawn on the few inducing nodes, and corrected by the error that those make in the
        predictions: the mean by its difference, and the standard deviation by its ratio.
        """
        rule, draws = REPORT.inducing_rule(self._space), []
        grids = [part.posterior_grid(rule) for part in parts]
        for setting in settings[:, None]:
            tables = [
                draw_responses(grid, grid, setting, scores[position :: len(grids)])
                for position, grid in enumerate(grids)
            ]
            draws.append(self._of_tables(tables, setting, rule)[:, 0])
        values = np.moveaxis(np.array(draws), 1, -1)
        fine, coarse = (
            self.predicted(settings)[..., None],
            self.predicted(settings, rule)[..., None],
        )
        values[:, :, 0] += (fine - coarse)[:, :, 0]
        values[:, :, 1] *= np.divide(fine, coarse, np.ones_like(fine), where=coarse > 0)[:, :, 1]
        return values

    def _of_tables(self, tables: Sequence[Floats], settings: Floats, rule: Rule) -> Floats:
        by_part = dict(zip(self.parts, tables, strict=True))
        return self(by_part, self.inputs(settings[:, None], *rule))


def _moments_in(surrogates: Surrogates) -> Iterator[Moments]:
    for names in fitted_together(surrogates):
        yield Moments({name: surrogates[name] for name in names})


def column_moments(surrogates: Surrogates, settings: Floats) -> dict[Hashable, Floats]:
    """Return for each column its predicted mean and standard deviation, as settings by two."""
    found: dict[Hashable, Floats] = {}
    for moments in _moments_in(surrogates):
        found |= dict(zip(moments.columns, moments.predicted(settings).swapaxes(0, 1), strict=True))
    return {name: found[name] for name in surrogates}


def column_intervals(surrogates: Surrogates, settings: Floats, seed: int) -> dict[Hashable, Floats]:
    """Return the 90% intervals of `column_moments`, as ends by settings by two; NaN if unknown."""
    found: dict[Hashable, Floats] = {}
    for moments in _moments_in(surrogates):
        ends = np.full((2, len(settings), len(moments.columns), 2), np.nan)
        size = max(1, CELLS_PER_BATCH // N_INTERVAL_PAIRS // len(moments.columns))
        for batch in gen_batches(len(settings), size):
            values = moments.predicted(settings[batch])
            if posterior := posterior_of(moments, settings[batch], values, seed):
                ends[:, batch] = posterior.lower, posterior.upper
        found |= dict(zip(moments.columns, np.moveaxis(ends, 2, 0), strict=True))
    return found
