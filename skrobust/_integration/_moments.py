"""The mean and the standard deviation of every column of y, over the noise."""

from collections.abc import Hashable, Sequence

import numpy as np
from sklearn.utils import gen_batches

from .._model._curve import combination_of
from .._model._fitting import fitted_together
from .._model._grid import batches_of
from .._model._model import Models, Tables
from .._progress import advance
from .._typing import Floats
from ..factors._distribution import Rule
from ..objectives import AnyOutOfSpec
from ..objectives._moments import mean_and_variance
from ._choice import one_case_integrator
from ._effort import CELLS_PER_BATCH, INTERVAL, REPORT, SCREEN, Effort
from ._integrator import Integrator
from ._quadrature import Quadrature
from ._rays import Rays
from ._source import Inputs, Source
from ._trust import interval_of

MOMENTS = ["mean", "std"]


class _MomentsSource(Source):
    """Gives the moments of some columns that are fitted together, along two last axes."""

    def __init__(self, columns: Models) -> None:
        self._combination = combination_of(list(columns.values()))
        super().__init__(columns, self._combination.parts)
        self.is_smooth, self.bounds = (
            self._combination.is_smooth,
            next(iter(columns.values())).bounds,
        )

    def __call__(self, tables: Tables, inputs: Inputs) -> Floats:
        """Return the moments. A curve's follow from those of its components."""
        combination, weights = self._combination, inputs.weights
        assert weights is not None
        if (loadings := combination.loadings) is None:
            means, variances = mean_and_variance(combination(tables, inputs.scatter).mT, weights)
        else:
            terms = combination.stacked_terms(tables, inputs.scatter)
            centres = weights @ terms
            centred = terms - centres[..., None, :]
            variances = (centred.mT * weights @ centred @ loadings * loadings).sum(axis=-2)
            means = combination.offsets + centres @ loadings
        return np.stack([means.clip(*self.bounds), np.sqrt(np.maximum(variances, 0))], axis=-1)


class _OfColumns:
    """Stands for the objective of `Moments`."""


class Moments(Integrator):
    """The moments of some columns that are fitted together, as settings by columns by two."""

    def __init__(self, columns: Models, seed: int = 0) -> None:
        self._source = _MomentsSource(columns)
        super().__init__(_OfColumns(), self._source, seed)
        self._space = self._source.noise_space(self.parts[0].space)

    def predicted(self, settings: Floats, effort: Effort = REPORT) -> Floats:
        """Return the moments if the predictions were true."""
        rule = effort.rule(
            self._space, self._source.is_smooth, all(x.is_separable for x in self.parts)
        )
        streams, results = [part.grid(rule).tables(settings) for part in self.parts], []
        for batch, *tables in zip(batches_of(settings, rule[0]), *streams, strict=True):
            results.append(self._of_tables(tables, settings[batch], rule))
            advance()
        return np.concatenate(results)

    def n_inducing(self, effort: Effort) -> int:
        """Return at how many nodes its paths are exact."""
        return len(effort.inducing_rule(self._space)[1])

    def draws(self, settings: Floats, effort: Effort, scores: Floats) -> Floats:
        """Return the moments on paths of the parts, along a further last axis.

        They are drawn on few nodes, and corrected by the error that those make in the
        predictions: the mean by its difference, and the standard deviation by its ratio.
        """
        inducing, draws = effort.inducing_rule(self._space), []
        rule = inducing if self._source.is_smooth else SCREEN.rule(self._space, False)
        grids = [part.grid(rule) for part in self.parts]
        for setting in settings[:, None]:
            tables = [
                x.draws(setting, part.grid(inducing), own)
                for x, part, own in zip(grids, self.parts, scores, strict=True)
            ]
            draws.append(self._of_tables(tables, setting, rule)[:, 0])
        values = np.moveaxis(np.array(draws), 1, -1)
        fine = self.predicted(settings, effort)[..., None]
        coarse = self._of_tables([x.table(settings) for x in grids], settings, rule)[..., None]
        values[:, :, 0] += (fine - coarse)[:, :, 0]
        values[:, :, 1] *= np.divide(fine, coarse, np.ones_like(fine), where=coarse > 0)[:, :, 1]
        values[:, :, 0] = values[:, :, 0].clip(*self._source.bounds)
        return values

    def _of_tables(self, tables: Sequence[Floats], settings: Floats, rule: Rule) -> Floats:
        by_part = dict(zip(self.parts, tables, strict=True))
        return self._source(by_part, self._source.inputs(settings[:, None], *rule))


@one_case_integrator.register
def _for_moments(_: _OfColumns, models: Models, seed: int = 0) -> Integrator:
    return Moments(models, seed)


def column_moments(models: Models, settings: Floats) -> dict[Hashable, Floats]:
    """Return for each column its predicted mean and standard deviation, as settings by two."""
    found: dict[Hashable, Floats] = {}
    for names in fitted_together(models):
        moments = Moments({name: models[name] for name in names}).predicted(settings)
        found |= dict(zip(names, moments.swapaxes(0, 1), strict=True))
    return {name: found[name] for name in models}


def column_intervals(models: Models, settings: Floats, seed: int) -> dict[Hashable, Floats]:
    """Return the 90% intervals of `column_moments`, as ends by settings by two; NaN if unknown."""
    found: dict[Hashable, Floats] = {}
    for names in fitted_together(models):
        moments = Moments({name: models[name] for name in names}, seed)
        size = max(1, CELLS_PER_BATCH // INTERVAL.pairs // len(names))
        batches = (settings[each] for each in gen_batches(len(settings), size))
        ends = np.hstack([interval_of(moments, x, moments.predicted(x)) for x in batches])
        found |= dict(zip(names, np.moveaxis(ends, 2, 0), strict=True))
    return found


def main_moments(
    by_name: dict[Hashable, Floats], integrator: Integrator | None, settings: Floats
) -> Floats | None:
    """Return the moments of the objective's response, or else of the only one, or else None.

    A curve's mean and variance are averaged over its points.
    """
    if not (integrator := with_one_response(integrator)):
        return next(iter(by_name.values())) if len(by_name) == 1 else None
    if callable(integrator.objective.response):
        return integrator.tabulator.moments(settings)
    means, deviations = np.array([by_name[name] for name in integrator.models]).T
    return np.column_stack([means.mean(axis=1), np.sqrt((deviations**2).mean(axis=1))])


def with_one_response(integrator: Integrator | None) -> Quadrature | None:
    """Return an objective on nodes, if it reads just one response or function."""
    integrator = integrator and integrator.in_one_case
    integrator = integrator.on_nodes if isinstance(integrator, Rays) else integrator
    if not isinstance(integrator, Quadrature) or isinstance(integrator.objective, AnyOutOfSpec):
        return None
    return integrator
