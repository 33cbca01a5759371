"""Studies that hold every kind of factor, objective and response, and what is asked of them.

``python -m tests.storage.studies FOLDER`` loads the studies saved there, and prints their answers.
"""

import json
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats

from skrobust import (
    Campaign,
    Control,
    Kriging,
    MaxProLHD,
    Mixture,
    Noise,
    ResponseRange,
    RobustGPEvaluator,
    load,
)
from skrobust import objectives as o
from tests.helpers import COVARIANCE, banana

POINTS = np.linspace(0, 1, 20)


class Ramp(stats.rv_continuous):
    def _cdf(self, x, power):
        return x**power

    def _pdf(self, x, power):
        return power * x ** (power - 1)

    def _ppf(self, q, power):
        return q ** (1 / power)


class Shortfall(o.Objective):
    def __init__(self, levels, *, response=None):
        super().__init__(response=response)
        self.levels = levels

    def reduce(self, responses, weights):
        return np.logaddexp(self.levels.sum() - responses, 0) @ weights


def price(setting):
    return setting["x"]


def ratio(r):
    return r["a"] / r["b"]


def not_thin(settings):
    return settings["x"] > 0.1


FUNCTIONS = [Ramp, Shortfall, price, ratio, not_thin, np.square]
SIMPLE = [Control("x", 0, 1, unit="mm"), Noise("z", stats.norm(0, 0.5))]
CONTROLS = [
    Control("x", 0.1, 10, log=True, relative_error=stats.uniform(-0.02, 0.04)),
    Control("turns", 10, 20, step=2),
    Control("size", levels=[1, 2.5, 4], error=stats.Normal(mu=0, sigma=0.1)),
    Control("grade", levels=["007", "NA", True, 3]),
    Mixture({"resin": (40, 80), "filler": (0, 50), "dye": (0, 20)}, total=100, unit="%"),
    Noise("site", levels=["dry", "wet"], weights={"wet": 1, "dry": 3}),
]
NOISES = [
    SIMPLE[0],
    Noise(["p", "q"], stats.multivariate_normal([0, 5], COVARIANCE), unit=["V", None]),
    Noise.from_samples(banana(30)),
    Noise("wear", Ramp(a=0, b=1)(2.0)),
    Noise(["load", "gap"], [stats.lognorm(0.3), stats.Uniform(a=1, b=2)], correlation=-0.6),
]
MASK = pd.Series(np.where(POINTS > 0.5, 1.4, np.inf), POINTS)
OBJECTIVES = [
    o.Mean(True, response="a"),
    o.Variance(response=ratio),
    o.MeanStd(2, response="short[1]"),
    o.NominalTheBest(POINTS, response="long"),
    o.SmallerTheBetter(response="short"),
    o.LargerTheBetter(response="b"),
    o.ExpectedLoss(np.square, response="a"),
    o.SignalToNoise(response="b"),
    o.Cpk(upper=3, response="a"),
    o.Quantile(0.9, response="a"),
    o.CVaR(0.2, maximize=True, response="b"),
    o.OutOfSpec(upper=MASK, response="long"),
    o.AnyOutOfSpec([o.OutOfSpec(0, 2, response="a"), o.OutOfSpec(lower=2.5, response="b")]),
    o.Cost(price),
    Shortfall(np.array([0.5, 1.0]), response="a"),
]


def responses(X):
    x, z = X["x"].to_numpy(), X["z"].to_numpy()
    curve = np.sin(POINTS * (2 + x[:, None])) + z[:, None] * POINTS * (x[:, None] - 0.2)
    return {
        "a": 1 + (x - 0.3) * z + x**2,
        "b": np.exp(1 + z / 4 - x / 3),
        "short": curve[:, [5, 15]],
        "long": pd.DataFrame(curve, X.index, POINTS),
    }


def design(factors, n_runs):
    return MaxProLHD(factors, n_runs=n_runs, random_state=0).generate()


def smooth(X):
    numbers = X.select_dtypes("number")
    return np.tanh(
        ((numbers - numbers.mean()) / numbers.std()).to_numpy() @ np.ones(numbers.shape[1]) / 9
    )


