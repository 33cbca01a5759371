"""The units of the responses, which are only ever shown."""

from collections.abc import Collection, Hashable, Mapping
from typing import Any

from .._curves import responses_in

Units = Mapping[Any, str] | str | None  # by name, or that of the only response


def check_units(units: Any, what: str = "units") -> Units:
    """Return `units`, or say what they should have been."""
    texts = units.values() if isinstance(units, Mapping) else [units]
    if not all(each is None or isinstance(each, str) for each in texts):
        raise TypeError(
            f"{what} must map each response's name to a text, as in {{'stress': 'MPa'}}; got "
            f"{units!r:.200}."
        )
    return units


def units_by_column(units: Units, columns: Collection[Hashable]) -> dict[Hashable, str]:
    """Return the unit of each column that has one. A curve's serves all of its points.

    Other names are kept, as they may be those of functions, such as a cost.
    """
    responses = responses_in(columns)
    if not isinstance(units, Mapping):
        return dict.fromkeys(columns, units) if units and len(responses) == 1 else {}
    pairs = ((x, units.get(x) or units.get(name)) for name, own in responses.items() for x in own)
    return {name: unit for name, unit in [*units.items(), *pairs] if unit}


def units_in(y: Any, columns: Collection[Hashable]) -> dict[Hashable, str]:
    """Return the units that a table of responses states in its ``attrs``."""
    stated = getattr(y, "attrs", {}).get("units")
    # The table may have come from a library that keeps something else under that key.
    is_ours = isinstance(stated, Mapping) and all(isinstance(x, str) for x in stated.values())
    return units_by_column(stated, columns) if is_ours or isinstance(stated, str) else {}


def unknown_units(units: Units, columns: Collection[Hashable], others: Collection[str] = ()) -> str:
    """Say what is wrong if a unit belongs to no response, nor to any of the `others`; else ""."""
    responses = list(responses_in(columns))
    if not isinstance(units, Mapping):
        if not units or len(responses) == 1:
            return ""
        return (
            f"units is one text, but there are the responses {responses}. Name its owner, as in "
            f"{{{responses[0]!r}: {units!r}}}."
        )
    if not (unknown := [x for x in units if x not in {*responses, *columns, *others}]):
        return ""
    remedy = f"Choose among {list(dict.fromkeys([*responses, *others]))}"
    if len(responses) == 1 and not isinstance(responses[0], str):
        remedy = f"The response has no name, so pass just units={units[unknown[0]]!r}"
    return (
        f"units names {unknown[0]!r}, which is no response. {remedy}. A factor's unit is given "
        "where it is declared, with unit=."
    )
