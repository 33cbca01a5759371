"""Pairing the rows of X with those of y."""

from collections.abc import Sequence
from numbers import Integral
from typing import Any

import pandas as pd

from .._curves import in_point_order
from .._display import unused_name
from ._frames import is_blank_row, pick_columns, plain_name, select_columns
from ._responses import indexes_in, response_frame
from ._spread import spread_curves


def pair_runs(
    X: Any, y: Any, names: Sequence[str] | None, reader: str, *, is_ordered: bool = False
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return the cells of X and y on one index, without the rows that are empty in both.

    A curve in y, in whatever form, becomes a column for each of its points, in their order.
    If y `is_ordered`, as a study's own table is, its columns stay as they are.
    """
    runs = pick_columns(X, names, "X", reader)
    if y is None:
        raise ValueError("fit requires y to be passed, but the target y is None.")
    responses = response_frame(y, len(runs))
    if len(responses) != len(runs):
        raise ValueError(
            f"X has {len(runs)} runs but y has {len(responses)} responses. Give one response a run."
        )
    _check_indexes(X, y)
    responses = select_columns(responses.set_axis(runs.index), list(responses), "y")
    responses = spread_curves(responses)
    responses = responses if is_ordered else responses[in_point_order(responses)]
    is_blank = is_blank_row(responses) & is_blank_row(runs)
    return (runs[~is_blank], responses[~is_blank]) if is_blank.any() else (runs, responses)


def run_column(names: Sequence[str]) -> str:
    """Return the name of the runs' numbers: "run", with a "_" more if that is a factor's."""
    return unused_name("run", set(map(plain_name, names)))


def next_label(index: pd.Index) -> int:
    """Return the number from which further runs can be labelled without a clash."""
    return max([len(index), *(int(label) + 1 for label in index if isinstance(label, Integral))])


def _check_indexes(X: Any, y: Any) -> None:
    indexes = indexes_in(y)
    if isinstance(X, pd.DataFrame) and not all(map(X.index.equals, indexes)):
        raise ValueError(
            "X and y have different indexes, so it is unclear which response belongs to which "
            "run. Pass y.loc[X.index] to match by label, or y.to_numpy() to match by position."
        )
    if not all(index.equals(indexes[0]) for index in indexes):
        raise ValueError(
            "The responses in y have different indexes, so it is unclear which belong to one run. "
            "Give them the same index, in the order of X."
        )
