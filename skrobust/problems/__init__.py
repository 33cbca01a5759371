"""Benchmark problems with known optima, for trying and comparing methods."""

from ._circuits import lr_circuit, otl_circuit, pid_loop, sallen_key, thermostat
from ._mechanics import borehole, cantilever, piston
from ._problem import Problem
from ._structures import bracket, column, four_branches, short_column, side_impact, youn_choi
from ._synthetic import branin_product, simulated, sine_linear, three_bumps, two_hills

__all__ = [
    "Problem",
    "borehole",
    "bracket",
    "branin_product",
    "cantilever",
    "column",
    "four_branches",
    "lr_circuit",
    "otl_circuit",
    "pid_loop",
    "piston",
    "sallen_key",
    "short_column",
    "side_impact",
    "simulated",
    "sine_linear",
    "thermostat",
    "three_bumps",
    "two_hills",
    "youn_choi",
]
