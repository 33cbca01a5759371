"""Estimates of an objective or a cost, at many settings at once."""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np

from .._typing import Floats
from ..factors._space import FactorSpace
from ..objectives._base import Quantity
from ..objectives._constraints import Cost
from ._posterior import Posterior, balanced_scores
from ._response import Surface

Models = Mapping[Hashable, Surface]

_N_ROUGH_PAIRS = 8


class Known:
    """A cost, which needs no model."""

    is_smooth = is_guide_exact = True
    is_uncertain = False

    def __init__(self, space: FactorSpace, cost: Cost) -> None:
        self._space, self._cost = space, cost

    def __call__(self, settings: Floats) -> Floats:
        """Return the costs."""
        return self._cost(self._space.present_settings(settings))

    screen = guide = plug_in = __call__


class Modelled:
    """An objective of one response: its posterior expectation or, by `plug_in`, its prediction."""

    def __init__(self, model: Surface, objective: Any, plug_in: bool, seed: int) -> None:
        self.model, self.objective, self.is_smooth = model, objective, objective._is_smooth
        self.is_uncertain = model.process is not None and not plug_in
        if self.is_uncertain:
            count = len(model.anchors().nodes)
            n_pairs = count if self.is_smooth else _N_ROUGH_PAIRS
            self._scores = balanced_scores(count, n_pairs, np.random.default_rng(seed))

    def __call__(self, settings: Floats) -> Floats:
        """Return the estimate on the finest nodes."""
        return self._on(self.model.fine_grid(self.is_smooth), settings, self.objective._reduce)

    def guide(self, settings: Floats) -> Floats:
        """Return nearly the same at less cost, with ties broken."""
        return self._on(self.model.rough_grid(self.is_smooth), settings, self.objective._guide)

    @property
    def is_guide_exact(self) -> bool:
        """Whether `guide` works on the finest nodes."""
        rough, fine = self.model.rough_grid(self.is_smooth), self.model.fine_grid(self.is_smooth)
        return len(rough.nodes) == len(fine.nodes)

    def screen(self, settings: Floats) -> Floats:
        """Return a first look, from the predictions alone."""
        grid = self.model.rough_grid(self.is_smooth)
        if self.is_smooth and not grid.is_fast:
            grid = self.model.anchors()
        return grid.reduce(settings, self.objective._guide)

    def plug_in(self, settings: Floats) -> Floats:
        """Return the value if the predictions were true."""
        return self.model.fine_grid(self.is_smooth).reduce(settings, self.objective._reduce)

    def _on(self, grid: Any, settings: Floats, reduction: Any) -> Floats:
        if not self.is_uncertain:
            return grid.reduce(settings, reduction)
        anchors = self.model.anchors()
        posterior = Posterior(anchors, anchors if self.is_smooth else grid)
        expected = posterior.reduce(settings, self._scores, reduction).mean(axis=1)
        if not self.is_smooth:
            return expected
        # The anchors are too few to integrate the prediction well, but enough for what the
        # model's doubt adds to it.
        with np.errstate(invalid="ignore"):
            added = expected - anchors.reduce(settings, reduction)
        return grid.reduce(settings, reduction) + np.where(np.isnan(added), np.inf, added)


Estimate = Known | Modelled


def estimate_of(quantity: Quantity, models: Models, plug_in: bool, seed: int) -> Estimate:
    """Bind an objective to the model of its response."""
    if isinstance(quantity, Cost):
        return Known(next(iter(models.values())).space, quantity)
    name = pick_response(getattr(quantity, "response", None), models, repr(quantity))
    return Modelled(models[name], quantity, plug_in, seed)


def pick_response(response: Hashable, models: Mapping[Hashable, Any], asker: str) -> Hashable:
    """Return the name of the response meant, which may be left out if there is only one."""
    names = list(models)
    if response is None and len(names) == 1:
        return names[0]
    if response is None:
        raise ValueError(
            f"{asker} does not say which of the responses {names} it means. "
            f"Pass one, as in response={names[0]!r}."
        )
    if response not in names:
        remedy = "Leave response None" if len(names) == 1 else "Choose one of those"
        raise ValueError(
            f"{asker} asks for the response {response!r}, but y has {names}. {remedy}."
        )
    return response
