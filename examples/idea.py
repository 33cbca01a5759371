"""Draw the README's picture: a control that makes the noise matter less."""

import sys

import matplotlib.pyplot as plt
from scipy import stats

from skrobust import Control, Noise, RobustDesign, RobustGPEvaluator
from skrobust.objectives import NominalTheBest
from skrobust.plot import DistributionDisplay, InteractionDisplay

factors = [Control("preload", 0, 1), Noise("temperature", stats.norm(20, 5))]
X = RobustDesign(factors, n_runs=24, random_state=0).generate()
drift = (X["temperature"] - 20) / 5
force = (
    10
    + 3 * (X["preload"] - 0.15) * (X["preload"] - 0.75)
    + drift * (0.1 + (X["preload"] - 0.75) ** 2)
)
model = RobustGPEvaluator(factors, random_state=0).fit(X, force.rename("seal force"))
best = model.optimize(NominalTheBest(10))

figure, (left, right) = plt.subplots(1, 2, figsize=(10, 3.6), layout="constrained")
InteractionDisplay.from_estimator(model, ax=left)
DistributionDisplay.from_estimator(
    model, [best, {"preload": 0.15}], lower=9.5, upper=10.5, ax=right
)
for preload in (0.15, best.setting["preload"]):
    left.axvline(preload, color="0.5", linestyle=":")
left.set_title("Two settings are on target on average")
right.set_title("At one, the temperature hardly matters")
figure.savefig(sys.argv[1] if len(sys.argv) > 1 else "idea.png", dpi=90)
