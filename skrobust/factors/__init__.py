"""What varies in a study, and in which units."""

from ._control import Control
from ._noise import Noise

__all__ = ["Control", "Noise"]
