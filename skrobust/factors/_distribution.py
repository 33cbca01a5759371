"""One face for scipy's two distribution interfaces."""

import warnings
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import special, stats

from .._typing import Floats

_FAMILIES = (stats.rv_continuous, stats.rv_discrete)
_PROBES = np.array([0.001, 0.05, 0.25, 0.5])
_FARTHEST_SCORE = 6.0  # beyond lies a probability of 1e-9
_N_SCORES = 1025
_MOST_ATOMS = 4096


class Distribution:
    """A checked one-dimensional distribution that compares by value.

    `owner` names the factor in error messages.
    """

    def __init__(self, dist: Any, owner: str) -> None:
        dist = _freeze(dist, owner)
        is_new_style = hasattr(dist, "icdf")
        self._dist = dist
        self._lower_quantile = dist.icdf if is_new_style else dist.ppf
        self._upper_quantile = dist.iccdf if is_new_style else dist.isf
        self._survival = dist.ccdf if is_new_style else dist.sf
        self._variance = dist.variance if is_new_style else dist.var
        self.support = self._check_parameters(owner)
        self.description = " ".join(str(dist).split()) if is_new_style else _describe_frozen(dist)
        # Histograms and tables have no parameters to compare, so their shapes are compared too.
        probes = self.quantile(np.tile(_PROBES, 2), upper=np.arange(8) >= 4)
        self._key = (self.description, *probes, *dist.cdf(probes))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Distribution) and self._key == other._key

    def __hash__(self) -> int:
        return hash(self._key)

    def quantile(self, tail: Floats, upper: NDArray[np.bool_]) -> Floats:
        """Return the values with probability `tail` below them or, where `upper`, above them."""
        values = np.where(upper, self.support[1], self.support[0])
        for side, invert in ((~upper, self._lower_quantile), (upper, self._upper_quantile)):
            inside = side & (tail > 0)  # at 0, discrete distributions step out of their support
            if inside.any():
                values[inside] = invert(tail[inside])
        return np.clip(values, *self.support)

    def tails(self, values: Floats) -> tuple[Floats, Floats]:
        """Return the probabilities below and above each value; an atom is shared between them."""
        half_atom = self._mass(values) / 2
        return self._dist.cdf(values) - half_atom, self._survival(values) + half_atom

    @cached_property
    def has_variance(self) -> bool:
        """Whether the variance is finite."""
        if np.isfinite(self.support).all():
            return True
        with warnings.catch_warnings(action="ignore"):  # a diverging integral complains
            return bool(np.isfinite(self._variance()))

    @cached_property
    def fine_rule(self) -> tuple[Floats, Floats]:
        """Many values and their weights, which stand in for the distribution in integrals."""
        scores = np.linspace(-_FARTHEST_SCORE, _FARTHEST_SCORE, _N_SCORES)
        values = self.quantile(special.ndtr(-np.abs(scores)), upper=scores > 0)
        weights = np.exp(-(scores**2) / 2)
        finite = np.isfinite(values)
        values, weights = values[finite], weights[finite]
        atoms = self._atoms(values)
        if np.isclose(self._mass(atoms).sum(), 1, rtol=0, atol=1e-7):
            values, weights = atoms, self._mass(atoms)
        return values, weights / weights.sum()

    def _atoms(self, values: Floats) -> Floats:
        """Return the points of positive mass among `values` and the whole steps between them."""
        if values[-1] - values[0] <= _MOST_ATOMS:
            values = np.append(values, np.arange(values[0], values[-1]))
        values = np.unique(values)
        return values[self._mass(values) > 0]

    def _mass(self, values: Floats) -> Floats:
        return self._dist.pmf(values) if self._is_discrete else np.zeros_like(values)

    @cached_property
    def _is_discrete(self) -> bool:
        # New-style continuous distributions have a pmf too, which is zero, unless they mix.
        try:
            return bool(self._dist.pmf(self._dist.median()) > 0)
        except (AttributeError, NotImplementedError):
            return False

    def _check_parameters(self, owner: str) -> tuple[float, float]:
        with np.errstate(all="ignore"):
            median = self._lower_quantile(0.5)
            low, high = self._dist.support()
        if np.ndim(median):
            raise ValueError(
                f"{owner}: the distribution has arrays for parameters. "
                "Declare one Noise for each factor, with single numbers."
            )
        if not (np.isfinite(median) and low < high):
            raise ValueError(
                f"{owner}: the distribution's parameters are impossible, or leave it no spread. "
                "Check them: a scale must be positive, and a lower limit below the upper."
            )
        return float(low), float(high)


def _freeze(dist: Any, owner: str) -> Any:
    """Return `dist` with all its parameters fixed, or say why it cannot serve."""
    if isinstance(dist, _FAMILIES):
        is_catalogued = type(getattr(stats, str(dist.name), None)) is type(dist)
        if not is_catalogued and dist.numargs == 0:  # a histogram, a table or the user's own
            return dist.freeze()
    if isinstance(dist, (type, *_FAMILIES)):
        raise TypeError(
            f"{owner}: the distribution has no parameters yet. Call it with them, as in "
            "stats.norm(100, 3) or stats.Normal(mu=100, sigma=3)."
        )
    is_frozen = isinstance(getattr(dist, "dist", None), _FAMILIES)
    if not (is_frozen or (hasattr(dist, "icdf") and hasattr(dist, "iccdf"))):
        raise TypeError(
            f"{owner}: expected a one-dimensional scipy distribution, such as "
            f"stats.norm(100, 3), but got a {type(dist).__name__}."
        )
    return dist


def _describe_frozen(dist: Any) -> str:
    """Spell a frozen distribution the same way, however its arguments were passed."""
    family = dist.dist
    names = [*(family.shapes or "").replace(",", " ").split(), "loc", "scale"]
    given = dict(zip(names, dist.args, strict=False)) | dist.kwds
    if isinstance(family, stats.rv_continuous):
        given = {"loc": 0, "scale": 1} | given
    arguments = ", ".join(f"{name}={_spell(given[name])}" for name in names if name in given)
    label = type(family).__name__ if family.name == "Distribution" else family.name
    return f"{label}({arguments})"


def _spell(parameter: Any) -> str:
    return str(np.asarray(parameter, dtype=float).tolist()).removesuffix(".0")
