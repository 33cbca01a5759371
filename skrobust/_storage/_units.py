"""The units that a sheet states, in its header or in a row under that. None is ever converted."""

from .._tables import tidy
from .._warn import warn
from ..factors._space import FactorSpace
from ._header import Header, split_unit

_NO_UNIT = ("", "-", "\u2013", "\u2014", "1")


def stated_units(columns: dict[str, int], header: Header, row: list[str]) -> dict[str, str]:
    """Return the unit of each of these names that has one. A name's own brackets hold none."""
    units = {}
    for name, column in columns.items():
        in_title = "" if split_unit(name)[1] else split_unit(header.titles[column])[1]
        if (unit := in_title or row[column]) not in _NO_UNIT:
            units[name] = unit
    return units


def warn_of_other_units(stated: dict[str, str], header: Header, space: FactorSpace) -> None:
    """Warn of each factor that was declared in another unit."""
    for name, declared in space.units.items():
        # Case is all that tells mm from Mm, but sheets often have a header in capitals.
        if name in stated and stated[name] not in (tidy(declared), tidy(declared).upper()):
            warn(
                f"{header.grid.name} gives {name!r} in {stated[name]!r}, but the factor is in "
                f"{declared!r}. Nothing was converted: if those differ, convert the column."
            )
