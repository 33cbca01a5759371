"""What the estimates on rays have in common."""

from abc import abstractmethod
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._progress import advance
from .._surrogate import Surrogate
from .._typing import Floats
from ._budgets import (
    CELLS_PER_BATCH,
    FEW_RAYS,
    MOST_RAY_ERROR,
    MOST_RAY_POINTS,
    N_TAIL_INTERVAL_PAIRS,
    N_TAIL_POINTS,
    REPORT,
    RayBudget,
    Resolution,
)
from ._estimate import UncertainEstimate
from ._limit_state import Errors, LimitState
from ._linearisation import Linearisation
from ._margins import Margins, SignedResponse
from ._on_nodes import NodeEstimate
from ._rays import Rays, TailPoints

_GRADIENT_STEP = 0.05  # in scores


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
    _sign: float  # 1 if J rises with the margins, and -1 if it falls

    def __init__(self, on_nodes: NodeEstimate, margins: Margins | SignedResponse) -> None:
        super().__init__(on_nodes.objective, margins)
        self.on_nodes = on_nodes  # the same objective by a plain rule, as a check
        self.space, self._margins = on_nodes.response.space, margins
        self.is_smooth = margins.is_smooth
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
        """Return J's posterior centre, and its slope in each part's error, by each point.

        `values` is the predictive J. `slopes` are those of g, in `n_axes` scores and then errors.
        """

    def predicted(self, settings: Floats, resolution: Resolution = REPORT) -> Floats:
        """Return J if the predictions were true: the plug-in estimate."""
        return self._values(settings, resolution.tails)

    def expected(self, settings: Floats, resolution: Resolution = REPORT) -> Floats:
        """Return the posterior predictive J; without a posterior, the plug-in estimate."""
        return self._values(settings, resolution.tails, "axes" if self.has_posterior else None)

    def moved(self, settings: Floats, resolution: Resolution, n_deviations: float) -> Floats:
        """Return J if every margin erred by so many deviations, which overstates its own move."""
        return self._values(settings, resolution.tails, float(self._sign * n_deviations))

    def sample(
        self, settings: Floats, resolution: Resolution, n_pairs: int, rng: np.random.Generator
    ) -> Floats:
        """Return antithetic pairs of posterior draws of J, by its linearisation."""
        if not self.has_posterior:
            return super().sample(settings, FEW_RAYS, n_pairs, rng)
        return self.linearisation(settings).sample(n_pairs, rng)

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

    def sensitivity(self, settings: Floats) -> Linearisation | None:
        """Return how the estimate at these settings depends on its parts, if it has any."""
        return self.linearisation(settings) if self.parts else None

    def linearisation(self, settings: Floats) -> Linearisation:
        """Return J as a linear function of the model's errors, at the points that matter."""
        batches = []
        for state in self._states(settings, FEW_RAYS.tails, "axes"):
            rays = self._rays(state, FEW_RAYS.tails)
            rows, scores, weights = self._points_that_matter(rays)
            slopes = state.gradients(rows, scores, _GRADIENT_STEP)[1] * (weights > 0)[..., None]
            runs = state.runs(rows.ravel(), scores.reshape(rows.size, -1)).reshape(*rows.shape, -1)
            values = self._defined_values(rays)
            centres, effects = self._linear_terms(values, slopes, state.n_noise_axes)
            batches.append((values, centres, effects * weights[..., None], runs))
        return Linearisation(self.parts, *map(np.concatenate, zip(*batches, strict=True)))

    def report(self, setting: Floats, is_plug_in: bool) -> TailReport:
        """Return J at one setting on the most rays, with its error. It is kept for the checks."""
        errors: Errors = None if is_plug_in or not self.has_posterior else "axes"
        if (key := (setting.tobytes(), errors is None)) not in self._reports:
            (state,) = self._states(setting[None], REPORT.tails, errors)
            rays = self._rays(state, REPORT.tails)
            levels = self._levels(rays)
            inclusions = self.space.normal_space(REPORT.tails.strata).inclusions
            error = np.hypot(
                np.hypot(*rays.relative_errors(levels)), rays.thinning_error(levels, inclusions)
            )
            figures = [self._defined_values(rays), rays.probability(levels), error, levels]
            self._reports[key] = TailReport(*np.hstack(figures))
        return self._reports[key]

    def plain_probability(self, setting: Floats, level: float) -> tuple[float, float]:
        """Return P(g < level) by the predictions on plain nodes, and its standard error."""
        nodes, weights = self.on_nodes.rule(REPORT)
        runs = self.space.realise(setting, nodes)
        tables = {part: part.predict(runs) for part in self.parts}
        margins = self._margins(tables, self._margins.inputs(setting, nodes))
        failed = weights[(margins < level).any(axis=1)]
        return float(failed.sum()), float(np.linalg.norm(failed))

    def _values(
        self,
        settings: Floats,
        budget: RayBudget,
        errors: Errors = None,
        parts: Sequence[Surrogate] | None = None,
    ) -> Floats:
        if budget is REPORT.tails and not isinstance(errors, float):
            # One at a time, so that none is refined for another's sake.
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

    def _points_that_matter(self, rays: Rays) -> TailPoints:
        """Return the points whose errors move J: those that are about to enter the tail."""
        return rays.boundary(self._levels(rays), N_TAIL_POINTS)

    def _rays(self, state: LimitState, budget: RayBudget) -> Rays:
        """Cast the rays, and again with more directions or radii while the error is large."""
        budget = budget.of_stratum(state.n_axes, len(state.weights))
        rays = self._cast(state, budget)
        for _ in range(budget.refinements):
            of_directions, of_radii = map(np.max, rays.relative_errors(self._levels(rays)))
            is_too_large = 4 * len(state.rows) * budget.rays * budget.radii > MOST_RAY_POINTS
            if np.hypot(of_directions, of_radii) <= MOST_RAY_ERROR or is_too_large:
                break
            if of_directions > of_radii:
                budget = replace(budget, rays=4 * budget.rays)
            else:
                budget = replace(budget, radii=4 * budget.radii, inner=0)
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
        own = budget.of_stratum(n_axes, len(noise.weights)) if budget.rays else budget
        n_cells = max(own.rays * max(own.radii, n_axes), self._margins.width, 2 * n_axes**2)
        size = max(1, CELLS_PER_BATCH // (n_cells * len(noise.weights)))
        for start in range(0, len(settings), size):
            batch = slice(start, start + size)
            drawn = errors[batch] if isinstance(errors, np.ndarray) else errors
            yield LimitState(
                self._margins, self.space, noise, settings[batch], self._reach, drawn, parts
            )
            advance()
