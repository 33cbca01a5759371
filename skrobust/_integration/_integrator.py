"""The interface of whatever turns a function of settings and noise into an objective's values."""

from collections.abc import Callable, Hashable, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from .._model._model import Model, Models, standard_scores
from .._model._posterior import flat
from .._typing import Floats
from ..factors._space import FactorSpace
from ..factors._tolerances import tolerances_among
from ..objectives import Cost
from ._effort import REPORT, Effort
from ._source import Source

_FARTHEST_DRAW = 1.8  # in standard deviations: about the greatest of eight antithetic pairs


class Probe:
    """An objective at some settings, as a `function` of its parts' values at a few `points`.

    The points are runs in the user's units, as settings by points by factors. The function takes a
    table for each part, and gives J. Any further axes of the tables come first, and broadcast.
    Probes that have the same `key` have the same points.
    """

    is_in_tail = False  # whether the points lie where the objective's rare events occur
    cases: Floats | None = None  # that may decide J, as settings by cases, if there are conditions

    def __init__(
        self, points: Floats, function: Callable[[Sequence[Floats]], Floats], key: Hashable = None
    ) -> None:
        self.points, self.function, self.key = points, function, key or self

    def with_part(self, tables: Sequence[Floats], position: int, changed: Floats) -> Floats:
        """Return J, with one part's table replaced by each of several in turn."""
        return self.function([*tables[:position], changed, *tables[position + 1 :]])


class Deciding(NamedTuple):
    """The worst case of an objective or, for a share, of one side of one of its limits."""

    objective: Any
    columns: Models  # that it reads
    case: Floats


