"""Noise whose columns are increasing functions of correlated normal scores: a Gaussian copula.

The distribution of one column is a margin. `owner` names the factor in error messages.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special, stats

from .._typing import Floats
from ._correlation import correlation_of_scores, is_positive_definite, read_correlation
from ._distribution import Distribution, Rule, inflation_for, part_for_each_tail, tail_shares
from ._measures import Drawn, Gaussian, sobol_points
from ._quantile_table import MASSES, SCORES, QuantileTable
from ._rules import product_rule
from ._univariate import Univariate

MULTIVARIATE_NORMAL = type(stats.multivariate_normal())

_STANDARD = Univariate(stats.norm(), "")
_N_FINE_NODES = 2**12  # which reach 3.7 standard deviations
_INFINITE_SCORE = 1e6  # stands for infinity, whose products and differences would be NaN

# Nodes an axis that are tried for a product rule. Two axes of the last exceed the usual budget.
_RULE_SIZES = (5, 6, 8, 11, 16, 24, 64)
_RULE_TOLERANCE = 0.005  # relative, in a variance; and in standard deviations, for a mean
_CURVATURE = 0.1  # of the response on which rules are tried; its slope doubles at 5 deviations
_TAIL_REACH = 6  # in scores, as far as the fine rule of one column goes
_N_TAILED_NODES = 2**14  # which give each of 16 long tails 512 nodes


class _Correlated(Distribution):
    """Independent scores z are correlated as ``C^(1/2) z``, by the symmetric root of C.

    That root treats all columns alike. This is the construction of [1]_, which takes the root of
    the covariance matrix instead. That of the correlation gives the same design in any units.

    References
    ----------
    .. [1] V. R. Joseph, L. Gu, S. Ba and W. R. Myers, "Space-Filling Designs for Robustness
       Experiments", section 4.1.
    """

    _fewest_per_axis = 1

    def __init__(self, correlation: Floats) -> None:
        self._correlation = correlation
        eigenvalues, vectors = np.linalg.eigh(correlation)
        self._root = (vectors * np.sqrt(eigenvalues)) @ vectors.T

    def rule_size(self, per_axis: int) -> int:
        """Return how many nodes `rule` has."""
        return max(per_axis, self._fewest_per_axis) ** self.width

    def rule(self, per_axis: int) -> Rule:
        """Return a product of Gauss rules in the scores."""
        axis = _STANDARD.rule(max(per_axis, self._fewest_per_axis))
        scores, weights = product_rule([axis] * self.width)
        return self.from_scores(scores), weights

    def optimal_axes(self) -> Distribution:
        """Return the distribution of each score."""
        return _STANDARD


class CorrelatedNormal(_Correlated):
    """A checked multivariate normal: the copula with straight margins, which has closed forms."""

    def __init__(self, dist: Any, width: int, owner: str) -> None:
        self._mean, self._covariance = _read_parameters(dist, width, owner)
        deviations = np.sqrt(self._covariance.diagonal())
        super().__init__(self._covariance / np.outer(deviations, deviations))
        self._slopes = self._root * deviations
        self.support = np.tile([[-np.inf], [np.inf]], width)
        self.description = self._key = (
            f"multivariate_normal(mean={self._mean.tolist()}, cov={self._covariance.tolist()})"
        )

    def from_scores(self, scores: Floats) -> Floats:
        """Map independent standard normal scores to correlated values."""
        return self._mean + scores @ self._slopes

    def to_scores(self, values: Floats) -> Floats:
        """Invert `from_scores`."""
        return np.linalg.solve(self._slopes.T, (values - self._mean).T).T

    @property
    def fine_rule(self) -> Rule:
        """Equally likely points, as a product of fine rules would be too large."""
        nodes, weights = self.draw(sobol_points(self.width, _N_FINE_NODES))
        return nodes, weights / weights.sum()

    def moments(self) -> tuple[Floats, Floats]:
        """Return the mean vector and the covariance matrix."""
        return self._mean, self._covariance

    def density(self, values: Floats) -> Floats:
        """Return the density of each row, in coded units."""
        coded = stats.multivariate_normal(np.full(self.width, 0.5), self._correlation / 36)
        return np.atleast_1d(coded.pdf(self.code(values)))

    def measure(self, power: float) -> Gaussian:
        """Return the density raised to `power` and normalised, in coded units."""
        return Gaussian(self._correlation / (36 * power))


class Copula(_Correlated):
    """Checked continuous margins, with given Pearson correlations between the columns themselves.

    This is the Nataf model [1]_. Column i is ``F_i^-1(Phi(y_i))``, for normal scores y whose
    correlations are solved for, pair by pair.

    References
    ----------
    .. [1] The manual of UQpy, under "Nataf".
    """

    def __init__(
        self, dists: Sequence[Any], correlation: Any, names: Sequence[str], owner: str
    ) -> None:
        if len(dists) != len(names):
            raise ValueError(
                f"{owner} has {len(names)} names, but a list of {len(dists)} for dist. Give one "
                "distribution for each name."
            )
        self.pearson = read_correlation(correlation, names, owner)
        self.margins = [_margin(*pair, owner) for pair in zip(dists, names, strict=True)]
        self._tables = list(map(QuantileTable, self.margins))
        quantiles = np.array([each.values for each in self._tables])
        super().__init__(correlation_of_scores(quantiles, self.pearson, names, owner))
        self.support = np.hstack([each.support for each in self.margins])
        listed = ", ".join(f"{x.description} {range_of(x)}".strip() for x in self.margins)
        self.description = f"[{listed}], correlation={self.pearson.tolist()}"
        self._key = (self.description, *self.margins)

    def from_scores(self, scores: Floats) -> Floats:
        """Map independent standard normal scores to dependent values."""
        correlated = scores.clip(-_INFINITE_SCORE, _INFINITE_SCORE) @ self._root
        pairs = zip(self._tables, correlated.T, strict=True)
        values = np.column_stack([table.from_scores(own) for table, own in pairs])
        if np.isinf(scores).any():  # the faces of a design's cube are the ends of the margins
            is_end = special.ndtr(-np.abs(correlated)) == 0
            return np.where(is_end, np.where(correlated < 0, *self.support), values)
        return values

    def to_scores(self, values: Floats) -> Floats:
        """Invert `from_scores`."""
        return np.linalg.solve(self._root, self._own_scores(values).T).T

    def draw(self, unit: Floats, inflation: float = 1.0) -> Rule:
        """Map points of the unit cube to a sample. If `inflation` > 1, it favours long tails too.

        Each of k long-tailed columns gets a fraction a of the points, by their first coordinate.
        There its score y has the density r(y), its share in the variance of a response, and the
        other columns follow from the copula. The rest are inflated as usual, to a density q. A
        node's weight is the inverse of ``(1 - k a) q / p + a sum(r / p)``, where p is normal.
        """
        if inflation == 1 or not self._tails:
            return super().draw(unit, inflation)
        share = part_for_each_tail(len(self._tails))
        edges = np.append(share * np.arange(len(self._tails) + 1), 1)
        parts, widths = np.searchsorted(edges[1:-1], unit[:, 0]), np.diff(edges)
        levels = (unit[:, 0] - edges[parts]) / widths[parts]
        scores = special.ndtri(np.column_stack([levels, unit[:, 1:]])).clip(SCORES[0], SCORES[-1])
        scores[parts == len(self._tails)] *= inflation
        for part, (column, shares) in enumerate(self._tails.items()):
            own = scores[parts == part]
            own[:, 0] = np.interp(levels[parts == part], np.cumsum(shares) - shares / 2, SCORES)
            scores[parts == part] = own @ _basis_from(self._root[column])
        exponents = (1 - inflation**-2) * (scores**2).sum(axis=1) / 2
        ratios = widths[-1] * np.exp(exponents) / inflation**self.width
        for column, shares in self._tails.items():
            ratios += share * np.interp(scores @ self._root[column], SCORES, shares / MASSES)
        return self.from_scores(scores), 1 / ratios

    @cached_property
    def fine_rule(self) -> Rule:
        """An importance sample, as a product of fine rules would be too large."""
        unit = sobol_points(self.width, _N_TAILED_NODES)
        nodes, weights = self.draw(unit, inflation_for(self.width))
        return nodes, weights / weights.sum()

    def moments(self) -> tuple[Floats, Floats]:
        """Return the mean vector and the covariance matrix."""
        means, variances = zip(*(each.moments() for each in self.margins), strict=True)
        deviations = np.sqrt(np.ravel(variances))
        return np.ravel(means), self.pearson * np.outer(deviations, deviations)

    def density(self, values: Floats) -> Floats:
        """Return the density of each row, in coded units.

        It is the product of the margins' densities, times ``exp((|y|^2 - |z|^2) / 2) / sqrt(det
        C)``, for the correlated scores y and the independent ones z.
        """
        squares = (self._own_scores(values) ** 2 - self.to_scores(values) ** 2).sum(axis=1)
        own = [each.density(values[:, [column]]) for column, each in enumerate(self.margins)]
        copula = np.exp((squares - np.linalg.slogdet(self._correlation)[1]) / 2)
        return np.asarray(np.prod(own, axis=0) * copula)

    def measure(self, power: float) -> Drawn:
        """Return the density raised to `power` and normalised, in coded units."""

        def draw(unit: Floats, tempering: float) -> Rule:
            nodes, weights = Distribution.draw(self, unit, tempering**-0.5)
            density = self.density(nodes)
            usable = np.isfinite(density) & (density > 0)
            weights[usable] *= (density[usable] / density[usable].max()) ** (power - 1)
            return self.code(nodes), weights * usable

        return Drawn(draw, self.width)

    def core(self) -> Floats:
        """Return the central 80% of each column."""
        return np.hstack([each.core() for each in self.margins])

    def _own_scores(self, values: Floats) -> Floats:
        pairs = zip(values.T, self._tables, strict=True)
        return np.column_stack([table.to_scores(column) for column, table in pairs])

    @cached_property
    def _tails(self) -> dict[int, Floats]:
        """For each long-tailed column, each score's share in a curved and a straight response."""
        masses = MASSES * (np.abs(SCORES) <= _TAIL_REACH)
        return {
            column: tail_shares(table.values, masses)
            for column, table in enumerate(self._tables)
            if self.margins[column].is_long_tailed
        }

    @cached_property
    def _fewest_per_axis(self) -> int:  # type: ignore[override]
        """The size from which Gauss rules in the scores suit every margin.

        A margin with a gap or a rare part is not smooth in its score, and has to be sampled.
        """

        def moments(margin: Univariate, nodes: Floats, weights: Floats) -> Floats:
            mean, covariance = margin.moments()
            standard = (nodes - mean) / np.sqrt(covariance)
            curved = standard + _CURVATURE * standard**2
            return weights @ np.hstack([1 + standard, standard**2, curved**2])

        def is_enough(size: int) -> bool:
            scores, weights = _STANDARD.rule(size)
            ratios = [
                moments(each, each.from_scores(scores), weights) / moments(each, *each.fine_rule)
                for each in self.margins
            ]
            return np.allclose(ratios, 1, rtol=0, atol=_RULE_TOLERANCE)

        position = len(_RULE_SIZES) - 1
        while position and is_enough(_RULE_SIZES[position - 1]):
            position -= 1
        return _RULE_SIZES[position]


