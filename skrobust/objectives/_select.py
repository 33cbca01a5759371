"""Weighted quantiles by selection, which is several times faster than sorting."""

import numpy as np

from .._compile import compiled
from .._typing import Floats


@compiled
def weighted_quantiles(table: Floats, weights: Floats, q: float) -> Floats:
    """Return each row's least value whose cumulative weight reaches q; NaN if it holds a NaN."""
    result = np.empty(len(table))
    values, masses = np.empty(len(weights)), np.empty(len(weights))
    for row in range(len(table)):
        n_missing = 0
        for j in range(len(weights)):
            values[j], masses[j] = table[row, j], weights[j]
            n_missing += np.isnan(values[j])
        result[row] = np.nan if n_missing else _select(values, masses, q - 1e-12)
    return result


@compiled
def _select(values: Floats, masses: Floats, wanted: float) -> float:
    count, turn = len(values), 0.0
    while True:
        turn = (turn + 0.6180339887) % 1  # scattered pivots, since nodes often come in order
        pivot, below, through = values[int(turn * count)], 0.0, 0.0
        for j in range(count):
            below += masses[j] if values[j] < pivot else 0.0
            through += masses[j] if values[j] <= pivot else 0.0
        if below < wanted <= through:
            return pivot
        side, kept = -1.0 if wanted <= below else 1.0, 0
        wanted -= through if side > 0 else 0.0
        for j in range(count):  # without a branch, which could not be predicted
            value = values[j]
            values[kept], masses[kept] = value, masses[j]
            kept += side * value > side * pivot
        if not kept:
            return pivot
        count = kept
