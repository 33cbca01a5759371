"""Warnings of settings at which the simulator fails, where its model is only a guess."""

import pandas as pd

from .._estimation import FailureExcess
from .._tables import rows
from .._typing import Floats
from .._warn import warn

_REMEDY = "To look there, mend the simulator and add runs; to rule it out, use feasible."


def warn_of_failing_optimum(failure: FailureExcess, setting: Floats, is_avoided: bool) -> None:
    """Say that the model's optimum is expected to fail, and whether it was avoided."""
    if not is_avoided:
        warn(
            "The simulator is expected to fail at the chosen setting, and at every other that is "
            f"allowed and keeps the constraints, so the model only guesses there. {_REMEDY}"
        )
        return
    warn(
        "The setting is held back by failed runs. The model's optimum is at "
        f"{failure.space.spell_setting(setting)}, where the simulator is expected to fail, so this "
        f"is the best at which it is expected to work. {_REMEDY}"
    )


def warn_if_failures_are_near(failure: FailureExcess | None, setting: Floats) -> None:
    """Warn if runs near the chosen setting failed, although it is expected to work."""
    if failure and failure.is_near(setting):
        warn(
            "Runs near the chosen setting failed, so the simulator may fail there too, for some of "
            "the noise. The model only guesses for those cases. Check the setting with confirm."
        )


def warn_if_runs_fail(failure: FailureExcess | None, settings: pd.DataFrame) -> None:
    """Warn of the settings at which the simulator is expected to fail."""
    if failure and (is_failing := failure.is_expected(settings.to_numpy())).any():
        warn(
            f"The simulator is expected to fail in {rows(settings.index[is_failing])}, as runs "
            f"near there did, so the model only guesses. {_REMEDY}"
        )


def warn_if_failures_cut_the_front(failure: FailureExcess | None, settings: Floats) -> None:
    """Warn of the rows of a Pareto front that lie at the edge of where runs fail."""
    near = [row for row, each in enumerate(settings) if failure and failure.is_near(each)]
    if near:
        warn(
            f"Runs failed near {rows(near)} of the front, which keeps to where the simulator is "
            f"expected to work, and may be held back there. {_REMEDY}"
        )