def in_pieces(X):
    v, rng = (X["x"] + X["z"] / 10).to_numpy(), np.random.default_rng(0)
    return {
        "clipped": np.where(v > 0.9, 7, np.maximum(v, 0.3)),
        "passed": v + rng.normal(0, 0.3, len(X)) > 0.5,
        "jumping": v + 2 * (v > 0.6),
        "curve": np.outer(v + 2 * (v > 0.6), np.arange(13)) + np.outer(v**2, np.arange(13) % 2),
        "sampled": v + rng.normal(0, 0.1, len(X)),
        "sampled_stderr": np.full(len(X), 0.1),
    }


def make_all():
    """Return the studies by name."""
    X, studies = design(SIMPLE, 14), {}
    y = responses(X) | {"constant": np.full(14, 2.0), "absent": np.full(14, np.nan)}
    y["a"][3] = np.nan
    model = RobustGPEvaluator(SIMPLE, feasible=not_thin, on_missing="drop", random_state=0)
    studies["responses"] = model.fit(X, y)
    for name, factors in {"controls": CONTROLS, "noises": NOISES}.items():
        X = design(factors, 20)
        regressor = Kriging("matern", None, 1e-6)
        studies[name] = RobustGPEvaluator(factors, regressor, random_state=1).fit(X, smooth(X))
    X = pd.concat([design(SIMPLE, 20)] * 2)
    errors = np.random.default_rng(0).exponential(size=40) * (0.05 + X["x"] / 3)
    studies["scatter"] = RobustGPEvaluator(SIMPLE, scatter="include").fit(X, X["z"] + errors)
    studies["undeclared"] = RobustGPEvaluator().fit(X[:20].to_numpy(), smooth(X[:20]))
    X, declared = design(SIMPLE, 30), [ResponseRange("clipped", high=5, failure_codes=[7])]
    model = RobustGPEvaluator(SIMPLE, responses=declared, random_state=0)
    studies["pieces"] = model.fit(X, in_pieces(X))
    limit = o.Constraint(o.Mean(response=ratio), upper=0.6, confidence=0.9)
    options = {"n_runs": 20, "n_initial_runs": 12, "progress": False, "random_state": 0}
    campaign = Campaign(SIMPLE, OBJECTIVES[-1], constraints=[limit], feasible=not_thin, **options)
    for count in (None, 2):
        X = campaign.ask(count)
        y = pd.DataFrame({name: responses(X)[name] for name in "ab"}, X.index)
        campaign.tell(X, y.mask(y.index.to_series() == 5, axis=0))
    campaign.cancel(campaign.ask(3)[:1])
    campaign.result()
    return studies | {"campaign": campaign}


def answers(name, study):
    """Return numbers that rest on all the parts of a study."""
    if name == "campaign":
        found = [study.X_, study.y_, study.history_, study.result().setting, study.ask(2)]
        found += [study.pending_.index, study.model_.loo_error_]
    elif name == "undeclared":
        found = study.predict([[0.3, 0.1]], return_std=True)
    else:
        X = design(study.factors_, 4)
        setting = X[:1][[x for x in X if x in ("x", "turns", "size", "grade", *CONTROLS[4].parts)]]
        goals = dict(enumerate(OBJECTIVES)) if name == "responses" else o.Variance()
        if name == "pieces":
            goals = {x: o.Variance(response=x) for x in ("clipped", "passed", "jumping", "sampled")}
        found = [
            *study.predict(X, return_std=True),
            study.evaluate(setting, goals),
            study.loo_error_,
        ]
        if name in ("responses", "scatter"):
            goal = o.Variance(response="a" if name == "responses" else None)
            best = study.optimize(goal)
            found += [best.setting, best.interval, study.suggest(goal, 2)]
    return np.concatenate([np.asarray(each, dtype=float).ravel() for each in found]).tolist()


def loaded_answers(folder):
    paths = sorted(Path(folder).glob("*.json"))
    return {path.stem: answers(path.stem, load(path, FUNCTIONS)) for path in paths}


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    print(json.dumps(loaded_answers(sys.argv[1])))
