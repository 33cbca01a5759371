import numpy as np
import pytest
from scipy import stats

from skrobust import Control, MaxProLHD, Noise, RobustGPEvaluator, RobustSearch
from skrobust.objectives import Constraint, Cost, Cpk, SignalToNoise
from tests.helpers import slow_except

FACTORS = [Control("x", 0, 1), Noise("a", stats.norm()), Noise("b", stats.uniform(-1, 2))]
X_GRID = np.linspace(0, 1, 10_001)
MEAN, DEVIATION = 9 + 2 * X_GRID, np.sqrt((X_GRID - 0.3) ** 2 + 0.2**2 / 3)


@pytest.fixture(scope="module")
def model():
    X = MaxProLHD(FACTORS, n_runs=40, random_state=0).generate()
    y = 9 + 2 * X["x"] + (X["x"] - 0.3) * X["a"] + 0.2 * X["b"]
    return RobustGPEvaluator(FACTORS, random_state=0).fit(X, y)


@pytest.mark.parametrize(
    ("objective", "truth"),
    slow_except(
        [
            (Cpk(9.5, 10.5), np.minimum(MEAN - 9.5, 10.5 - MEAN) / (3 * DEVIATION)),
            (Cpk(upper=10), (10 - MEAN) / (3 * DEVIATION)),
            (Cpk(lower=9), (MEAN - 9) / (3 * DEVIATION)),
            (SignalToNoise(), 20 * np.log10(MEAN / DEVIATION)),
        ],
        2,
        3,
    ),
    ids=lambda each: "" if isinstance(each, np.ndarray) else repr(each),
)
def test_they_have_their_closed_forms_and_are_maximised(model, objective, truth):
    values = model.evaluate(X_GRID[::2000], objective)["objective"]
    np.testing.assert_allclose(values, truth[::2000], rtol=2e-3, atol=1e-3)
    best = model.optimize(objective)
    assert best.setting["x"] == pytest.approx(X_GRID[truth.argmax()], abs=2e-3)
    assert best.interval == pytest.approx([truth.max()] * 2, rel=5e-3)


@pytest.mark.slow
def test_a_least_capability(model):
    best = model.optimize(Cost(lambda s: -s["x"]), [Constraint(Cpk(lower=9), lower=1.33)])
    assert best.setting["x"] == pytest.approx(X_GRID[MEAN - 9 > 3.99 * DEVIATION].max(), abs=2e-3)


@pytest.mark.slow
@pytest.mark.parametrize("objective", [Cpk(0, 2), SignalToNoise()], ids=repr)
def test_a_spread_that_vanishes_is_found_quietly(toy_model, objective):
    best = toy_model.optimize(objective)
    assert best.setting["x"] == pytest.approx(0.3, abs=1e-3)
    assert 30 < best.interval[0] <= best.value


@pytest.mark.slow
def test_without_spread():
    assert Cpk(0, 2)([[1, 1], [2, 2], [3, 3]]).tolist() == [np.inf, 0, -np.inf]
    model = RobustGPEvaluator(random_state=0).fit(X_GRID[::1000, None], 1 + X_GRID[::1000])
    with pytest.raises(ValueError, match=r"no spread\. Declare the noise"):
        model.optimize(SignalToNoise())
    with pytest.raises(ValueError, match="there is no noise"):
        RobustSearch(FACTORS[:1], pytest.fail, Cpk(0, 2), n_runs=10).fit()
    with pytest.raises(ValueError, match="Cpk needs a limit"):
        Cpk()
