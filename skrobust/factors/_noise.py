"""Factors that vary outside the engineer's control."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import special

from .._typing import Floats
from ._base import Factor
from ._distribution import Distribution
from ._pickling import dump_distribution, load_distribution


@dataclass(frozen=True, repr=False)
class Noise(Factor):
    """A factor that you can set in the simulator, but that varies at random in use.

    Parameters
    ----------
    name : str
        The factor's column in every table.
    dist : scipy distribution
        How the factor varies, in your own units. Any one-dimensional distribution serves:
        frozen, like ``stats.norm(100, 3)``, or new-style, like ``stats.Normal(mu=100, sigma=3)``.

    Notes
    -----
    Noise factors are taken to be independent. A bounded factor prints its range, which is
    worth a look, because scipy's arguments are not always in your units.

    Examples
    --------
    >>> from scipy import stats
    >>> from skrobust import Noise
    >>> Noise("voltage", stats.norm(100, 3))
    Noise('voltage', norm(loc=100, scale=3))
    >>> Noise("gain", stats.uniform(50, 250))
    Noise('gain', uniform(loc=50, scale=250), from 50 to 300)
    """

    name: str
    dist: Any = field(compare=False)
    _law: Distribution = field(init=False)

    def __post_init__(self) -> None:
        self._check_name()
        object.__setattr__(self, "_law", Distribution(self.dist, f"Noise {self.name!r}"))

    def __repr__(self) -> str:
        low, high = self._support()
        limits = f", from {low:.10g} to {high:.10g}" if np.isfinite([low, high]).any() else ""
        return f"Noise({self.name!r}, {self._law.description}{limits})"

    def __deepcopy__(self, memo: dict[int, Any]) -> "Noise":
        # A value that never changes needs no copy, and scipy's copies are not all faithful.
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        return _restore, (self.name, dump_distribution(self.dist))

    def _from_unit(self, unit: Floats, alpha: float = 1.0) -> Floats:
        # F^-1(B^-1(u)). Each half is reached from its own tail, where probabilities are precise.
        tail = special.betaincinv(alpha, alpha, np.minimum(unit, 1 - unit))
        tail[unit == 0.5] = 0.5  # so that the middle level is exactly the median
        return self._law.quantile(tail, upper=unit > 0.5)

    def _to_unit(self, values: Floats, alpha: float = 1.0) -> Floats:
        below, above = self._law.tails(values)
        tail = special.betainc(alpha, alpha, np.minimum(below, above))
        return np.where(below <= above, tail, 1 - tail)

    def _support(self) -> tuple[float, float]:
        return self._law.support

    def _core(self) -> tuple[float, float]:
        low, high = self._from_unit(np.array([0.1, 0.9]))
        return low, high


def _restore(name: str, dist: bytes) -> Noise:
    return Noise(name, load_distribution(dist))
