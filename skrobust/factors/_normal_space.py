"""The noise as a function of independent standard normal scores, within strata.

A tail is searched along lines in the scores, on which discrete noise would be a staircase that can
hide a rare value. So its combinations are listed as strata, as far as a budget allows.
"""

from collections.abc import Callable, Sequence

import numpy as np

from .._typing import Floats, Integers
from ._distribution import Distribution
from ._rules import product_rule

# scipy's quantiles are slow, so they are tabulated. Beyond these scores lies 1e-15 of the noise,
# and between two of them a straight line errs by about a millionth.
_LARGEST_SCORE, _N_INTERVALS = 8.0, 4096


class NormalSpace:
    """Maps a stratum and `n_axes` normal scores to a noise node."""

    def __init__(self, distributions: Sequence[Distribution], most_strata: int) -> None:
        ends = np.cumsum([each.width for each in distributions])
        columns = np.split(np.arange(ends[-1]), ends[:-1])
        listed = _listed(distributions, most_strata)
        rules = [distributions[position].rule(most_strata) for position in listed]
        atoms, self.weights = product_rule(rules) if rules else (np.empty((1, 0)), np.ones(1))
        self._strata = np.zeros((len(atoms), ends[-1]))
        self._strata[:, [column for position in listed for column in columns[position]]] = atoms
        free = [position for position in range(len(distributions)) if position not in listed]
        self._maps = [(columns[position], _map_of(distributions[position])) for position in free]
        self.n_axes = sum(distributions[position].width for position in free)
        # Whether the scores stand for a table of dependent samples, by its moments alone.
        self.is_approximate = any(_is_table(distributions[position]) for position in free)

    def nodes(self, strata: Integers, scores: Floats) -> Floats:
        """Return a noise node for each stratum and row of scores."""
        nodes, start = self._strata[strata], 0
        for columns, from_scores in self._maps:
            own = scores[:, start : (start := start + len(columns))]
            nodes[:, columns[0] : columns[-1] + 1] = from_scores(own)
        return nodes


def _is_table(distribution: Distribution) -> bool:
    return distribution.width > 1 and distribution.n_atoms < np.inf


def _listed(distributions: Sequence[Distribution], most_strata: int) -> list[int]:
    """Choose the distributions to list: first those whose values have no order, then the fewest."""

    def rank(position: int) -> tuple[bool, float]:
        each = distributions[position]
        return not (_is_table(each) or each.scale.labels), each.n_atoms

    listed, count = [], 1
    for position in sorted(range(len(distributions)), key=rank):
        each = distributions[position]
        size = each.rule_size(most_strata)
        if (_is_table(each) or size == each.n_atoms) and count * size <= most_strata:
            listed.append(position)
            count *= size
    return listed


def _map_of(distribution: Distribution) -> Callable[[Floats], Floats]:
    if _is_table(distribution):
        mean, covariance = distribution.moments()
        variances, axes = np.linalg.eigh(covariance)
        root = (axes * np.sqrt(np.maximum(variances, 0))) @ axes.T
        return lambda scores: np.clip(mean + scores @ root, *distribution.support)
    if distribution.width > 1:
        return distribution.from_scores
    knots = np.linspace(-_LARGEST_SCORE, _LARGEST_SCORE, _N_INTERVALS + 1)
    values = distribution.from_scores(knots[:, None])[:, 0]
    rises, is_discrete = np.append(np.diff(values), 0), distribution.n_atoms < np.inf

    def from_table(scores: Floats) -> Floats:
        places = (scores + _LARGEST_SCORE) * (_N_INTERVALS / (2 * _LARGEST_SCORE))
        places = np.minimum(np.maximum(places, 0), _N_INTERVALS)
        if is_discrete:
            return values[np.rint(places).astype(int)]
        below = places.astype(int)
        return values[below] + (places - below) * rises[below]

    return from_table
