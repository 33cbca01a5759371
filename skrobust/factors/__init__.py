"""What varies in a study, and in which units."""

from ._control import Control
from ._mixture import Mixture
from ._noise import Noise

__all__ = ["Control", "Mixture", "Noise"]
