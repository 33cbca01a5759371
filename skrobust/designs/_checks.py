"""Refusing, before any run is spent, a study whose runs could not give a right answer."""

import numpy as np

from ..factors._region import Region
from ..factors._tails import MOST_BELOW_ZERO

_N_SETTINGS = 1024  # of a region, which find each control's least value to about a thousandth


def check_designable(region: Region) -> None:
    """Raise for a distribution that is likely a slip, a label without runs, or parts below zero."""
    for distribution in region.space.distributions:
        if distribution.likely_slip:
            raise ValueError(distribution.likely_slip)
    for name, labels in region.lost_labels.items():
        raise ValueError(
            f"feasible allows no setting that was tried with {name!r} at {labels}, so those would "
            "get no run. If that is meant, leave them out of the levels. If feasible pins a "
            "control for them, allow its whole range, and let the simulator ignore it."
        )
    _check_log_scales(region)


def _check_log_scales(region: Region) -> None:
    space = region.space
    if not any(control.log for control in space.internals):
        return
    least = space.support[0, space.is_control]
    if not region.is_whole:
        least = region.settings(region.sample(_N_SETTINGS, np.random.default_rng(0))).min(axis=0)
    distributions = space.distributions[len(space.noises) :]
    for control, errors in zip(space.internals, distributions, strict=False):
        values, weights = errors.fine_rule
        parts = space.realise(least, np.tile(values, len(space.node_columns)))
        fraction = weights @ (parts[:, space.names.index(control.name)] <= 0)
        if control.log and fraction > MOST_BELOW_ZERO:
            raise ValueError(
                f"The error of {control.name!r} takes up to {fraction:.2%} of parts to zero or "
                "below, where its log scale has no meaning. Raise the low end of its range, use a "
                "smaller error or a relative_error, or leave log False."
            )
