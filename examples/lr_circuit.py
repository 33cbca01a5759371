"""Find the resistor and coil that keep a current near 10 A, though the supply varies."""

import numpy as np
import pandas as pd
from scipy import stats

from skrobust import Control, JitteredCrossArray, Noise, RobustGPEvaluator
from skrobust.objectives import NominalTheBest

factors = [
    Control("R", 0.05, 9.5),
    Control("L", 0.01, 0.03),
    Noise("V", stats.norm(100, 3)),
    Noise("f", stats.norm(55, 5 / 3)),
]
objective = NominalTheBest(10)


def current(run):
    """Stand in for a slow simulator."""
    return run["V"] / np.hypot(run["R"], 2 * np.pi * run["f"] * run["L"])


def true_loss(R, L):
    """Average the loss over the supply by quadrature, which a real simulator is too slow for."""
    scores, weights = np.polynomial.hermite_e.hermegauss(8)
    V, f = np.meshgrid(100 + 3 * scores, 55 + 5 / 3 * scores)
    run = {"R": np.c_[R], "L": np.c_[L], "V": V.ravel(), "f": f.ravel()}
    return objective(current(run), np.outer(weights, weights).ravel())


X = JitteredCrossArray(factors, n_runs=40, random_state=0).generate()
model = RobustGPEvaluator(factors, random_state=0).fit(X, current(X))
best = model.optimize(objective)

R, L = best.setting
print(f"Robust setting from {len(X)} runs: R = {R:.3f}, L = {L:.4f}")
print(f"Predicted current: mean {best.mean:.3f}, sd {best.std:.3f}, loss {best.value:.4f}")
print("90% interval for the loss: {:.4f} to {:.4f}".format(*best.interval))

grid = pd.MultiIndex.from_product([np.linspace(0.05, 9.5, 1000), np.linspace(0.01, 0.03, 51)])
losses = true_loss(grid.get_level_values(0), grid.get_level_values(1))
reached = true_loss(R, L)[0]
regret = (reached - losses.min()) / (np.median(losses) - losses.min())
print(f"True loss: {reached:.4f} there, and {losses.min():.4f} at the true optimum")
print(f"Regret: {regret:.4f} (0 is the true optimum, 1 a blind choice)")
if regret > 0.05:
    raise SystemExit("The setting is far from the true optimum.")
