"""Responses that are made of smooth pieces: one that is clipped, and one that has two regimes.

Each piece is a Gaussian process. So paths, grids and the look-ahead work on the pieces, and only
then are those put together. A pass or a fail is two regimes that are constants.
"""

from collections.abc import Callable, Sequence
from copy import copy
from functools import cached_property, partial
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy import special

from .._typing import Floats
from ..factors._space import FactorSpace
from ..kriging._latent import replicate_groups
from ._margin import Margin
from ._model import FittedModel, Model, Residuals, Tables

_HALF_BAND = special.ndtri(0.95)  # the standard deviations on each side of a 90% band
_OUT_OF_REACH = 1e3  # in the response's spreads: that of a constant, which no noise can move


class Piecewise(FittedModel):
    """A response that is put together from its `members`."""

    is_smooth = False

    def __init__(
        self, space: FactorSpace, members: Sequence[FittedModel], runs: Floats, y: Floats
    ) -> None:
        Model.__init__(self, space, self._from_pieces, len(y))
        self.members, self.runs, self.y = list(members), runs, y
        self.spread = float(y.std()) if len(np.unique(y)) > 1 else 0.0

    @property
    def pieces(self) -> list[Model]:
        """The smooth models that it is made of."""
        return [piece for each in self.members for piece in each.pieces]

    def with_pieces(self, change: Callable[[Any], Any]) -> Self:
        """Return a copy with a changed model in place of each piece."""
        other = copy(self)
        other.members = [each.with_pieces(change) for each in self.members]
        other.space = other.pieces[0].space if other.pieces else self.space
        other._function, other._grids = other._from_pieces, {}
        vars(other).pop("residuals", None)
        return other

    @property
    def has_posterior(self) -> bool:
        """Whether the model's uncertainty is known."""
        return all(each.has_posterior for each in self.pieces)

    @property
    def counts_scatter(self) -> bool:
        """Whether any scatter counts as noise."""
        return any(each.scatter for each in self.pieces)

    def _from_pieces(self, runs: Floats) -> Floats:
        values = self.combined({each: each.predict(runs) for each in self.pieces}, {})
        return np.array(np.broadcast_to(values, len(runs)))


class PiecewiseRegressor:
    """Predicts a response that has two regimes, from the regressors of its `components`."""

    def __init__(self, model: Piecewise) -> None:
        self._model = model
        self.components = [x.regressor for x in model.pieces if isinstance(x, FittedModel)]

    def __repr__(self) -> str:
        return f"<a response in two regimes, from {len(self.components)} smooth models>"

    def predict(self, X: pd.DataFrame, return_std: bool = False) -> Any:
        """Return the predictions, and their standard deviations if asked."""
        return self._model.call_regressor(X, return_std)


class Constant(Piecewise):
    """A regime in which every run has one value."""

    regressor = None
    cost = 0.0  # as that value is certain

    def __init__(self, space: FactorSpace, runs: Floats, value: float) -> None:
        super().__init__(space, [], runs, np.full(len(runs), value))
        self.value, self.bounds = value, (value, value)
        self.left_out = self.y, self.y

    def combined(self, tables: Tables, scores: Tables) -> Floats:
        """Return the value."""
        return np.array(self.value)

    def call_regressor(self, table: pd.DataFrame, return_std: bool) -> Any:
        """Return the value at each run; if asked, with deviations of zero."""
        values = np.full(len(table), self.value)
        return (values, 0 * values) if return_std else values

    def deviations(self, runs: Floats) -> Floats:
        """Return zeros."""
        return np.zeros(len(runs))

    def left_out_deviations(self, is_calibrated: bool) -> Floats:
        """Return zeros."""
        return np.zeros(len(self.y))


