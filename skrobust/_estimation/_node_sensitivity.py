"""How an estimate on nodes would change with the result of one more run."""

from collections.abc import Callable, Sequence

import numpy as np

from .._surrogate import PosteriorUpdate, SamplePaths
from .._typing import Floats
from ..factors._distribution import Rule
from ._budgets import MOST_NARROW
from ._estimate import Sensitivity
from ._response import Response


class NodeSensitivity(Sensitivity):
    """The dependence of ``reduce(table, weights)`` on the parts of a response, at every node."""

    def __init__(
        self,
        response: Response,
        reduce: Callable[[Floats, Floats], Floats],
        settings: Floats,
        rule: Rule,
    ) -> None:
        self._response, self._reducer, self._settings, self._rule = response, reduce, settings, rule
        self.parts, self.key = response.parts, id(rule)
        self.points = response.space.realise(settings[:, None], rule[0])

    def hermite_coefficients(self, updates: Sequence[PosteriorUpdate]) -> list[Floats]:
        """Return the coefficients by the three-point Gauss rule."""
        before, node = [update.before() for update in updates], np.sqrt(3)
        table = self._combine(before, 0, before[0])
        coefficients, level = [], self._reduce(table.copy())
        for position, update in enumerate(updates):
            down, up = (
                self._reduce(self._moved(before, table, position, update.after(outcome)))
                for outcome in (-node, node)
            )
            with np.errstate(invalid="ignore"):
                a, b = (up - down) / (2 * node), (up + down - 2 * level) / (2 * node**2)
            is_finite = np.isfinite(a) & np.isfinite(b)
            coefficients.append(np.where(is_finite[..., None], np.stack([a, b], axis=-1), 0))
        return coefficients

    def joint_draws(self, paths: Sequence[SamplePaths]) -> Floats:
        """Return J by the predictions and then by each draw of the parts, along the last axis."""
        tables = [each.responses(self.points) for each in paths]
        return self._reduce(self._response.combine(tables, self._settings, self._rule, True)).T

    def _moved(self, before: list[Floats], table: Floats, position: int, after: Floats) -> Floats:
        """Return the response once a part has moved, for each run.

        A whole curve for each run would be too slow. So there the response is interpolated, by the
        parabola through its values at the greatest move in either direction.
        """
        if self._response.source.width <= MOST_NARROW:
            return self._combine(before, position, after)
        moves = after - before[position]
        reach = np.abs(moves).max(axis=0)
        down, up = self._combine(before, position, before[position] + np.array([-reach, reach]))
        t = moves / np.where(reach > 0, reach, 1)
        return table + t * ((up - down) / 2 + t * ((up + down) / 2 - table))

    def _combine(self, before: list[Floats], position: int, table: Floats) -> Floats:
        tables = [*before[:position], table, *before[position + 1 :]]
        return self._response.combine(tables, self._settings, self._rule, are_drawn=True)

    def _reduce(self, table: Floats) -> Floats:
        return self._reducer(table, self._rule[1])
