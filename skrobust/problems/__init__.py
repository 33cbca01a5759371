"""Benchmark problems with known optima, for trying and comparing methods."""

from ._circuits import lr_circuit, otl_circuit, thermostat
from ._filter import sallen_key
from ._limit_states import four_branches, youn_choi
from ._mechanics import borehole, cantilever, piston
from ._pid import pid_loop
from ._problem import Problem
from ._side_impact import side_impact
from ._structures import bracket, column, short_column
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
