"""One response, known or modelled."""

from collections.abc import Callable, Collection, Hashable, Mapping
from copy import copy
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import numpy as np
import pandas as pd
from sklearn.model_selection import PredefinedSplit, cross_val_predict

from .._curves import curves_in, responses_in
from .._typing import Floats, Integers
from ..factors._distribution import Rule
from ..factors._space import FactorSpace
from ..kriging._likelihood import without_repeats
from ._grid import Grid, ProcessGrid, predict_in_batches
from ._paths import SamplePaths
from ._process import Process, find_process, refitted, replicate_groups
from ._product import ProductForm, why_no_product
from ._separable import SeparableGrid, separable_kernel
from ._update import PosteriorUpdate

if TYPE_CHECKING:
    from ._scatter import Scatter

_MOST_FOLDS = 20  # each refits the regressor, and more would hardly change the error


class Surrogate:
    """A response as a function of runs, with a posterior if it is a Gaussian process."""

    spread = 0.0  # the standard deviation of the responses that it was fitted to
    scatter: "Scatter | None" = None  # about the predictions, if that counts as noise

    def __init__(
        self,
        space: FactorSpace,
        function: Callable[[Floats], Floats],
        n_runs: int = 1,
        process: Process | None = None,
    ) -> None:
        self.space, self.n_runs = space, n_runs
        self._function, self._process = function, process
        # A tolerance ties the noise to the setting, so that the two parts no longer separate.
        self._kernel = separable_kernel(process) if process and not space.tolerances else None
        self._grids: dict[int, Grid] = {}
        self._samples: dict[tuple[int, int], list[Process]] = {}

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_grids": {}, "_samples": {}}

    def in_space(self, space: FactorSpace) -> Self:
        """Return a copy for factors that differ only in their tolerances."""
        other = copy(self)
        other.space, other._kernel, other._samples = space, None, self._samples
        return other

    @property
    def has_posterior(self) -> bool:
        """Whether the model's uncertainty is known."""
        return self._process is not None

    @property
    def is_separable(self) -> bool:
        """Whether the kernel splits into a control and a noise part, so that grids are cheap."""
        return self._kernel is not None

    @property
    def why_no_product(self) -> str:
        """Why it has no `product_form`; "" if it has one."""
        return why_no_product(self._process)

    def product_form(self) -> ProductForm:
        """Return its process as a product over the factors."""
        assert self._process
        return ProductForm(self._process)

    def predict(self, runs: Floats) -> Floats:
        """Return the response at each run."""
        return predict_in_batches(self._function, runs, self.n_runs)

    def posterior_deviation(self, runs: Floats) -> Floats:
        """Return the posterior standard deviation of the smooth response at each run."""
        assert self._process
        return self._process.deviation(runs)

    def with_errors(self, runs: Floats, rows: Integers, errors: Floats) -> Floats:
        """Return the response at ``runs[rows]``, if the process errs by so many deviations."""
        assert self._process
        means, deviations = self._process.marginals(runs)
        return self._process.decode_draws(means[rows], means[rows] + errors * deviations[rows])

    def posterior_correlations(self, runs: Floats) -> Floats:
        """Return the posterior correlations among each set of runs, along the last two axes."""
        assert self._process
        return self._process.correlations(runs)

    def sample_paths(self, inducing: Floats, scores: Floats) -> SamplePaths:
        """Return posterior draws that can be evaluated anywhere near the `inducing` runs."""
        assert self._process
        return SamplePaths(self._process, inducing, scores)

    def update(self, points: Floats, runs: Floats) -> PosteriorUpdate:
        """Return what each of these runs would do to the predictions at the points."""
        assert self._process
        return PosteriorUpdate(self._process, points, runs, self._scatter_variances(runs))

    def _scatter_variances(self, runs: Floats) -> Floats:
        """Return the variance of a new run about the process; by default, a typical run's."""
        assert self._process
        if self.scatter:
            return np.exp(self.scatter.log_variance.predict(runs))
        return np.full(len(runs), np.median(self._process.nuggets))

    def grid(self, rule: Rule) -> Grid:
        """Return the response on the nodes of a rule. The grid is kept for the next call."""
        if id(rule) not in self._grids:  # the grid holds the rule, so its id stays its own
            self._grids[id(rule)] = self._fastest_grid(rule)
        return self._grids[id(rule)]

    def posterior_grid(self, rule: Rule) -> ProcessGrid:
        """Return the same as `grid`, for a surrogate that has a posterior."""
        grid = self.grid(rule)
        assert isinstance(grid, ProcessGrid)
        return grid

    def hyperparameter_samples(self, count: int, seed: int) -> list["Surrogate"]:
        """Return models of the same runs, with hyperparameters drawn from their posterior.

        Their processes are kept for the next call. Their grids, which are large, are not.
        """
        assert self._process
        if (key := (count, seed)) not in self._samples:
            rng = np.random.default_rng([seed, 2])
            self._samples = {key: self._process.hyperparameter_samples(count, rng)}
        return [Surrogate(self.space, x.predict, self.n_runs, x) for x in self._samples[key]]

    @cached_property
    def understatement(self) -> float:
        """The root mean square of the standardised leave-one-out errors, or 1 if that is more."""
        assert self._process
        errors, deviations = self._process.leave_one_out()
        return max(1.0, float(np.sqrt(np.mean((errors / deviations) ** 2))))

    def _fastest_grid(self, rule: Rule) -> Grid:
        if self._kernel:
            return SeparableGrid(self._kernel, rule)
        if self._process:
            return ProcessGrid(self.space, self._process, rule)
        return Grid(self.space, rule, self._function, self.n_runs)


