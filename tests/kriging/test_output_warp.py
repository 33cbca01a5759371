import numpy as np
import pytest
from scipy.stats import qmc

from skrobust import Control, Kriging, RobustGPEvaluator
from skrobust.objectives import Mean
from skrobust.plot._study import Study

POINTS = qmc.Sobol(3, rng=0).random(1024)


def two_hills(X):
    broad = np.exp(-6 * (X[:, 0] - 0.6 + 0.2 * X[:, 2]) ** 2 - 9 * (X[:, 1] - 0.4) ** 2)
    return broad + 0.8 * np.exp(-30 * (X[:, 0] - 0.2) ** 2 - 20 * (X[:, 1] - 0.8) ** 2)


def error_ratios(function, n_runs, seed):
    """The default's error over the unwarped model's, in the lowest and the highest tenth."""
    X, truth = qmc.LatinHypercube(3, rng=seed).random(n_runs), function(POINTS)
    errors = np.array(
        [
            Kriging(response_transform=each, random_state=0).fit(X, function(X)).predict(POINTS)
            for each in ("auto", None)
        ]
    )
    squares = (errors - truth)[:, truth.argsort()] ** 2
    ends = np.sqrt([squares[:, :100].mean(axis=1), squares[:, -100:].mean(axis=1)])
    return ends[:, 0] / ends[:, 1]


@pytest.mark.parametrize("sign", [1, -1])
def test_a_warp_that_suits_the_whole_response_is_kept(sign):
    def function(X):
        return sign * np.exp(3 * X[:, 0] * X[:, 1] + np.sin(4 * X[:, 2]))

    assert error_ratios(function, 40, 0).max() < 0.3


@pytest.mark.slow
def test_one_end_of_the_response_is_not_given_up_for_the_other():
    low, high = np.exp(np.log([error_ratios(two_hills, 35, seed) for seed in range(32)]).mean(0))
    assert low < 1
    assert high < 1.25


@pytest.mark.slow
def test_a_floor_does_not_pass_for_a_logarithm():
    def overshoot(X):
        return np.maximum(X[:, 0] + X[:, 1] * np.sin(3 * X[:, 2]) - 0.8, 0)

    assert np.median([error_ratios(overshoot, 40, seed)[1] for seed in range(8)]) < 1.25


def zakharov(X):
    weighted = (15 * X - 5) @ [0.5, 1, 1.5]
    return ((15 * X - 5) ** 2).sum(axis=1) + weighted**2 + weighted**4


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::skrobust.exceptions.RobustWarning")
def test_the_warp_suits_the_end_that_is_sought_and_all_figures_of_a_result_agree():
    factors, ratios = [Control(name, 0, 1) for name in "abc"], []
    truth = zakharov(POINTS)
    for seed, goal in enumerate([Mean(), Mean(maximize=True)] * 5):
        X = qmc.LatinHypercube(3, rng=seed).random(24)
        model = RobustGPEvaluator(factors, random_state=0).fit(X, zakharov(X))
        end = np.argsort(-truth if goal.maximize else truth)[:256]
        with_goal = model.evaluate(POINTS[end], goal)["objective"]
        errors = (np.std(x - truth[end]) for x in (with_goal, model.predict(POINTS[end])))
        ratios.append(np.divide(*errors))
        assert model.evaluate(POINTS[end], {"own": goal})["own"].tolist() == with_goal.tolist()
        best = model.optimize(goal)
        assert model.evaluate(best)["mean"].item() == pytest.approx(best.mean)
        assert Study(model, best).where == "the result"
    assert np.exp(np.log(ratios).mean()) < 0.9
