"""Filling named fields in text. Values are put in once, and are never read as fields."""

import re
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

_TOKEN = re.compile(r"\{\{|\}\}|\{([^{}\n]*)\}")


def fill(text: str, values: Mapping[str, Any], *, strict: bool = True) -> str:
    """Replace ``{name}`` and ``{name:format}``. If not `strict`, other braces stay as they are."""

    def replacement(match: re.Match) -> str:
        if match[1] is None:
            return match[0][0] if strict else match[0]
        name, form = _split(match[1], values)
        if name in values:
            return _spell(values[name], form, match[0])
        if strict:
            raise ValueError(_unknown(match[1], values))
        return match[0]

    return _TOKEN.sub(replacement, text)


def fields(text: str, names: Collection[str], *, strict: bool = True) -> set[str]:
    """Return the names that the text uses. If `strict`, any other field is an error."""
    found = [match[1] for match in _TOKEN.finditer(text) if match[1] is not None]
    for field in found:
        if strict and _split(field, names)[0] not in names:
            raise ValueError(_unknown(field, names))
    return {_split(field, names)[0] for field in found} & set(names)


def _split(field: str, names: Collection[str]) -> tuple[str, str]:
    name, colon, form = field.rpartition(":")
    return (field, "") if field in names or not colon else (name, form)


def _spell(value: Any, form: str, field: str) -> str:
    plain = value.item() if isinstance(value, np.generic) else value
    try:
        return format(plain, form)  # with no format, a float keeps every digit
    except ValueError as error:
        raise ValueError(f"The field {field} cannot show {plain!r}: {error}.") from None


def _unknown(field: str, names: Collection[str]) -> str:
    return (
        f"The template has the field {{{field}}}, which is none of the factors {list(names)}. "
        "Correct the name or, for a brace that the program needs, double it."
    )
