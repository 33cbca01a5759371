"""Estimates of failure probabilities, quantiles and tail means, on rays."""

from abc import abstractmethod
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import special

from .._progress import advance
from .._surrogate import Surrogate
from .._typing import Floats
from ..objectives import CVaR, Quantile
from ._budgets import (
    CELLS_PER_BATCH,
    FEW_RAYS,
    N_TAIL_INTERVAL_PAIRS,
    REPORT,
    RayBudget,
    Resolution,
)
from ._design_points import LARGEST_INDEX
from ._estimate import UncertainEstimate
from ._limit_state import Errors, LimitState
from ._linearisation import Linearisation
from ._margins import Margins, SignedResponse
from ._on_nodes import NodeEstimate
from ._rays import Rays, share_of
from ._source import Inputs

_N_BOUNDARY_POINTS = 16  # of a linearisation; enough to follow several limits and their curvature
_MOST_ERROR = 0.05  # relative, of a probability; the true error is then mostly under 3%
_GRADIENT_STEP = 0.05  # in scores
# Of the predictive variance. Where the model's error is nearly all of it, a linearisation would
# promise any reliability at all.
_LEAST_NOISE_SHARE = 0.25


class TailReport(NamedTuple):
    """An estimate at one setting."""

    value: float  # on the working scale
    probability: float  # of the tail
    error: float  # of that probability, relative to it
    level: float  # of g, at which the tail begins