class Clipped(Piecewise):
    """A smooth `latent` response, with its scatter, that is held within two `bounds`."""

    def __init__(self, latent: FittedModel, bounds: tuple[float, float]) -> None:
        super().__init__(latent.space, [latent], latent.runs, latent.y)
        self.bounds, self.regressor = bounds, latent.regressor

    @property
    def latent(self) -> FittedModel:
        """The response as it would go on beyond the bounds."""
        return self.members[0]

    def combined(self, tables: Tables, scores: Tables) -> Floats:
        """Return the clipped values."""
        return self.latent.combined(tables, scores).clip(*self.bounds)

    def margin(self, tables: Tables, scores: Tables, limit: float, sign: float) -> Floats:
        """Return that of the latent response."""
        return clipped_margin(
            self.latent.margin(tables, scores, limit, sign), self.bounds, limit, sign
        )

    def call_regressor(self, table: pd.DataFrame, return_std: bool) -> Any:
        """Return the clipped predictions; if asked, with deviations that suit the clipped band."""
        found = self.latent.call_regressor(table, return_std)
        return within(self.bounds, *found) if return_std else np.clip(found, *self.bounds)

    def deviations(self, runs: Floats) -> Floats:
        """Return those of the latent response, as far as they show within the bounds."""
        return within(self.bounds, self.latent.predict(runs), self.latent.deviations(runs))[1]

    @cached_property
    def left_out(self) -> tuple[Floats, Floats]:
        """The responses, and their predictions when left out."""
        return self.y, self.latent.left_out[1].clip(*self.bounds)

    def left_out_deviations(self, is_calibrated: bool) -> Floats | None:
        """Return their standard deviations."""
        if (deviations := self.latent.left_out_deviations(is_calibrated)) is None:
            return None
        return within(self.bounds, self.latent.left_out[1], deviations)[1]

    @property
    def cost(self) -> float:
        """The negative log likelihood of its runs."""
        return self.latent.cost

    @property
    def known_errors(self) -> Floats:
        """The standard error that each run was given."""
        return self.latent.known_errors

    @cached_property
    def residuals(self) -> Residuals | None:
        """The runs' scatter about the latent response."""
        return self.latent.residuals

    @property
    def misfits(self) -> Floats:
        """That scatter, in the response's units."""
        return self.latent.misfits


def within(bounds: tuple[Any, Any], means: Floats, deviations: Floats) -> tuple[Floats, Floats]:
    """Clip some predictions. Their deviations become those of the longer side of the 90% band."""
    ends = (means + _HALF_BAND * np.multiply.outer([-1, 0, 1], deviations)).clip(*bounds)
    return ends[1], np.diff(ends, axis=0).max(axis=0) / _HALF_BAND


def clipped_margin(margins: Floats, bounds: tuple[float, float], limits: Any, signs: Any) -> Floats:
    """Clip a latent response's margins only where that changes their sign.

    Elsewhere they keep their slope, by which a search finds the limit from anywhere.
    """
    least, most = np.sort([signs * (each - limits) for each in bounds], axis=0)
    return margins.clip(np.where(least >= 0, least, -np.inf), np.where(most < 0, most, np.inf))


