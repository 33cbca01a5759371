"""An objective's value by a rule: tables of the response on noise nodes, and then `reduce`."""

from collections.abc import Callable, Hashable, Iterator, Sequence
from functools import partial

import numpy as np
from sklearn.utils import gen_batches

from .._model._grid import batches_of
from .._typing import Floats
from ..factors._distribution import Rule
from ..factors._measures import sobol_points
from ..factors._space import FactorSpace
from ..objectives import CVaR, LargerTheBetter, Mean, Objective, Quantile
from ..objectives._base import BuiltInObjective, reduce_table, tie_breaker
from ..objectives._checks import check_reduce
from ..objectives._losses import NEGLIGIBLE_PROBABILITY
from ..objectives._moments import mean_and_variance
from ._effort import CELLS_PER_BATCH, REPORT, SCREEN, SEARCH, Effort
from ._integrator import Integrator, Probe
from ._source import ColumnSource, Source

LEAST_SPREAD = 0.05  # of a response's spread over all factors; few models resolve a tenth of this


class Tabulator:
    """Tables of one number, with a row for each setting and a column for each noise node.

    A row is NaN where a function has no finite value over more than a negligible part of the noise.
    """

    def __init__(self, source: Source, space: FactorSpace) -> None:
        self.source, self.parts, self.space = source, source.parts, source.noise_space(space)

    def rule(self, effort: Effort, is_smooth: bool = True) -> Rule:
        """Return the nodes for an objective of this response."""
        is_separable = all(each.is_separable for each in self.parts)
        return effort.rule(self.space, is_smooth and self.source.is_smooth, is_separable)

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


