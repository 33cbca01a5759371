"""From a fitted model to a robust setting."""

from ._confirmation import Confirmation
from ._evaluator import RobustGPEvaluator
from ._result import RobustSetting

__all__ = ["Confirmation", "RobustGPEvaluator", "RobustSetting"]
