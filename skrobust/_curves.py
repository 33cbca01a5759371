"""How a curve is held in a table: the point 200 of the curve "gain" is the column "gain[200]".

That spelling is read once, by `with_points`, as a user's columns come in. From then on the column
is a `Point`, which knows its curve.
"""

import re
from collections import Counter
from collections.abc import Hashable, Iterable, Mapping, Sequence
from numbers import Real
from typing import Any, Self

import numpy as np

from ._display import listed

_POINT = re.compile(r"(.+)\[([^\[\]]+)\]", re.DOTALL)
_MOST_POINTS_LISTED = 3  # enough to show how a curve is sampled


class Point(str):
    """The name of the column that holds one point of a curve."""

    curve: str
    label: str

    def __new__(cls, curve: str, label: str) -> Self:
        point = super().__new__(cls, f"{curve}[{label}]")
        point.curve, point.label = curve, label
        return point

    def __getnewargs__(self) -> tuple[Any, ...]:
        return self.curve, self.label


def label_of(point: Hashable) -> str:
    """Spell a point of a curve. Numbers keep 12 digits, so that rounding makes no new point."""
    return f"{float(point) + 0:.12g}" if isinstance(point, Real) else str(point)


def labels_in(points: Iterable[Any]) -> list[str]:
    """Return the label of each of a curve's columns."""
    return [point.label for point in points]


def with_points(columns: Iterable[Hashable]) -> list:
    """Return a user's columns, with a `Point` in place of each that is spelled as one.

    A lone column with brackets is a number, and so are those whose curve's name is a column too.
    """
    matches = [(x, _POINT.fullmatch(x) if isinstance(x, str) else None) for x in columns]
    taken, counts = {x for x, _ in matches}, Counter(match[1] for _, match in matches if match)
    return [
        Point(*match.groups()) if match and counts[match[1]] > 1 and match[1] not in taken else name
        for name, match in matches
    ]


def responses_in(columns: Iterable[Hashable]) -> dict[Hashable, list]:
    """Return the columns of each response, in order: one for a number, and several for a curve."""
    groups: dict[Hashable, list] = {}
    for name in columns:
        groups.setdefault(name.curve if isinstance(name, Point) else name, []).append(name)
    return {name if len(group) > 1 else group[0]: group for name, group in groups.items()}


def curves_in(columns: Iterable[Hashable]) -> dict[Hashable, list]:
    """Return the columns of each curve."""
    return {name: group for name, group in responses_in(columns).items() if len(group) > 1}


def point_order(labels: Sequence[str]) -> list[int]:
    """Return the places of a curve's points: by size if they were sorted as text, else as given.

    Numbers that only rise or only fall are in an order of their own, even if text agrees with it.
    """
    places = list(range(len(labels)))
    try:
        points = list(map(float, labels))
    except ValueError:
        return places
    # As labels, 100 comes before 1000. In the names of columns, the bracket puts it after.
    is_text_order = _is_sorted(labels) or _is_sorted([f"{label}]" for label in labels])
    if is_text_order and not _is_sorted(points):
        places.sort(key=points.__getitem__)
    return places


def in_point_order(columns: Iterable[Hashable]) -> list:
    """Do as `with_points`, and put those of each curve in the `point_order`, in its places."""
    names, moved = with_points(columns), dict[Hashable, Hashable]()
    for group in curves_in(names).values():
        moved |= {
            old: group[i] for old, i in zip(group, point_order(labels_in(group)), strict=True)
        }
    return [moved.get(name, name) for name in names]


def _is_sorted(values: Sequence[Any]) -> bool:
    return sorted(values) in (list(values), list(values)[::-1])


def is_array(value: Any) -> bool:
    """Tell whether this is a list, a tuple, a Series or an array with at least one axis."""
    return isinstance(value, list | tuple) or (hasattr(value, "__array__") and np.ndim(value) > 0)


