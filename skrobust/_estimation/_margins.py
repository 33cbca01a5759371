"""Margins: the distances of responses from their limits, which are negative where a part fails."""

from collections.abc import Sequence

import numpy as np

from .._surrogate import Surrogates, Tables
from .._typing import Floats
from ..factors._measures import sobol_points
from ..objectives._specification import OutOfSpec, bounds_of
from ._budgets import SCREEN
from ._source import Inputs, Source, merged, source_of, space_of

# The margin of a response on its limit, which is within it. Were it zero, one that is always there,
# as at a curve's fixed start, would be the least margin of every good part, and hide the others.
_ON_THE_LIMIT = 1e-80


class Margins(Source):
    """Gives a margin for each finite limit, along a further last axis."""

    def __init__(self, limits: Sequence[OutOfSpec], surrogates: Surrogates) -> None:
        self._sources = [source_of(each.response, surrogates, repr(each)) for each in limits]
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
        columns, parts, width = merged(self._sources, surrogates)
        super().__init__(columns, parts, max(width, sum(sizes)))
        self.is_smooth = all(each.is_smooth for each in self._sources)

    def __call__(self, tables: Tables, inputs: Inputs) -> Floats:
        """Return the margins."""
        margins = []
        for source, (points, limits, signs) in zip(self._sources, self._sides, strict=True):
            values = source(tables, inputs)
            own = (values if source.labels else values[..., None]).take(points, axis=-1)
            own -= limits
            own *= signs
            own += _ON_THE_LIMIT
            margins.append(own)
        if len(margins) == 1:
            return margins[0]
        shape = np.broadcast_shapes(*(each.shape[:-1] for each in margins))
        return np.concatenate([np.broadcast_to(m, (*shape, m.shape[-1])) for m in margins], -1)


class WorstMargin(Source):
    """The least of the margins, each over its spread across the controls and the noise."""

    def __init__(self, margins: Margins, surrogates: Surrogates) -> None:
        super().__init__(margins.columns, margins.parts, margins.width)
        space, self.margins = self.noise_space(space_of(surrogates)), margins
        settings = space.settings_from_unit(sobol_points(len(space.controls), 8))
        inputs = self.inputs(settings[:, None], SCREEN.inducing_rule(space)[0])
        runs = space.cross(settings, inputs.nodes)
        tables = {part: part.predict(runs).reshape(len(settings), -1) for part in self.parts}
        spreads = np.ma.masked_invalid(margins(tables, inputs)).std(axis=(0, 1)).filled(0)
        self._scales = np.maximum(spreads, _ON_THE_LIMIT)

    def __call__(self, tables: Tables, inputs: Inputs) -> Floats:
        """Return the worst margin."""
        return (self.margins(tables, inputs) / self._scales).min(axis=-1)


class SignedResponse(Source):
    """One margin with no limit: the response, with the sign that makes its tail the low end."""

    groups = np.zeros(1, dtype=int)

    def __init__(self, source: Source, sign: float) -> None:
        super().__init__(source.columns, source.parts, source.width)
        self._source, self.sign, self.is_smooth = source, sign, source.is_smooth

    def __call__(self, tables: Tables, inputs: Inputs) -> Floats:
        """Return the margin, along a further last axis."""
        return self.sign * self._source(tables, inputs)[..., None]
