"""Seeded random problems whose objectives have closed forms, so that brute force is cheap.

The responses are y = m(x) + s(x) z and g = a(x) + b(x) z, with z standard normal.
"""

import itertools

import numpy as np
import pandas as pd
from scipy import stats

from skrobust import Control, Noise, objectives
from skrobust._decision._result import best_front
from skrobust._decision._task import Task
from skrobust.factors._region import Region
from skrobust.factors._space import FactorSpace
from skrobust.objectives import Constraint, Cost
from skrobust.studies._truth import Truth, formula_models

CONTROLS = {
    "range": lambda name: Control(name, -2, 3),
    "log": lambda name: Control(name, 1e-3, 1e3, log=True),
    "few levels": lambda name: Control(name, levels=[1, 2, 5, 10]),
    "many levels": lambda name: Control(name, levels=range(1, 101)),
    "labels": lambda name: Control(name, levels=list("abcde")),
}
PHI = stats.norm()
_SCORES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(8)

# Each gives an objective, and its closed form in the mean m and the standard deviation s.
OBJECTIVES = {
    "Mean": (objectives.Mean, (), lambda m, s: m),
    "greatest Mean": (objectives.Mean, (True,), lambda m, s: m),
    "Variance": (objectives.Variance, (), lambda m, s: s**2),
    "MeanStd": (objectives.MeanStd, (3,), lambda m, s: m + 3 * s),
    "NominalTheBest": (objectives.NominalTheBest, (10,), lambda m, s: (m - 10) ** 2 + s**2),
    "SmallerTheBetter": (objectives.SmallerTheBetter, (), lambda m, s: m**2 + s**2),
    "LargerTheBetter": (
        objectives.LargerTheBetter,
        (),
        lambda m, s: (m[:, None] + s[:, None] * _SCORES) ** -2.0 @ _WEIGHTS / _WEIGHTS.sum(),
    ),
    "Cpk": (objectives.Cpk, (9, 11), lambda m, s: (1 - abs(m - 10)) / (3 * s)),
    "SignalToNoise": (objectives.SignalToNoise, (), lambda m, s: 20 * np.log10(m / s)),
    "Quantile": (objectives.Quantile, (0.9,), lambda m, s: m + PHI.ppf(0.9) * s),
    "CVaR": (objectives.CVaR, (0.1, True), lambda m, s: m - PHI.pdf(PHI.ppf(0.1)) / 0.1 * s),
    "OutOfSpec": (
        objectives.OutOfSpec,
        (10.6, 11),
        lambda m, s: PHI.cdf((10.6 - m) / s) + PHI.sf((11 - m) / s),
    ),
    "ExpectedLoss": (
        objectives.ExpectedLoss,
        (lambda y: np.maximum(y - 9, 0),),
        lambda m, s: (m - 9) * PHI.cdf((m - 9) / s) + s * PHI.pdf((m - 9) / s),
    ),
    "Cost": None,
}
LIMITS = ["cost", "moments", "probability", "quantile", "band", "region"]


