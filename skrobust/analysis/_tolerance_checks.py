"""Warnings of tolerances that take the noise to values that no run had."""

import numpy as np

from .._estimation import SEARCH
from .._surrogate import FittedSurrogate
from .._typing import Floats
from .._warn import warn

# The most that loosening may add to the fraction of parts beyond the runs. An error gets more room:
# its control was run over a range many times as wide, which shows how the response goes on.
_MOST_ADDED_NOISE, _MOST_ADDED_ERROR = 0.01, 0.05


def warn_if_tolerances_leave_the_runs(model: FittedSurrogate, settings: Floats) -> None:
    """Check each tolerance at these settings."""
    space = model.space
    for position, (title, tolerance) in enumerate(space.tolerances.items(), len(space.controls)):
        for name in tolerance.columns:
            _warn_if_loosened(model, name, position, settings[settings[:, position] > 1])
            simulated = np.unique(model.runs[:, space.names.index(name)])
            is_tightened = (settings[:, position] < 1).any()
            if len(simulated) == 2 and name in space.noise_names and is_tightened:
                warn(
                    f"{title!r} puts {name!r} between the only two values that were run, "
                    f"{space.spell(name, *simulated)}, where the model only guesses. Add runs at a "
                    "third value."
                )


def _warn_if_loosened(model: FittedSurrogate, name: str, position: int, settings: Floats) -> None:
    space, column = model.space, model.space.names.index(name)
    least, most = model.runs[:, column].min(), model.runs[:, column].max()
    allowed, remedy = _MOST_ADDED_NOISE, "Declare the loosest spread that you would accept"
    if name in space.control_names:
        allowed, remedy = _MOST_ADDED_ERROR, "Widen the control's range"
    for setting in settings:
        nodes, weights = SEARCH.rule(space, False)
        declared = np.where(np.arange(len(setting)) == position, 1, setting)
        values = space.realise(np.array([declared, setting])[:, None], nodes)[..., column]
        before, after = ((values < least) | (values > most)) @ weights
        if after - before > allowed:
            warn(
                f"{space.setting_names[position]!r} is loosened to {setting[position]:.3g}, beyond "
                f"what was simulated: {after:.0%} of parts have {name!r} outside the runs' "
                f"{space.spell(name, least, most)}, where the model only guesses. {remedy} and add "
                "runs, or keep the tolerance at 1 or less."
            )
            return
