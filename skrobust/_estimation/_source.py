"""What an objective looks at, as a function of the scalar surrogates that it rests on."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from .._curves import labels_in
from .._surrogate import (
    MOST_COMPONENTS,
    FittedSurrogate,
    Surrogate,
    Surrogates,
    Tables,
    combination_of,
    correlation_root,
    response_columns,
)
from .._typing import Floats
from ..factors._distribution import PLAIN
from ..factors._measures import sobol_points
from ..factors._space import FactorSpace
from ._function import ResponseFunction
from ._smoothness import has_kinks

_N_TRIAL_RUNS = 64  # on which a function shows what it reads; enough to reach its usual branches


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

    def __init__(self, columns: Surrogates, parts: Sequence[Surrogate], width: int = 1) -> None:
        self.columns = columns  # the models of the columns of y that it reads
        self.parts: Sequence[Surrogate] = list(dict.fromkeys(parts))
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


class ColumnSource(Source):
    """One column of y, or the columns of a curve."""

    def __init__(self, choice: Any, surrogates: Surrogates, asker: str) -> None:
        names = response_columns(choice, surrogates, asker)
        self.combination = combination_of([surrogates[name] for name in names])
        super().__init__({n: surrogates[n] for n in names}, self.combination.parts, len(names))
        if len(names) > MOST_COMPONENTS and any(
            type(x) is FittedSurrogate for x in self.columns.values()
        ):  # a saved study may have a model for each point
            raise ValueError(
                f"{asker} asks for the curve that begins with {names[0]!r}, but most of its runs "
                "have gaps. Fill them in, as with np.interp, or leave the points that fail out."
            )
        if len(names) > 1:
            self.labels = labels_in(names)

    def __call__(self, tables: Tables, inputs: Inputs | None = None) -> Floats:
        """Return the values; without `inputs`, those of the smooth response."""
        if self.parts == list(self.columns.values()) and not self.labels:
            return tables[self.parts[0]]
        values = self.combination(tables, inputs.scatter if inputs else {})
        return values if self.labels else values[..., 0]

    def predict(self, runs: Floats) -> Floats:
        """Return the predictions at these runs."""
        return self({part: part.predict(runs) for part in self.parts})


class FunctionSource(Source):
    """A user's function of the responses and the factors."""

    def __init__(self, function: Callable, surrogates: Surrogates, asker: str) -> None:
        self._space, self._asker = space_of(surrogates), asker
        self._function = ResponseFunction(function, self._space, list(surrogates), asker)
        self._read: dict[Hashable, ColumnSource] = {}
        runs = trial_runs(self._space)

        def predict(name: Hashable) -> Floats:
            self._read[name] = ColumnSource(name, surrogates, asker)
            return self._read[name].predict(runs)

        values = self._function.check(runs, predict)
        self.is_smooth = not has_kinks(self._function, self._space, runs, values)
        super().__init__(*merged(list(self._read.values()), surrogates))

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


def source_of(choice: Any, surrogates: Surrogates, asker: str) -> Source:
    """Return what an objective's `response` stands for."""
    return (FunctionSource if callable(choice) else ColumnSource)(choice, surrogates, asker)


def merged(sources: Sequence[Source], surrogates: Surrogates) -> tuple[Surrogates, list, int]:
    """Return the columns and the parts of all these sources, and their greatest width."""
    names = {name for each in sources for name in each.columns}
    columns = {name: each for name, each in surrogates.items() if name in names}
    parts = [part for each in sources for part in each.parts]
    return columns, parts, max((each.width for each in sources), default=1)


def space_of(surrogates: Surrogates) -> FactorSpace:
    """Return the factors, which all surrogates share."""
    return next(iter(surrogates.values())).space


def trial_runs(space: FactorSpace) -> Floats:
    """Return a few runs that are spread over all the factors."""
    return space.from_unit(sobol_points(len(space.names), _N_TRIAL_RUNS), PLAIN)
