"""The figures of docs/paper.md, from the scripts that draw its pictures."""

import sys
from importlib import import_module
from pathlib import Path
from types import ModuleType

import pandas as pd

from skrobust.criteria import efficiency, irmse

from ..measuring import measuring
from ..rows import Case, Row

SCRIPTS = Path(__file__).parents[2] / "examples" / "paper"


def reproduce(case: Case) -> Row:
    """Give the figures of the script that the problem names."""
    sys.path.append(str(SCRIPTS))
    script = import_module(case.problem)
    with measuring() as row:
        row |= _levels(script) if case.problem == "noise_levels" else _medians(script, case.budget)
    return row


def _medians(script: ModuleType, n_draws: int) -> Row:
    """Give each design's median errors over so many draws of it, with their intervals."""
    results = pd.concat(map(script.judge, range(n_draws)))
    table = import_module("common").medians(results, script.MEASURES)
    return {": ".join(labels): value for labels, value in table.stack().items()}


def _levels(script: ModuleType) -> Row:
    noise, (smooth, rough) = script.EXTERNAL, (script.optimal(15, theta) for theta in (5, 30))
    double = script.MaximinLHD(noise, n_runs=50).generate()
    return {
        "dispersion": script.optimal(50, 30)["z"].std() / script.NORMAL.std(),
        "irmse_of_double": irmse(double, noise, 30),
        "efficiency_at_5": efficiency(rough, noise, 5, reference=smooth),
        "efficiency_at_30": efficiency(smooth, noise, 30, reference=rough),
    }
