"""Comparing designs over common seeds."""

import warnings
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy.stats import qmc
from sklearn.base import clone

from .._arguments import check_count, draw_seed
from .._diagnostic import warn, warning
from .._model._fitting import check_enough_runs
from .._pickling import Parcel
from .._progress import showing_progress
from .._threads import blas_threads_for
from .._typing import Floats, Seed
from ..designs import RobustDesign
from ..exceptions import UncertaintyWarning
from ..factors._distribution import PLAIN
from ..factors._region import Region
from ..objectives._constraints import Constraint, Quantity, check_constraints, check_objective
from ..simulation._dask import is_dask
from ..simulation._dispatch import choose_backend
from ..simulation._joblib import shares_memory
from ..simulation._outcome import Simulator
from ..simulation._packing import Packed, pack
from ..simulation._run import run_simulator
from ._inputs import check_outliers, check_scatter, space_with_controls
from ._parts import realised
from ._rehearsal import made_up_runs, rehearse_fit, rehearse_goal
from ._study import DesignStudy, check_design
from ._truth import Truth, formula_models

_REFERENCE_MULTIPLE, _MOST_REFERENCE_RUNS = 4, 1000
_MOST_REFERENCE_ERROR = 0.1  # of the response's spread; beyond it, regrets are of its own size


def compare_designs(
    designs: Mapping[str, Any] | Sequence[Any],
    simulator: Simulator,
    objective: Quantity,
    *,
    constraints: Sequence[Constraint] = (),
    regressor: Any = None,
    scatter: str = "auto",
    outliers: str = "auto",
    plug_in: bool = False,
    n_seeds: int = 10,
    n_test_runs: int = 200,
    vectorized: bool = False,
    n_jobs: int | None = None,
    progress: bool = True,
    random_state: Seed = 0,
) -> pd.DataFrame:
    """Do the whole study with each design on each of some seeds, and judge the results.

    This takes many runs, so it suits a cheap stand-in for your simulator.

    Parameters
    ----------
    designs : dict of designs by name, or list of designs
        All on the same factors. Their own seeds are replaced by common ones.
    simulator : callable
        As for `run_simulator`.
    objective, constraints, plug_in
        As for `RobustGPEvaluator.optimize`.
    regressor, scatter, outliers
        As for `RobustGPEvaluator`.
    n_seeds : int, default=10
        How many times each design is tried.
    n_test_runs : int, default=200
        How many fresh runs, distributed as in use, measure the prediction error.
    vectorized : bool, default=False
        True if the simulator is a formula that works on whole columns. Regret is then exact.
        Otherwise it is judged by a reference model, of four times the largest design's runs.
    n_jobs : int, default=None
        How many studies go at once. On Dask they go one at a time, with their runs on the cluster.
    progress : bool, default=True
        Whether to show a progress bar.
    random_state : int, Generator or RandomState, default=0
        Draws the common seeds and the test runs.

    Returns
    -------
    DataFrame
        A row for each ``design`` and ``seed``: ``n_runs``; ``prediction_error``, over the
        response's standard deviation; ``regret``, which is 0 at the optimum and 1 for a blind
        choice; and whether the setting is truly ``feasible``. ``attrs["reference_error"]`` is the
        reference model's own prediction error.

    Examples
    --------
    >>> from skrobust import JitteredCrossArray, MaxProLHD, compare_designs, problems
    >>> problem = problems.lr_circuit()
    >>> designs = [kind(problem.factors, n_runs=30) for kind in (JitteredCrossArray, MaxProLHD)]
    >>> table = compare_designs(
    ...     designs, problem.simulator, problem.objective, n_seeds=1, vectorized=True
    ... )
    >>> table["design"].tolist()
    ['JitteredCrossArray', 'MaxProLHD']
    """
    named, rng = _name_designs(designs), np.random.default_rng(draw_seed(random_state))
    objective, constraints = check_objective(objective), check_constraints(constraints)
    include_scatter = check_scatter(scatter) == "include"
    options = {"scatter": scatter, "outliers": check_outliers(outliers)}
    if include_scatter and vectorized:
        raise ValueError(
            "vectorized=True takes the simulator as exact, so it cannot include its scatter. Leave "
            "vectorized False, and a reference model judges the settings."
        )
    seeds = rng.integers(2**32, size=check_count(n_seeds, "n_seeds")).tolist()
    backend, n_workers = choose_backend(n_jobs)
    if is_dask(backend):  # the studies stay here, and send the cluster their runs
        backend, n_workers = "sequential", 1
    first = next(iter(named.values()))
    region = Region(space_with_controls(first.factors), first.feasible)
    X = region.space.present(_runs_in_use(region, check_count(n_test_runs, "n_test_runs"), rng))
    rehearse_goal(objective, constraints, region.space, made_up_runs(region, 8), include_scatter)
    for design in named.values():
        runs = clone(design).set_params(random_state=seeds[0]).generate()
        check_enough_runs(len(runs), runs.shape[1], "The design", include_scatter)
        rehearse_fit(
            regressor,
            region.space,
            region.space.read(runs).to_numpy(),
            seeds[0],
            include_scatter=include_scatter,
        )
    y = pd.DataFrame(run_simulator(simulator, X, n_jobs=n_jobs, progress=False))
    y = y.dropna(how="all")
    trial = _Trial(regressor, options, objective, constraints, plug_in, X.loc[y.index], y)
    cases = [(name, number) for name in named for number in range(n_seeds)]
    packed = pack(simulator) if n_workers > 1 and not shares_memory(backend) else None
    calls = (
        Parcel(trial, packed.labelled(place), named[name], seeds[number])
        if packed
        else partial(trial, simulator, named[name], seeds[number])
        for place, (name, number) in enumerate(cases)
    )
    jobs = (delayed(call)() for call in calls)
    with showing_progress("", progress, len(cases), "study") as bar:
        results = []
        for result in Parallel(n_workers, backend=backend, return_as="generator")(jobs):
            results.append(result)
            bar.update()
    sizes, errors, settings = zip(*results, strict=True)
    models, own_error = (
        (formula_models(region.space, simulator), 0.0)
        if vectorized
        else trial.reference(simulator, first, max(sizes), n_jobs, rng)
    )
    truth = Truth(region, models, objective, constraints)
    table = pd.DataFrame(cases, columns=["design", "seed"]).assign(
        n_runs=sizes, prediction_error=errors
    )
    with blas_threads_for(max(sizes)), showing_progress("Judging the settings", progress):
        table["regret"] = list(map(truth.regret, settings))
        table["feasible"] = list(map(truth.keeps_limits, settings))
    table.attrs["reference_error"] = own_error
    return table