class TailEstimate(UncertainEstimate):
    """An objective that rests on the low tail of a limit state.

    With a posterior, `expected` is the value for the posterior predictive distribution, in which
    the model's error is one more noise. For a probability that is its posterior expectation.
    """

    n_interval_pairs = N_TAIL_INTERVAL_PAIRS
    _reach: float  # of the secants, in standard deviations

    def __init__(self, on_nodes: NodeEstimate, margins: Margins | SignedResponse) -> None:
        super().__init__(on_nodes.objective, margins)
        self.on_nodes = on_nodes  # the same objective by a plain rule, as a check
        self.space, self._margins, self.is_smooth = (
            on_nodes.response.space,
            margins,
            margins.is_smooth,
        )
        self._reports: dict[Hashable, TailReport] = {}

    @abstractmethod
    def _first_order(self, state: LimitState) -> Floats:
        """Return J at each setting, from the secants alone."""

    @abstractmethod
    def _cast(self, state: LimitState, budget: RayBudget) -> Rays:
        """Return the rays for this objective."""

    @abstractmethod
    def _levels(self, rays: Rays) -> Floats | float:
        """Return the value of g at which the tail begins."""

    @abstractmethod
    def _reduce(self, rays: Rays) -> Floats:
        """Return J at each setting."""

    @abstractmethod
    def _linear_terms(self, values: Floats, slopes: Floats, n_axes: int) -> tuple[Floats, Floats]:
        """Return J's posterior centre, and its slope in each part's error at each boundary point.

        `values` is the predictive J. `slopes` are those of g, in `n_axes` scores and then errors.
        """

    def predicted(self, settings: Floats, resolution: Resolution = REPORT) -> Floats:
        """Return J if the predictions were true: the plug-in estimate."""
        return self._values(settings, resolution.tails)

    def expected(self, settings: Floats, resolution: Resolution = REPORT) -> Floats:
        """Return the posterior predictive J; without a posterior, the plug-in estimate."""
        return self._values(settings, resolution.tails, "axes" if self.has_posterior else None)

    def sample(
        self, settings: Floats, resolution: Resolution, n_pairs: int, rng: np.random.Generator
    ) -> Floats:
        """Return antithetic pairs of posterior draws of J, by its linearisation."""
        if not self.has_posterior:
            return super().sample(settings, FEW_RAYS, n_pairs, rng)
        return self.sensitivity(settings).sample(n_pairs, rng)

    @property
    def n_interval_scores(self) -> int:
        """How many normal scores make a draw: for each part, one more than the noise axes."""
        return len(self.parts) * (1 + self.space.normal_space(FEW_RAYS.tails.strata).n_axes)

    def interval_draws(
        self, settings: Floats, scores: Floats, parts: Sequence[Surrogate]
    ) -> Floats:
        """Return J for each column of scores, as settings by draws, with these models as parts."""
        offsets = np.nan_to_num(self.predicted(settings) - self.predicted(settings, FEW_RAYS))
        errors = np.tile(scores.reshape(-1, len(parts), scores.shape[1]).T, (len(settings), 1, 1))
        values = self._values(
            settings.repeat(scores.shape[1], axis=0), FEW_RAYS.tails, errors, parts
        )
        return values.reshape(len(settings), -1) + offsets[:, None]

    def sensitivity(self, settings: Floats) -> Linearisation:
        """Return J as a linear function of the model's errors, at points on the tail's edge."""
        batches = []
        for state in self._states(settings, FEW_RAYS.tails, "axes"):
            rays = self._rays(state, FEW_RAYS.tails)
            rows, scores, is_found = rays.boundary(self._levels(rays), _N_BOUNDARY_POINTS)
            slopes = state.gradients(rows, scores, _GRADIENT_STEP)[1] * is_found[:, None, None]
            runs = state.runs(rows.ravel(), scores.reshape(rows.size, -1)).reshape(*rows.shape, -1)
            values = self._defined_values(rays)
            batches.append((values, *self._linear_terms(values, slopes, state.n_noise_axes), runs))
        return Linearisation(self.parts, *map(np.concatenate, zip(*batches, strict=True)))

    def report(self, setting: Floats, is_plug_in: bool) -> TailReport:
        """Return J at one setting on the most rays, with its error. It is kept for the checks."""
        errors: Errors = None if is_plug_in or not self.has_posterior else "axes"
        if (key := (setting.tobytes(), errors is None)) not in self._reports:
            (state,) = self._states(setting[None], REPORT.tails, errors)
            rays = self._rays(state, REPORT.tails)
            levels = self._levels(rays)
            error = np.hypot(*rays.relative_errors(levels))
            figures = [self._defined_values(rays), rays.probability(levels), error, levels]
            self._reports[key] = TailReport(*np.hstack(figures))
        return self._reports[key]

    def plain_probability(self, setting: Floats, level: float) -> float:
        """Return the probability that g is below a level, by the predictions on plain nodes."""
        nodes, weights = self.on_nodes.rule(REPORT)
        runs = self.space.realise(setting, nodes)
        tables = {part: part.predict(runs) for part in self.parts}
        return float(weights @ (self._margins(tables, Inputs(setting, nodes)) < level).any(axis=1))

    def _values(
        self,
        settings: Floats,
        budget: RayBudget,
        errors: Errors = None,
        parts: Sequence[Surrogate] | None = None,
    ) -> Floats:
        if budget is REPORT.tails:  # one at a time, so that none is refined for another's sake
            return np.array([self.report(each, errors is None).value for each in settings])
        values = [
            self._defined_values(self._rays(state, budget))
            if budget.rays
            else self._first_order(state)
            for state in self._states(settings, budget, errors, parts)
        ]
        return np.concatenate(values)

    def _defined_values(self, rays: Rays) -> Floats:
        return np.where(rays.is_defined, self._reduce(rays), np.nan)

    def _rays(self, state: LimitState, budget: RayBudget) -> Rays:
        """Cast the rays, and again with more directions or radii while the error is large."""
        budget = share_of(budget, state.n_axes, len(state.weights))
        rays = self._cast(state, budget)
        for _ in range(budget.refinements):
            of_directions, of_radii = map(np.max, rays.relative_errors(self._levels(rays)))
            if np.hypot(of_directions, of_radii) <= _MOST_ERROR:
                break
            if of_directions > of_radii:
                budget = replace(budget, rays=4 * budget.rays)
            else:
                budget = replace(budget, radii=4 * budget.radii)
            rays = self._cast(state, budget)
        return rays

    def _states(
        self,
        settings: Floats,
        budget: RayBudget,
        errors: Errors = None,
        parts: Sequence[Surrogate] | None = None,
    ) -> Iterator[LimitState]:
        """Yield the limit state of a few settings at a time."""
        noise = self.space.normal_space(budget.strata)
        n_axes = noise.n_axes + len(self.parts) * isinstance(errors, str)
        own = share_of(budget, n_axes, len(noise.weights)) if budget.rays else budget
        n_cells = n_axes * max(own.rays * own.radii // 4, 2 * self._margins.width, 32)
        size = max(1, CELLS_PER_BATCH // (n_cells * len(noise.weights)))
        for start in range(0, len(settings), size):
            batch = slice(start, start + size)
            drawn = errors[batch] if isinstance(errors, np.ndarray) else errors
            yield LimitState(
                self._margins, self.space, noise, settings[batch], self._reach, drawn, parts
            )
            advance()


class ProbabilityEstimate(TailEstimate):
    """The probability p that any margin is negative.

    Its working value is Phi^-1(p), the negative of the generalised reliability index, which is
    nearly linear in the setting. Where p is 0 or 1 the value goes on with the first-order index,
    so that a search finds its way off the plateau, and ends at the widest margin.
    """

    _reach = 3.0  # midway to the rarest failures that are asked about

    def to_working(self, value: float) -> float:
        """Map a probability to the working scale. Every plateau value keeps a limit of 0 or 1."""
        if not 0 <= value <= 1:
            return 1e3 * np.sign(value)
        return float(np.clip(special.ndtri(value), -LARGEST_INDEX, LARGEST_INDEX))

    def from_working(self, values: Floats) -> Floats:
        """Map values on the working scale to probabilities."""
        return np.where(np.abs(values) >= LARGEST_INDEX, values > 0, special.ndtr(values))

    def _first_order(self, state: LimitState) -> Floats:
        indices = state.first_order_index().reshape(-1, len(state.weights))
        return _working(special.ndtr(-indices) @ state.weights, indices)

    def _cast(self, state: LimitState, budget: RayBudget) -> Rays:
        return Rays(state, budget, state.first_order_index(), is_index_known=False)

    def _levels(self, rays: Rays) -> float:
        return 0.0

    def _reduce(self, rays: Rays) -> Floats:
        indices = rays.state.first_order_index().reshape(-1, len(rays.state.weights))
        return _working(rays.probability(), indices)

    def _linear_terms(self, values: Floats, slopes: Floats, n_axes: int) -> tuple[Floats, Floats]:
        """Use a margin m + s'u + t'e, in the scores u and the errors e.

        Its predictive index is m / |(s, t)|, and its true index is (m + t'e) / |s|.
        """
        lengths = np.linalg.norm(slopes, axis=-1, keepdims=True)
        cosines = slopes / np.maximum(lengths, 1e-300)
        shares = 1 - (cosines[..., n_axes:] ** 2).sum(axis=-1).mean(axis=-1)
        ratios = np.maximum(shares, _LEAST_NOISE_SHARE) ** -0.5
        gains = np.clip(values * ratios, -LARGEST_INDEX, LARGEST_INDEX)
        centres = np.where(np.abs(values) < LARGEST_INDEX, gains, values)
        return centres, -cosines[..., n_axes:] * ratios[:, None, None] / slopes.shape[1]


def _working(probabilities: Floats, indices: Floats) -> Floats:
    """Return Phi^-1(p), continued by the first-order indices, which are settings by strata."""
    values = special.ndtri(np.clip(probabilities, 0, 1))
    margins = np.where(values < 0, indices.min(axis=1), -indices.max(axis=1))
    beyond = LARGEST_INDEX + np.arcsinh(np.maximum(margins, 0) / LARGEST_INDEX)
    return np.where(np.abs(values) < LARGEST_INDEX, values, np.sign(values) * beyond)


class QuantileEstimate(TailEstimate):
    """A quantile v of the response, or its mean beyond v, which is v + E[max(y - v, 0)] / p."""

    def __init__(self, on_nodes: NodeEstimate, objective: Quantile | CVaR) -> None:
        self._is_mean = isinstance(objective, CVaR)
        is_low = objective.maximize if self._is_mean else objective.q < 0.5
        self._sign, self._tail = (1.0, objective.q) if is_low else (-1.0, 1 - objective.q)
        super().__init__(on_nodes, SignedResponse(on_nodes.response.source, self._sign))
        self._index = -special.ndtri(self._tail)
        self._reach = max(self._index, 1.0)

    def _first_order(self, state: LimitState) -> Floats:
        """Take g as normal, with the mean and variance of the mixture of strata."""
        centres, slopes = (x.reshape(-1, len(state.weights)) for x in state.first_order_moments())
        mean = centres @ state.weights
        deviation = np.sqrt(((centres - mean[:, None]) ** 2 + slopes**2) @ state.weights)
        tail_mean = np.exp(-(self._index**2) / 2) / np.sqrt(2 * np.pi) / self._tail
        return self._sign * (mean - (tail_mean if self._is_mean else self._index) * deviation)

    def _cast(self, state: LimitState, budget: RayBudget) -> Rays:
        # Each stratum's index is taken as if it held the whole tail.
        indices = -special.ndtri(np.minimum(self._tail / state.weights, 0.5))
        return Rays(state, budget, np.resize(indices, len(state.rows)), is_index_known=True)

    def _levels(self, rays: Rays) -> Floats:
        return rays.quantile(self._tail)

    def _reduce(self, rays: Rays) -> Floats:
        levels = self._levels(rays)
        return self._sign * (levels - (rays.shortfall(levels) / self._tail if self._is_mean else 0))

    def _linear_terms(self, values: Floats, slopes: Floats, n_axes: int) -> tuple[Floats, Floats]:
        """Use that a quantile moves by the mean move of the response where it equals it."""
        return values, self._sign * slopes[..., n_axes:] / slopes.shape[1]
