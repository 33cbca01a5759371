"""How a curve is held in a table: the point 200 of the curve "gain" is the column "gain[200]"."""

import re
from collections.abc import Hashable, Iterable
from numbers import Real

_POINT = re.compile(r"(.+)\[([^\[\]]+)\]", re.DOTALL)


def label_of(point: Hashable) -> str:
    """Spell a point of a curve. Numbers keep 12 digits, so that rounding makes no new point."""
    return f"{float(point) + 0:.12g}" if isinstance(point, Real) else str(point)


def column_of(curve: str, point: Hashable) -> str:
    """Return the name of the column that holds one point of a curve."""
    return f"{curve}[{label_of(point)}]"


def labels_in(columns: Iterable[str]) -> list[str]:
    """Return the label of each of a curve's columns."""
    return [column[column.rindex("[") + 1 : -1] for column in columns]


def responses_in(columns: Iterable[Hashable]) -> dict[Hashable, list]:
    """Return the columns of each response, in order: one for a number, and several for a curve.

    A lone column with brackets is a number, and so are those whose curve's name is a column too.
    """
    names = list(columns)
    taken, groups = set(names), dict[Hashable, list]()
    for name in names:
        match = _POINT.fullmatch(name) if isinstance(name, str) else None
        groups.setdefault(match[1] if match and match[1] not in taken else name, []).append(name)
    return {name if len(group) > 1 else group[0]: group for name, group in groups.items()}


def curves_in(columns: Iterable[Hashable]) -> dict[Hashable, list]:
    """Return the columns of each curve."""
    return {name: group for name, group in responses_in(columns).items() if len(group) > 1}
