"""The Gaussian process model of the simulator."""

from ._regressor import Kriging

__all__ = ["Kriging"]