Surrogates = Mapping[Hashable, Surrogate]  # by the name of the response


class MissingSurrogate(Surrogate):
    """A response that has no model. It predicts NaN, and no objective may use it."""

    regressor, loo_error = None, np.nan

    def __init__(self, space: FactorSpace, n_values: int) -> None:
        super().__init__(space, _unknown)
        self.n_values = n_values

    def call_regressor(self, table: pd.DataFrame, return_std: bool) -> Any:
        """Return NaN, in the shape that a regressor would give."""
        return np.full((2, len(table)) if return_std else len(table), np.nan)


def _unknown(runs: Floats) -> Floats:
    return np.full(len(runs), np.nan)


class Residuals(NamedTuple):
    """The scatter of each run about a fit."""

    values: Floats
    freedoms: Floats  # each square's expectation is its run's variance times this
    process: Process | None = None  # in whose units they are, if not in those of the response


class FittedSurrogate(Surrogate):
    """A regressor fitted to one column of y."""

    def __init__(self, space: FactorSpace, regressor: Any, runs: Floats, y: Floats) -> None:
        process = find_process(space, regressor, y)
        if process and len(process.gpr.X_train_) < len(y):  # as Kriging drops exact repeats
            runs, y = without_repeats(runs, y)
        super().__init__(space, process.predict if process else self._ask, len(y), process)
        self.runs, self.y, self.regressor = runs, y, regressor
        self.spread = float(y.std()) if np.ptp(y) else 0.0

    def call_regressor(self, table: pd.DataFrame, return_std: bool) -> Any:
        """Return the regressor's own predictions, and its standard deviations if asked."""
        if return_std:
            return refitted(self.regressor).predict(table, return_std=True)
        return self.regressor.predict(table)

    def _ask(self, runs: Floats) -> Floats:
        table = self.space.present(runs)
        values = np.asarray(self.regressor.predict(table), dtype=float).ravel()
        if not np.isfinite(values).all():
            raise ValueError(
                "The regressor predicts NaN or infinity at "
                f"{table.iloc[np.argmin(np.isfinite(values))].to_dict()}. It must be defined "
                "wherever the noise can go: change the regressor, or truncate the distribution."
            )
        return values

    @cached_property
    def left_out(self) -> tuple[Floats, Floats, Floats | None]:
        """The responses, their predictions when left out, and those predictions' deviations."""
        if self._process is None:
            folds = PredefinedSplit(replicate_groups(self.runs) % _MOST_FOLDS)
            table = self.space.present(self.runs)
            predicted = cross_val_predict(refitted(self.regressor), table, self.y, cv=folds)
            return self.y, predicted, None
        errors, deviations = self._process.leave_one_out()
        values = np.asarray(self._process.gpr.y_train_)
        observed, predicted = self._process.decode(np.array([values, values - errors]))
        return observed, predicted, self._process.half_width(values - errors, deviations)

    @property
    def loo_error(self) -> float:
        """The root mean square error on left-out runs, over the response's spread."""
        if not self.spread:
            return 0.0
        observed, predicted, _ = self.left_out
        return float(np.sqrt(np.mean((observed - predicted) ** 2)) / self.spread)

    def studentised_residuals(self, runs: Floats, y: Floats) -> Floats:
        """Return the size of the errors at new runs, in their predictive standard deviations."""
        assert self._process
        errors = self._process.standardised_errors(runs, y, self._scatter_variances(runs))
        return errors / self.understatement

    @property
    def largest_residual(self) -> float:
        """The greatest of the `studentised_residuals` of its own runs, each when left out."""
        assert self._process
        errors, deviations = self._process.leave_one_out()
        return float(np.abs(errors / deviations).max() / self.understatement)

    @property
    def counts_scatter(self) -> bool:
        """Whether its scatter counts as noise."""
        return self.scatter is not None

    @property
    def must_interpolate(self) -> bool:
        """Whether it is a process that has been given no room for scatter."""
        return bool(self._process and self._process.must_interpolate)

    @property
    def has_replicates(self) -> bool:
        """Whether some runs have the same inputs."""
        return replicate_groups(self.runs).max() + 1 < len(self.runs)

    @cached_property
    def residuals(self) -> Residuals | None:
        """The runs' scatter, as far as a nugget or replicates show it; None if neither does."""
        if not self.spread:
            return None
        if self._process:
            return Residuals(*self._process.residuals(), self._process)
        return self._about_replicates() if self.has_replicates else None

    @property
    def relative_scatter(self) -> float:
        """The scatter's standard deviation, over the response's spread; 0 if none is seen."""
        if self.residuals is None:
            return 0.0
        if not self.has_posterior:
            return self.pure_error
        return self._pooled(self.y - self.predict(self.runs), self.residuals.freedoms)

    @property
    def pure_error(self) -> float:
        """The same among replicates alone, where no misfit of the model can add to it."""
        return self._pooled(*self._about_replicates()[:2]) if self.residuals else 0.0

    def _pooled(self, residuals: Floats, freedoms: Floats) -> float:
        # With less than one degree of freedom the fit all but interpolates, and shows next to none.
        return float(np.sqrt(residuals @ residuals / max(freedoms.sum(), 1)) / self.spread)

    def _about_replicates(self) -> Residuals:
        groups = replicate_groups(self.runs)
        counts = np.bincount(groups)
        means = np.bincount(groups, self.y) / counts
        return Residuals(self.y - means[groups], 1 - 1 / counts[groups])


