"""Keeping the names of the responses the same from run to run.

A run may give one NaN in place of a whole curve. So a name that has had no value yet may still
turn out to be a curve's.
"""

import math
from collections.abc import Sequence

from .._curves import changed_points, curves_in, spell_names
from ._response import Response, names_of


class ResponseNames:
    """The names that the runs so far have given."""

    def __init__(self) -> None:
        self._seen: Response | None = None  # with a value for each name that has had one

    @property
    def unsettled(self) -> set[str]:
        """The names that may yet turn out to be curves."""
        if not isinstance(self._seen, dict):
            return set()
        empty = {name for name, value in self._seen.items() if math.isnan(value)}
        return empty and empty.difference(*curves_in(self._seen).values())

    def admit(self, response: Response) -> bool:
        """Take in a run's response, unless it has other names."""
        seen = response if self._seen is None else _with_curves_of(self._seen, response)
        response = _with_curves_of(response, seen)
        if set(names_of(response) or ()) != set(names_of(seen) or ()):
            return False
        if isinstance(seen, dict) and isinstance(response, dict):
            seen = {name: response[name] if math.isnan(y) else y for name, y in seen.items()}
        self._seen = seen
        return True

    def filled(self, response: Response) -> Response:
        """Return a response with NaN at every point of each known curve that it is missing."""
        return _with_curves_of(response, self._seen)

    def changed_points(self, response: Response, whose: str) -> str:
        """Say how a curve of this response differs from the known one; "" if none does."""
        return changed_points(names_of(response) or (), self._names or (), whose)

    def __str__(self) -> str:
        return spell_names(self._names) if self._names else "one number"

    @property
    def _names(self) -> list[str] | None:
        return None if self._seen is None else names_of(self._seen)


def with_curves_filled(responses: Sequence[Response | None]) -> list[Response | None]:
    """Give each missing curve the points that it has in the other runs."""
    distinct = {frozenset(each): each for each in responses if isinstance(each, dict)}
    filled = list(responses)
    for other in distinct.values():
        filled = [None if each is None else _with_curves_of(each, other) for each in filled]
    return filled


def _with_curves_of(response: Response, other: Response | None) -> Response:
    if not (isinstance(response, dict) and isinstance(other, dict)):
        return response
    missing = {name for name in response.keys() - other.keys() if math.isnan(response[name])}
    if not missing:
        return response
    curves = {name: group for name, group in curves_in(other).items() if name in missing}
    return {column: y for name, y in response.items() for column in curves.get(name, [name])}
