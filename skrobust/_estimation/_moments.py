"""The mean and the standard deviation of every column of y, over the noise."""

from collections.abc import Hashable

import numpy as np

from .._progress import advance
from .._surrogate import Combination, Surrogates, combination_of, fitted_together
from .._typing import Floats
from ._budgets import REPORT
from ._response import mean_and_deviation


def column_moments(surrogates: Surrogates, settings: Floats) -> dict[Hashable, Floats]:
    """Return for each column its predicted mean and standard deviation, as settings by two."""
    found: dict[Hashable, Floats] = {}
    for names in fitted_together(surrogates):
        combination = combination_of([surrogates[name] for name in names])
        found |= dict(zip(names, _moments(combination, settings), strict=True))
    return {name: found[name] for name in surrogates}


def _moments(combination: Combination, settings: Floats) -> Floats:
    """Return columns by settings by two. A curve's follow from those of its components."""
    parts, loadings = combination.parts, combination.loadings
    rule = REPORT.rule(parts[0].space, True, all(each.is_separable for each in parts))
    weights, results = rule[1], []
    for tables in zip(*(part.grid(rule).tables(settings) for part in parts), strict=True):
        if loadings is None:
            results.append([mean_and_deviation(table, weights) for table in tables])
        else:
            scores = np.stack(tables, axis=-1)
            means = weights @ scores
            centred = scores - means[:, None]
            variances = (centred.mT * weights @ centred @ loadings * loadings).sum(axis=1)
            own = [combination.offsets + means @ loadings, np.sqrt(np.maximum(variances, 0))]
            results.append(list(np.array(own).T))
        advance()
    return np.concatenate(results, axis=1)
