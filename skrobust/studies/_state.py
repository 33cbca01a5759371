"""All that changes as a campaign goes on."""

from collections.abc import Sequence
from operator import attrgetter
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._decision._result import RobustSetting
from .._display import unused_name
from .._model._fitting import Fitted
from .._model._model import Models
from .._model._outliers import Outliers
from .._runs import Runs, Status
from .._typing import Floats, Integers
from ..factors._space import FactorSpace
from ._evaluator import RobustGPEvaluator
from ._plan import Plan

# A model goes on from the last one's hyperparameters until the runs have grown by this factor.
GROWTH_BETWEEN_FULL_FITS = 1.2


class Step(NamedTuple):
    """The best setting after so many runs, with its estimated value and the interval of that."""

    n_runs: int
    value: float
    lower: float
    upper: float
    feasible: bool
    setting: Floats
    regret_bound: float = np.nan  # only if there is a tol
    # How many runs had been asked for when that came within tol, if it has stayed there since.
    n_before_checks: int | None = None

    @classmethod
    def of(cls, n_runs: int, result: RobustSetting, space: FactorSpace) -> "Step":
        """Return the step that a result makes."""
        lower, upper = result.interval or (np.nan, np.nan)
        setting = space.read([result.setting.to_dict()], space.control_names).to_numpy()[0]
        bound = np.nan if result.regret_bound is None else result.regret_bound
        return cls(n_runs, result.value, lower, upper, result.feasible, setting, bound)


def history_of(steps: Sequence[Step], plan: Plan) -> pd.DataFrame:
    """Return a row for each step, with a column for each control."""
    space = plan.space
    figures = ["n_runs", "value", "lower", "upper", "feasible"] + ["regret_bound"] * bool(plan.tol)
    columns = [*figures, *(unused_name(name, figures) for name in space.control_names)]
    table = [(*attrgetter(*figures)(step), *space.present_setting(step.setting)) for step in steps]
    return pd.DataFrame(table, columns=columns)


class WarmStart(NamedTuple):
    """The last step's models, and how many runs there were then and at the last full fit."""

    models: Fitted
    n_runs: int = 0
    n_at_full_fit: int = 0
    # Those that the models found. Each step looks anew, so they are not saved.
    outliers: Outliers = {}  # noqa: RUF012

    def models_to_continue(self, n_runs: int) -> Models:
        """Return the models for a final fit to go on from, unless too much has been run since.

        A fresh fit at the end could favour a setting that no run is left to check.
        """
        return self.models if n_runs < GROWTH_BETWEEN_FULL_FITS * self.n_runs else {}


class Verdict(NamedTuple):
    """Whether the finished runs are enough for a `tol`, and why or why not."""

    is_converged: bool
    reason: str


class Moment(NamedTuple):
    """The numbers of the runs that were finished, and of those under way, at an earlier step."""

    finished: Integers
    pending: Integers

    def of(self, runs: Runs) -> Runs:
        """Return the runs as they stood then."""
        then = runs[np.isin(runs.numbers, [*self.finished, *self.pending])]
        return then.with_status(np.isin(then.numbers, self.pending), Status.PENDING)


class State(NamedTuple):
    """With the `Plan`, this decides all that a campaign does next. It is what `save` keeps."""

    runs: Runs
    design: Floats  # the runs of the starting design that are still to be asked for
    n_initial: int | None = None  # the size of that design, once it has been made
    warm_start: WarmStart = WarmStart({})
    steps: tuple[Step, ...] = ()
    skipped: tuple[Moment, ...] = ()  # steps before those, which a journal has spared so far
    model: RobustGPEvaluator | None = None  # of the finished runs, once it has been fitted
    last_step: Step | None = None  # the result for those runs, once it has been found
    verdict: Verdict | None = None  # on that result, if there is a tol; it is not saved
