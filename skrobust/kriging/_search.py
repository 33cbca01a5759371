"""The search for the hyperparameters of greatest likelihood."""

import numpy as np
from scipy import optimize

from .._typing import Floats
from ._likelihood import cost_and_gradient, profile

# For inputs that span 1: from all but inert, to a correlation that dies within a few percent.
_THETA_BOUNDS = (1e-8, 1e3)
_LARGEST_NUGGET = 10.0
_N_SCREENED = 40
_N_STARTS = 5
_FAILED = 1e10
_EVIDENCE_OF_SCATTER = 2.0  # in log-likelihood: about a test at the 5% level


def least_nugget(n_runs: int) -> float:
    """Return a nugget well above the rounding error in a correlation matrix's eigenvalues."""
    return 1e-12 * n_runs


def find_hyperparameters(
    X: Floats, y: Floats, nugget: float | None, rng: np.random.Generator
) -> tuple[Floats, float]:
    """Return theta for each column of X, and the nugget, which is fitted if it is None."""
    floor = least_nugget(len(y))
    nugget_bounds = (floor, _LARGEST_NUGGET) if nugget is None else (max(nugget, floor),) * 2
    bounds = np.log([_THETA_BOUNDS] * X.shape[1] + [nugget_bounds])
    fits = [_descend(X, y, start, bounds) for start in _starts(X, y, bounds, rng)]
    cost, logs = min(fits, key=lambda fit: fit[0])
    if logs[-1] > bounds[-1, 0]:
        # Most simulators are deterministic, so a nugget must earn its place.
        bounds[-1, 1] = bounds[-1, 0]
        exact_cost, exact_logs = _descend(X, y, np.clip(logs, *bounds.T), bounds)
        logs = exact_logs if exact_cost < cost + _EVIDENCE_OF_SCATTER else logs
    nugget = float(np.clip(np.exp(logs[-1]), *nugget_bounds))
    return _drop_inert(X, y, np.exp(logs[:-1]), nugget), nugget


def _descend(X: Floats, y: Floats, start: Floats, bounds: Floats) -> tuple[float, Floats]:
    result = optimize.minimize(
        _cost_per_run,
        start,
        args=(X, y),
        jac=True,
        bounds=bounds,
        method="L-BFGS-B",
        options={"ftol": 1e-8, "gtol": 1e-5, "maxiter": 300, "maxls": 10, "maxcor": 20},
    )
    return result.fun * len(y), result.x


def _cost_per_run(logs: Floats, X: Floats, y: Floats) -> tuple[float, Floats]:
    # L-BFGS-B's first step is as long as the gradient. Unscaled, that leaps to a corner of the
    # bounds, where the likelihood is flat and the model predicts only the mean.
    try:
        cost, gradient = cost_and_gradient(logs, X, y)
    except np.linalg.LinAlgError:
        return _FAILED, np.zeros_like(logs)
    return cost / len(y), gradient / len(y)


def _cost(X: Floats, y: Floats, theta: Floats, nugget: float) -> float:
    try:
        return profile(X, y, theta, nugget).cost
    except np.linalg.LinAlgError:
        return np.inf


def _starts(X: Floats, y: Floats, bounds: Floats, rng: np.random.Generator) -> Floats:
    """Return a smooth and a rough start that treat all inputs alike, and the best random ones."""
    n_inputs = X.shape[1]
    even = np.log([[total / n_inputs] * n_inputs + [1e-4] for total in (2, 20)])
    # The thetas' sum sets the typical correlation, whatever the number of inputs.
    totals = rng.uniform(np.log(0.2), np.log(100), (_N_SCREENED, 1))
    thetas = totals - np.log(n_inputs) + rng.normal(0, 1.5, (_N_SCREENED, n_inputs))
    nuggets = rng.uniform(np.log(1e-8), np.log(1e-1), _N_SCREENED)
    random = np.clip(np.column_stack([thetas, nuggets]), *bounds.T)
    costs = [_cost(X, y, start[:-1], start[-1]) for start in np.exp(random)]
    best = random[np.argsort(costs)[: _N_STARTS - len(even)]]
    return np.vstack([np.clip(even, *bounds.T), best])


def _drop_inert(X: Floats, y: Floats, theta: Floats, nugget: float) -> Floats:
    """Set a theta to zero where that costs no likelihood; a search in logarithms never can."""
    least = _cost(X, y, theta, nugget)
    for column in np.argsort(theta):
        trial = np.where(np.arange(len(theta)) == column, 0.0, theta)
        cost = _cost(X, y, trial, nugget)
        if cost <= least:
            theta, least = trial, cost
    return theta
