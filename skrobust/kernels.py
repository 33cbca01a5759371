"""Kernels for scikit-learn's Gaussian processes."""

from .kriging._kernels import Hierarchical

__all__ = ["Hierarchical"]
