"""Robust parameter design with simulators, in scikit-learn's manner."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from . import criteria, kernels, objectives
    from ._report import make_report
    from ._storage import load, read_runs, save
    from .analysis import Confirmation, RobustGPEvaluator, RobustSetting
    from .designs import (
        CrossArray,
        DoubleTransformNoise,
        HybridTransformNoise,
        JitteredCrossArray,
        MaximinLHD,
        MaxProLHD,
        OptimalDesign,
        RobustDesign,
    )
    from .factors import Control, Mixture, Noise
    from .kriging import Kriging
    from .simulation._command import CommandSimulator
    from .simulation._journal import read_journal
    from .simulation._run import run_simulator
    from .studies import Campaign, DesignStudy, RobustSearch, compare_designs

__version__ = "0.3.0"

__all__ = [
    "Campaign",
    "CommandSimulator",
    "Confirmation",
    "Control",
    "CrossArray",
    "DesignStudy",
    "DoubleTransformNoise",
    "HybridTransformNoise",
    "JitteredCrossArray",
    "Kriging",
    "MaxProLHD",
    "MaximinLHD",
    "Mixture",
    "Noise",
    "OptimalDesign",
    "RobustDesign",
    "RobustGPEvaluator",
    "RobustSearch",
    "RobustSetting",
    "compare_designs",
    "criteria",
    "kernels",
    "load",
    "make_report",
    "objectives",
    "read_journal",
    "read_runs",
    "run_simulator",
    "save",
]

# Names are imported on first use, from the first of these that has them. A worker that only runs
# a simulator then starts seconds sooner, without scipy, scikit-learn and numba.
_HOMES = (
    "simulation._command",
    "simulation._run",
    "simulation._journal",
    "factors",
    "designs",
    "kriging",
    "analysis",
    "studies",
    "_storage",
    "_report",
)
_MODULES = ("criteria", "kernels", "objectives", "plot", "problems")


def __getattr__(name: str) -> Any:
    if name in _MODULES:
        return import_module(f".{name}", __name__)
    for home in _HOMES if name in __all__ else ():
        if hasattr(module := import_module(f".{home}", __name__), name):
            return globals().setdefault(name, getattr(module, name))
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__, *_MODULES})
