"""Runs at one setting: drawing them, and checking that those given back are such runs."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from .._curves import spell_names
from .._estimation import Estimate
from .._runs import Runs
from .._surrogate import Surrogates, modelled
from .._tables import rows
from .._typing import Floats
from .._warn import warn
from ..factors._measures import sobol_points
from ..factors._mixture import rounding_allowances
from ..factors._nodes import sample
from ..factors._space import FactorSpace
from ..objectives._constraints import Constraint, Quantity, check_objective

_FEWEST_RUNS = 3  # for a correction, and two degrees of freedom for its error
_ROUNDING = 0.005  # of a control's range; a sheet with three digits is off by less
_N_REFERENCE_RUNS = 1024  # which stand for the distribution that the runs should have
_SIGNIFICANCE = 1e-4  # so small that a true sample, of however many factors, is never refused
_REMEDY = (
    "Simulate the rows of sample_runs(setting, n_runs) as they are, and pass the same setting."
)


def runs_at(space: FactorSpace, setting: Floats, count: int, rng: np.random.Generator) -> Floats:
    """Return a Latin hypercube sample of the simulator's inputs at a setting."""
    unit = stats.qmc.LatinHypercube(max(len(space.node_columns), 1), rng=rng).random(count)
    return _realised(space, setting, unit)


def _realised(space: FactorSpace, setting: Floats, unit: Floats) -> Floats:
    nodes = sample(space.distributions, unit)[0] if space.distributions else unit
    return space.realise(setting, nodes)


def check_confirmed(objective: Any) -> Quantity:
    """Return the one objective that is to be confirmed."""
    if isinstance(objective, Constraint | Mapping | list | tuple):
        raise TypeError(
            f"confirm takes one objective, but got a {type(objective).__name__}. Call it for each, "
            "with the same runs; for a constraint, pass constraint.objective."
        )
    return check_objective(objective)


def read_confirmation_runs(
    X: Any, y: Any, setting: Floats, estimate: Estimate, models: Surrogates
) -> tuple[Floats, pd.DataFrame]:
    """Return the runs, and the responses that the estimate reads, with NaN for any that failed."""
    if not estimate.surrogates:
        raise ValueError(
            f"{estimate.objective!r} rests on no response, so there is nothing to confirm. Pass "
            "the objective of a constraint, as in constraint.objective."
        )
    space = next(iter(models.values())).space
    given = Runs.from_table(X, y, space, "confirm")
    runs, responses = given.inputs, _columns_used(given.y, estimate, models)
    is_known = np.isfinite(responses).all(axis=1).to_numpy()
    if is_known.sum() < _FEWEST_RUNS:
        raise ValueError(
            f"confirm got {is_known.sum()} run(s) with a result, and needs at least "
            f"{_FEWEST_RUNS}. About 20 is usual."
        )
    _check_setting(space, setting, runs)
    if not is_known.all():
        warn(
            f"The confirmation runs failed in {rows(runs.index[~is_known])}. The value is a guess "
            "for such cases, and the model is not taken to agree. Mend the simulator there."
        )
    fitted = next(iter(modelled(estimate.surrogates).values())).runs
    if np.isinf(np.array(space.n_values)[_is_random(space)]).any() and _are_among(runs, fitted):
        raise ValueError(
            "The model was fitted to these runs, so they cannot check it. Confirm before you add "
            "them to X, or simulate new ones from sample_runs."
        )
    return runs.to_numpy(), responses


def _columns_used(outputs: pd.DataFrame, estimate: Estimate, models: Surrogates) -> pd.DataFrame:
    """Match the columns of y to the model's: by name, or by position if either has no names."""
    names, used = list(models), list(estimate.surrogates)
    is_named = all(isinstance(name, str) for name in [*names, *outputs])
    if outputs.shape[1] == len(names) and (not is_named or len(names) == 1):
        outputs = outputs.set_axis(names, axis=1)
    elif outputs.shape[1] == len(used) == 1 and not is_named:
        outputs = outputs.set_axis(used, axis=1)
    if missing := [name for name in used if name not in outputs]:
        raise ValueError(
            f"{estimate.objective!r} needs the response {missing[0]!r}, but y has "
            f"{spell_names(outputs)}. Give y as it was given to fit."
        )
    return outputs[used]


def _check_setting(space: FactorSpace, setting: Floats, runs: pd.DataFrame) -> None:
    """Insist that the controls are at the setting, and that the noise has its distribution."""
    unit = sobol_points(max(len(space.node_columns), 1), _N_REFERENCE_RUNS)
    reference = _realised(space, setting, unit)
    allowances = pd.DataFrame(0.0, runs.index, runs.columns)
    for mixture in space.mixtures:
        parts = list(mixture.parts)
        allowances[parts] = rounding_allowances(mixture, runs[parts].to_numpy())
    for name, expected, is_random in zip(space.names, reference.T, _is_random(space), strict=True):
        values, scale = runs[name].to_numpy(), space.scales[name]
        if is_random:
            _check_sample(space, name, values, expected)
            continue
        gaps = np.abs(scale.code(values[:, None]) - scale.code(expected[:1, None])).max(axis=1)
        allowed = _ROUNDING + allowances[name].to_numpy() / (scale.high - scale.low)
        if (is_off := gaps > allowed).any():
            found, wanted = (space.spell(name, x[0], digits=6) for x in (values[is_off], expected))
            raise ValueError(
                f"The runs are from another setting: {name!r} is {found} in "
                f"{rows(runs.index[is_off])} of X, but the setting has {wanted}. {_REMEDY}"
            )


def _check_sample(space: FactorSpace, name: str, values: Floats, expected: Floats) -> None:
    """Refuse a column that is constant, or too far from its distribution by Kolmogorov's test."""
    is_control = name in space.control_names
    levels, counts = np.unique(expected, return_counts=True)
    if not np.ptp(values) and (counts.max() / len(expected)) ** len(values) < _SIGNIFICANCE:
        what = "error" if is_control else "noise"
        raise ValueError(
            f"{name!r} has one value in every run of X, so its {what} was not applied. {_REMEDY}"
        )
    # Each value is taken as the nearest that can occur, so that rounding does not part a tie.
    nearest = levels[np.searchsorted((levels[1:] + levels[:-1]) / 2, values)]
    if stats.ks_2samp(nearest, expected, method="asymp").pvalue < _SIGNIFICANCE:
        what = "are from another setting" if is_control else "are no sample of the noise"
        found = space.spell(name, values.min(), values.max())
        usual = space.spell(name, *np.quantile(expected, [0.05, 0.95], method="nearest"))
        raise ValueError(
            f"The runs {what}: {name!r} goes from {found} in X, but nine in ten should lie from "
            f"{usual}. {_REMEDY}"
        )


def _is_random(space: FactorSpace) -> np.ndarray:
    return space.is_internal | ~space.is_control


def _are_among(runs: pd.DataFrame, others: Floats) -> bool:
    return {*map(tuple, runs.to_numpy())} <= {*map(tuple, others)}
