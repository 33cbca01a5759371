"""Pictures, as Display classes in scikit-learn's manner. They need the ``plot`` extra."""

from ._comparison import ComparisonDisplay
from ._contributions import ContributionsDisplay
from ._convergence import ConvergenceDisplay
from ._curve import CurveDisplay
from ._design import DesignDisplay
from ._distribution import DistributionDisplay
from ._effects import EffectsDisplay
from ._interactions import InteractionDisplay
from ._left_out import LeaveOneOutDisplay
from ._trade_off import TradeOffDisplay

__all__ = [
    "ComparisonDisplay",
    "ContributionsDisplay",
    "ConvergenceDisplay",
    "CurveDisplay",
    "DesignDisplay",
    "DistributionDisplay",
    "EffectsDisplay",
    "InteractionDisplay",
    "LeaveOneOutDisplay",
    "TradeOffDisplay",
]
