"""Trying a study's parts on made-up data, so that whatever cannot work fails before any run."""

import warnings
from collections.abc import Collection, Hashable, Iterator, Sequence
from contextlib import suppress
from functools import partial
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
from scipy import special
from scipy.stats import qmc
from sklearn.compose import TransformedTargetRegressor

from .._decision._refusals import check_resolved
from .._integration._function import ResponseFunction
from .._model._fitting import check_enough_runs, fit_models
from .._model._model import FittedModel
from .._model._regressors import prepared
from .._model._smooth import check_can_scatter
from .._typing import Floats
from ..factors._distribution import PLAIN
from ..factors._region import Region
from ..factors._space import FactorSpace
from ..kriging import Kriging
from ..objectives import Cpk, Objective, SignalToNoise
from ..objectives._base import BuiltInObjective
from ..objectives._checks import check_fits, check_reduce
from ..objectives._constraints import Constraint, Cost, Quantity
from ..objectives._losses import ExpectedLoss, loss_of_each
from ..objectives._specification import readers_in

_MOST_GUESSED = 6  # responses of one function; each is tried both as a number and as a curve
_N_MADE_UP_POINTS = 7  # of a curve: an odd size, which an array of runs is unlikely to match


def made_up_runs(region: Region, count: int) -> Floats:
    """Return allowed runs that are spread over all the factors, at less cost than a design."""
    space, rng = region.space, np.random.default_rng(0)
    runs = space.from_unit(qmc.LatinHypercube(len(space.names), rng=rng).random(count), PLAIN)
    runs[:, space.is_control] = region.settings(region.sample(count, rng))
    return runs


def rehearse_fit(
    regressor: Any,
    space: FactorSpace,
    runs: Floats,
    seed: int,
    *,
    needs_posterior: bool = False,
    include_scatter: bool = False,
) -> None:
    """Fit any regressor of the user's to made-up responses at runs like those planned."""
    check_enough_runs(len(runs), runs.shape[1], "The design")
    if regressor is None:
        return
    model = prepared(regressor, space, seed)
    for part in (model, *model.get_params().values()):
        if isinstance(part, TransformedTargetRegressor):  # its transform may suit only the true y
            part.set_params(transformer=None, func=None, inverse_func=None)
    # Kriging only needs its parameters checked, and fits a constant at once. Others get a smooth
    # response in (0, 1), which suits those that need it positive, or a proportion.
    slope = 0 if type(model) is Kriging else 1
    y = special.expit(slope * np.arcsinh(space.code(runs)).mean(axis=1))
    try:
        with warnings.catch_warnings(action="ignore"):
            (fitted,) = fit_models(space, model, runs, pd.DataFrame(y), seed, {}).values()
            fitted.predict(runs[:1])
            _ = fitted.loo_error  # which refits any regressor but a Gaussian process, on fewer runs
    except Exception as error:
        error.add_note("The regressor failed a trial fit, so no run was spent. Correct it.")
        raise
    if include_scatter and isinstance(fitted, FittedModel):
        check_can_scatter(fitted)
    if needs_posterior and not fitted.has_posterior:
        raise TypeError(
            "A search needs the uncertainty of a Gaussian process, which "
            f"{regressor!r} lacks, or hides in a subclass or wrapper. Leave regressor None, or "
            "give a Kriging or GaussianProcessRegressor: alone, at the end of a Pipeline, or in a "
            "search."
        )


def rehearse_goal(
    objective: Quantity,
    constraints: Sequence[Constraint],
    space: FactorSpace,
    runs: Floats,
    include_scatter: bool,
) -> None:
    """Call the user's own costs, losses, objectives and response functions."""
    if isinstance(objective, Cpk | SignalToNoise) and not (space.distributions or include_scatter):
        raise ValueError(
            f"{objective!r} divides by the spread that the noise causes, but there is no noise. "
            "Declare a Noise or an error, pass scatter='include' for a stochastic simulator, or "
            "use an objective such as NominalTheBest."
        )
    for quantity in (objective, *(each.objective for each in constraints)):
        if isinstance(quantity, Cost):
            quantity(space.present_settings(runs[:1, space.is_control]))
    for quantity in readers_in(objective, constraints):
        space.read_at(quantity.at, repr(quantity))
        if callable(quantity.response):
            check_fits(quantity, None)
        if isinstance(quantity, ExpectedLoss):
            _rehearse_loss(quantity)
        elif not isinstance(quantity, BuiltInObjective):
            _rehearse_reduce(quantity)
        if callable(quantity.response):
            _rehearse_function(quantity, space, runs)
    check_resolved(space.with_scatter(1) if include_scatter else space, [objective], constraints)


def _rehearse_reduce(objective: Objective) -> None:
    """Check `reduce`, unless it refuses the made-up responses themselves."""
    table = np.linspace(0.2, 0.8, 3)[:, None] + np.linspace(-0.1, 0.1, 8)
    try:
        with np.errstate(all="ignore"):
            objective.reduce(table.copy(), np.full(8, 1 / 8))
    except ValueError:  # as from a table that covers only the true responses
        if not _takes_one_number(objective):
            return
    check_reduce(objective, table)


def _takes_one_number(objective: Objective) -> bool:
    try:
        objective(0.5)
    except (ValueError, IndexError):
        return False
    return True


def _rehearse_function(objective: Objective, space: FactorSpace, runs: Floats) -> None:
    """Insist that a response function works on arrays. Its names wait for the simulator's.

    Which responses are curves is not known yet either, so it may take any of them for one.
    """
    assert callable(objective.response)
    function = ResponseFunction(objective.response, space, _AnyResponse(space), repr(objective))
    read: list[Hashable] = []
    try:
        _try_function(function, runs, (), read)
    except (TypeError, ValueError):
        names = list(dict.fromkeys(read))[:_MOST_GUESSED]
        for count in range(1, len(names) + 1):
            for curves in combinations(names, count):
                with suppress(TypeError, ValueError):
                    return _try_function(function, runs, curves, [])
        raise


def _try_function(
    function: ResponseFunction, runs: Floats, curves: Collection[Hashable], read: list[Hashable]
) -> None:
    def values_of(name: Hashable, count: int = len(runs)) -> Floats:
        read.append(name)
        values = np.linspace(0.4, 0.6, count)
        return (
            values[:, None] + np.linspace(0, 0.1, _N_MADE_UP_POINTS) if name in curves else values
        )

    try:
        function.call_unchecked(runs[:1], 1, partial(values_of, count=1))
    except LookupError:  # it needs the responses' names, or a curve's points
        return
    except ValueError:  # it refuses the made-up responses; or a wrong guess at a curve
        if not curves:
            return
    except (TypeError, AttributeError):  # the call below explains it
        pass
    function.check(runs, values_of)


class _AnyResponse(Collection):
    """Stands for the names of the responses, which only the simulator's first run shows."""

    def __init__(self, space: FactorSpace) -> None:
        self._factors = space.names

    def __contains__(self, name: object) -> bool:
        return name not in self._factors

    def __iter__(self) -> Iterator[Hashable]:
        raise LookupError("The responses are not known yet.")

    def __len__(self) -> int:
        raise LookupError("The responses are not known yet.")


def _rehearse_loss(objective: ExpectedLoss) -> None:
    """Insist that the loss works on arrays, unless it refuses the made-up response itself."""
    try:
        with np.errstate(all="ignore"):
            objective.loss(np.array([0.5]))
    except ValueError:  # as from a table that covers only the true responses
        return
    except TypeError:  # the call below explains it
        pass
    loss_of_each(objective, np.full(3, 0.5))
