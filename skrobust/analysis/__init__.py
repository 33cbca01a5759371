"""From a fitted model to a robust setting."""

from ._evaluator import RobustGPEvaluator
from ._result import RobustSetting

__all__ = ["RobustGPEvaluator", "RobustSetting"]