class Integrator:
    """The value J of an objective or a cost, as a function of the control setting.

    A new kind needs only a `probe`: every figure follows from that. `Quadrature` and `Rays` have
    quicker ways to some of them.

    Values are on a working scale, which rises with J and suits a solver. For most it is J itself.
    """

    is_smooth = True  # whether gradients and Gauss rules suit it
    is_sampled = False  # whether it is costly, and a little rough in the setting
    sign = 0.0  # as a task's objective: 1 if it is minimised, and -1 if it is maximised
    side = 0.0  # 1 if it is taken at the conditions where it is greatest, and -1 where least
    n_deviations = 0.0  # of the posterior, by which a confidence bound is moved from J
    useful_range = (-np.inf, np.inf)  # of working values, beyond which a change is no gain or loss
    bounds = (-np.inf, np.inf)  # of J, as far as those of a response set any

    def __init__(self, objective: Any, source: Source | None = None, seed: int = 0) -> None:
        self.objective, self.seed, self.width = objective, seed, source.width if source else 1
        self.models: Models = source.columns if source else {}  # of the columns of y that it reads
        self.parts: Sequence[Model] = source.parts if source else ()  # on which those rest
        self.has_posterior = bool(self.parts) and all(each.has_posterior for each in self.parts)
        self.posteriors: dict[Hashable, Any] = {}  # that have been drawn, as they are slow
        self.by_population: Integrator | None = None  # for `sampling_errors`, which keeps it here

    def probe(self, settings: Floats, effort: Effort) -> Probe:
        """Return how J at these settings depends on its parts."""
        raise NotImplementedError

    def predicted(self, settings: Floats, effort: Effort = REPORT) -> Floats:
        """Return J if the predictions were true: the plug-in estimate."""
        probe = self.probe(settings, effort)
        runs, shape = flat(probe.points), probe.points.shape[:2]
        return probe.function([part.predict(runs).reshape(shape) for part in self.parts])

    def draws(self, settings: Floats, effort: Effort, scores: Floats) -> Floats:
        """Return J on paths of the parts, as settings by draws. Each setting has its own paths.

        `scores` is parts by `n_inducing` points by draws.
        """
        probe, tables = self.probe(settings, effort), []
        for part, own in zip(self.parts, scores, strict=True):
            inducing = probe.points[:, : len(own)]
            paths = part.paths(inducing, own[: inducing.shape[1]])
            is_whole = inducing.shape == probe.points.shape
            tables.append(paths.at_inducing() if is_whole else paths(probe.points))
        return probe.function(tables).T

    @property
    def in_one_case(self) -> "Integrator":
        """The same objective, for settings that are followed by their conditions."""
        return self

    def worst_cases(self, settings: Floats) -> Floats:
        """Return the settings, each followed by any conditions that decide J there."""
        return settings

    def deciding(self, setting: Floats) -> list[Deciding]:
        """Return the cases that decide J at one setting, the worst first, if it has any."""
        return []

    def branches(self, setting: Floats) -> list["Integrator"]:
        """Return the objective at each of the conditions that may decide J near a setting."""
        return []

    def integration_errors(self, settings: Floats) -> Floats | None:
        """Return the standard errors of the reported values, unless they are negligible."""
        return None

    def n_inducing(self, effort: Effort) -> int:
        """Return at how many points, at most, its paths are exact."""
        return effort.inducing

    def n_pairs(self, effort: Effort) -> int:
        """Return how many pairs of random draws it can afford."""
        return effort.pairs

    def sample(self, settings: Floats, effort: Effort, rng: np.random.Generator) -> Floats:
        """Return random `draws` of J; without a posterior, copies of the plug-in estimate."""
        if not self.has_posterior:
            return np.tile(self.predicted(settings, effort)[:, None], 2 * effort.pairs)
        scores = standard_scores(len(self.parts), self.n_inducing(effort), effort.pairs, rng)
        return self.draws(settings, effort, scores)

    def expected(self, settings: Floats, effort: Effort = REPORT) -> Floats:
        """Return the posterior expectation of J; without a posterior, the plug-in estimate.

        An objective's is never better than that estimate. An output warp skews the errors, which
        would otherwise make a setting look best just where the model knows least.
        """
        if not self.has_posterior:
            return self.predicted(settings, effort)
        # A path with scores of zero is the prediction.
        draws = self.draws(settings, effort, np.insert(self._fixed_scores(effort), 0, 0, axis=-1))
        predicted, means = draws[..., 0], mean_of(draws[..., 1:])
        return (
            self.sign * np.maximum(self.sign * means, self.sign * predicted) if self.sign else means
        )

    def stated(self, settings: Floats, is_plug_in: bool) -> Floats:
        """Return J as a result states it: by the predictions, or else in expectation."""
        return (self.predicted if is_plug_in else self.expected)(settings)

    def moved(self, settings: Floats, effort: Effort, n_deviations: float) -> Floats:
        """Return the posterior expectation of J, plus so many of its standard deviations."""
        draws = self.draws(settings, effort, self._fixed_scores(effort))
        return mean_of(draws) + n_deviations * deviations_of(draws)

    def _farthest_draw(self, settings: Floats, effort: Effort, n_deviations: float) -> Floats:
        sign, scale = np.sign(n_deviations), abs(n_deviations) / _FARTHEST_DRAW
        draws = self.draws(settings, effort, scale * self._fixed_scores(effort))
        return sign * (sign * draws).max(axis=1)

    def _fixed_scores(self, effort: Effort) -> Floats:
        """Return scores that are the same at every setting and in every call.

        That makes the mean of their draws a deterministic function, which can be optimised: the
        sample average approximation.

        References
        ----------
        Balandat and others (2020), BoTorch: a framework for efficient Monte-Carlo Bayesian
        optimization; as described in BoTorch's manual, "Acquisition Functions".
        """
        sizes = len(self.parts), self.n_inducing(effort), self._n_fixed_pairs(effort)
        return _seeded_scores(*sizes, self.seed)

    def _n_fixed_pairs(self, effort: Effort) -> int:
        return effort.pairs

    @property
    def work(self) -> int:
        """The correlations of single factors that each of its points takes."""
        own = sum(each.n_runs * len(each.space.names) for each in self.parts)
        trim = self.parts[0].space.trim if self.parts else None
        return own * (1 + trim.n_predictions if trim else 1)

    def is_exact(self, effort: Effort) -> bool:
        """Tell whether this effort already gives the value that a result states."""
        return not self.parts

    def tolerance(self, setting: Floats, fraction: float) -> float:
        """Return how much J changes if the response does so by this fraction of its spread."""
        return 0.0

    def tie_breaker(self) -> "Integrator | None":
        """Return a smooth objective in [0, 1] that rises with this one, also where it is flat."""
        return None

    def working_limit(self, limit: float, sign: int) -> float:
        """Map a limit on J to the working scale; `sign` is 1 for an upper one, and -1 if lower."""
        return limit

    def to_working(self, values: Floats) -> Floats:
        """Map J to the working scale."""
        return values

    def from_working(self, values: Floats) -> Floats:
        """Map values on the working scale to J."""
        return np.clip(values, *self.bounds)


class KnownCost(Integrator):
    """A cost, which needs no model."""

    def __init__(self, cost: Cost, space: FactorSpace) -> None:
        super().__init__(cost)
        self._space, self._as_declared = space, dict[str, float]()

    def predicted(self, settings: Floats, effort: Effort = REPORT) -> Floats:
        """Return the costs. A tolerance that the cost asks for, and the settings lack, is 1."""
        table = self._space.present_settings(settings)
        try:
            return self.objective(table.assign(**self._as_declared) if self._as_declared else table)
        except ValueError as error:
            asked = error.__cause__.args[:1] if isinstance(error.__cause__, KeyError) else ()
            lacking = set(tolerances_among(asked, self._space)) - {*table, *self._as_declared}
            if not lacking:
                raise
        self._as_declared |= dict.fromkeys(lacking, 1.0)
        return self.predicted(settings)


def mean_of(draws: Floats) -> Floats:
    """Return the mean along the last axis; NaN where draws are infinite in both directions."""
    with np.errstate(invalid="ignore"):
        return draws.mean(axis=-1)


def deviations_of(draws: Floats) -> Floats:
    """Return the standard deviation along the last axis; zero where a draw is not finite."""
    with np.errstate(invalid="ignore"):
        return np.nan_to_num(draws.std(axis=-1))


@lru_cache(maxsize=8)
def _seeded_scores(n_parts: int, n_points: int, n_pairs: int, seed: int) -> Floats:
    return standard_scores(n_parts, n_points, n_pairs, np.random.default_rng(seed))
