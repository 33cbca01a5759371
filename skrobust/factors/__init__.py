"""What varies in a study, and in which units."""

from ._adjustment import Adjustment
from ._columns import AnyFactor
from ._condition import Condition
from ._control import Control
from ._mixture import Mixture
from ._noise import Noise

__all__ = ["Adjustment", "AnyFactor", "Condition", "Control", "Mixture", "Noise"]
