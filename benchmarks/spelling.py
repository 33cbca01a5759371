"""Figures and tables in Markdown. A loss is in bold."""

from collections.abc import Iterable, Mapping

import numpy as np
import pandas as pd

from .comparing import Estimate

# A ratio above this, or a share below this where 90% or more is promised, counts as a loss.
LOSING_RATIO, LOSING_SHARE = 1.25, 0.85
# So does a regret that is nearer to a blind choice's than to none.
_LOSING_REGRET = 0.5


def number(value: float, is_loss: bool = False) -> str:
    """Spell a number to two digits, or whole. Nothing stands for NaN."""
    if np.isnan(value):
        return ""
    digits = np.format_float_positional(value, 2, unique=False, fractional=False, trim="-")
    return _bold(f"{value:,.0f}" if abs(value) >= 10 else digits, is_loss)


def regret(value: float) -> str:
    """Spell a regret, to four places."""
    return number(round(max(value, 0), 4), value > _LOSING_REGRET)


def ratio(value: float) -> str:
    """Spell a ratio of which less is better."""
    return number(value, value > LOSING_RATIO)


def with_interval(estimate: Estimate) -> str:
    """Spell a ratio with its interval."""
    return f"{ratio(estimate.value)} ({number(estimate.low)} to {number(estimate.high)})"


def percent(value: float, is_loss: bool = False) -> str:
    """Spell a fraction."""
    return "" if np.isnan(value) else _bold(f"{number(100 * value)}%", is_loss)


def held(flags: pd.Series) -> str:
    """Spell how often a promise held, with the number of studies."""
    flags = flags.dropna()
    return (
        f"{percent(flags.mean(), flags.mean() < LOSING_SHARE)} of {len(flags)}"
        if len(flags)
        else ""
    )


def count(flags: pd.Series) -> str:
    """Spell how many of some things went as they should."""
    return (
        _bold(f"{flags.sum():.0f} of {len(flags)}", flags.mean() < LOSING_SHARE)
        if len(flags)
        else ""
    )


def markdown(lines: Iterable[Mapping[str, object]]) -> str:
    """Return a table, with a line for each mapping of headings to cells."""
    table = pd.DataFrame(lines, dtype=object).fillna("")
    heading, *body = (f"| {' | '.join(map(str, x))} |" for x in [table.columns, *table.to_numpy()])
    return "\n".join([heading, "|---" * table.shape[1] + "|", *body])


def _bold(text: str, is_loss: bool) -> str:
    return f"**{text}**" if is_loss else text
