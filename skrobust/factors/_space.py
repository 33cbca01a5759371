"""A checked list of factors."""

from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np
import pandas as pd

from .._typing import Floats
from ._base import Factor
from ._control import Control
from ._noise import Noise
from ._warp import Warp


class FactorSpace:
    """The factors of a study in the order declared, and which columns are whose."""

    def __init__(self, factors: Any) -> None:
        self.factors = _check_factors(factors)
        self.names = [name for factor in self.factors for name in factor._columns]
        self.controls = [factor for factor in self.factors if isinstance(factor, Control)]
        self.noises = [factor for factor in self.factors if isinstance(factor, Noise)]
        self.internals = [control for control in self.controls if control._law]
        self.control_names = [control.name for control in self.controls]
        self.is_control = np.isin(self.names, self.control_names)
        self.is_internal = np.isin(self.names, [control.name for control in self.internals])
        # A noise node has the columns of external noise, then one for each internal error.
        self.random = [*self.noises, *self.internals]
        self.laws = [factor._law for factor in self.random if factor._law]

    def blocks(self) -> Iterator[tuple[Factor, slice]]:
        """Yield each factor with its columns."""
        start = 0
        for factor in self.factors:
            yield factor, slice(start, start := start + len(factor._columns))

    def convert(self, table: Floats, method: Callable[[Factor, Floats], Floats]) -> Floats:
        """Apply ``method(factor, its columns)`` across a table."""
        return np.hstack([method(factor, table[:, block]) for factor, block in self.blocks()])

    @property
    def support(self) -> Floats:
        """Two rows: the least and the greatest value of each column."""
        return np.hstack([factor._support() for factor in self.factors])

    def from_unit(self, unit: Floats, warp: Warp) -> Floats:
        """Map a design from the unit cube to the user's units."""
        return self.convert(unit, lambda factor, levels: factor._from_unit(levels, warp))

    def code(self, runs: Floats) -> Floats:
        """Map runs from the user's units to coded units."""
        return self.convert(runs, lambda factor, values: factor._code(values))

    def decode(self, coded: Floats) -> Floats:
        """Invert `code`, onto runs that can be made."""
        return self.convert(coded, lambda factor, values: factor._decode(values))

    def settings_from_unit(self, unit: Floats) -> Floats:
        """Map points of the controls' unit cube to settings."""
        pairs = zip(self.controls, unit.T, strict=True)
        return np.column_stack([control._from_unit(column) for control, column in pairs])

    def realise(self, settings: Floats, nodes: Floats) -> Floats:
        """Return the simulator's inputs. The leading axes of the two arrays are broadcast."""
        shape = np.broadcast_shapes(settings.shape[:-1], nodes.shape[:-1])
        runs = np.empty((*shape, len(self.names)))
        n_external = np.sum(~self.is_control)
        runs[..., self.is_control] = settings
        runs[..., ~self.is_control] = nodes[..., :n_external]
        for position, column in enumerate(np.flatnonzero(self.is_internal)):
            errors = nodes[..., n_external + position]
            runs[..., column] = self.internals[position]._realise(runs[..., column], errors)
        return runs

    def cross(self, settings: Floats, nodes: Floats) -> Floats:
        """Return the simulator's inputs for each setting in turn, at every noise node."""
        return self.realise(settings[:, None], nodes).reshape(-1, len(self.names))

    def columns_of(self, runs: Floats) -> dict[str, np.ndarray]:
        """Return runs as arrays by name."""
        return dict(zip(self.names, runs.T, strict=True))

    def present(self, runs: Floats) -> pd.DataFrame:
        """Return runs as the table that users and their regressors see."""
        return pd.DataFrame(self.columns_of(runs))

    def present_settings(self, settings: Floats) -> pd.DataFrame:
        """Return control settings as the table that users see."""
        return pd.DataFrame(settings, columns=self.control_names)


def _check_factors(factors: Any) -> list[Factor]:
    # A generator would be used up by the first fit, and a set has no order.
    is_ordered = isinstance(factors, list | tuple | np.ndarray)
    if not is_ordered:
        raise TypeError(f"factors must be a list of Control and Noise objects, got {factors!r}.")
    if len(factors) == 0:
        raise ValueError("factors is empty. Declare at least one Control or Noise.")
    for position, factor in enumerate(factors):
        if not isinstance(factor, Factor):
            raise TypeError(
                f"factors[{position}] is {factor!r}. Declare it as Control(name, low, high) "
                "or Noise(name, dist)."
            )
    _check_distinct(name for factor in factors for name in factor._columns)
    return list(factors)


def _check_distinct(names: Iterable[str]) -> None:
    seen = set()
    for name in names:
        if name in seen:
            raise ValueError(f"The factor name {name!r} is used twice. Rename one of the two.")
        seen.add(name)
