"""What the runs cannot tell about a setting, each as a warning that says what to do."""

import numpy as np
import pandas as pd

from .._display import with_unit
from .._estimation import (
    SCREEN,
    Estimate,
    NodeEstimate,
    TailEstimate,
)
from .._surrogate import FittedSurrogate
from .._tables import rows
from .._typing import Floats
from .._warn import warn
from ..factors._scales import Range
from ..factors._space import FactorSpace

_RESOLUTION = 1e-4  # of the response's spread: smaller differences mean nothing


def warn_if_extrapolating(space: FactorSpace, settings: pd.DataFrame) -> None:
    """Warn of settings outside the controls' ranges."""
    for name in space.control_names:
        scale = space.scales[name]
        outside = np.abs(Range.code(scale, settings[name].to_numpy()) - 0.5) > 0.5 + 1e-6
        if outside.any():
            ends = with_unit(f"{scale.low} to {scale.high}", space.units.get(name))
            warn(
                f"Control {name!r} lies outside its range, {ends}, in "
                f"{rows(settings.index[outside])}. The runs cannot tell what happens there. Check "
                "the units, or widen the range and add runs."
            )


def warn_if_heavy_tailed(space: FactorSpace) -> None:
    """Warn of noise whose moments, and so perhaps the response's, do not exist."""
    if names := space.heavy_tailed:
        warn(
            f"The noise {names} has no finite variance, or one that lies too far out in its tails "
            "for any run. So the runs cannot tell whether the response has a mean or a standard "
            "deviation. Truncate the distribution to the range that can really occur."
        )


def warn_if_flat(estimate: Estimate, settings: Floats, values: Floats) -> None:
    """Warn if a sample of settings differ by no more than a negligible change in the response."""
    estimate = estimate.on_nodes if isinstance(estimate, TailEstimate) else estimate
    if not (isinstance(estimate, NodeEstimate) and np.isfinite(values).all()):
        return
    if not any(isinstance(each, FittedSurrogate) for each in estimate.surrogates.values()):
        return
    rule, negligible = SCREEN.inducing_rule(estimate.response.space), 0.0
    # The response's spread is taken over the deciles of the sample. Its effect is judged at the
    # median, as the best setting may be near a pole, such as that of Cpk.
    quantiles = values.argsort()[np.linspace(0, len(values) - 1, 11).astype(int)]
    table = estimate.response.table(settings[quantiles], rule)
    responses, nudge = table[len(table) // 2], _RESOLUTION * table.std()
    if estimate.is_smooth:
        outwards = np.where(responses > responses @ rule[1], nudge, -nudge)
        moved = [responses, responses + nudge, responses - nudge, responses + outwards]
        negligible = np.ptp(
            np.nan_to_num(estimate.reduce(np.array(moved), rule[1]), posinf=0, neginf=0)
        )
    if not np.ptp(table) or np.ptp(values) <= negligible:
        warn(
            "No setting is better than another, as far as the runs can tell: "
            f"{estimate.objective!r} is the same at every setting that was tried, so the one "
            "returned is arbitrary. Choose another objective, or check that the response depends "
            "on the factors."
        )
