"""Constrained global minimisation over a region of mixed controls. It knows nothing of models.

A function takes many settings at once, and gives a row for each: the value to minimise, then the
excess over each limit, which must not be positive. NaN stands for no value. For a Pareto front, a
row begins with two values.
"""

from ._archive import Axes, non_dominated
from ._envelope import lower_envelope
from ._gradient import descend
from ._minimize import Solution, minimize, roughly_least
from ._pareto import FrontSolution, pareto_front
from ._problem import Function, Points, Problem, typical_sizes
from ._random_search import random_search, random_steps

__all__ = [
    "Axes",
    "FrontSolution",
    "Function",
    "Points",
    "Problem",
    "Solution",
    "descend",
    "lower_envelope",
    "minimize",
    "non_dominated",
    "pareto_front",
    "random_search",
    "random_steps",
    "roughly_least",
    "typical_sizes",
]
