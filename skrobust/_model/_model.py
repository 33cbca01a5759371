"""The posterior of one response, from which every figure comes.

A prediction is one path, and a posterior is many. A regressor that is no Gaussian process, or a
formula, has only the one.
"""

from collections.abc import Callable, Collection, Hashable, Iterable, Mapping
from copy import copy
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
from scipy import special
from sklearn.model_selection import PredefinedSplit, cross_val_predict
from sklearn.utils import gen_batches

from .._curves import curves_in, responses_in
from .._tables import unmasked
from .._typing import Floats, Integers
from ..factors._distribution import Rule
from ..factors._measures import midpoints
from ..factors._space import FactorSpace
from ..kriging import Kriging
from ..kriging._latent import DEGREES_OF_FREEDOM, replicate_groups
from ..kriging._likelihood import without_repeats
from ._grid import Grid, SeparableGrid, separable_kernel
from ._posterior import Marginals, Paths, ProcessErrors, Update
from ._process import KERNEL_CELLS_PER_CALL, Process, find_process, refitted
from ._product import ProductForm
from ._shape import Shape

POOR_FIT = 0.5  # a leave-one-out error that leaves a quarter of the variance unexplained
_LARGEST_ERROR = 1e50  # which keeps a fourth power finite
_MOST_FOLDS = 20  # each refits the regressor, and more would hardly change the error

UNBOUNDED = -np.inf, np.inf

Formula = Callable[[Floats], Mapping[Hashable, Any]]  # from runs to each column's values


