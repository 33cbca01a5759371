"""How good a design is."""

from ._fill import fill_distance
from ._spacing import maxpro, min_distance

__all__ = ["fill_distance", "maxpro", "min_distance"]