def margins_of(distribution: Distribution) -> Sequence[Distribution]:
    """Return each column's own distribution if it was declared, and otherwise the joint one."""
    if isinstance(distribution, Copula):
        return distribution.margins
    return [distribution] * distribution.width


def range_of(distribution: Distribution) -> str:
    """Return the range of one bounded column in words, and otherwise nothing."""
    if distribution.width > 1 or np.isinf(distribution.support).all():
        return ""
    return "from {:.10g} to {:.10g}".format(*distribution.support[:, 0])


def _basis_from(direction: Floats) -> Floats:
    """Return orthonormal rows, the first of which is a given unit vector."""
    basis = np.linalg.qr(direction[:, None], mode="complete")[0].T
    return basis * np.sign(basis[0] @ direction)


def _margin(dist: Any, name: str, owner: str) -> Univariate:
    margin = Univariate(dist, f"{owner}, for {name!r}")
    if margin.likely_slip:  # so long a tail would be refused below, with less help
        raise ValueError(margin.likely_slip)
    if np.isfinite(margin.n_atoms):
        raise ValueError(
            f"{owner}: {name!r} is discrete, but correlation joins only continuous distributions. "
            "Declare it as a Noise of its own, or use Noise.from_samples with rows of all columns."
        )
    if margin.is_heavy_tailed:
        raise ValueError(
            f"{owner}: {name!r} has no finite variance, or one that lies too far out in its tails "
            "to compute, and so no correlation. Truncate it to the range that can really occur, "
            "as with stats.truncate, or declare it as a Noise of its own."
        )
    return margin


def _read_parameters(dist: Any, width: int, owner: str) -> tuple[Floats, Floats]:
    if not isinstance(dist, MULTIVARIATE_NORMAL):
        raise TypeError(
            f"{owner}: several names take a list of distributions with correlation=, or "
            f"stats.multivariate_normal(mean, cov), but got a {type(dist).__name__}. For other "
            "dependence, use Noise.from_samples."
        )
    mean, covariance = np.array(dist.mean, dtype=float), np.array(dist.cov, dtype=float)
    if len(mean) != width:
        raise ValueError(
            f"{owner}: the distribution has {len(mean)} dimensions, but there are {width} names. "
            "Give one name for each dimension."
        )
    if not (np.isfinite(mean).all() and is_positive_definite(covariance)):
        raise ValueError(
            f"{owner}: the mean must be finite, and the covariance symmetric and positive "
            "definite. Check its entries; if one column is fixed by the others, leave it out "
            "and compute it in the simulator."
        )
    return mean, covariance
