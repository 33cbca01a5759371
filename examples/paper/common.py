"""The paper's way of modelling and testing, which both its examples share."""

import warnings
from itertools import product

import numpy as np
import pandas as pd
from scipy import stats

from skrobust import DoubleTransformNoise, Kriging, RobustGPEvaluator


def papers_model(problem, X):
    """Fit ordinary kriging with a Gaussian correlation."""
    model = RobustGPEvaluator(problem.factors, Kriging("gaussian", None), random_state=0)
    with warnings.catch_warnings():  # the poor fits are part of what is measured
        warnings.filterwarnings("ignore", "Poor fit")
        return model.fit(X, problem.simulator(X))


def prediction_error(problem, model, seed):
    """Return the root mean squared error at 100 scrambled Sobol points, distributed as in use."""
    unit = stats.qmc.Sobol(len(problem.factors), rng=seed).random(128)[:100]
    X = (
        DoubleTransformNoise(problem.factors, alpha=1)
        .set_output(transform="pandas")
        .fit_transform(unit)
    )
    return float(np.sqrt(np.mean((model.predict(X) - problem.simulator(X)) ** 2)))


def medians(results, measures):
    """Tabulate each design's medians, with 95% intervals from resampling whole designs."""
    rows = {}
    for (design, group), measure in product(results.groupby("design", sort=False), measures):
        table = np.array(group.groupby("seed")[measure].apply(list).tolist())
        picks = np.random.default_rng(0).integers(len(table), size=(2000, len(table)))
        low, high = np.quantile(np.median(table[picks], axis=(1, 2)), [0.025, 0.975])
        rows[design, measure] = {"median": np.median(table), "low": low, "high": high}
    return pd.DataFrame(rows).T
