"""All that changes as a campaign goes on."""

from typing import NamedTuple

from .._typing import Floats
from ..analysis import RobustGPEvaluator
from ._history import Step
from ._run_table import RunTable
from ._steps import WarmStart


class Verdict(NamedTuple):
    """Whether the finished runs are enough for a `tol`, and why or why not."""

    is_converged: bool
    reason: str


class CampaignState(NamedTuple):
    """With the `Plan`, this decides all that a campaign does next. It is what `save` keeps."""

    table: RunTable
    design: Floats  # the runs of the starting design that are still to be asked for
    n_initial: int | None = None  # the size of that design, once it has been made
    warm_start: WarmStart = WarmStart({})
    steps: tuple[Step, ...] = ()
    model: RobustGPEvaluator | None = None  # of the finished runs, once it has been fitted
    last_step: Step | None = None  # the result for those runs, once it has been found
    verdict: Verdict | None = None  # on that result, if there is a tol; it is not saved

    def with_results(self, table: RunTable) -> "CampaignState":
        """Return the state with other finished runs, which outdate the model."""
        return self._replace(table=table, model=None, last_step=None, verdict=None)
