"""A problem as a study is given it, with the truth by which the study is judged."""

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
        """Return the better of the solver's optimum and the best corner, and the median."""
        problem = self.problem
        controls = [each for each in problem.factors if not isinstance(each, Noise)]
        settings = MaxProLHD(controls, n_runs=_N_BLIND_CHOICES, random_state=0).generate()
        values = [problem.optimum.value]
        # The solver can miss a narrow peak in a corner.
        is_box = all(isinstance(x, Control) and not x.levels for x in controls)
        if is_box and not problem.constraints and 2 ** len(controls) <= _MOST_CORNERS:
            ends = product(*((each.low, each.high) for each in controls))
            values += list(
                problem.evaluate(pd.DataFrame(ends, columns=list(settings)))["objective"]
            )
        best = max(values) if sign_of(problem.objective) < 0 else min(values)
        return best, problem.evaluate(settings)["objective"].median()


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