class Model:
    """A response as a function of runs, with a posterior if it is a Gaussian process.

    Everything else asks it only to `predict`, and for its `marginals`, its `paths`, and itself
    `updated` by a run. A `grid` tabulates those.
    """

    spread = 0.0  # the standard deviation of the responses that it was fitted to
    scatter: "Scatter | None" = None  # about the predictions, if that counts as noise
    bounds = UNBOUNDED  # of all that it can be
    is_smooth = True  # whether it has no clip and no jump
    is_two_valued = False  # whether it is a pass or a fail
    is_smoothed = False  # whether the user has said that any scatter is an error of measurement
    # If it is one regime of a response: the probability that each run falls into that.
    chance_to_show: Callable[[Floats], Floats] | None = None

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

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_grids": {}}

    @property
    def has_posterior(self) -> bool:
        """Whether the model's uncertainty is known."""
        return self._process is not None

    def predict(self, runs: Floats) -> Floats:
        """Return the response at each run."""
        return np.concatenate([self._function(runs[rows]) for rows in self._batches(runs)])

    def _batches(self, runs: Floats) -> Iterable[slice]:
        return gen_batches(len(runs), max(1, KERNEL_CELLS_PER_CALL // (self.n_runs or 1)))

    @property
    def pieces(self) -> list["Model"]:
        """The smooth models that it is made of; here just itself."""
        return [self]

    def with_pieces(self, change: Callable[[Any], Any]) -> Any:
        """Return the model with a changed one in place of each piece."""
        return change(self)

    def combined(self, tables: "Tables", scores: "Tables") -> Floats:
        """Return the response from its pieces' values; with its scatter, if that has `scores`."""
        if not (self.scatter and self in scores):
            return tables[self]
        return self.scatter.added_to(tables[self], tables[self.scatter.log_variance], scores[self])

    def margin(self, tables: "Tables", scores: "Tables", limit: float, sign: float) -> Floats:
        """Return sign * (response - limit), or a continuous function that has the same sign."""
        return sign * (self.combined(tables, scores) - limit)

    def nearest_possible(self, values: Floats) -> Floats:
        """Return the values that the response can have, and that are nearest to these."""
        return values.clip(*self.bounds)

    def deviations(self, runs: Floats) -> Floats:
        """Return the process's own standard deviations of these runs about their predictions."""
        assert self._process
        own = (self._process.marginals(runs[rows]) for rows in self._batches(runs))
        means, deviations = np.hstack(list(own))
        return self._process.half_width(
            means, np.sqrt(deviations**2 + self._scatter_variances(runs))
        )

    def marginals(self, runs: Floats) -> Marginals:
        """Return the posterior of the smooth response at each run by itself."""
        return self._errors.marginals(runs)

    def paths(self, inducing: Floats, scores: Floats) -> Paths:
        """Return joint draws, as functions that hold near each set of `inducing` runs."""
        return self._errors.paths(inducing, scores)

    def updated(self, points: Floats, runs: Floats) -> Update:
        """Return what each of these runs would do to the predictions at the points."""
        assert self._process
        variances = self._scatter_variances(runs) + self._process.usual_error
        shares = self.chance_to_show(runs) if self.chance_to_show else 1.0
        return self._errors.updated(points, runs, variances, shares)

    @property
    def _errors(self) -> ProcessErrors:
        assert self._process
        trim = self.space.trim
        return trim.errors(self._process) if trim else ProcessErrors(self._process)

    @property
    def calibration(self) -> float:
        """The factor on its errors, in every statement of how far to trust a figure."""
        assert self._process
        return self._process.calibration

    def grid(self, rule: Rule) -> Grid:
        """Return the response on the nodes of a rule. The grid is kept for the next call."""
        if id(rule) not in self._grids:  # the grid holds the rule, so its id stays its own
            self._grids[id(rule)] = (
                SeparableGrid(self._kernel, rule)
                if self._kernel and self._kernel.can_hold(rule)
                else Grid(self.space, rule, self.predict, self.paths)
            )
        return self._grids[id(rule)]

    @property
    def is_separable(self) -> bool:
        """Whether the kernel splits into a control and a noise part, so that grids are cheap."""
        return self._kernel is not None

    def product_form(self) -> ProductForm:
        """Return its process as a product over the factors, or raise `NoProductError`."""
        return ProductForm(self._process)

    def in_space(self, space: FactorSpace) -> Self:
        """Return a copy for factors that differ only in their `view`."""
        other = copy(self)
        other.space, other._kernel = space, None
        return other

    def _scatter_variances(self, runs: Floats) -> Floats:
        """Return the variance of a new run about the process; by default, a typical run's."""
        assert self._process
        if self.scatter:
            return np.exp(self.scatter.log_variance.predict(runs))
        return np.full(len(runs), np.median(self._process.scatter_variances))


Models = Mapping[Hashable, Model]  # by the name of the response
Tables = Mapping[Model, Floats]  # each part's values, in shapes that broadcast together


@dataclass(frozen=True, eq=False)
class Scatter:
    """Scatter about a model's predictions, as one more source of noise.

    On the scale of its `process`, if it has one, a run is f(x) + exp(v(x) / 2) h(u). Here f is the
    smooth response, v the log variance, h the scatter's standardised quantile function, and u a
    standard normal score.
    """

    log_variance: Model
    shape: Shape = field(default_factory=Shape)
    # The normal scores of the standardised residuals, by the runs' positions in the whole table.
    scores: pd.Series = field(default_factory=lambda: pd.Series(dtype=float))
    process: Process | None = None

    def added_to(self, values: Floats, log_variances: Floats, scores: Floats) -> Floats:
        """Return the responses that scatter about these smooth ones, for these normal scores."""
        errors = np.exp(log_variances / 2) * self.shape(scores)
        return self.process.moved(values, errors) if self.process else values + errors


def space_of(models: Models) -> FactorSpace:
    """Return the factors, which all models share."""
    return next(iter(models.values())).space


def standard_scores(n_models: int, n_points: int, n_pairs: int, rng: np.random.Generator) -> Floats:
    """Return normal scores for the `paths` of some models, as models by points by draws.

    They come in pairs s and -s, and the first `n_pairs` have an exact covariance. Such paths are
    those of the processes themselves, by which settings and runs are chosen.
    """
    count = n_models * n_points
    scores = rng.standard_normal((max(count, n_pairs), n_pairs))
    scores[:n_pairs] = np.sqrt(n_pairs) * np.linalg.qr(scores[:n_pairs].T)[0].T
    pairs = np.hstack([scores, -scores])[:count].reshape(n_points, n_models, -1)
    return np.ascontiguousarray(pairs.swapaxes(0, 1))


def calibrated_scores(
    model: Model, n_points: int, n_pairs: int, rng: np.random.Generator
) -> Floats:
    """Return scores whose `paths` are possible truths, as points by draws.

    Each pair has a scale of its own, sqrt(v / chi^2_v) times the model's `calibration`, which makes
    the errors those of a Student t process with v degrees of freedom.
    """
    squares = special.chdtri(DEGREES_OF_FREEDOM, rng.permutation(midpoints(n_pairs)))
    scales = model.calibration * np.sqrt(DEGREES_OF_FREEDOM / squares)
    scores = scales * rng.standard_normal((n_points, n_pairs))
    return np.hstack([scores, -scores])


class MissingModel(Model):
    """A response that has no model. It predicts NaN, and no objective may use it."""

    regressor, loo_error, smooth_error = None, np.nan, np.nan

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

    @classmethod
    def within(cls, groups: Integers, y: Floats) -> Self:
        """Return the scatter about the means of some groups."""
        counts = np.bincount(groups)
        means = np.bincount(groups, y) / counts
        return cls(y - means[groups], 1 - 1 / counts[groups])


class FittedModel(Model):
    """A regressor fitted to one column of y."""

    def __init__(self, space: FactorSpace, regressor: Any, runs: Floats, y: Floats) -> None:
        process = find_process(space, regressor, y)
        if process and len(process.gpr.X_train_) < len(y):  # as Kriging drops exact repeats
            runs, y = without_repeats(runs, y)
        super().__init__(space, process.predict if process else self._ask, len(y), process)
        self.runs, self.y, self.regressor = runs, y, regressor
        self.spread = float(y.std()) if np.ptp(y) else 0.0

    @property
    def calibration(self) -> float:
        """The factor on its errors.

        A nugget that is neither scatter nor an error of measurement is detail that the model cannot
        follow, and so is error too.
        """
        assert self._process
        is_rough = not (self.scatter or self.is_smoothed)
        return super().calibration * (self._process.roughness if is_rough else 1.0)

    def call_regressor(self, table: pd.DataFrame, return_std: bool) -> Any:
        """Return the regressor's own predictions; if asked, with a run's standard deviations."""
        if not return_std:
            return self.regressor.predict(table)
        if not (process := self._process):
            return refitted(self.regressor).predict(table, return_std=True)
        runs = self.space.read(table).to_numpy()
        deviations = [
            process.run_deviations(*process.marginals(runs[x]), self._scatter_variances(runs[x]))
            for x in self._batches(runs)
        ]
        return self.regressor.predict(table), np.concatenate(deviations)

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
    def left_out(self) -> tuple[Floats, Floats]:
        """The responses, and their predictions when left out."""
        if self._process is None:
            folds = PredefinedSplit(replicate_groups(self.runs) % _MOST_FOLDS)
            table = self.space.present(self.runs)
            predicted = cross_val_predict(refitted(self.regressor), table, self.y, cv=folds)
            return self.y, predicted
        values, errors = np.asarray(self._process.gpr.y_train_), self._process.leave_one_out[0]
        observed = np.where(self._process.is_exact, self._process.decode(values), self.y)
        return observed, self._process.decode(values - errors)

    def left_out_deviations(self, is_calibrated: bool) -> Floats | None:
        """Return their standard deviations: as `predict` gives them, or the process's own."""
        if not (process := self._process):
            return None
        errors, deviations = process.leave_one_out
        means, smooth = process.gpr.y_train_ - errors, process.smooth_deviations
        variances = np.where(process.is_exact, process.nuggets, process.scatter_variances)
        if is_calibrated:
            return process.run_deviations(means, smooth, variances)
        return process.half_width(
            means, np.where(process.is_exact, deviations, np.sqrt(smooth**2 + variances))
        )

    @property
    def loo_error(self) -> float:
        """The root mean square error on left-out runs, over the response's spread."""
        return self._error_of(self.left_out[1]) if self.spread else 0.0

    @property
    def left_out_in_regime(self) -> Floats:
        """The predictions of `left_out`, if it is known on which side of any jump each run lies."""
        return self.left_out[1]

    @property
    def error_in_regime(self) -> float:
        """The `loo_error` of those. Doubt about a boundary is no misfit, and is in intervals."""
        return self._error_of(self.left_out_in_regime) if self.spread else 0.0

    def _error_of(self, predicted: Floats) -> float:
        return float(np.sqrt(np.mean((self.left_out[0] - predicted) ** 2)) / self.spread)

    @property
    def smooth_error(self) -> float:
        """The part of the `error_in_regime` that the runs' known errors do not account for."""
        if not (self.spread and self.known_errors.any()):
            return self.error_in_regime
        # Weighted, or one run with a huge error would excuse the misfit of all the others.
        errors = np.array([self.y - self.left_out_in_regime, self.known_errors]) / self.spread
        squares = errors.clip(-_LARGEST_ERROR, _LARGEST_ERROR) ** 2
        excess = np.average(squares[0] - squares[1], weights=(1 + squares[1]) ** -2)
        return float(np.sqrt(max(excess, 0)))

    @property
    def lead(self) -> "FittedModel":
        """The model that has any regimes of the response; here itself."""
        return self

    @property
    def known_errors(self) -> Floats:
        """The standard error that each run was given, or zero."""
        readings = self.regressor._readings if type(self.regressor) is Kriging else None
        return readings.errors if readings else np.zeros(len(self.y))

    @property
    def cost(self) -> float:
        """The negative log likelihood of its runs, if its regressor is a `Kriging`."""
        return self.regressor._cost

    def studentised_residuals(self, runs: Floats, y: Floats) -> Floats:
        """Return the size of the errors at new runs, in their predictive standard deviations."""
        assert self._process
        errors = self._process.standardised_errors(runs, y, self._scatter_variances(runs))
        return errors / self._understatement

    @cached_property
    def _understatement(self) -> float:
        """The root mean square of the standardised leave-one-out errors, or 1 if that is more.

        The search for outliers fits many models, and cannot afford the refits of a `calibration`.
        """
        assert self._process
        errors, deviations = self._process.leave_one_out
        return max(1.0, float(np.sqrt(np.mean((errors / deviations) ** 2))))

    @property
    def largest_residual(self) -> float:
        """The greatest of the `studentised_residuals` of its own runs, each when left out."""
        assert self._process
        errors, deviations = self._process.leave_one_out
        return float(np.abs(errors / deviations).max() / self._understatement)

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
        return self._pooled(self.misfits, self.residuals.freedoms)

    @property
    def misfits(self) -> Floats:
        """The scatter of each run about the fit, in the response's units."""
        if not (process := self._process):
            return self.y - self.predict(self.runs)
        values = np.where(process.is_exact, self.y, process.decode(process.gpr.y_train_))
        shares = process.scatter_variances / process.nuggets if np.any(process.errors) else 1.0
        return shares * (values - self.predict(self.runs))

    @property
    def pure_error(self) -> float:
        """The same among replicates alone, where no misfit of the model can add to it."""
        return self._pooled(*self._about_replicates()[:2]) if self.residuals else 0.0

    def _pooled(self, residuals: Floats, freedoms: Floats) -> float:
        # With less than one degree of freedom the fit all but interpolates, and shows next to none.
        return float(np.sqrt(residuals @ residuals / max(freedoms.sum(), 1)) / self.spread)

    def _about_replicates(self) -> Residuals:
        return Residuals.within(replicate_groups(self.runs), self.y)


def modelled(models: Models) -> dict[Hashable, FittedModel]:
    """Return those that were fitted to runs."""
    return {name: each for name, each in models.items() if isinstance(each, FittedModel)}


def response_columns(response: Any, columns: Collection[Hashable], asker: str) -> list[Hashable]:
    """Return the column of the response meant, or those of a curve.

    The response may be left out if there is only one. `columns` holds the names, or the models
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
        if isinstance(model := columns[name], MissingModel):  # type: ignore[index]
            raise ValueError(
                f"{asker} asks for the response {response!r}, which has a value in "
                f"{model.n_values} run(s): too few runs for a model. Add runs that give it."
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


def models_of_formula(
    space: FactorSpace, formula: Formula, names: Iterable[Hashable]
) -> dict[Hashable, Model]:
    """Return a model for each of a formula's columns, which takes its values as true."""
    outputs = _Outputs(formula)
    return {name: Model(space, partial(outputs.column, name)) for name in names}


class _Outputs:
    """A formula's columns. The last are kept, as the model of each column asks for them in turn."""

    def __init__(self, formula: Formula) -> None:
        self._formula = formula
        self._last: tuple[bytes, Mapping[Hashable, Any]] = b"", {}

    def column(self, name: Hashable, runs: Floats) -> Floats:
        if self._last[0] != (key := runs.tobytes()):
            self._last = key, self._formula(runs)
        return np.array(unmasked(self._last[1][name]), dtype=float)
