"""Catching the usual slips in an objective, which would give wrong values quietly."""

from collections.abc import Sequence

import numpy as np

from .._typing import Floats
from ._base import Objective, has_own_reduction, point_losses, reduce_table
from ._losses import ExpectedLoss
from ._moments import NominalTheBest, targets_of
from ._specification import OutOfSpec, bounds_of


def check_fits(objective: Objective, labels: Sequence[str] | None) -> None:
    """Insist that an objective suits its response: a curve with these points, or one number."""
    if labels and has_own_reduction(objective):
        point_losses(objective, np.ones((1, len(labels))), labels, np.ones(1))
    elif isinstance(objective, OutOfSpec):
        bounds_of(objective, labels)
    elif isinstance(objective, NominalTheBest):
        targets_of(objective, labels)
    elif labels and not isinstance(objective, ExpectedLoss):  # which may refuse made-up values
        point_losses(objective, np.ones((1, len(labels))), labels, np.ones(1))


def check_reduce(objective: Objective, table: Floats) -> None:
    """Insist, on a small table of responses, that each row is reduced by itself and by weight."""
    n_rows, n_nodes = table.shape
    uneven = np.geomspace(1, 100, n_nodes)

    def values(responses: Floats, masses: Floats) -> Floats:
        with np.errstate(all="ignore"):
            return reduce_table(objective, responses.copy(), masses / masses.sum())

    together = values(table, uneven)
    size = np.abs(together[np.isfinite(together)]).max(initial=0)

    def differs(others: Floats) -> bool:
        # Generous, as a value that is zero but for rounding has no size to compare with.
        tolerance = 1e-6 * size + 1e-12 * np.abs(table).max()
        return not np.allclose(together, others, rtol=0, atol=tolerance, equal_nan=True)

    if differs(np.concatenate([values(table[[row]], uneven) for row in range(n_rows)])):
        raise ValueError(
            f"{objective!r}: reduce gives a row a value that depends on the other rows, or on "
            "chance. Each row is another setting, so pass axis=-1 to every sum, maximum and sort."
        )
    # A worst case needs no weights, but then it does not change when a node is listed twice.
    twice = np.append(np.arange(n_nodes), np.arange(n_nodes // 2))
    is_unweighted = np.array_equal(together, values(table, uneven[::-1]), equal_nan=True)
    split = uneven[twice] / np.bincount(twice)[twice]
    if is_unweighted and differs(values(table[:, twice], split)):
        raise ValueError(
            f"{objective!r}: reduce ignores the weights, but the noise nodes are far from equally "
            "likely. Use them, as in responses @ weights for the mean."
        )
