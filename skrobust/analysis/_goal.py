"""An objective with its constraints, as functions on the controls' unit cube."""

from collections.abc import Sequence

import numpy as np

from .._typing import Floats
from ..factors._region import Region
from ..objectives._base import Quantity
from ..objectives._constraints import Constraint
from ._estimate import Models, estimate_of


class Goal:
    """Gives a row for each point: the cost to minimise, then the excess over each limit."""

    def __init__(
        self,
        region: Region,
        models: Models,
        objective: Quantity,
        constraints: Sequence[Constraint],
        plug_in: bool,
        seed: int,
    ) -> None:
        self.region, self.space = region, region.space
        self.objective, self.constraints = objective, constraints
        self.estimate = estimate_of(objective, models, plug_in, seed)
        self.bounded = [estimate_of(each.objective, models, plug_in, seed) for each in constraints]
        self.estimates = estimates = [self.estimate, *self.bounded]
        self.is_smooth = all(each.is_smooth for each in estimates)
        self.is_uncertain = any(each.is_uncertain for each in estimates)
        self.is_large = any(model.is_large for model in models.values())

    def screen(self, unit: Floats) -> Floats:
        """Return a first look."""
        settings = self.space.settings_from_unit(unit)
        return self.rows([each.screen(settings) for each in self.estimates])

    def __call__(self, unit: Floats) -> Floats:
        """Return the rows to decide by. Limits are judged on the nodes that report them."""
        settings = self.space.settings_from_unit(unit)
        return self.rows([self.estimate.guide(settings), *(b(settings) for b in self.bounded)])

    def finely(self, unit: Floats) -> Floats:
        """Return the rows on the finest nodes."""
        settings = self.space.settings_from_unit(unit)
        return self.rows([each(settings) for each in self.estimates])

    def rows(self, values: Sequence[Floats]) -> Floats:
        """Arrange the values of each of `estimates` along a new last axis."""
        pairs = zip(self.constraints, values[1:], strict=True)
        excesses = [excess for each, value in pairs for excess in each._excesses(value)]
        return np.stack([self.objective._sign * values[0], *excesses], axis=-1)
