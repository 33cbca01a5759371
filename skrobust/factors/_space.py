"""A checked list of factors."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from ._base import Factor
from ._control import Control
from ._noise import Noise


class FactorSpace:
    """The factors of a study in the order declared, and which of them are controls."""

    def __init__(self, factors: Any) -> None:
        self.factors = _check_factors(factors)
        self.names = [factor.name for factor in self.factors]
        self.controls = [factor for factor in self.factors if isinstance(factor, Control)]
        self.noises = [factor for factor in self.factors if isinstance(factor, Noise)]
        self.control_names = [control.name for control in self.controls]
        self.is_control = np.array([isinstance(factor, Control) for factor in self.factors])

    def combine(self, controls: np.ndarray, noises: np.ndarray) -> np.ndarray:
        """Pair each row of `controls` with every row of `noises`, in the declared columns."""
        runs = np.empty((len(controls), len(noises), len(self.factors)))
        runs[:, :, self.is_control] = controls[:, None, :]
        runs[:, :, ~self.is_control] = noises
        return runs.reshape(-1, len(self.factors))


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
    _check_distinct(factor.name for factor in factors)
    return list(factors)


def _check_distinct(names: Iterable[str]) -> None:
    seen = set()
    for name in names:
        if name in seen:
            raise ValueError(f"The factor name {name!r} is used twice. Rename one of the two.")
        seen.add(name)
