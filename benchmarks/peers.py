"""Data to fit, and other packages' Gaussian-kernel models, as the speed benchmarks share them."""

import warnings
from collections.abc import Callable

import numpy as np
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF, ConstantKernel

from skrobust import DoubleTransformNoise, MaxProLHD, problems

Predictor = Callable[[np.ndarray], np.ndarray]


def piston_runs(n_runs: int, seed: int = 0) -> tuple[np.ndarray, np.ndarray]:
    """Return runs of the piston, with the inputs scaled to span about 1, and its responses."""
    problem = problems.piston()
    X = MaxProLHD(problem.factors, n_runs=n_runs, random_state=seed).generate()
    low, high = DoubleTransformNoise(problem.factors).fit_transform([[0.01] * 7, [0.99] * 7])
    return (X.to_numpy() - low) / (high - low), problem.simulator(X).to_numpy()


def fit_scikit_learn(X: np.ndarray, y: np.ndarray, n_starts: int = 3) -> Predictor:
    """Fit scikit-learn's process, with a length scale for each input."""
    kernel = ConstantKernel() * RBF(np.ones(X.shape[1]), (1e-2, 1e3))
    options = {"n_restarts_optimizer": n_starts - 1, "normalize_y": True, "random_state": 0}
    with warnings.catch_warnings(action="ignore"):
        return GaussianProcessRegressor(kernel, alpha=1e-8, **options).fit(X, y).predict


def fit_egobox(X: np.ndarray, y: np.ndarray) -> Predictor:
    """Fit egobox's process at its defaults, which are the paper's model."""
    import egobox

    return egobox.Gpx.builder(seed=0).fit(X, y).predict


def fit_smt(X: np.ndarray, y: np.ndarray) -> Predictor:
    """Fit SMT's kriging at its defaults, which are the paper's model."""
    from smt.surrogate_models import KRG

    model = KRG(print_global=False)
    model.set_training_values(X, y)
    with warnings.catch_warnings(action="ignore"):
        model.train()
    return model.predict_values
