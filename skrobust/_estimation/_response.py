"""A source's values on a rule: the tables that an objective reduces."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np
from sklearn.utils import gen_batches

from .._surrogate import batches_of
from .._typing import Floats
from ..factors._distribution import Rule
from ..factors._measures import sobol_points
from ..factors._space import FactorSpace
from ..objectives._losses import NEGLIGIBLE_PROBABILITY
from ..objectives._moments import mean_and_variance
from ._budgets import CELLS_PER_BATCH, LEAST_SPREAD, REPORT, SCREEN, Resolution
from ._source import ColumnSource, Source


class Response:
    """Tables of one number, with a row for each setting and a column for each noise node.

    A row is NaN where a function has no finite value over more than a negligible part of the noise.
    """

    def __init__(self, source: Source, space: FactorSpace) -> None:
        self.source, self.parts, self.space = source, source.parts, source.noise_space(space)

    def rule(self, resolution: Resolution, is_smooth: bool = True) -> Rule:
        """Return the nodes for an objective of this response."""
        is_separable = all(each.is_separable for each in self.parts)
        return resolution.rule(self.space, is_smooth and self.source.is_smooth, is_separable)

    def summarise(
        self, settings: Floats, rule: Rule, reduce: Callable[[Floats, Floats], Floats]
    ) -> Floats:
        """Apply ``reduce(table, weights)`` to the predictions, a few settings at a time."""
        return np.concatenate([reduce(table, rule[1]) for table in self._tables(settings, rule)])

    def table(self, settings: Floats, rule: Rule) -> Floats:
        """Return the predictions."""
        return self.summarise(settings, rule, lambda table, _: table)

    def trial_table(self) -> Floats:
        """Return the predictions at a few settings and nodes, each row sorted, to try code on."""
        settings = self.space.settings_from_unit(sobol_points(len(self.space.controls), 8))
        return np.sort(self.table(settings, SCREEN.inducing_rule(self.space)))

    def spread(self, deviation: float) -> float:
        """Return a standard deviation over the noise, as the yardstick of what change matters.

        Where the noise hardly moves the response, a small part of its whole spread stands in.
        """
        return float(np.fmax(deviation, LEAST_SPREAD * self.trial_table().std()))

    def moments(self, settings: Floats) -> Floats:
        """Return two columns: the predicted mean and standard deviation over the noise."""
        return self.summarise(settings, self.rule(REPORT), mean_and_deviation)

    def combine(
        self, tables: Sequence[Floats], settings: Floats, rule: Rule, are_drawn: bool = False
    ) -> Floats:
        """Return the response from a table for each part, all ending in settings by nodes.

        A posterior draw may go where the true responses cannot, and a function has no value, as
        below zero for a logarithm. There its value by the predictions stands in.
        """
        table, weights = self._values(tables, settings, rule), rule[1]
        if isinstance(self.source, ColumnSource) or np.isfinite(table).all():
            return table
        if are_drawn:
            table = np.where(np.isfinite(table), table, self.table(settings, rule))
        is_finite = np.isfinite(table)
        means = np.where(is_finite, table, 0) @ weights
        table = np.where(is_finite, table, means[..., None])
        table[~is_finite @ weights > NEGLIGIBLE_PROBABILITY] = np.nan
        return table

    def _values(self, tables: Sequence[Floats], settings: Floats, rule: Rule) -> Floats:
        if self.source.width == 1:
            by_part = dict(zip(self.parts, tables, strict=True))
            return self.source(by_part, self.source.inputs(settings[:, None], *rule))
        # The points of a curve take much memory, so the rows go a few at a time.
        shape = np.broadcast_shapes((len(settings), len(rule[1])), *(x.shape for x in tables))
        rows = [np.broadcast_to(each, shape).reshape(-1, shape[-1]) for each in tables]
        values, size = np.empty(rows[0].shape), CELLS_PER_BATCH // shape[-1] // self.source.width
        own_settings = np.tile(settings, (len(values) // len(settings), 1))[:, None]
        for batch in gen_batches(len(values), max(size, 1)):
            by_part = {part: each[batch] for part, each in zip(self.parts, rows, strict=True)}
            values[batch] = self.source(by_part, self.source.inputs(own_settings[batch], *rule))
        return values.reshape(shape)

    def _tables(self, settings: Floats, rule: Rule) -> Iterator[Floats]:
        streams = [each.grid(rule).tables(settings) for each in self.parts]
        for batch, *tables in zip(batches_of(settings, rule[0]), *streams, strict=True):
            yield self.combine(tables, settings[batch], rule)


def mean_and_deviation(table: Floats, weights: Floats) -> Floats:
    """Return two columns: each row's mean and standard deviation."""
    mean, variance = mean_and_variance(table, weights)
    return np.column_stack([mean, np.sqrt(variance)])
