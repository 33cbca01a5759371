"""Keeping the names and the units of a campaign's responses the same from sheet to sheet."""

import difflib
from collections.abc import Hashable, Mapping

import pandas as pd

from .._curves import SAME_POINTS, changed_points, curves_in, responses_in, spell_names
from .._tables import plain_name

_ALIKE = 0.7  # difflib's ratio; two letters swapped in a word of four give 0.75


def named_like(told: pd.DataFrame, known: pd.DataFrame, in_goal: list[str]) -> pd.DataFrame:
    """Forgive a name's case and padding, and a lone response that is named only some times.

    Until some responses are known, the names to go by are those `in_goal`.
    """
    if known.isna().all(axis=None):
        return _respelled(told, in_goal)
    names = [*told, *known]
    if len(names) == 2 and not all(isinstance(name, str) for name in names):
        return told.set_axis(known.columns, axis="columns")
    return _respelled(told, list(known))


def _respelled(told: pd.DataFrame, names: list) -> pd.DataFrame:
    """Give columns, and curves, those of these names that they match but for case and padding."""
    groups = responses_in(told)
    spelled = {plain_name(name): name for name in responses_in(names) if name not in groups}
    changes: dict[str, str] = {}
    for name, columns in groups.items():
        if isinstance(name, str) and name not in names and plain_name(name) in spelled:
            proper = spelled.pop(plain_name(name))
            changes |= {column: f"{proper}{column.removeprefix(name)}" for column in columns}
    return told.rename(columns=changes)


def joint_columns(told: pd.DataFrame, known: pd.DataFrame) -> pd.Index:
    """Return the responses of either table, or refuse those of another study."""
    if known.isna().all(axis=None):
        return told.columns
    added = [name for name in told if name not in known and told[name].notna().any()]
    if added and (change := changed_points(told, known, "the campaign")):
        raise ValueError(f"In y, the {change}. {SAME_POINTS}")
    _check_spelling([x for x in responses_in(added) if x not in known], told, known)
    # A curve that has been missing so far is one empty column.
    unseen = [name for name in curves_in(added) if name in known and known[name].isna().all()]
    if added and not (unseen or told.columns.isin(known.columns).any()):
        raise ValueError(
            f"y has the responses {spell_names(told)}, but the campaign has {spell_names(known)}. "
            "Is this a sheet of another study? If not, give the columns those names."
        )
    return pd.Index([name for name in [*known, *added] if name not in unseen])


def _check_spelling(added: list[Hashable], told: pd.DataFrame, known: pd.DataFrame) -> None:
    absent = [str(name) for name in responses_in(known) if name not in responses_in(told)]
    for name in added:
        for near in difflib.get_close_matches(str(name), absent, n=1, cutoff=_ALIKE):
            raise ValueError(
                f"y has a new response {name!r}, and lacks {near!r}. Rename it or, if they are "
                f"two, give y a column {near!r} as well."
            )


def joint_units(told: dict[Hashable, str | None], known: Mapping[Hashable, str]) -> dict:
    """Return each response's unit as it was first stated, and refuse another."""
    for name, unit in told.items():
        if unit and plain_name(known.get(name, unit)) != plain_name(unit):
            raise ValueError(
                f"This sheet gives {name!r} in {unit!r}, but an earlier one in {known[name]!r}. "
                f"Nothing was told. Convert that column, and head it with {known[name]!r}."
            )
    return {name: unit for name, unit in told.items() if unit} | dict(known)
