"""Benchmark problems with known optima, for trying and comparing methods."""

from ._circuits import lr_circuit, otl_circuit, thermostat
from ._mechanics import borehole, cantilever, piston
from ._problem import Problem
from ._synthetic import branin_product, simulated, sine_linear, three_bumps

__all__ = [
    "Problem",
    "borehole",
    "branin_product",
    "cantilever",
    "lr_circuit",
    "otl_circuit",
    "piston",
    "simulated",
    "sine_linear",
    "thermostat",
    "three_bumps",
]
