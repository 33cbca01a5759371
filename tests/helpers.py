"""Small problems with known answers, shared by the tests."""

import os
import subprocess
import sys
import time
from contextlib import suppress

import numpy as np
import pandas as pd
import psutil
import pytest
from scipy import stats
from sklearn.base import clone
from sklearn.gaussian_process import GaussianProcessRegressor

from skrobust import Control, Noise

TOY_FACTORS = [Control("x", 0, 1), Noise("z", stats.norm(0.5, 1 / 6))]

MIXED_FACTORS = [
    Noise("load", stats.norm(100, 3)),
    Control("width", 2, 8),
    Noise("gain", stats.uniform(50, 250)),
    Control("angle", -1, 1),
]

Z_95 = stats.norm.ppf(0.95)

COVARIANCE = np.array([[1, 1.6], [1.6, 4]])


T_95 = stats.t(4).ppf(0.95)


def error_factors(process, X, y, means, refit=None):
    """The factors on a process's errors at these predictions, as docs/trust.md gives them.

    They are found by leaving each run out in earnest. `refit` gives the kernel for some runs.
    """
    X, y = np.asarray(X, dtype=float), np.asarray(y, dtype=float)
    folds = y.argsort().argsort() % 5

    def left_out(kernel):
        blank = GaussianProcessRegressor(kernel, alpha=process.alpha, optimizer=None)
        fits = (clone(blank).fit(np.delete(X, i, 0), np.delete(y, i)) for i in range(len(y)))
        found = np.hstack([fit.predict(X[[i]], return_std=True) for i, fit in enumerate(fits)])
        centre = np.average(y, weights=found[1])
        variance = np.average((y - centre) ** 2, weights=found[1])
        return *found, lambda m: np.sqrt(1 + (m - centre) ** 2 / variance / 2)

    scores, (_, own_deviations, own_growth) = [], left_out(process.kernel_)
    for fold in range(5):
        rest = X[folds != fold], y[folds != fold]
        predicted, deviations, growth = left_out(refit(*rest) if refit else process.kernel_)
        sizes = np.array([deviations * growth(predicted), own_deviations * own_growth(predicted)])
        scores += list(((y - predicted) / sizes).T[folds == fold])
    return max(1, *np.sqrt(np.mean(np.square(scores), axis=0))) * own_growth(means)


def calibrated_posterior(process, points):
    """The means and the scale matrix of a fitted process's Student t posterior."""
    means, covariance = process.predict(points, return_cov=True)
    factors = error_factors(process, process.X_train_, process.y_train_, means)
    return means, covariance * np.outer(factors, factors)


def banana(count, seed=0):
    """Samples whose dependence is far from linear."""
    heat, scatter = np.random.default_rng(seed).normal(size=(2, count))
    return pd.DataFrame({"heat": 20 + 5 * heat, "damp": heat**2 + heat / 2 + scatter / 4})


EVERY_KIND = [
    Control("x", 2, 8),
    Noise(["a", "b"], stats.multivariate_normal([0, 5], COVARIANCE)),
    Control("t", 0, 1, error=stats.Normal(mu=0, sigma=0.05)),
    Noise.from_samples(banana(100)),
    Control("r", 50, 150, relative_error=stats.uniform(-0.05, 0.1)),
    Noise("count", stats.binom(4, 0.5)),
]


def toy(run):
    """Its mean over the noise is 1, and its variance (x - 0.3) ** 2."""
    return 1 + 6 * (run["x"] - 0.3) * (run["z"] - 0.5)


def reach_needed(truth, value, lower, upper):
    """Return how far each truth lies from its estimate, with 1 at the interval's end."""
    truth, value, lower, upper = map(np.asarray, (truth, value, lower, upper))
    return (truth - value) / (np.where(truth > value, upper, lower) - value)


def slow_except(cases, *quick):
    """Return a test's cases, marked slow but for those at these positions."""
    return [
        pytest.param(
            *(case if isinstance(case, tuple) else [case]),
            marks=() if position in quick else pytest.mark.slow,
        )
        for position, case in enumerate(cases)
    ]


def unit_controls(count):
    return [Control(f"x{column}", 0, 1) for column in range(count)]


def centred_levels(count):
    return (np.arange(count) + 0.5) / count


def is_latin(unit):
    return np.allclose(np.sort(unit, axis=0), centred_levels(len(unit))[:, None])


def run_python(*arguments, **environment):
    """Return what a fresh interpreter prints."""
    done = subprocess.run(
        [sys.executable, *map(str, arguments)],
        capture_output=True,
        text=True,
        env=os.environ | environment,
        check=False,
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


BRACKET = [
    Control("material", levels=["steel", "brass", "nylon"]),
    Control("size", levels=[4, 6, 10, 16]),
    Control("stiffness", 1e-2, 1e2, log=True),
    Control("angle", 0, 1),
    Noise("load", stats.norm(0, 1)),
    Noise("site", levels=["dry", "wet"], weights=[3, 1]),
]


def bracket(run):
    """Under `no_corner`, its mean is least at BRACKET_OPTIMUM, where it is 1.27."""
    price = np.select([run["material"] == "brass", run["material"] == "steel"], [1.0, 1.5], 2.0)
    decades = np.log10(run["stiffness"])
    bowl = (decades / 4 - 0.4) ** 2 + (run["angle"] - 0.9) ** 2
    wear = (run["site"] == "wet") * 0.4
    return price + (run["size"] - 10) ** 2 / 100 + 4 * bowl + wear + 0.3 * run["load"] ** 2 - 0.31


def no_corner(settings):
    return np.log10(settings["stiffness"]) / 4 + settings["angle"] <= 1


ONLY_LEVELS = [
    Control("a", levels=[1, 2, 3]),
    Control("b", levels=["x", "y", "z"]),
    Noise("z", levels=[0, 1]),
]
BRACKET_OPTIMUM = {"material": "brass", "size": 10, "stiffness": 10.0, "angle": 0.75}


def near_the_bracket_optimum(rel):
    return BRACKET_OPTIMUM | {
        x: pytest.approx(BRACKET_OPTIMUM[x], rel) for x in ("stiffness", "angle")
    }


def wait_until(condition):
    deadline = time.monotonic() + 120  # only so that a fault fails, and does not hang
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def is_gone(pid):
    with suppress(psutil.NoSuchProcess):
        return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    return True