def values_of(name: Hashable, curve: Any) -> np.ndarray:
    """Return what an array holds along its one axis, with NaN for whatever is masked."""
    if isinstance(curve, list | tuple):
        curve = [np.nan if each is np.ma.masked else each for each in curve]
    try:
        values = np.asarray(curve)
    except ValueError:  # some of its items are arrays, and of unequal lengths
        values = np.fromiter(curve, dtype=object)
    if values.dtype.kind in "SU":  # one text must not turn the numbers beside it into text
        values = np.asarray(curve, dtype=object)
    if values.size == 0:
        raise ValueError(f"The curve {name!r} is empty. Give NaN in place of one that is missing.")
    if values.ndim > 1 and values.size > 1:
        raise ValueError(
            f"The curve {name!r} has the shape {values.shape}, but must have one axis. Give each "
            "of its columns a name of its own, or flatten it with ravel()."
        )
    kind = values.dtype.kind
    if kind == "c" or (kind == "O" and any(isinstance(each, complex) for each in values.flat)):
        raise TypeError(f"{name!r} holds complex values. Take np.abs or np.angle of them.")
    if kind in "mM":
        raise TypeError(f"{name!r} holds {values.dtype} values. Convert them to real numbers.")
    if isinstance(curve, np.ma.MaskedArray):
        values = np.where(np.ma.getmaskarray(curve), np.nan, values)
    return values.ravel()


def points_of(curve: Any) -> list:
    """Return the index of a Series, and for any other array 0, 1 and so on."""
    index = getattr(curve, "index", None)  # that of a list is a method
    return index.tolist() if index is not None and not callable(index) else list(range(len(curve)))


def columns_for(name: str, points: Iterable[Hashable]) -> list[Point]:
    """Return the columns of a curve, whose points must be told apart by their labels."""
    labels = list(map(label_of, points))
    if unfit := [x for x in labels if x in ("", "nan", "<NA>", "NaT") or "[" in x or "]" in x]:
        raise ValueError(
            f"The curve {name!r} has a point labelled {unfit[0]!r:.60}. Label each with a number, "
            "or with text that has no square brackets."
        )
    if repeated := [label for label, count in Counter(labels).items() if count > 1]:
        raise ValueError(
            f"The curve {name!r} repeats {spell_points(repeated)}. Keep one value for each point; "
            "numbers that agree to 12 digits are the same point."
        )
    return [Point(name, label) for label in labels]


def check_distinct(curves: Mapping[str, list[Point]], others: Iterable[Hashable]) -> None:
    """Insist that these curves can be found again in a table that has the other responses too."""
    others = list(others)
    found = responses_in(with_points([*others, *(x for own in curves.values() for x in own)]))
    for name, columns in curves.items():
        if found.get(name) != columns:
            alike = [each for each in [*others, *curves] if str(each).startswith(f"{name}[")]
            other = f"the response {alike[0]!r}" if alike else "another response"
            raise ValueError(
                f"The columns of the curve {name!r}, such as {columns[0]!r}, cannot be told from "
                f"{other}. Rename one of the two."
            )


def spell_points(labels: Sequence[str]) -> str:
    """Name some points in a message."""
    return f"the point{'s' * (len(labels) != 1)} {listed(labels, _MOST_POINTS_LISTED)}"


def spell_names(columns: Iterable[Hashable]) -> str:
    """List columns in a message, with each curve's as one."""
    names = [
        repr(name) if len(group) == 1 else f"{name!r} ({len(group):,} points)"
        for name, group in responses_in(with_points(columns)).items()
    ]
    return f"[{listed(names)}]"


def check_same_points(name: Hashable, new: Sequence[str], old: Sequence[str], whose: str) -> None:
    """Insist that a curve has the labels that it had before, in any order."""
    if differing := set(new) ^ set(old):
        changes = [
            f"{verb} {spell_points(labels)}"
            for verb, side in (("lacks", old), ("adds", new))
            if (labels := [label for label in side if label in differing])
        ]
        raise ValueError(
            f"The curve {name!r} has other points than in {whose} ({len(new):,} against "
            f"{len(old):,}): it {', and '.join(changes)}. Give every run the same points, as by "
            "np.interp onto fixed ones."
        )
