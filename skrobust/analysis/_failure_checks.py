"""What the runs cannot tell, because some of them failed."""

import pandas as pd

from .._estimation import FailureExcess
from .._tables import rows
from .._typing import Floats
from .._warn import warn

_REMEDY = "To look there, mend the simulator and add runs; to rule it out, use feasible."


def warn_of_failures_at(
    failure: FailureExcess, optimum: Floats, chosen: Floats, works: bool
) -> None:
    """Say how failed runs bear on the `chosen` setting, and on the model's own `optimum`."""
    if not works:
        warn(
            "The runs cannot tell whether the simulator works at the chosen setting. None that is "
            f"allowed and keeps the constraints is known to work. {_REMEDY}"
        )
    elif chosen is not optimum:
        warn(
            "The setting is held back by failed runs, so they cannot tell whether a better one "
            f"works. The model's optimum is at {failure.space.spell_setting(optimum)}, and this is "
            f"the best that is known to work. {_REMEDY}"
        )
    elif failure.is_near(chosen):
        warn(
            "Runs near the chosen setting failed, so they cannot tell what happens there for some "
            "of the noise. Check the setting with confirm."
        )


def warn_if_runs_fail(failure: FailureExcess | None, settings: pd.DataFrame) -> None:
    """Warn of the settings at which the simulator is expected to fail."""
    if failure and (is_failing := failure.is_expected(settings.to_numpy())).any():
        warn(
            f"The simulator is expected to fail in {rows(settings.index[is_failing])}, so the runs "
            f"cannot tell what the response is there. {_REMEDY}"
        )


def warn_if_failures_cut_the_front(
    failure: FailureExcess, settings: Floats, n_left_out: int
) -> None:
    """Warn if a Pareto front reaches to where runs fail, or has lost settings there."""
    near = [
        row for row, x in enumerate(settings) if failure.is_near(x) or failure.controls_in_doubt(x)
    ]
    if near or n_left_out:
        where = f"near {rows(near)} of the front" if near else "near the front"
        warn(
            f"Runs failed {where}, so they cannot tell how it goes on there. "
            + f"{n_left_out} setting(s) that are not known to work are left out. "
            * bool(n_left_out)
            + _REMEDY
        )