@dataclass(frozen=True)
class _Trial:
    """One study and its judging, to be sent to a worker."""

    regressor: Any
    options: dict[str, Any]  # of a DesignStudy
    objective: Quantity
    constraints: Sequence[Constraint]
    plug_in: bool
    X: pd.DataFrame
    y: pd.DataFrame

    def __call__(
        self, simulator: Simulator | Packed, design: Any, seed: int
    ) -> tuple[int, float, pd.Series]:
        design = clone(design).set_params(random_state=seed)
        own = simulator.opened() if isinstance(simulator, Packed) else simulator
        with warnings.catch_warnings(), showing_progress("", is_shown=False, total=1):
            warnings.simplefilter("ignore", UncertaintyWarning)  # the table shows a poor model
            study = DesignStudy(design, own, self.regressor, **self.options).fit()
            best = study.model_.optimize(self.objective, self.constraints, plug_in=self.plug_in)
        return len(study.X_), self._error(study), best.setting

    def reference(
        self,
        simulator: Simulator,
        like: Any,
        n_runs: int,
        n_jobs: int | None,
        rng: np.random.Generator,
    ) -> tuple[Any, float]:
        """Return models that stand for the truth, and their own prediction error."""
        size = min(_REFERENCE_MULTIPLE * n_runs, _MOST_REFERENCE_RUNS)
        design = RobustDesign(like.factors, n_runs=size, feasible=like.feasible, random_state=rng)
        study = DesignStudy(design, simulator, n_jobs=n_jobs, **self.options).fit()
        if (error := self._error(study)) > _MOST_REFERENCE_ERROR:
            message = (
                "The runs cannot tell small regrets apart, as the model that judges them has a "
                f"prediction error of {error:.0%}."
            )
            warn([warning("poor_reference", "", message, "For a formula, pass vectorized=True.")])
        return study.model_._fit.models, error

    def _error(self, study: DesignStudy) -> float:
        """Return the mean over the responses, each judged on the runs that have it."""
        misses = self.y - study.predict(self.X).reshape(self.y.shape)
        return float((np.sqrt((misses**2).mean()) / self.y.std(ddof=0).replace(0, 1)).mean())


def _name_designs(designs: Any) -> dict[str, Any]:
    if not isinstance(designs, Mapping | list | tuple) or not designs:
        raise TypeError(f"designs must be a dict or a list of designs, got {designs!r}.")
    if not isinstance(designs, Mapping):
        kinds = [type(design).__name__ for design in designs]
        repeated = {kind for kind, count in Counter(kinds).items() if count > 1}
        names = [f"{kind} {i}" if kind in repeated else kind for i, kind in enumerate(kinds)]
        designs = dict(zip(names, designs, strict=True))
    first = check_design(next(iter(designs.values())))
    for name, design in designs.items():
        if list(check_design(design).factors) != list(first.factors):
            raise ValueError(
                f"The design {name!r} has other factors than the first. Give all the same."
            )
    return dict(designs)


def _runs_in_use(region: Region, count: int, rng: np.random.Generator) -> Floats:
    """Spread settings over the region, each with noise from its own distribution."""
    space = region.space
    settings = space.settings_from_unit(region.sample(count, rng))
    unit = qmc.LatinHypercube(len(space.node_columns), rng=rng).random(count)
    runs = realised(space, settings, unit)
    runs[:, space.is_control] = settings  # the simulator is run at nominal values
    if (is_spread := space.is_condition | space.is_adjustment).any():
        spread = space.from_unit(qmc.LatinHypercube(len(space.names), rng=rng).random(count), PLAIN)
        runs[:, is_spread] = spread[:, is_spread]
    return runs
