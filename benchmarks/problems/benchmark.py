"""A problem as a study is given it, with the truth by which the study is judged."""

import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import product
from typing import Any, Protocol, Self

import numpy as np
import pandas as pd
from scipy import stats

from skrobust import Control, MaxProLHD, Mixture, Noise
from skrobust.problems import Problem

_N_BLIND_CHOICES = 128  # give the median to about a tenth, which is enough for a unit
_MOST_CORNERS = 256
# A large population lets CMA-ES see the trend under many local optima. Its first step is short from
# the centre, to follow the nearest funnel, and long from a random start, to find another.
_POPULATION, _CENTRAL_STEP, _RANDOM_STEP = 40, 0.1, 0.25
_LAST_STEP = 1e-4  # of a range; finer steps change no regret that counts
# Enough for a few starts. The seconds keep the dearest integrals from taking hours.
_TRIES_A_CONTROL, _SECONDS_A_CONTROL = 3000, 10


class Truth(Protocol):
    """The true values of a problem."""

    def value(self, setting: pd.Series, objective: Any) -> float:
        """Return an objective's value at a setting."""

    def best_and_blind(self) -> tuple[float, float]:
        """Return the problem's objective at its best, and its median over the settings."""


@dataclass(frozen=True)
class FormulaTruth:
    """The package's own integrators and solver on the formula, with no model between.

    Other cases check those against closed forms and brute force.
    """

    problem: Problem

    def value(self, setting: pd.Series, objective: Any) -> float:
        """Return an objective's value at a setting."""
        own = setting[control_names(self.problem.factors)]
        return self.problem.evaluate(own, objective)["objective"].item()

    def best_and_blind(self) -> tuple[float, float]:
        """Return the best value known, and the median.

        The solver can miss a narrow peak, or the best of many. So where the controls are plain
        ranges with no limits, the corners and another optimiser give a second opinion.
        """
        problem, sign = self.problem, sign_of(self.problem.objective)
        controls = [each for each in problem.factors if not isinstance(each, Noise)]
        settings = MaxProLHD(controls, n_runs=_N_BLIND_CHOICES, random_state=0).generate()
        least = sign * problem.optimum.value
        is_box = all(isinstance(x, Control) and not (x.levels or x.step) for x in controls)
        if is_box and not problem.constraints:
            low, high = np.array([(each.low, each.high) for each in controls]).T

            def signed(unit: Any) -> np.ndarray:
                inside = np.clip(low + (high - low) * unit, low, high)  # despite rounding
                return sign * problem.evaluate(inside)["objective"].to_numpy()

            least = min(least, _least_in_cube(signed, len(controls)))
        return sign * least, problem.evaluate(settings)["objective"].median()


def _least_in_cube(function: Callable[[Any], np.ndarray], width: int) -> float:
    """Return the least value at the unit cube's corners, and by CMA-ES from several starts."""
    from cma import CMAEvolutionStrategy

    values = [*function(list(product([0, 1], repeat=width)))] if 2**width <= _MOST_CORNERS else []
    rng, deadline = np.random.default_rng(0), time.process_time() + _SECONDS_A_CONTROL * width
    options = {"bounds": [0, 1], "popsize": _POPULATION, "tolx": _LAST_STEP, "verbose": -9}
    start, step = np.full(width, 0.5), _CENTRAL_STEP

    def may_go_on() -> bool:
        return len(values) < _TRIES_A_CONTROL * width and time.process_time() < deadline

    # CMA-ES takes two variables or more, and the solver's scan of one is dense.
    while width > 1 and may_go_on():
        strategy = CMAEvolutionStrategy(start, step, options | {"seed": 1 + len(values)})
        while may_go_on() and not strategy.stop():
            points = strategy.ask()
            values += [*function(points)]
            strategy.tell(points, values[-len(points) :])
        start, step = rng.random(width), _RANDOM_STEP
    return min(values)


@dataclass(frozen=True, eq=False)
class Benchmark(Problem):
    """A problem, with what else a study is told of it.

    The truth is that of the simulator itself, unless `known` gives another. A stochastic simulator
    takes a random generator before the run.
    """

    feasible: Callable[[pd.DataFrame], Any] | None = None
    fixed: Mapping[str, Any] | None = None
    tolerances: Sequence[Control] = ()
    batch_size: int = 1
    is_stochastic: bool = False
    known: Truth | None = field(default=None, repr=False)

    @classmethod
    def of(cls, problem: Problem, **changes: Any) -> Self:
        """Return one of the package's problems as a benchmark."""
        return cls(**{name: getattr(problem, name) for name in Problem.__annotations__} | changes)

    @property
    def truth(self) -> Truth:
        """What judges a setting."""
        return self.known or FormulaTruth(self)

    def posed(self, seed: int, budget: int) -> Self:
        """Return the problem with a case's budget, and with its own random numbers."""
        rng = np.random.default_rng(seed)
        simulator = partial(self.simulator, rng) if self.is_stochastic else self.simulator
        return replace(self, simulator=simulator, n_runs=budget or self.n_runs)


def sign_of(objective: Any) -> int:
    """Return 1 if an objective is minimised, and -1 if it is maximised."""
    return -1 if getattr(objective, "maximize", False) else 1


def control_names(factors: Sequence[Any]) -> list[str]:
    """Return the columns of a setting."""
    controls = [each for each in factors if not isinstance(each, Noise)]
    return [n for x in controls for n in (x.parts if isinstance(x, Mixture) else [x.name])]


def unit_factors(n_controls: int, n_noises: int, noise: Any = None) -> list[Control | Noise]:
    """Return controls x1, x2... on [0, 1], and noise z1, z2..., by default standard normal."""
    controls = [Control(f"x{number}", 0, 1) for number in range(1, n_controls + 1)]
    noises = [Noise(f"z{number}", noise or stats.norm()) for number in range(1, n_noises + 1)]
    return [*controls, *noises]


def on_rows(function: Callable[[np.ndarray], Any], factors: Sequence[Any]) -> Callable[[Any], Any]:
    """Turn a function of a table, with a column for each factor, into a simulator."""

    def simulator(run: Any) -> Any:
        columns = np.broadcast_arrays(*(run[each.name] for each in factors))
        return np.reshape(
            function(np.column_stack([x.ravel() for x in columns])), columns[0].shape
        )[()]

    return simulator
