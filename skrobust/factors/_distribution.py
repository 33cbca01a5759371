"""One face for scipy's two distribution interfaces."""

import warnings
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special, stats

from .._typing import Floats
from ._law import Law, Rule, moments_of
from ._measures import Table
from ._rules import gauss_rule

_FAMILIES = (stats.rv_continuous, stats.rv_discrete)
_PROBES = np.linspace(-3, 3, 9)
# Scores for expectations, beyond which lies a probability of 1e-9. The error of a smooth model
# grows so fast in the tails that design criteria must look farther.
_FINE_SCORES = np.linspace(-6, 6, 1025)
_FAR_SCORES = np.linspace(-9, 9, 2049)
_MOST_ATOMS = 4096
_FEW_ATOMS = 16  # so few are never condensed


class Distribution(Law):
    """A checked one-dimensional scipy distribution.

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
        self.support = np.reshape(self._check_parameters(owner), (2, 1))
        self.description = " ".join(str(dist).split()) if is_new_style else _describe_frozen(dist)
        # Histograms and tables have no parameters to compare, so their shapes are compared too.
        probes = self.from_scores(_PROBES)
        self._key = (self.description, *probes, *dist.cdf(probes))

    def from_scores(self, scores: Floats) -> Floats:
        """Return the quantiles. Each half is reached from its own tail, which is precise."""
        tail, upper = special.ndtr(-np.abs(scores)), scores > 0
        low, high = self.support[:, 0]
        values = np.where(upper, high, low)
        for side, invert in ((~upper, self._lower_quantile), (upper, self._upper_quantile)):
            inside = side & (tail > 0)  # at 0, discrete distributions step out of their support
            if inside.any():
                values[inside] = invert(tail[inside])
        return np.clip(values, low, high)

    def to_scores(self, values: Floats) -> Floats:
        """Invert `from_scores`; an atom goes to the middle of its probability."""
        half_atom = self._mass(values) / 2
        below, above = self._dist.cdf(values) - half_atom, self._survival(values) + half_atom
        return np.where(below <= above, 1, -1) * special.ndtri(np.minimum(below, above))

    @property
    def n_atoms(self) -> float:
        """How many values can occur, leaving out a far tail."""
        return len(self._fine_rule[0]) if self._is_discrete else np.inf

    def rule_size(self, per_axis: int) -> int:
        """Return how many nodes `rule` has."""
        count = len(self._fine_rule[0])
        return count if count <= _FEW_ATOMS else min(count, per_axis)

    def rule(self, per_axis: int) -> Rule:
        """Return a Gauss rule, or the atoms if they are few."""
        return gauss_rule(*self._fine_rule, self.rule_size(per_axis))

    def moments(self) -> tuple[Floats, Floats]:
        """Return the mean and the variance, within six scores of the median."""
        values, weights = self._fine_rule
        return moments_of(values[:, None], weights)

    def density(self, values: Floats) -> Floats:
        """Return the density of each row in coded units, or its probability if it is an atom."""
        column = values[:, 0]
        return self._mass(column) if self._is_discrete else self._dist.pdf(column) * self.coding[1]

    def measure(self, power: float) -> Table:
        """Return the density raised to `power` and normalised, in coded units."""
        if self._is_discrete:
            values, weights = self._fine_rule
        else:
            with warnings.catch_warnings(action="ignore"):  # some quantiles fail so far out
                values, weights = self._on_scores(_FAR_SCORES)
        density = self.density(values[:, None])
        usable = np.isfinite(density) & (density > 0)
        tilted = weights[usable] * (density[usable] / density[usable].max()) ** (power - 1)
        return Table(self.code(values[usable, None]), tilted, is_grid=not self._is_discrete)

    def nearest(self, values: Floats) -> Floats:
        """Move each row to one that can occur."""
        if not self._is_discrete:
            return super().nearest(values)
        atoms = self._fine_rule[0]
        return atoms[np.abs(values - atoms).argmin(axis=1), None]

    def optimal_axes(self) -> Law | None:
        """Return this law, unless its few values leave nothing to optimise."""
        return None if self._is_discrete else self

    def core(self) -> Floats:
        """Return the central 80% of the distribution."""
        return self.from_scores(special.ndtri([[0.1], [0.9]]))

    @cached_property
    def coding(self) -> tuple[Floats, Floats]:
        """As for any law; without a variance, as for a normal with the same quartiles."""
        if self.has_variance:
            return super().coding
        lower, median, upper = self.from_scores(special.ndtri([[0.25], [0.5], [0.75]]))
        scale = 3 * (upper - lower) / special.ndtri(0.75)
        return median - scale / 2, scale

    @cached_property
    def has_variance(self) -> bool:
        """Whether the variance is finite."""
        if np.isfinite(self.support).all():
            return True
        with warnings.catch_warnings(action="ignore"):  # a diverging integral complains
            return bool(np.isfinite(self._variance()))

    @cached_property
    def normal_deviation(self) -> float | None:
        """The standard deviation, if this is a normal distribution about zero."""
        values = self.from_scores(_PROBES)
        deviation = values[-1] / _PROBES[-1]
        is_normal = np.allclose(values, deviation * _PROBES, rtol=0, atol=1e-9 * abs(deviation))
        return float(deviation) if is_normal else None

    @cached_property
    def _fine_rule(self) -> tuple[Floats, Floats]:
        """Many distinct values and their weights, which stand in for the distribution."""
        values, weights = self._on_scores(_FINE_SCORES)
        atoms = self._atoms(values)
        if np.isclose(self._mass(atoms).sum(), 1, rtol=0, atol=1e-7):
            values, weights = atoms, self._mass(atoms)
        distinct, position = np.unique(values, return_inverse=True)
        return distinct, np.bincount(position, weights) / weights.sum()

    def _on_scores(self, scores: Floats) -> tuple[Floats, Floats]:
        values = self.from_scores(scores)
        finite = np.isfinite(values)
        return values[finite], np.exp(-(scores[finite] ** 2) / 2)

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
            f"stats.norm(100, 3), but got a {type(dist).__name__}. Correlated noise takes a list "
            "of names, and a few values take levels=[...]."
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