class RandomProblem:
    """The seed picks the objective in turn, and the controls and the limits at random."""

    def __init__(self, seed, most_controls=4):
        self.rng = rng = np.random.default_rng(seed)
        kinds = rng.choice(list(CONTROLS), rng.integers(2, most_controls + 1), p=[0.4, *[0.15] * 4])
        self.controls = [CONTROLS[kind](f"x{axis}") for axis, kind in enumerate(kinds)]
        self.factors = [*self.controls, Noise("z", stats.norm())]
        self._waves = [self._random_waves(len(kinds)) for _ in range(4)]
        self._prices, self._tilt = rng.uniform(0.2, 1, len(kinds)), rng.normal(size=len(kinds))
        self.kind = list(OBJECTIVES)[seed % len(OBJECTIVES)]
        self.limits = rng.choice(LIMITS, rng.integers(4), replace=False).tolist()
        self.control_kinds = kinds.tolist()
        self.objective, self._value = Cost(self._cost), self._cost
        if OBJECTIVES[self.kind]:
            make, arguments, formula = OBJECTIVES[self.kind]
            self.objective = make(*arguments, response="y")
            self._value = lambda x: formula(*self._moments(x, "y"))
        self.sign = -1 if getattr(self.objective, "maximize", False) else 1
        self.constraints, self._bounded, self.feasible = [], [], None
        for limit in self.limits:
            self._add_limit(limit)

    def simulator(self, runs):
        # A setting comes with thousands of noise nodes in a row. Its moments are computed once.
        columns = {each.name: np.asarray(runs[each.name]) for each in self.controls}
        is_new = np.append(True, np.any([x[1:] != x[:-1] for x in columns.values()], axis=0))
        settings, rows = {name: x[is_new] for name, x in columns.items()}, is_new.cumsum() - 1
        moments = {name: self._moments(settings, name) for name in "yg"}
        return {name: m[rows] + s[rows] * np.asarray(runs["z"]) for name, (m, s) in moments.items()}

    def solve(self):
        space = FactorSpace(self.factors)
        models = formula_models(space, self.simulator)
        return Truth(Region(space, self.feasible), models, self.objective, self.constraints).optimum

    def judge_front(self):
        """Trace the front against the greatest mean of g, and compare it with 100,000 settings.

        Return by how much the worst row is dominated, and an end falls short, in the front's
        ranges; and the worst excess over a limit. That is infinite if a front was missed.
        """
        space = FactorSpace(self.factors)
        models, other = formula_models(space, self.simulator), objectives.Mean(True, response="g")
        region = Region(space, self.feasible)
        task = Task([self.objective, other], self.constraints, models, region, is_plug_in=True)
        front, _ = best_front(task, None, 12)
        grid = self.grid(100_000)
        grid = grid[self.excess(grid) <= -2e-3]
        if not (len(front) and len(grid)):
            return 0, 0, np.inf if len(grid) else 0
        ours, every = (np.c_[self.cost(x), -self._score(x, 0)] for x in (front, grid))
        every = every[np.lexsort(every.T[::-1])]
        least_so_far = np.minimum.accumulate(every[:, 1])
        best = every[np.append(True, least_so_far[1:] < least_so_far[:-1])]
        ranges = np.maximum(np.ptp(np.r_[ours, best], axis=0), every.std(axis=0) / 50 + 1e-12)
        dominated = ((ours[:, None] - best) / ranges).min(axis=-1).max()
        short = ((ours.min(axis=0) - best.min(axis=0)) / ranges).max()
        return dominated, short, self.excess(front).max()

    def judge(self, result):
        """Return how far a result falls short of the best of 100,000 settings, and its excess."""
        grid, setting = self.grid(100_000), pd.DataFrame([result.setting.to_dict()])
        costs, is_feasible = self.cost(grid), self.excess(grid) <= -2e-3  # clearly so
        shortfall = (
            self.cost(setting)[0] - costs.min(where=is_feasible, initial=np.inf)
        ) / costs.std()
        if result.feasible:
            return shortfall, self.excess(setting)[0]
        return shortfall, np.inf if is_feasible.any() else 0

    def cost(self, settings):
        """Return the objective, turned to be minimised."""
        return self.sign * self._value(settings)

    def excess(self, settings):
        """Return the worst excess over a limit, in units of that quantity's spread."""
        worst = np.full(len(settings), -np.inf)
        for limit, (formula, spread) in zip(self.constraints, self._bounded, strict=True):
            lower = -np.inf if limit.lower is None else limit.lower
            values = formula(settings)
            worst = np.maximum(worst, np.maximum(lower - values, values - limit.upper) / spread)
        return np.where(self.feasible(settings), worst, np.inf) if self.feasible else worst

    def grid(self, size):
        """Return every combination of levels, with as many steps in each range as fit the size."""
        counts = [len(each.levels or ()) for each in self.controls]
        per_range = (size / np.prod([c for c in counts if c])) ** (1 / max(counts.count(0), 1))
        axes = [
            each.levels
            or (np.geomspace if each.log else np.linspace)(
                each.low, each.high, max(int(per_range), 9)
            )
            for each in self.controls
        ]
        names = [each.name for each in self.controls]
        if np.prod(list(map(len, axes)), dtype=float) > 4 * size:
            rng = np.random.default_rng(0)
            return pd.DataFrame({n: rng.choice(a, size) for n, a in zip(names, axes, strict=True)})
        return pd.DataFrame(itertools.product(*axes), columns=names)

    def _add_limit(self, limit):
        if limit == "region":
            self.feasible = lambda x: (self._unit(x) - 0.5) @ self._tilt <= 0.05
            return
        objective, formula = {
            "cost": (Cost(self._cost), self._cost),
            "moments": (objectives.MeanStd(2, response="g"), lambda x: self._score(x, 2)),
            "quantile": (
                objectives.Quantile(PHI.cdf(-1), response="g"),
                lambda x: self._score(x, -1),
            ),
            "band": (objectives.Mean(response="g"), lambda x: self._score(x, 0)),
            "probability": (
                objectives.OutOfSpec(upper=10, response="g"),
                lambda x: PHI.sf((10 - self._moments(x, "g")[0]) / self._moments(x, "g")[1]),
            ),
        }[limit]
        values = formula(self.grid(2000))
        lower, upper = np.quantile(values, [0.3, 0.35])
        upper, spread = (0.02, 0.2) if limit == "probability" else (upper, values.std())
        is_band = limit == "band" and lower < upper
        # Off the quantile, which for discrete controls is the value of some setting.
        limits = (lower - spread / 300 if is_band else None, upper + spread / 300)
        self.constraints.append(Constraint(objective, *limits))
        self._bounded.append((formula, spread))

    def _random_waves(self, width):
        rates, phases = (
            self.rng.normal(0, 6 / np.sqrt(width), (width, 4)),
            self.rng.uniform(0, 7, 4),
        )
        return lambda unit: np.cos(unit @ rates + phases) @ [0.8, 0.6, 0.4, 0.3]

    def _unit(self, settings):
        columns = []
        for each in self.controls:
            x = np.asarray(settings[each.name])
            if each.levels and isinstance(each.levels[0], str):
                places = zip(each.levels, [0.5, 0, 1, 0.25, 0.75], strict=True)  # in no order
                columns.append(sum((x == label) * place for label, place in places))
            elif each.levels:
                columns.append(x / max(each.levels))
            else:
                columns.append((np.log10(x) + 3) / 6 if each.log else (x + 2) / 5)
        return np.stack(columns, axis=-1).astype(float)

    def _moments(self, settings, name):
        unit, (mean, deviation) = self._unit(settings), self._waves[2 * (name == "g") :][:2]
        return 10 + mean(unit), 0.15 * np.exp(deviation(unit) / 2)

    def _score(self, settings, score):
        mean, deviation = self._moments(settings, "g")
        return mean + score * deviation

    def _cost(self, settings):
        return self._unit(settings) @ self._prices
