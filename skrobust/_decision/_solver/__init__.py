"""Constrained global minimisation over a region of mixed controls. It knows nothing of models.

A function takes many settings at once, and gives a row for each: the value to minimise, then the
excess over each limit, which must not be positive. NaN stands for no value. For a Pareto front, a
row begins with two values.
"""
