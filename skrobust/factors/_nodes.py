"""Independent sources of noise as quadrature rules, and as functions of normal scores.

`noise_nodes` takes the first of these that applies:

1. If all the noise is discrete and its combinations fit the budget, their exact sum.
2. For a smooth integrand, the largest tensor product of Gauss rules that fits the budget.
3. If some factors have few values, the exact sum over those, crossed with a rule for the rest.
4. Self-normalised importance sampling [1]_ on scrambled Sobol points or, in many axes, on an
   orthogonal array. The weights are then calibrated to the known moments and to the probabilities
   of discrete values.

References
----------
.. [1] A. B. Owen, "Importance sampling", chapter 9 of his book on Monte Carlo methods.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from itertools import compress

import numpy as np
from scipy import linalg

from .._typing import Floats, Integers
from ._distribution import Distribution, Rule, inflation_for, part_for_each_tail, tail_shares
from ._measures import midpoints, orthogonal_points, sobol_points
from ._quantile_table import QuantileTable
from ._rules import MOST_CORRELATED, match_moments, product_rule, rake
from ._samples import Samples

_FEWEST_PER_AXIS = 5  # a Gauss rule of 5 nodes is exact to degree 9; below that we sample instead
_MOST_CROSSED = 64  # combinations of discrete values that are crossed with other noise
_FEWEST_BESIDE_ATOMS = 64  # nodes for the other noise, however many combinations there are
# Nodes for each discrete value; with fewer, its whole probability would fall on a few arbitrary
# values of the other noise.
_FEWEST_PER_ATOM = 4
_FEWEST_ORTHOGONAL = 2048  # nodes; an array of fewer has too few levels to beat Sobol points


def noise_nodes(
    distributions: Sequence[Distribution], budget: int = 2048, *, smooth: bool = True
) -> Rule:
    """Return about `budget` nodes, a power of two, with the columns of each distribution in turn.

    Gauss rules suit a `smooth` integrand. One with steps needs many distinct values.
    """
    if not distributions:
        return np.empty((1, 0)), np.ones(1)
    n_axes = sum(each.width for each in distributions)
    n_atoms = math.prod(each.n_atoms for each in distributions)
    if n_atoms <= budget and math.prod(each.rule_size(budget) for each in distributions) == n_atoms:
        return product_rule([each.rule(budget) for each in distributions])
    most_per_axis = {1: 64, 2: 24}.get(n_axes, 11) if smooth else 0
    for per_axis in range(most_per_axis, _FEWEST_PER_AXIS - 1, -1):
        if math.prod(each.rule_size(per_axis) for each in distributions) <= budget:
            return product_rule([each.rule(per_axis) for each in distributions])
    is_listed = np.array(
        [each.width == 1 and each.n_atoms <= _MOST_CROSSED for each in distributions]
    )
    n_listed = math.prod(each.n_atoms for each in compress(distributions, is_listed))
    if 1 < n_listed <= min(_MOST_CROSSED, budget / 32) and not is_listed.all():
        rest = max(budget >> math.ceil(math.log2(n_listed)), _FEWEST_BESIDE_ATOMS)
        return _crossed_with_atoms(distributions, is_listed, rest, smooth)
    if n_axes > MOST_CORRELATED and budget >= _FEWEST_ORTHOGONAL:
        # Stretching the scores would make the weights uneven, and so undo the array's balance.
        return _importance_sample(distributions, orthogonal_points(n_axes, budget), 1.0)
    return _importance_sample(distributions, sobol_points(n_axes, budget), inflation_for(n_axes))


def _crossed_with_atoms(
    distributions: Sequence[Distribution], is_listed: np.ndarray, budget: int, smooth: bool
) -> Rule:
    """Cross the exact rules of the `is_listed` distributions with one rule for all the others."""
    atoms = [each.rule(_MOST_CROSSED) for each in compress(distributions, is_listed)]
    others = noise_nodes(list(compress(distributions, ~is_listed)), budget, smooth=smooth)
    nodes, weights = product_rule([others, *atoms])
    columns = np.argsort(
        np.repeat(is_listed, [each.width for each in distributions]), kind="stable"
    )
    return nodes[:, np.argsort(columns)], weights


def sample(distributions: Sequence[Distribution], unit: Floats) -> Rule:
    """Map points of the unit cube to equally weighted nodes."""
    return _joined(
        [distribution.draw(block) for distribution, block in _blocks(distributions, unit)]
    )


def _importance_sample(
    distributions: Sequence[Distribution], unit: Floats, inflation: float
) -> Rule:
    """Map points of the unit cube to nodes that favour tails and rare values, and weight them.

    The weights are then adjusted to the noise's mean and covariance, to the fourth moment of each
    long tail and, last, to the probability of each discrete value.
    """
    n_nodes, n_axes = unit.shape
    # Many axes cannot afford uneven weights. With this uniform weight, the
    # discrete factors together multiply a weight by less than (1 + 1 / n_axes)^n_axes < e.
    uniform_weight = 1 / (n_axes + 1)
    most_atoms = min(_MOST_CROSSED, uniform_weight * n_nodes / _FEWEST_PER_ATOM)
    draws, margins, tailed = {}, [], {}
    for i, (distribution, block) in enumerate(_blocks(distributions, unit)):
        if distribution.width == 1 and distribution.n_atoms <= most_atoms:
            atoms = distribution.rule(_MOST_CROSSED)
            draws[i] = _draw_atoms(atoms, block[:, 0], uniform_weight)
            margins.append((draws[i][0][:, 0], atoms))
        elif distribution.is_long_tailed:
            tailed[i] = distribution.fine_rule, block[:, 0]
        else:
            draws[i] = distribution.draw(block, inflation)
    if tailed:
        draws |= zip(tailed, _draw_long_tails(list(tailed.values())), strict=True)
    nodes, weights = _joined([draws[i] for i in sorted(draws)])
    means, covariances = zip(*(each.moments() for each in distributions), strict=True)
    fourths = [
        (sum(map(len, means[:i])), masses @ (values[:, 0] - means[i]) ** 4)
        for i, ((values, masses), _) in tailed.items()
    ]
    covariance = linalg.block_diag(*covariances)
    weights = match_moments(nodes, weights, np.hstack(means), covariance, fourths)
    return nodes, rake(weights, margins)


def _draw_atoms(atoms: Rule, unit: Floats, uniform_weight: float) -> Rule:
    """Draw an importance sample of k discrete values, from a mixture with the uniform.

    With p a value's probability and a the `uniform_weight`, it is drawn with probability
    ``q = (1 - a) p + a / k`` and weighted by p / q. So even a rare value gets nodes, and no weight
    exceeds 1 / (1 - a).
    """
    values, masses = atoms
    proposal = (1 - uniform_weight) * masses + uniform_weight / len(masses)
    picks = np.searchsorted(np.cumsum(proposal)[:-1], unit)
    return values[picks], (masses / proposal)[picks]


def _draw_long_tails(factors: Sequence[tuple[Rule, Floats]]) -> list[Rule]:
    """Draw a joint importance sample of k factors, each given by its fine rule and its levels.

    Let p be a value's probability, and r its mean share in the variances of a curved and a straight
    response. Each factor has a block of nodes, a fraction a of all, in which it alone is drawn from
    r. A node's weight is the inverse of ``1 - k a + a sum(r / p)``, and each factor's rule carries
    the k-th root of that.
    """
    n_nodes, count = len(factors[0][1]), len(factors)
    size = int(n_nodes * part_for_each_tail(count))
    columns, totals = [], np.full(n_nodes, float(n_nodes - count * size))
    for position, ((values, masses), unit) in enumerate(factors):
        shares = tail_shares(values[:, 0], masses)
        picks = np.searchsorted(np.cumsum(masses)[:-1], unit)
        block = position * size + unit[position * size :][:size].argsort()
        picks[block] = np.searchsorted(np.cumsum(shares)[:-1], midpoints(size))
        columns.append(values[picks])
        totals += size * (shares / masses)[picks]
    return [(column, totals ** (-1 / count)) for column in columns]


def _blocks(
    distributions: Sequence[Distribution], unit: Floats
) -> Iterator[tuple[Distribution, Floats]]:
    ends = np.cumsum([each.width for each in distributions])
    return zip(distributions, np.hsplit(unit, ends[:-1]), strict=True)


def _joined(draws: Sequence[Rule]) -> Rule:
    """Join independent samples node for node, and normalise the products of their weights."""
    weights = np.prod([weights for _, weights in draws], axis=0)
    return np.hstack([nodes for nodes, _ in draws]), weights / weights.sum()


class NormalSpace:
    """Maps a stratum and `n_axes` normal scores to a noise node.

    The strata are all combinations of the listed values, with their probabilities in `weights`.

    A tail is searched along lines in the scores. There discrete noise is a staircase, which can
    hide a rare value between two others. So its values are listed as strata, as far as a budget
    allows. Measured rows are not such values, but a sample of noise that is continuous.
    """

    def __init__(self, distributions: Sequence[Distribution], most_strata: int) -> None:
        ends = np.cumsum([each.width for each in distributions])
        columns = np.split(np.arange(ends[-1]), ends[:-1])
        rules = _listed(distributions, most_strata)
        atoms, self.weights = product_rule([(np.empty((1, 0)), np.ones(1)), *rules.values()])
        self._strata = np.zeros((len(atoms), ends[-1]))
        self._strata[:, [column for position in rules for column in columns[position]]] = atoms
        free = [position for position in range(len(distributions)) if position not in rules]
        self._maps = [(columns[position], _map_of(distributions[position])) for position in free]
        self.n_axes = sum(distributions[position].width for position in free)

    def nodes(self, strata: Integers, scores: Floats) -> Floats:
        """Return a noise node for each stratum and row of scores."""
        nodes, start = self._strata[strata], 0
        for columns, from_scores in self._maps:
            own = scores[:, start : (start := start + len(columns))]
            nodes[:, columns[0] : columns[-1] + 1] = from_scores(own)
        return nodes


def _listed(distributions: Sequence[Distribution], most_strata: int) -> dict[int, Rule]:
    """Return the values and probabilities of the distributions to list, by position."""
    whole = {
        position: each.rule(most_strata)
        for position, each in enumerate(distributions)
        if not isinstance(each, Samples) and each.n_atoms == each.rule_size(most_strata)
    }
    rules, room = {}, most_strata
    # First those with the rarest value between two others, which a staircase would hide best.
    for position in sorted(whole, key=lambda position: whole[position][1][1:-1].min(initial=1)):
        if (size := len(whole[position][1])) <= room:
            rules[position], room = whole[position], room // size
    # To list a few of very many would multiply the work, and leave the staircase.
    return rules if len(whole) - len(rules) <= MOST_CORRELATED else {}


def _map_of(distribution: Distribution) -> Callable[[Floats], Floats]:
    if isinstance(distribution, Samples):
        return distribution.from_tail_scores
    if distribution.width > 1:
        return distribution.from_scores
    return QuantileTable(distribution).from_scores
