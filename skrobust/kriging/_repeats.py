"""Runs that are repeated exactly."""

import numpy as np

from .._typing import Floats, Integers


def without_repeats(X: Floats, y: Floats) -> tuple[Floats, Floats]:
    """Return the `distinct_rows`."""
    rows = distinct_rows(X, y)
    return (X, y) if len(rows) == len(X) else (X[rows], y[rows])


def distinct_rows(X: Floats, y: Floats) -> Integers:
    """Drop repeated runs if every repeat agrees; otherwise all are evidence of the scatter."""
    first = np.sort(np.unique(X, axis=0, return_index=True)[1])
    if len(first) == len(X) or len(np.unique(np.column_stack([X, y]), axis=0)) > len(first):
        return np.arange(len(X))
    return first