def modelled(surrogates: Surrogates) -> dict[Hashable, FittedSurrogate]:
    """Return those that were fitted to runs."""
    return {name: each for name, each in surrogates.items() if isinstance(each, FittedSurrogate)}


def response_columns(response: Any, columns: Collection[Hashable], asker: str) -> list[Hashable]:
    """Return the column of the response meant, or those of a curve.

    The response may be left out if there is only one. `columns` holds the names, or the surrogates
    by name; then those meant must have a model.
    """
    responses = responses_in(columns)
    names = list(responses)
    if response is None and len(names) > 1:
        raise ValueError(
            f"{asker} does not say which of the responses {names} it means. "
            f"Pass one, as in response={names[0]!r}."
        )
    response = names[0] if response is None else response
    if not isinstance(response, Hashable) or not (response in responses or response in columns):
        remedy = "Leave response None" if len(names) == 1 else "Choose one of those"
        if curves := list(curves_in(columns).values()):
            remedy += f", or name a curve's point as in {curves[0][-1]!r}"
        raise ValueError(
            f"{asker} asks for the response {response!r}, but y has {names}. {remedy}."
        )
    picked = responses.get(response, [response])
    for name in picked if isinstance(columns, Mapping) else ():
        if isinstance(surrogate := columns[name], MissingSurrogate):  # type: ignore[index]
            raise ValueError(
                f"{asker} asks for the response {response!r}, which has a value in "
                f"{surrogate.n_values} run(s): too few runs for a model. Add runs that give it."
            )
    return picked


def pick_response(response: Any, columns: Collection[Hashable], asker: str) -> Hashable:
    """Do as `response_columns`, where only one number will do."""
    first, *others = response_columns(response, columns, asker)
    if others:
        raise ValueError(
            f"{asker} takes one number, not a whole curve. Name a point, as in response={first!r}."
        )
    return first
