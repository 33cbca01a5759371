"""Reading the blends in a user's table, which may have been rounded."""

import numpy as np
import pandas as pd

from .._display import with_unit
from .._tables import rows
from .._typing import Floats
from ._mixture import Mixture
from ._simplex import ROUNDING

# Of the total. So small a gap may come from single precision, or from a balance's graduation.
_ALWAYS_ACCEPTED = 0.005
# The coarsest rounding is to whole numbers, and leaves at least this many steps in the total.
_FEWEST_STEPS = 50
_N_FINER_DIGITS = 3  # beyond which rounding cannot add up to more than is always accepted
_N_DEVIATIONS = 4.5  # that a sum of rounding errors exceeds about once in 150,000 rows
# A zero may be a trace that was rounded away. Were all zeros taken so, in a long list of parts
# they would explain a part that was forgotten.
_MOST_TRACES = 4


def check_blends(mixture: Mixture, amounts: pd.DataFrame, what: str) -> None:
    """Refuse the rows that miss the total by more than the rounding of their digits explains."""
    sums = amounts.to_numpy().sum(axis=1)
    gaps, total = np.abs(sums - mixture.total), mixture.total
    if (gaps <= _ALWAYS_ACCEPTED * total).all():
        return
    errors, is_zero = _rounding_errors(amounts.to_numpy(), total), amounts.to_numpy() == 0
    errors[is_zero & (is_zero.cumsum(axis=1) > _MOST_TRACES)] = 0
    traces, others = errors * is_zero, errors * ~is_zero
    likely = _N_DEVIATIONS * np.sqrt((others**2).sum(axis=1) / 3)  # each is uniform
    explained = np.minimum(others.sum(axis=1), likely) + traces.sum(axis=1) * (sums < total)
    allowed = np.maximum(explained, _ALWAYS_ACCEPTED * total)
    if (is_off := gaps > allowed + ROUNDING * total).any():
        found, wanted = (with_unit(f"{x:.6g}", mixture.unit) for x in (sums[is_off][0], total))
        raise ValueError(
            f"The parts {list(amounts)} of {what} sum to {found}, not {wanted}, in "
            f"{rows(amounts.index[is_off])}. Correct the amounts, or the Mixture's total. If they "
            "are only proportions, scale each row to the total."
        )


def rounding_allowances(mixture: Mixture, amounts: Floats) -> Floats:
    """Return how far each amount of some accepted blends may lie from that which was meant."""
    gaps = np.abs(amounts.sum(axis=1, keepdims=True) - mixture.total)
    return _rounding_errors(amounts, mixture.total) + gaps


def _rounding_errors(amounts: Floats, total: float) -> Floats:
    """Return half a unit of each amount's last digit."""
    coarsest = min(int(np.floor(np.log10(total / _FEWEST_STEPS))), 0)
    errors = np.zeros_like(amounts)
    for step in 10.0 ** np.arange(coarsest - _N_FINER_DIGITS, coarsest + 1):
        errors[np.abs(amounts / step - np.rint(amounts / step)) < 1e-3] = step / 2
    return errors


def balanced(mixture: Mixture, amounts: Floats) -> Floats:
    """Share out what rounding took from the total. Parts on a bound stay there if they can."""
    simplex, gaps = mixture._simplex, mixture.total - amounts.sum(axis=1, keepdims=True)
    rooms = np.maximum(np.minimum(amounts - simplex.lows, simplex.highs - amounts), 0)
    rooms = np.where(rooms.sum(axis=1, keepdims=True) >= np.abs(gaps), rooms, np.abs(amounts))
    shares = rooms / np.maximum(rooms.sum(axis=1, keepdims=True), ROUNDING * mixture.total)
    return np.where(np.abs(gaps) > ROUNDING * mixture.total, amounts + gaps * shares, amounts)
