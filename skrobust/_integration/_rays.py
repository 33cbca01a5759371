"""Objectives that rest on a tail: a probability of failure, a quantile, and the mean beyond it."""

import math
from abc import ABC, abstractmethod
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import special
from sklearn.utils import gen_batches

from .._model._piecewise import Clipped
from .._model._posterior import flat
from .._progress import advance
from .._typing import Floats
from ..objectives import CVaR, Quantile
from ._directions import LARGEST_INDEX
from ._effort import (
    CELLS_PER_BATCH,
    FEW_AXES,
    INTERVAL,
    LEAST_PROBABILITY,
    LOOK_AHEAD,
    REPORT,
    Effort,
    RayBudget,
)
from ._integrator import Integrator, Probe
from ._limit_state import LimitState, Responses
from ._point_sample import PointSample
from ._quadrature import Quadrature
from ._ray_sample import RaySample, TailPoints
from ._source import Margins, SignedResponse

_MOST_RAY_ERROR = 0.05  # relative, as estimated; the true error is then mostly under 3%
# Points times axes at one setting, which take some seconds. No refinement goes beyond.
_MOST_RAY_CELLS = 2**24
# The `work` from which a report takes a tenth of a second. It then starts with a quarter of its
# rays. Those err by up to 3%, where all err by 1%; a model of this size seldom errs less.
_DEAR = 1000
_QUARTER_FIRST = replace(REPORT.tails, rays=REPORT.tails.rays // 4, radii=8, refinements=3)
_SLIGHT_ERROR = 0.03  # of the noise's effect; it moves a probability of 1e-7 by about 1%
# In more axes, plain points may do better than rays: so many times the axes, which take seconds,
# if enough of them fail to give a probability to a seventh.
_MANY_AXES, _MOST_PLAIN_CELLS, _FEWEST_FAILURES = 24, 2**25, 50
_ROUGH_RAY_ERROR = 0.1  # plain points take five times as long, and seldom halve an error below it
_GRADIENT_STEP = 0.05  # in scores
# Of the predictive variance. Where the model's error is nearly all of it, a linearisation would
# promise any reliability at all.
_LEAST_NOISE_SHARE = 0.25
NEVER_BINDS = 1e3  # a working value beyond any on a plateau


Sample = RaySample | PointSample


class TailReport(NamedTuple):
    """An estimate at one setting."""

    value: float  # on the working scale
    probability: float  # of the tail
    error: float  # of that probability, relative to it
    level: float  # of g, at which the tail begins
    deviation: float  # of the value, from that error


class Rays(Integrator, ABC):
    """An objective that rests on the low tail of a limit state, by directional sampling.

    With a posterior, `expected` is the value for the posterior predictive distribution, in which
    the model's error is one more noise. For a probability that is its posterior expectation.
    """

    is_sampled = True
    _reach: float  # of the secants, in standard deviations
    _sign: float  # 1 if J rises with the margins, and -1 if it falls

    def __init__(self, on_nodes: Quadrature, margins: Margins | SignedResponse) -> None:
        super().__init__(on_nodes.objective, margins, on_nodes.seed)
        self.on_nodes = on_nodes  # the same objective by a plain rule, as a check
        self.space, self._margins = on_nodes.tabulator.space, margins
        self.is_smooth, self.bounds = margins.is_smooth, on_nodes.bounds
        self._reports: dict[Hashable, TailReport] = {}

    @abstractmethod
    def _first_order(self, state: LimitState) -> Floats:
        """Return J at each setting, from the secants alone."""

    @abstractmethod
    def _cast(self, state: LimitState, budget: RayBudget, guide: LimitState) -> RaySample:
        """Return the rays for this objective, aimed at the tail of the `guide`."""

    @abstractmethod
    def _levels(self, rays: Sample) -> Floats | float:
        """Return the value of g at which the tail begins."""

    @abstractmethod
    def _reduce(self, rays: Sample) -> Floats:
        """Return J at each setting."""

    @abstractmethod
    def _deviation(self, rays: Sample, error: float) -> Floats:
        """Return how far J moves, if the tail's probability errs by this fraction."""

    @abstractmethod
    def _linear_terms(self, values: Floats, slopes: Floats, n_axes: int) -> tuple[Floats, Floats]:
        """Return J's posterior centre, and its slope in each part's error, by each point.

        `values` is the predictive J. `slopes` are those of g, in `n_axes` scores and then errors.
        """

    def _cases(self, settings: Floats, budget: RayBudget) -> Floats:
        """Return settings by cases, in any of which a part may fail; here just the one."""
        return settings[:, None]

    def predicted(self, settings: Floats, effort: Effort = REPORT) -> Floats:
        """Return J if the predictions were true: the plug-in estimate."""
        return self._values(settings, effort.tails)

    def expected(self, settings: Floats, effort: Effort = REPORT) -> Floats:
        """Return the posterior predictive J; without a posterior, the plug-in estimate."""
        return self._values(settings, effort.tails, "axes" if self.has_posterior else None)

    def moved(self, settings: Floats, effort: Effort, n_deviations: float) -> Floats:
        """Return J if every margin erred by so many deviations, which overstates its own move."""
        return self._values(settings, effort.tails, float(self._sign * n_deviations))

    def probe(self, settings: Floats, effort: Effort) -> Probe:
        """Return J as a linear function of the parts' errors, at a sample of the tail's edge.

        Only the errors there move parts into the tail or out of it, and only those within it move
        its mean. So J = centre + sum_ik slope_ik e_k(p_i), with e_k the error of part k.
        """
        batches = []
        for state in self._states(settings, effort.tails, "axes"):
            rays = self._rays(state, effort.tails)
            rows, scores, weights = self._points_that_matter(rays, effort.tail_points)
            slopes = state.gradients(rows, scores, _GRADIENT_STEP)[1] * (weights > 0)[..., None]
            runs = state.runs(rows.ravel(), flat(scores)).reshape(*rows.shape, -1)
            values = self._defined_values(rays)
            centres, effects = self._linear_terms(values, slopes, state.n_noise_axes)
            batches.append((centres, effects * weights[..., None], runs))
        centres, slopes, points = map(np.concatenate, zip(*batches, strict=True))
        terms = []
        for position, part in enumerate(self.parts):  # from scores to the part's own units
            marginals = part.marginals(flat(points))
            own, deviations = slopes[..., position].ravel(), marginals.deviations
            own = np.divide(own, deviations, np.zeros_like(own), where=deviations > 0)
            terms.append(np.reshape([own, marginals.at(0)], (2, *points.shape[:2])))

        def linear(tables: Sequence[Floats]) -> Floats:
            pairs = zip(tables, terms, strict=True)
            return centres + sum((own * (x - predicted)).sum(-1) for x, (own, predicted) in pairs)

        probe = Probe(points, linear)
        probe.is_in_tail = True
        return probe

    def n_inducing(self, effort: Effort) -> int:
        """Return at how many points its paths are exact."""
        if not effort.ray_pairs:
            return effort.tail_points
        return 2 ** math.ceil(math.log2(self._n_path_points(effort)))  # as Sobol points need

    def _n_path_points(self, effort: Effort) -> int:
        return self.on_nodes.n_inducing(effort)

    def n_pairs(self, effort: Effort) -> int:
        """Return how many pairs of random draws it can afford."""
        return effort.ray_pairs or effort.pairs

    def draws(self, settings: Floats, effort: Effort, scores: Floats) -> Floats:
        """Return J on paths of the parts, as settings by draws.

        Where the paths share some rays, all have about one sampling error, which is taken out. The
        rays are aimed by the posterior predictive distribution, whose tail holds theirs.
        """
        if not effort.ray_pairs:
            return super().draws(settings, effort, scores)
        values, scores = [], np.insert(scores, 0, 0, axis=-1)  # the first path is the prediction
        for setting in settings[:, None]:
            (state,), (guide,) = (self._states(setting, effort.tails, x) for x in (None, "axes"))
            rays = self._cast(
                state, effort.tails.of_stratum(state.n_axes, len(state.weights)), guide
            )
            inducing = self._inducing(setting, guide, self.n_inducing(effort))[None]
            pairs = zip(self.parts, scores[:, : inducing.shape[1]], strict=True)
            paths = [part.paths(inducing, own) for part, own in pairs]
            values.append(self._defined_values(rays.on_paths(paths, scores.shape[-1])))
        predicted, draws = np.hsplit(np.array(values), [1])
        return draws + np.nan_to_num(self.predicted(settings)[:, None] - predicted)

    def integration_errors(self, settings: Floats) -> Floats:
        """Return the standard error of each reported value."""
        return np.array([self.report(each, is_plug_in=True).deviation for each in settings])

    def _inducing(self, setting: Floats, predictive: LimitState, count: int) -> Floats:
        """Return runs about the tail's edge, and as many wherever else a path may put one."""
        rays = self._rays(predictive, LOOK_AHEAD.tails)
        near_edge = predictive.runs(*rays.about_the_edge(count // 2))
        cases, nodes = (
            self._cases(setting, INTERVAL.tails)[0],
            self.space.nodes(count // 2, False)[0],
        )
        elsewhere = self.space.realise(cases[np.arange(len(nodes)) % len(cases)], nodes)
        return np.vstack([near_edge, elsewhere])[:count]

    def report(self, setting: Floats, is_plug_in: bool) -> TailReport:
        """Return J at one setting on the most rays, with its error. It is kept for the checks."""
        responses: Responses = None if is_plug_in or not self.has_posterior else "axes"
        if (key := (setting.tobytes(), responses is None)) in self._reports:
            return self._reports[key]
        if responses and self._is_sure(setting):
            self._reports[key] = self.report(setting, is_plug_in=True)
        else:
            (state,) = self._states(setting[None], REPORT.tails, responses)
            budget = REPORT.tails if self.work < _DEAR else _QUARTER_FIRST
            if state.n_axes <= _MANY_AXES:
                self._reports[key] = self._report_of(self._rays(state, budget))
            else:
                self._reports[key] = self._report_in_many_axes(state, budget)
        return self._reports[key]

    def _report_in_many_axes(self, state: LimitState, budget: RayBudget) -> TailReport:
        """Take plain points if the rays are rough, unless the tail is too rare for those."""
        first = self._report_of(self._rays(state, replace(budget, refinements=1)))
        if first.error <= _ROUGH_RAY_ERROR:
            return first
        if (count := _MOST_PLAIN_CELLS // state.n_axes) * first.probability > _FEWEST_FAILURES:
            return self._report_of(PointSample(state, count))
        return self._report_of(self._rays(state, budget))

    def _report_of(self, rays: Sample) -> TailReport:
        levels = self._levels(rays)
        error = np.hypot(*rays.relative_errors(levels))
        # Among few axes the rays are far more even than random ones, and err much less than that.
        deviation = (
            self._deviation(rays, error.item()) if rays.state.n_noise_axes > FEW_AXES else 0.0
        )
        figures = [self._defined_values(rays), rays.probability(levels), error, levels, deviation]
        return TailReport(*np.hstack(figures))

    def _is_sure(self, setting: Floats) -> bool:
        """Tell whether the model's error about the tail is too slight to add to the noise."""
        moved = [self.moved(setting[None], LOOK_AHEAD, each) for each in (-1, 1)]
        return bool(np.ptp(moved) / 2 < self.tolerance(setting, _SLIGHT_ERROR))

    def plain_probability(self, setting: Floats, level: float) -> tuple[float, float]:
        """Return P(g < level) by the predictions on plain nodes, and its standard error."""
        nodes, weights = self.on_nodes.rule(REPORT)
        is_failed = np.zeros(len(nodes), dtype=bool)
        for case in self._cases(setting[None], REPORT.tails)[0]:
            runs = self.space.realise(case, nodes)
            tables = {part: part.predict(runs) for part in self.parts}
            is_failed |= (self._margins(tables, self._margins.inputs(case, nodes)) < level).any(1)
        failed = weights[is_failed]
        return float(failed.sum()), float(np.linalg.norm(failed))

    def _values(self, settings: Floats, budget: RayBudget, responses: Responses = None) -> Floats:
        if budget is REPORT.tails and responses in (None, "axes"):
            # One at a time, so that none is refined for another's sake.
            return np.array([self.report(each, responses is None).value for each in settings])
        values = [
            self._defined_values(self._rays(state, budget))
            if budget.rays
            else self._first_order(state)
            for state in self._states(settings, budget, responses)
        ]
        return np.concatenate(values)

    def _unless_foregone(self, limit: float, sign: int, ends: Floats, unit: float) -> float:
        """Return a limit's working value; out of reach if all or none between the ends keep it."""
        if sign * limit >= (sign * ends).max():
            return sign * NEVER_BINDS * unit
        if sign * limit < (sign * ends).min():
            return -sign * NEVER_BINDS * unit
        return float(self.to_working(np.array(limit)))

    def _defined_values(self, rays: Sample) -> Floats:
        return np.where(rays.is_defined, self._reduce(rays), np.nan)

    def _points_that_matter(self, rays: RaySample, count: int) -> TailPoints:
        """Return the points whose errors move J: those that are about to enter the tail."""
        return rays.boundary(self._levels(rays), count)

    def _rays(self, state: LimitState, budget: RayBudget) -> RaySample:
        """Cast the rays, and again with more directions or radii while the error is large."""
        budget = budget.of_stratum(state.n_axes, len(state.weights))
        rays = self._cast(state, budget, state)
        for _ in range(budget.refinements):
            of_directions, of_radii = map(np.max, rays.relative_errors(self._levels(rays)))
            n_points = 4 * len(state.rows) * budget.rays * budget.radii
            is_too_large = n_points * max(state.n_axes, 4) > _MOST_RAY_CELLS
            if np.hypot(of_directions, of_radii) <= _MOST_RAY_ERROR or is_too_large:
                break
            if of_directions > of_radii:
                budget = budget.with_more_rays(state.n_axes)
            else:
                budget = replace(budget, radii=4 * budget.radii, inner=0)
            rays = self._cast(state, budget, state)
        return rays

    def _states(
        self, settings: Floats, budget: RayBudget, responses: Responses = None
    ) -> Iterator[LimitState]:
        """Yield the limit state of a few settings at a time."""
        noise = self.space.normal_space(budget.strata)
        n_axes = noise.n_axes + len(self.parts) * (responses == "axes")
        own = budget.of_stratum(n_axes, len(noise.weights)) if budget.rays else budget
        n_cells = max(own.rays * max(own.radii, n_axes), self._margins.width, 2 * n_axes**2)
        size = max(1, CELLS_PER_BATCH // (n_cells * len(noise.weights)))
        for batch in gen_batches(len(settings), size):
            cases = self._cases(settings[batch], budget)
            yield LimitState(self._margins, self.space, noise, cases, self._reach, responses)
            advance()


class ProbabilityRays(Rays):
    """The probability p that any margin is negative.

    Its working value is Phi^-1(p), the negative of the generalised reliability index, which is
    nearly linear in the setting. Where p is 0 or 1 the value goes on with the first-order index,
    so that a search finds its way off the plateau, and ends at the widest margin.
    """

    useful_range = (special.ndtri(LEAST_PROBABILITY), -special.ndtri(LEAST_PROBABILITY))
    _reach = 3.0  # midway to the rarest failures that are asked about
    _sign = -1.0

    def tolerance(self, setting: Floats, fraction: float) -> float:
        """Return the fraction itself, as the working value is a margin over its spread."""
        return fraction

    def working_limit(self, limit: float, sign: int) -> float:
        """Map a limit to the working scale. The whole plateau at 0 or 1 keeps a limit of that."""
        return self._unless_foregone(limit, sign, self.from_working(np.array([-np.inf, np.inf])), 1)

    def to_working(self, values: Floats) -> Floats:
        """Map probabilities to the working scale, with 0 and 1 at the edges of their plateaus."""
        return np.clip(special.ndtri(values), -LARGEST_INDEX, LARGEST_INDEX)

    def from_working(self, values: Floats) -> Floats:
        """Map values on the working scale to probabilities."""
        return np.where(np.abs(values) >= LARGEST_INDEX, values > 0, special.ndtr(values))

    def _first_order(self, state: LimitState) -> Floats:
        indices = state.first_order_index().reshape(-1, len(state.weights))
        return _working(special.ndtr(-indices) @ state.weights, indices)

    def _cast(self, state: LimitState, budget: RayBudget, guide: LimitState) -> RaySample:
        return RaySample(state, budget, guide.first_order_index(), False, guide)

    def _levels(self, rays: Sample) -> float:
        return 0.0

    def _reduce(self, rays: Sample) -> Floats:
        indices = rays.state.first_order_index().reshape(-1, len(rays.state.weights))
        return _working(rays.failure_probability(), indices)

    def _deviation(self, rays: Sample, error: float) -> Floats:
        return np.diff(self.to_working(rays.probability() / [1 + error, 1]).clip(max=0))

    def _linear_terms(self, values: Floats, slopes: Floats, n_axes: int) -> tuple[Floats, Floats]:
        """Use a margin m + s'u + t'e, in the scores u and the errors e.

        Its predictive index is m / |(s, t)|, and its true index is (m + t'e) / |s|. The ratio of
        those two lengths is capped, and no index goes past the plateau at `LARGEST_INDEX`.
        """
        lengths = np.linalg.norm(slopes, axis=-1, keepdims=True)
        cosines = slopes / np.maximum(lengths, 1e-300)
        shares = 1 - (cosines[..., n_axes:] ** 2).sum(axis=-1).mean(axis=-1)
        ratios = np.maximum(shares, _LEAST_NOISE_SHARE) ** -0.5
        gains = np.clip(values * ratios, -LARGEST_INDEX, LARGEST_INDEX)
        centres = np.where(np.abs(values) < LARGEST_INDEX, gains, values)
        return centres, -cosines[..., n_axes:] * ratios[:, None, None]


class RateRays(ProbabilityRays):
    """The mean of a response of two values, which follows from the probability of the greater."""

    def to_working(self, values: Floats) -> Floats:
        """Map means to the working scale."""
        return super().to_working((values - self.bounds[0]) / np.ptp(self.bounds))

    def from_working(self, values: Floats) -> Floats:
        """Map values on the working scale to means."""
        return self.bounds[0] + np.ptp(self.bounds) * super().from_working(values)


def _working(probabilities: Floats, indices: Floats) -> Floats:
    """Return Phi^-1(p), continued by the first-order indices, which are settings by strata."""
    values = special.ndtri(np.clip(probabilities, 0, 1))
    margins = np.where(values < 0, indices.min(axis=1), -indices.max(axis=1))
    beyond = LARGEST_INDEX + np.arcsinh(np.maximum(margins, 0) / LARGEST_INDEX)
    return np.where(np.abs(values) < LARGEST_INDEX, values, np.sign(values) * beyond)


class QuantileRays(Rays):
    """A quantile v of the response, or its mean beyond v, which is v + E[max(y - v, 0)] / p.

    A clip leaves the order of the values as it is. So the quantile of a clipped response has that
    of its latent one as its working value, which keeps a slope beyond the bounds.
    """

    def __init__(self, on_nodes: Quadrature, objective: Quantile | CVaR) -> None:
        self._is_mean = isinstance(objective, CVaR)
        is_low = objective.maximize if self._is_mean else objective.q < 0.5
        self._sign, self._tail = (1.0, objective.q) if is_low else (-1.0, 1 - objective.q)
        source = on_nodes.tabulator.source
        is_latent = isinstance(source.column, Clipped) and not self._is_mean
        latent = source.column.latent if is_latent else None  # type: ignore[union-attr]
        super().__init__(on_nodes, SignedResponse(source, self._sign, latent))
        self._index = -special.ndtri(self._tail)
        self._reach = max(self._index, 1.0)

    def tolerance(self, setting: Floats, fraction: float) -> float:
        """Return this fraction of the response's spread, as J moves with the response."""
        tabulator = self.on_nodes.tabulator
        return fraction * tabulator.spread(tabulator.moments(setting[None])[0, 1])

    def working_limit(self, limit: float, sign: int) -> float:
        """Return the limit, unless the response's bounds settle it."""
        ends = np.array(self.bounds)
        size = np.abs(ends[np.isfinite(ends)]).sum() + sum(x.spread for x in self.models.values())
        return self._unless_foregone(limit, sign, ends, size)

    def _first_order(self, state: LimitState) -> Floats:
        """Take g as normal, with the mean and variance of the mixture of strata."""
        centres, slopes = (x.reshape(-1, len(state.weights)) for x in state.first_order_moments())
        mean = centres @ state.weights
        deviation = np.sqrt(((centres - mean[:, None]) ** 2 + slopes**2) @ state.weights)
        tail_mean = np.exp(-(self._index**2) / 2) / np.sqrt(2 * np.pi) / self._tail
        return self._sign * (mean - (tail_mean if self._is_mean else self._index) * deviation)

    def _cast(self, state: LimitState, budget: RayBudget, guide: LimitState) -> RaySample:
        # Each stratum's index is taken as if it held the whole tail.
        indices = -special.ndtri(np.minimum(self._tail / state.weights, 0.5))
        return RaySample(state, budget, np.resize(indices, len(state.rows)), True, guide)

    def _levels(self, rays: Sample) -> Floats:
        return rays.quantile(self._tail)

    def _reduce(self, rays: Sample) -> Floats:
        levels = self._levels(rays)
        return self._sign * (levels - (rays.shortfall(levels) / self._tail if self._is_mean else 0))

    def _deviation(self, rays: Sample, error: float) -> Floats:
        return self._levels(rays) - rays.quantile(self._tail / (1 + error))

    def _points_that_matter(self, rays: RaySample, count: int) -> TailPoints:
        if self._is_mean:
            return rays.interior(self._levels(rays), count)
        return super()._points_that_matter(rays, count)

    def _linear_terms(self, values: Floats, slopes: Floats, n_axes: int) -> tuple[Floats, Floats]:
        """Use that J moves by the mean move of the response: at the quantile, or beyond it."""
        return values, self._sign * slopes[..., n_axes:]
