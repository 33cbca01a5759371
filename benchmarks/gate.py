"""Whether new rows are worse than the committed ones.

Each new row is paired with a committed one, and each measure gives the pair a loss: a log ratio or
a difference, which is positive if the new row is worse. A check fails if the whole bootstrap
interval of the mean loss, over a group of pairs, lies above the measure's tolerance.
"""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .comparing import floored, interval_of
from .rows import Row

# Some twenty checks have a small tolerance. At this level, each fails by chance once in 400, even
# with none; so the gate as a whole does less than once in twenty.
LEVEL = 0.995
# Fewer draws than this all fall on one side by chance more often than that, whatever their sizes.
_ENOUGH_DRAWS = 9
SEQUENTIAL = ["suggest", "search", "fours", "tol", "rounds", "asynchronous"]
# Less time, in reference fits, or memory, in MB, than these is lost in the scatter of measuring.
_LEAST_FITS, _LEAST_MB = 3, 50
# The columns that the measures read, and that a filter's rows may all lack.
_UNUSUAL = ["miss", "named", "shift_seen", "maxpro", "min_distance", "imse"]


class Measure(NamedTuple):
    """A figure of each row, of which less is better, and how much worse it may get.

    `on_average` is for all pairs together, and for each family of workflows. `alone` is for one
    problem or workflow, or what a narrow filter leaves. So few pairs can only show that something
    has broken, and that takes `fewest` draws.
    """

    figure: Callable[[pd.DataFrame], pd.Series]
    is_ratio: bool
    on_average: float
    alone: float = np.inf
    fewest: int = 3

    def losses(self, new: pd.DataFrame, old: pd.DataFrame) -> pd.Series:
        """Return the loss of each pair; NaN if it lacks this figure."""
        ours, theirs = self.figure(new), self.figure(old)
        return np.log(ours / theirs) if self.is_ratio else ours - theirs

    def shown(self, losses: Any) -> Any:
        """Return losses as the ratios or differences that they stand for."""
        return np.exp(losses) if self.is_ratio else losses


def _share_of_limits(verdict: str) -> Callable[[pd.DataFrame], pd.Series]:
    return lambda rows: rows["limits"].str.count(verdict) / rows["limits"].str.count(r"\w+")


def _criterion(rows: pd.DataFrame) -> pd.Series:
    own = rows["maxpro"].mask(rows["workflow"] == "maximin", 1 / rows["min_distance"])
    return own.fillna(rows["imse"])


MEASURES = {
    "regret": Measure(lambda x: floored(x["regret"]), True, 1.05, 10),
    "interval missed": Measure(lambda x: 1 - x["interval_held"], False, 0.02, 0.25, 6),
    "bound missed": Measure(lambda x: 1 - x["bound_held"], False, 0.02, 0.25, 6),
    # The scores keep a change from buying coverage with width.
    "interval score": Measure(lambda x: floored(x["interval_score"]), True, 1.05, 10),
    "bound score": Measure(lambda x: floored(x["bound_score"]), True, 1.05, 10),
    "limits broken": Measure(_share_of_limits("broken"), False, 0.02, 0.25),
    "limits unmet": Measure(_share_of_limits("unmet"), False, 0.02, 0.25),
    "mistakes unseen": Measure(lambda x: 1 - x["named"].fillna(x["shift_seen"]), False, 0.02),
    "numerical error": Measure(lambda x: floored(x["miss"]), True, 1.05, 10, 1),
    # A design's criterion scatters by only a few percent from seed to seed, so one design can tell.
    "design criterion": Measure(_criterion, True, 1.1, 1.1, 1),
    "runs": Measure(lambda x: x["runs"], True, 1.02, 1.5),
    "findings": Measure(lambda x: x["findings"].str.count(r"[^|]+"), False, 0.1),
    # The same work's time, even as a ratio, moves by a tenth with the machine and its load.
    "time": Measure(lambda x: x["fits"] + _LEAST_FITS, True, 1.2, 2.5, 1),
    "memory": Measure(lambda x: x["peak_mb"] + _LEAST_MB, True, 1.2, 2.5, 1),
}


def compare(new: pd.DataFrame, old: pd.DataFrame) -> pd.DataFrame:
    """Return a row for each check, given new rows and their committed partners in the same order.

    The checks of one problem or workflow are many, and are listed only if past their tolerance.
    """
    columns = list({*new.columns, *old.columns, *_UNUSUAL})
    new, old = (each.reset_index(drop=True).reindex(columns=columns) for each in (new, old))
    is_sound = new["error"] == ""
    checks = [{"measure": "errors", "of": "all", "pairs": len(new), "change": (~is_sound).sum()}]
    checks[0] |= {"allowed": 0, "passed": is_sound.all()}
    for name in MEASURES:
        checks += ({"measure": name} | each for each in _checks(name, new[is_sound], old[is_sound]))
    headings = ["measure", "of", "pairs", "as", "change", "low", "high", "allowed", "passed"]
    return pd.DataFrame(checks, columns=headings)


def _checks(name: str, new: pd.DataFrame, old: pd.DataFrame) -> Iterator[Row]:
    measure = MEASURES[name]
    # A workflow that has stopped giving a figure must not pass for lack of pairs. A single row may
    # lack one for good reason, as an infeasible setting has no bound.
    is_lost = measure.figure(new).isna()[measure.figure(old).notna()]
    for workflow, lost in is_lost.groupby(new["workflow"]):
        if lost.mean() > 0.5:
            yield {"of": f"{workflow}, which lacks it now", "pairs": lost.sum(), "passed": False}

    pairs = new.assign(loss=measure.losses(new, old), all="all").dropna(subset="loss")
    pairs["family"] = np.where(pairs["workflow"].isin(SEQUENTIAL), "sequential", "one shot")
    pairs["problem and family"] = pairs["problem"].astype(str) + ", " + pairs["family"]
    for by in ["all", *(["family"] if name == "regret" else []), "problem and family", "workflow"]:
        # Workflows on one problem and seed start from the same runs, so they count as one draw.
        for group, draws in pairs.groupby([by, "problem", "seed"])["loss"].mean().groupby(by):
            is_broad = by in ("all", "family") and len(draws) >= _ENOUGH_DRAWS
            allowed = measure.on_average if is_broad else measure.alone
            if is_broad or (len(draws) >= measure.fewest and measure.shown(draws.mean()) > allowed):
                change, low, high = measure.shown(interval_of(draws.to_numpy(), LEVEL))
                row = {"of": group, "pairs": (pairs[by] == group).sum(), "change": change}
                row |= {"as": "ratio" if measure.is_ratio else "difference"}
                yield row | {"low": low, "high": high, "allowed": allowed, "passed": low <= allowed}
