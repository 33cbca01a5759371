"""What an objective looks at, as a function of the scalar models that it rests on."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from .._curves import labels_in
from .._model._curve import MOST_COMPONENTS, Combination, combination_of
from .._model._model import FittedModel, Model, Models, Tables, response_columns, space_of
from .._model._scatter import correlation_root
from .._typing import Floats
from ..factors._distribution import PLAIN
from ..factors._measures import sobol_points
from ..factors._space import FactorSpace
from ..objectives import Mean, NominalTheBest, Objective, SmallerTheBetter, Variance
from ..objectives._base import point_losses
from ..objectives._moments import targets_of
from ..objectives._specification import OutOfSpec, bounds_of
from ._effort import SCREEN
from ._function import ResponseFunction, has_kinks

_N_TRIAL_RUNS = 64  # on which a function shows what it reads; enough to reach its usual branches

# The margin of a response on its limit, which is within it. Were it zero, one that is always there,
# as at a curve's fixed start, would be the least margin of every good part, and hide the others.
_ON_THE_LIMIT = 1e-80
_NO_LIMIT = 1e80  # the margin of a limit that is for other conditions


@dataclass(frozen=True)
class Inputs:
    """Where some tables were computed: settings and noise nodes, whose leading axes broadcast."""

    settings: Floats
    nodes: Floats
    weights: Floats | None = None  # of the nodes, if they are a rule along the last axis
    scatter: Tables = field(default_factory=dict)  # normal scores, for each part that scatters


class Source(ABC):
    """Gives values from the tables of its `parts`, element by element."""

    labels: list[str] | None = None  # of its points, along a further last axis, if it is a curve
    is_smooth = True
    has_smooth_margins = True  # as a clip or a jump of a model leaves them
    bounds = (-np.inf, np.inf)  # of all that it can be

    def __init__(self, columns: Models, parts: Sequence[Model], width: int = 1) -> None:
        self.columns = columns  # the models of the columns of y that it reads
        self.parts: Sequence[Model] = list(dict.fromkeys(parts))
        self.width = width  # how many numbers an element takes on the way, for budgets
        self._scatters = {part: part.scatter for part in self.parts if part.scatter}

    def noise_space(self, space: FactorSpace) -> FactorSpace:
        """Return the factors, with an axis of noise for each part that scatters."""
        return space.with_scatter(len(self._scatters))

    def inputs(self, settings: Floats, nodes: Floats, weights: Floats | None = None) -> Inputs:
        """Return the inputs for nodes of `noise_space`, whose last columns are of the scatter."""
        if not self._scatters:
            return Inputs(settings, nodes, weights)
        scores = self._correlation_root @ nodes[:, -len(self._scatters) :].T
        return Inputs(settings, nodes, weights, dict(zip(self._scatters, scores, strict=True)))

    @cached_property
    def _correlation_root(self) -> Floats:
        return correlation_root(list(self._scatters.values()))

    @abstractmethod
    def __call__(self, tables: Tables, inputs: Inputs) -> Floats:
        """Return the values, which need not be finite."""

    @property
    def column(self) -> Model | None:
        """The model of the one column that it gives as it is, if it does."""
        return None

    def margins(
        self, tables: Tables, inputs: Inputs, points: np.ndarray, limits: Floats, signs: Floats
    ) -> Floats:
        """Return sign * (value - limit) at some points, or whatever has its sign and more slope."""
        values = self(tables, inputs)
        own = (values if self.labels else values[..., None]).take(points, axis=-1)
        own -= limits
        own *= signs
        return own


class ColumnSource(Source):
    """One column of y, or the columns of a curve."""

    def __init__(self, choice: Any, models: Models, asker: str) -> None:
        names = response_columns(choice, models, asker)
        self.combination = combination_of([models[name] for name in names])
        super().__init__({n: models[n] for n in names}, self.combination.parts, len(names))
        if len(names) > MOST_COMPONENTS and any(
            type(x) is FittedModel for x in self.columns.values()
        ):  # a saved study may have a model for each point
            raise ValueError(
                f"{asker} asks for the curve that begins with {names[0]!r}, but most of its runs "
                "have gaps. Fill them in, as with np.interp, or leave the points that fail out."
            )
        if len(names) > 1:
            self.labels = labels_in(names)
        self.is_smooth, ends = self.combination.is_smooth, [x.bounds for x in self.columns.values()]
        self.bounds = np.min(ends), np.max(ends)

    @property
    def column(self) -> Model | None:
        """Its model, unless it is a curve."""
        return None if self.labels else next(iter(self.columns.values()))

    def __call__(self, tables: Tables, inputs: Inputs | None = None) -> Floats:
        """Return the values; without `inputs`, those of the smooth response."""
        if self.parts == list(self.columns.values()) and not self.labels:
            return tables[self.parts[0]]
        values = self.combination(tables, inputs.scatter if inputs else {})
        return values if self.labels else values[..., 0]

    def margins(
        self, tables: Tables, inputs: Inputs, points: np.ndarray, limits: Floats, signs: Floats
    ) -> Floats:
        """Return the margins, which keep their slope where the response is flat."""
        if self.is_smooth and not self.combination.bounds:
            return super().margins(tables, inputs, points, limits, signs)
        return self.combination.margins(tables, inputs.scatter, points, limits, signs)

    def predict(self, runs: Floats) -> Floats:
        """Return the predictions at these runs."""
        return self({part: part.predict(runs) for part in self.parts})


class FunctionSource(Source):
    """A user's function of the responses and the factors."""

    def __init__(self, function: Callable, models: Models, asker: str) -> None:
        self._space, self._asker = space_of(models), asker
        self._function = ResponseFunction(function, self._space, list(models), asker)
        self._read: dict[Hashable, ColumnSource] = {}
        runs = trial_runs(self._space)

        def predict(name: Hashable) -> Floats:
            self._read[name] = ColumnSource(name, models, asker)
            return self._read[name].predict(runs)

        values = self._function.check(runs, predict)
        self.is_smooth = self.has_smooth_margins = all(
            each.is_smooth for each in self._read.values()
        ) and not has_kinks(self._function, self._space, runs, values)
        super().__init__(*merged(list(self._read.values()), models))

    def __call__(self, tables: Tables, inputs: Inputs) -> Floats:
        """Return the function's values."""
        runs = self._space.realise(inputs.settings, inputs.nodes)
        shape = np.broadcast_shapes(runs.shape[:-1], *(tables[part].shape for part in self.parts))

        def values_of(name: Hashable) -> Floats:
            if name not in self._read:
                raise ValueError(
                    f"The response function of {self._asker} reads {name!r} on some calls only. "
                    "Read every response that it needs at its start."
                )
            source = self._read[name]
            points = (source.width,) if source.labels else ()
            return np.broadcast_to(source(tables, inputs), shape + points).reshape(-1, *points)

        flat = runs.reshape(-1, runs.shape[-1])
        return self._function(flat, math.prod(shape) // len(flat), values_of).reshape(shape)


def source_of(choice: Any, models: Models, asker: str) -> Source:
    """Return what an objective's `response` stands for."""
    return (FunctionSource if callable(choice) else ColumnSource)(choice, models, asker)


def merged(sources: Sequence[Source], models: Models) -> tuple[Models, list, int]:
    """Return the columns and the parts of all these sources, and their greatest width."""
    names = {name for each in sources for name in each.columns}
    columns = {name: each for name, each in models.items() if name in names}
    parts = [part for each in sources for part in each.parts]
    return columns, parts, max((each.width for each in sources), default=1)


def trial_runs(space: FactorSpace) -> Floats:
    """Return a few runs that are spread over all the factors."""
    return space.from_unit(sobol_points(len(space.names), _N_TRIAL_RUNS), PLAIN)


class Margins(Source):
    """Gives a margin for each finite limit, along a further last axis."""

    def __init__(self, limits: Sequence[OutOfSpec], models: Models) -> None:
        self._sources = [source_of(each.response, models, repr(each)) for each in limits]
        # For each source: the points that have a limit, then their limits, then their signs.
        self._sides: list[tuple[np.ndarray, Floats, Floats]] = []
        sizes = []
        for limit, source in zip(limits, self._sources, strict=True):
            bounds = np.array(bounds_of(limit, source.labels))
            sides, points = np.nonzero(np.isfinite(bounds))
            self._sides.append((points, bounds[sides, points], np.where(sides, -1.0, 1.0)))
            sizes += [count for count in np.bincount(sides) if count]
        # The margins of one side of one limit are a group. This has the first of each.
        self.groups = np.cumsum([0, *sizes[:-1]])
        columns, parts, width = merged(self._sources, models)
        super().__init__(columns, parts, max(width, sum(sizes)))
        self.is_smooth = all(each.has_smooth_margins for each in self._sources)
        self._space = space_of(models)
        self._held = [self._space.read_at(each.at, repr(each)) for each in limits]

    def __call__(self, tables: Tables, inputs: Inputs) -> Floats:
        """Return the margins."""
        margins = []
        for source, sides, held in zip(self._sources, self._sides, self._held, strict=True):
            own = source.margins(tables, inputs, *sides)
            own += _ON_THE_LIMIT
            if held and inputs.settings.shape[-1] > len(self._space.setting_names):
                given = self._space.conditions_of(inputs.settings)
                applies = (self._space.with_conditions(held, given) == given).all(axis=-1)
                own = np.where(applies[..., None], own, _NO_LIMIT)
            margins.append(own)
        if len(margins) == 1:
            return margins[0]
        shape = np.broadcast_shapes(*(each.shape[:-1] for each in margins))
        return np.concatenate([np.broadcast_to(m, (*shape, m.shape[-1])) for m in margins], -1)


class WorstMargin(Source):
    """The least of the margins, each over its spread across the controls and the noise."""

    def __init__(self, margins: Margins, models: Models) -> None:
        super().__init__(margins.columns, margins.parts, margins.width)
        space, self.of_limits = self.noise_space(space_of(models)), margins
        settings = space.settings_from_unit(sobol_points(len(space.controls), 8))
        inputs = self.inputs(settings[:, None], SCREEN.inducing_rule(space)[0])
        runs = space.cross(settings, inputs.nodes)
        tables = {part: part.predict(runs).reshape(len(settings), -1) for part in self.parts}
        spreads = np.ma.masked_invalid(margins(tables, inputs)).std(axis=(0, 1)).filled(0)
        self._scales = np.maximum(spreads, _ON_THE_LIMIT)

    def __call__(self, tables: Tables, inputs: Inputs) -> Floats:
        """Return the worst margin."""
        return (self.of_limits(tables, inputs) / self._scales).min(axis=-1)


class SignedResponse(Source):
    """One margin with no limit: the response, with the sign that makes its tail the low end."""

    groups = np.zeros(1, dtype=int)

    def __init__(self, source: Source, sign: float, latent: Model | None = None) -> None:
        super().__init__(source.columns, source.parts, source.width)
        self._source, self._latent = source, latent  # which stands for a clipped source
        self.sign, self.is_smooth = sign, source.is_smooth or latent is not None

    def __call__(self, tables: Tables, inputs: Inputs) -> Floats:
        """Return the margin, along a further last axis."""
        if self._latent:
            return self.sign * self._latent.combined(tables, inputs.scatter)[..., None]
        return self.sign * self._source(tables, inputs)[..., None]


class CurveLoss(Source):
    """The objective's value on the curve is the mean of this over the noise."""

    def __init__(self, objective: Objective, curve: ColumnSource) -> None:
        assert curve.labels
        self._labels = curve.labels
        self._objective, self._combination = _with_fewer_points(objective, curve)
        super().__init__(curve.columns, curve.parts, len(self._combination.offsets))
        self.is_smooth = bool(objective.smooth) and curve.is_smooth
        self.bounds = curve.bounds if type(objective) is Mean else self.bounds

    def __call__(self, tables: Tables, inputs: Inputs) -> Floats:
        """Return the mean loss over the points."""
        assert inputs.weights is not None
        curves = self._combination(tables, inputs.scatter)
        losses = point_losses(self._objective, curves, self._labels, inputs.weights)
        return losses @ np.full(self.width, 1 / self.width)


def _with_fewer_points(objective: Objective, curve: ColumnSource) -> tuple[Objective, Combination]:
    """Replace the points by a few combinations of them, if the loss is linear or quadratic.

    That leaves out any clip. The runs were clipped already, and to clip the model's errors as well
    would move the mean away from the bound.
    """
    combination = curve.combination
    if type(objective) is Mean:
        return objective, combination.averaged()
    if type(objective) is NominalTheBest:
        return SmallerTheBetter(), combination.compressed(targets_of(objective, curve.labels))
    if type(objective) in (SmallerTheBetter, Variance):
        return objective, combination.compressed()
    return objective, combination
