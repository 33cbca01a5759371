"""Known standard errors, which come as columns beside their responses, or as a table like y."""

import re
from collections.abc import Hashable, Sequence

import numpy as np
import pandas as pd

from .._curves import Point, responses_in, spell_names
from .._tables import plain_name, rows, to_floats
from .._typing import Floats

# Not a bare "_std", which is often a response: a spread that the simulator has worked out.
_OF_NAMED = re.compile(r"(.+?)[ _.-]+(?:std|standard)[ _.-]*err(?:or)?", re.IGNORECASE)
_OF_ONLY = re.compile(r"y[ _-]?std|(?:std|standard)[ _.-]*err(?:or)?", re.IGNORECASE)


def error_column(column: Hashable, is_only: bool) -> str:
    """Return the name of the column that holds the errors of another."""
    if isinstance(column, Point):
        return Point(f"{column.curve}_stderr", column.label)
    return "y_std" if is_only and not isinstance(column, str) else f"{column}_stderr"


def owner_of(title: Hashable, responses: Sequence[Hashable]) -> Hashable | None:
    """Return the response whose errors a title names, if it is such a title."""
    others, text = [each for each in responses if each != title], str(title).strip()
    if _OF_ONLY.fullmatch(text):
        return others[0] if len(others) == 1 else "y" if "y" in others else None
    match = _OF_NAMED.fullmatch(text)
    owners = [x for x in others if match and plain_name(str(x)) == plain_name(match[1])]
    return owners[0] if owners else None


def split_errors(cells: pd.DataFrame, given: pd.DataFrame | None) -> tuple[pd.DataFrame, Floats]:
    """Return the responses' cells, and their errors: from their columns, or as `given` in y_std."""
    groups, found = responses_in(cells.columns), list[tuple[list, pd.DataFrame]]()
    owners = {title: owner_of(title, list(groups)) for title in groups}
    for title, owner in owners.items():
        if owner is not None:
            found.append((groups[owner], cells[groups[title]]))
        elif len(groups) > 1 and _OF_ONLY.fullmatch(str(title).strip()):
            example = error_column(next(each for each in groups if each != title), False)
            raise ValueError(
                f"y has several responses, so it is unclear whose errors are in {title!r}. Name "
                f"that column after its response, as in {example!r}."
            )
    if found:
        cells = cells[[x for title, own in groups.items() if owners[title] is None for x in own]]
    found += [] if given is None else _matched(given, list(cells))
    errors = pd.DataFrame(np.nan, cells.index, cells.columns)
    for columns, own in found:
        if errors[columns].notna().any(axis=None):
            raise ValueError(f"The errors of {spell_names(columns)} are given twice. Drop one.")
        errors[columns] = np.broadcast_to(_checked(own, cells[columns]), (len(own), len(columns)))
    return cells, errors.to_numpy()


def _matched(given: pd.DataFrame, columns: list) -> list[tuple[list, pd.DataFrame]]:
    """Match the columns of y_std with those of y: by name, or else by position."""
    ours, theirs = responses_in(columns), responses_in(given.columns)
    if not all(isinstance(x, str) for x in [*ours, *theirs]):
        if len(ours) > 1 and given.shape[1] != len(columns):
            raise _wrong_shape(given, columns)
        return [(columns, given)]
    owners = {name: name if name in ours else owner_of(name, list(ours)) for name in theirs}
    if unknown := [name for name, owner in owners.items() if owner is None]:
        raise ValueError(
            f"y_std has {unknown[0]!r}, but y has {spell_names(columns)}. Give it those names."
        )
    return [(ours[owners[name]], given[own]) for name, own in theirs.items()]


def _checked(cells: pd.DataFrame, responses: pd.DataFrame) -> Floats:
    """Return errors as numbers. One column of them may serve all the points of a curve.

    A run that fails may give its code, or anything beside a blank, for its error too.
    """
    columns = list(responses)
    if cells.shape[1] not in (1, len(columns)):
        raise _wrong_shape(cells, columns)
    name = getattr(columns[0], "curve", columns[0])
    whose = f"of {name!r}" if isinstance(name, str) else "y_std"
    what = f"The standard error {whose}"
    values = np.column_stack([to_floats(own, what) for _, own in cells.items()])
    first = pd.to_numeric(responses.iloc[:, 0], errors="coerce").to_numpy(float, na_value=np.nan)
    values[~np.isfinite(first) | (first < 0) & (values[:, 0] == first)] = np.nan
    if (is_wrong := (values < 0) | np.isinf(values)).any():
        raise ValueError(
            f"{what} is {values[is_wrong][0]:g} in {rows(cells.index[is_wrong.any(axis=1)])}. "
            "Give a finite number of at least 0, or NaN for one that is not known."
        )
    return values


def _wrong_shape(given: pd.DataFrame, columns: list) -> ValueError:
    return ValueError(
        f"y_std has {given.shape[1]} value(s) in {rows(given.index[:1])} and each other, but y has "
        f"{len(columns)}. Give it the shape of y."
    )
