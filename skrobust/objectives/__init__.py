"""What makes a setting good: reductions of its responses over the noise."""

from ._moments import Mean, NominalTheBest, Variance

__all__ = ["Mean", "NominalTheBest", "Variance"]