class Regimes(Piecewise):
    """One response where a smooth margin is negative, and another where it is positive."""

    def __init__(
        self,
        boundary: Margin,
        sides: Sequence[FittedModel],
        runs: Floats,
        y: Floats,
        is_upper: np.ndarray,
    ) -> None:
        super().__init__(boundary.space, [boundary, *sides], runs, y)
        self.regressor = PiecewiseRegressor(self)
        self.is_two_valued = len(self.pieces) == 1  # as both regimes are constants
        self.is_upper = is_upper  # which runs are on the positive side
        self.bounds = min(x.bounds[0] for x in sides), max(x.bounds[1] for x in sides)
        for sign, side in zip((-1, 1), sides, strict=True):
            for piece in side.pieces:
                piece.chance_to_show = partial(boundary.chances, sign=sign)

    @property
    def boundary(self) -> Any:
        """The `Margin`."""
        return self.members[0]

    @property
    def sides(self) -> list[FittedModel]:
        """The regimes where it is negative, and where it is positive."""
        return self.members[1:]

    def combined(self, tables: Tables, scores: Tables) -> Floats:
        """Return the values of the regime that holds."""
        margins, lower, upper = (each.combined(tables, scores) for each in self.members)
        return np.where(margins > 0, upper, lower)

    def nearest_possible(self, values: Floats) -> Floats:
        """Return the values that the response can have, and that are nearest to these."""
        if self.is_two_valued:
            return np.where(values > np.mean(self.bounds), *self.bounds[::-1])
        return super().nearest_possible(values)

    def margin(self, tables: Tables, scores: Tables, limit: float, sign: float) -> Floats:
        """Return a margin that has no jump, and yet has the sign of the response's own.

        Where one regime keeps the limit and the other breaks it, it is that of the boundary, until
        either regime's own is nearer. A boundary changes by about 1 across the runs, so it is
        multiplied by the response's spread.
        """
        unit, own = self.spread or 1, []
        for side in self.sides:
            margins = side.margin(tables, scores, limit, sign)
            own.append(
                margins if side.pieces else np.where(margins < 0, -1, 1) * _OUT_OF_REACH * unit
            )
        across = unit * np.sign(own[1] - own[0]) * self.boundary.combined(tables, scores)
        return across.clip(np.minimum(*own), np.maximum(*own))

    def call_regressor(self, table: pd.DataFrame, return_std: bool) -> Any:
        """Return the likelier regime's predictions; if asked, with deviations over both."""
        runs = self.space.read(table).to_numpy()
        if not return_std:
            return self.predict(runs)
        (lower, low_std), (upper, up_std) = (x.call_regressor(table, True) for x in self.sides)
        chances, predicted = self.boundary.chances(runs), self.predict(runs)
        squares = [(x - predicted) ** 2 + std**2 for x, std in ((lower, low_std), (upper, up_std))]
        return predicted, np.sqrt((1 - chances) * squares[0] + chances * squares[1])

    def deviations(self, runs: Floats) -> Floats:
        """Return those of the likelier regime."""
        lower, upper = (each.deviations(runs) for each in self.sides)
        return np.where(self.boundary.predict(runs) > 0, upper, lower)

    def by_run(self, figure: Callable[[FittedModel], Any]) -> Floats:
        """Return a figure of each run, from its own regime."""
        found = np.empty(self.n_runs)
        for side, rows in zip(self.sides, (~self.is_upper, self.is_upper), strict=True):
            if rows.any():  # as every run may have passed
                found[rows] = _for_all(self.runs[rows], figure(side))
        return found

    @cached_property
    def in_other_regime(self) -> Floats:
        """What each run would give if it were on the other side."""
        lower, upper = (each.predict(self.runs) for each in self.sides)
        return np.where(self.is_upper, lower, upper)

    @cached_property
    def _chances_of_other(self) -> Floats:
        chances = _for_all(self.runs, self.boundary.left_out_chances)
        return np.where(self.is_upper, 1 - chances, chances)

    @cached_property
    def left_out(self) -> tuple[Floats, Floats]:
        """The responses, and their expectations when left out, over both regimes."""
        own = self.left_out_in_regime
        return self.y, own + self._chances_of_other * (self.in_other_regime - own)

    def left_out_deviations(self, is_calibrated: bool) -> Floats:
        """Return their standard deviations."""
        own, chances = (
            self.by_run(lambda x: x.left_out_deviations(is_calibrated)),
            self._chances_of_other,
        )
        return np.sqrt(own**2 + chances * (1 - chances) * (self.in_other_regime - self.y) ** 2)

    @property
    def left_out_in_regime(self) -> Floats:
        """Each run's prediction when left out, by its own regime."""
        return self.by_run(lambda side: side.left_out[1])

    @property
    def cost(self) -> float:
        """The negative log likelihood of its runs: of their regimes, and then of their values."""
        of_regimes = min(self.boundary.cost, self.boundary.cost_at_random)
        return of_regimes + sum(each.cost for each in self.sides)

    @property
    def known_errors(self) -> Floats:
        """The standard error that each run was given."""
        return self.by_run(lambda side: side.known_errors)

    @cached_property
    def residuals(self) -> Residuals | None:
        """The runs' scatter, each about its own regime."""
        if not any(each.residuals for each in self.sides):
            return None
        freedoms = self.by_run(lambda x: x.residuals.freedoms if x.residuals else 0 * x.y)
        return Residuals(self.misfits, freedoms)

    @property
    def misfits(self) -> Floats:
        """The scatter of each run about its own regime, in the response's units."""
        return self.by_run(lambda side: side.misfits)

    def _about_replicates(self) -> Residuals:
        # A run that lands in the other regime when it is repeated shows no scatter within either.
        groups = replicate_groups(np.column_stack([self.runs, self.is_upper]))
        return Residuals.within(groups, self.y)


def _for_all(runs: Floats, values: Floats) -> Floats:
    """Return a value for each run, from those of a model that may have dropped exact repeats."""
    return values if len(values) == len(runs) else values[pd.factorize(replicate_groups(runs))[0]]
