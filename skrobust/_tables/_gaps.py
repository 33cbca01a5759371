"""Saying where a curve has no value."""

from collections.abc import Hashable

import numpy as np
import pandas as pd

from .._curves import labels_in, spell_points
from ._cells import rows


def describe_gaps(name: Hashable, curve: pd.DataFrame) -> str:
    """Name the runs that have only a part of this curve, and the first one's gaps; "" if none."""
    is_gap = ~np.isfinite(curve.to_numpy())
    positions = np.flatnonzero(is_gap.any(axis=1) & ~is_gap.all(axis=1))
    if not len(positions):
        return ""
    labels, points = curve.index[positions], labels_in(curve.columns[is_gap[positions[0]]])
    others = f", and has gaps in {rows(labels[1:])} too" if len(labels) > 1 else ""
    return (
        f"The curve {name!r} has a gap in {rows(labels[:1])}: it is NaN or infinite at "
        f"{spell_points(points)}{others}."
    )


def check_whole(name: Hashable, curve: pd.DataFrame, remedy: str) -> None:
    """Name the runs that lack this curve, or some of its points."""
    is_missing, problems = ~np.isfinite(curve.to_numpy()).any(axis=1), []
    if is_missing.any():
        where = rows(curve.index[is_missing])
        problems.append(f"The whole curve {name!r} is NaN or infinite in {where}.")
    if gaps := describe_gaps(name, curve):
        problems.append(f"{gaps} Fill in a gap if you can, as with np.interp.")
    if problems:
        raise ValueError(" ".join([*problems, remedy]))