class Quadrature(Integrator):
    """An objective of modelled responses, as the `reducer`'s value on tables of a `source`."""

    def __init__(
        self,
        objective: Objective,
        source: Source,
        space: FactorSpace,
        reducer: Objective,
        seed: int,
    ) -> None:
        super().__init__(objective, source, seed)
        self.tabulator, self.reducer, self._space = Tabulator(source, space), reducer, space
        self.is_smooth = bool(reducer.smooth) and source.is_smooth
        if type(objective) in (Mean, Quantile, CVaR):  # which lie among the response's own values
            self.bounds = source.bounds
        if not isinstance(reducer, BuiltInObjective):
            table = self.tabulator.trial_table()
            if np.isfinite(table).all():
                check_reduce(reducer, table)

    def rule(self, effort: Effort) -> Rule:
        """Return the nodes on which the predictions are integrated."""
        return self.tabulator.rule(effort, self.is_smooth)

    def _draw_rule(self, effort: Effort) -> Rule:
        """Return the nodes on which the model's errors are integrated."""
        if self.is_smooth:
            return effort.inducing_rule(self.tabulator.space)
        if self.reducer.smooth and not all(each.is_smooth for each in self.models.values()):
            return self.tabulator.space.nodes(min(effort.steps, effort.piecewise), False)
        return self.rule(effort)

    def reduce(self, table: Floats, weights: Floats) -> Floats:
        """Return J for each row of a table, which may be overwritten; NaN for a row of NaN."""
        is_defined = ~np.isnan(table[..., 0])
        if is_defined.all():
            return reduce_table(self.reducer, table, weights)
        values = np.full(table.shape[:-1], np.nan)
        if is_defined.any():
            values[is_defined] = reduce_table(self.reducer, table[is_defined], weights)
        return values

    def probe(self, settings: Floats, effort: Effort) -> Probe:
        """Return how J at these settings depends on its parts, at every node."""
        rule = self._draw_rule(effort)
        combine = partial(self.tabulator.combine, settings=settings, rule=rule, are_drawn=True)
        points = self.tabulator.space.realise(settings[:, None], rule[0])
        reduce = partial(self.reduce, weights=rule[1])
        if self.width > effort.widest:
            return _CurveProbe(points, combine, reduce, id(rule))
        return Probe(points, lambda tables: reduce(np.array(combine(tables))), id(rule))

    def predicted(self, settings: Floats, effort: Effort = REPORT) -> Floats:
        """Return J if the predictions were true: the plug-in estimate."""
        return self.tabulator.summarise(settings, self.rule(effort), self.reduce)

    def draws(self, settings: Floats, effort: Effort, scores: Floats) -> Floats:
        """Return J on paths of the parts, as settings by draws."""
        rule, inducing = self._draw_rule(effort), effort.inducing_rule(self.tabulator.space)
        n_columns = max(
            x.n_runs * len((inducing if x.is_separable else rule)[1]) for x in self.parts
        )
        size = max(1, CELLS_PER_BATCH // max(n_columns, scores.shape[-1] * len(rule[1])))
        (shifts, offsets, fine), values = self._corrections(settings, rule, self.rule(effort)), []
        for batch in gen_batches(len(settings), size):
            tables = [
                part.grid(rule).draws(settings[batch], part.grid(inducing), own)
                for part, own in zip(self.parts, scores, strict=True)
            ]
            drawn = self.tabulator.combine(tables, settings[batch], rule, are_drawn=True)
            drawn = self._kept_defined(drawn + shifts[batch], settings[batch], rule)
            values.append(self.reduce(drawn, rule[1]).T)
        with np.errstate(invalid="ignore"):
            return np.where(np.isfinite(fine), np.vstack(values) + offsets, fine)

    def _corrections(self, settings: Floats, rule: Rule, finer: Rule) -> Sequence[Floats]:
        """Return what takes out a rule's error: m' - m, J_finer(m) - J(m'), and that J_finer(m).

        A few nodes are enough for what the model's errors add to J, but not for J itself. So the
        prediction m serves as a control variate: the value of a draw f is
        J(f + m' - m) + J_finer(m) - J(m'). Here m' is m, shifted and scaled to the mean and
        variance that it has on the finer nodes. The last two terms then cancel for any function of
        those two moments, even one such as Cpk, which may be near a pole.
        """
        if rule is finer:
            return list(np.zeros((3, len(settings), 1)))

        def summary(table: Floats, weights: Floats) -> Floats:
            return np.column_stack(
                [mean_and_deviation(table, weights), self.reduce(table, weights)]
            )

        fine_mean, fine_deviation, fine = self.tabulator.summarise(settings, finer, summary).T[
            ..., None
        ]
        table = self.tabulator.table(settings, rule)
        mean, deviation = mean_and_deviation(table, rule[1]).T[..., None]
        ratio = np.divide(fine_deviation, deviation, np.ones_like(mean), where=deviation > 0)
        matched = fine_mean + ratio * (table - mean)
        shifts, coarse = matched - table, self.reduce(matched, rule[1])[:, None]
        with np.errstate(invalid="ignore"):
            return shifts, np.where(np.isfinite(coarse), fine - coarse, 0), fine

    def _kept_defined(self, drawn: Floats, settings: Floats, rule: Rule) -> Floats:
        """Keep draws of a positive response from zero, if the loss has a pole there.

        Normal errors reach it with some probability, which makes the loss's posterior mean
        infinite. So below half the prediction, 1 / y is continued by its tangent.
        """
        if not isinstance(self.reducer, LargerTheBetter):
            return drawn
        knots = self.tabulator.table(settings, rule) / 2
        is_low = (drawn < knots) & (knots > 0)
        return np.divide(knots**2, 2 * knots - drawn, drawn.copy(), where=is_low)

    def n_inducing(self, effort: Effort) -> int:
        """Return at how many nodes its paths are exact."""
        return len(effort.inducing_rule(self.tabulator.space)[1])

    def _n_fixed_pairs(self, effort: Effort) -> int:
        count = len(self.parts) * (self.n_inducing(effort) if self.is_smooth else effort.step_pairs)
        if self.width > effort.widest:
            return min(count, effort.curve_pairs)
        is_plain = self.parts == list(self.models.values())
        return count if is_plain else min(count, effort.component_pairs)

    def moved(self, settings: Floats, effort: Effort, n_deviations: float) -> Floats:
        """Return the posterior expectation of J, plus so many of its standard deviations.

        With steps, small errors may not move J at all. So it is then the farthest of some draws
        whose errors are that large.
        """
        if self.is_smooth:
            return super().moved(settings, effort, n_deviations)
        return self._farthest_draw(settings, effort, n_deviations)

    @property
    def work(self) -> int:
        """As for any integrator, but next to none where tables are matrix products."""
        return 0 if all(each.is_separable for each in self.parts) else super().work

    def is_exact(self, effort: Effort) -> bool:
        """Tell whether this effort has the nodes that results are reported from."""
        return len(self.rule(effort)[1]) == len(self.rule(REPORT)[1])

    def tolerance(self, setting: Floats, fraction: float) -> float:
        """Return how much J changes if the response does so by this fraction of its spread.

        The response is shifted. If J does not just move with it, it is also stretched.
        """
        rule = self.rule(SEARCH)
        table = self.tabulator.table(setting[None], rule)
        ((mean, deviation),) = mean_and_deviation(table, rule[1])
        shift, stretch = fraction * self.tabulator.spread(deviation), fraction * (table - mean)
        values = self.reduce(
            np.vstack([table, table + shift, table - shift, table + stretch]), rule[1]
        )
        with np.errstate(invalid="ignore"):
            changes = np.nan_to_num(np.abs(values[1:] - values[0]), posinf=0)
        return float(shift if np.isclose(changes[0], shift, 1e-3, 0) else changes.max())

    def tie_breaker(self) -> Integrator | None:
        """Return a smooth objective in [0, 1] that rises with this one, also where it is flat."""
        if not (breaker := tie_breaker(self.reducer)):
            return None
        return Quadrature(breaker, self.tabulator.source, self._space, breaker, self.seed)


class _CurveProbe(Probe):
    """The probe of a source that holds a whole curve, which is too slow to make for each run."""

    def __init__(self, points: Floats, combine: Callable, reduce: Callable, key: Hashable) -> None:
        super().__init__(points, lambda tables: reduce(combine(tables)), key)
        self._combine, self._reduce = combine, reduce

    def with_part(self, tables: Sequence[Floats], position: int, changed: Floats) -> Floats:
        """Interpolate the source, by the parabola through its values at the greatest changes."""
        moves = changed - tables[position]
        reach = np.abs(moves).max(axis=0)
        ends = tables[position] + np.array([-reach, 0 * reach, reach])
        down, now, up = self._combine([*tables[:position], ends, *tables[position + 1 :]])
        t = moves / np.where(reach > 0, reach, 1)
        return self._reduce(now + t * ((up - down) / 2 + t * ((up + down) / 2 - now)))
