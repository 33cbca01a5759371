"""How good a design is."""

from ._fill import fill_distance
from ._model_based import efficiency, imse, irmse, wrmse
from ._spacing import maxpro, min_distance

__all__ = ["efficiency", "fill_distance", "imse", "irmse", "maxpro", "min_distance", "wrmse"]
