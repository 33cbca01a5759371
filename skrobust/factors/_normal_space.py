"""The noise as a function of independent standard normal scores, within strata.

A tail is searched along lines in the scores. There discrete noise is a staircase, which can hide a
rare value between two others, and a table of dependent samples has no order at all. So their values
are listed as strata, as far as a budget allows. A table always is, and is thinned if it must be.
"""

from collections.abc import Callable, Sequence

import numpy as np
from scipy import special

from .._typing import Floats, Integers
from ._distribution import Distribution, Rule
from ._rules import product_rule
from ._samples import Samples

# scipy's quantiles are slow, so they are tabulated. Beyond these scores lies 1e-15 of the noise,
# and between two of them a straight line errs by about a millionth.
_LARGEST_SCORE, _N_INTERVALS = 8.0, 4096
_FEWEST_ROWS = 8  # of a table, which other noise must leave room for


class NormalSpace:
    """Maps a stratum and `n_axes` normal scores to a noise node.

    The strata are all combinations of the listed values, with their probabilities in `weights`.
    `inclusions` has, for each listed distribution, the chance with which each value was kept.
    """

    def __init__(self, distributions: Sequence[Distribution], most_strata: int) -> None:
        ends = np.cumsum([each.width for each in distributions])
        columns = np.split(np.arange(ends[-1]), ends[:-1])
        rules = _listed(distributions, most_strata)
        atoms, self.weights = product_rule([(np.empty((1, 0)), np.ones(1)), *rules.values()])
        self.inclusions = [_inclusion(distributions[i], rule[1]) for i, rule in rules.items()]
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
    tables = {i: x for i, x in enumerate(distributions) if isinstance(x, Samples) and x.width > 1}
    whole = {
        position: each.rule(most_strata)
        for position, each in enumerate(distributions)
        if position not in tables and each.n_atoms == each.rule_size(most_strata) <= most_strata
    }
    rules, room = {}, most_strata
    # First those with the rarest value between two others, which a staircase would hide best.
    for position in sorted(whole, key=lambda position: whole[position][1][1:-1].min(initial=1)):
        size = len(whole[position][1])
        rows_wanted = np.prod([len(each.rows) for each in tables.values()], dtype=float)
        is_hidden = size > 2 and not isinstance(distributions[position], Samples)
        if size * (_FEWEST_ROWS ** len(tables) if is_hidden else rows_wanted) <= room:
            rules[position], room = whole[position], room // size
    for count, position in enumerate(sorted(tables, key=lambda i: len(tables[i].rows))):
        rules[position] = tables[position].tail_rule(
            max(2, int(room ** (1 / (len(tables) - count))))
        )
        room //= len(rules[position][1])
    return rules


def _inclusion(distribution: Distribution, masses: Floats) -> Floats:
    if isinstance(distribution, Samples):  # a row that is sure to be kept has a mass of 1 / n
        return np.minimum(1 / (len(distribution.rows) * masses), 1)
    return np.ones(len(masses))


def _map_of(distribution: Distribution) -> Callable[[Floats], Floats]:
    if isinstance(distribution, Samples):  # of one column, and sorted
        values = distribution.rows[:, 0]
        steps = special.ndtri(np.arange(1, len(values)) / len(values))
        return lambda scores: values[steps.searchsorted(scores)]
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
