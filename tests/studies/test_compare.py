import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import GridSearchCV, PredefinedSplit

from skrobust import (
    Control,
    DesignStudy,
    DoubleTransformNoise,
    JitteredCrossArray,
    Kriging,
    MaxProLHD,
    compare_designs,
    problems,
)
from skrobust.objectives import Mean
from tests.helpers import TOY_FACTORS

CIRCUIT = problems.lr_circuit()
pytestmark = pytest.mark.filterwarnings("ignore:Poor fit")


def test_a_plain_grid_search_runs_each_design_once_and_prefers_the_large_one():
    calls = []

    def simulator(run):
        calls.append(run)
        return CIRCUIT.simulator(run)

    X = MaxProLHD(CIRCUIT.factors, n_runs=30, random_state=9).generate()
    crossed = JitteredCrossArray(CIRCUIT.factors, noise_transform=DoubleTransformNoise())
    grid = [
        {
            "design__n_control_runs": [2],
            "design__n_noise_runs": [3],
            "design__noise_transform__alpha": [0.5, 1],
        },
        {"design": [MaxProLHD(CIRCUIT.factors, n_runs=40)], "regressor": [Kriging("gaussian")]},
    ]
    split = PredefinedSplit(np.zeros(len(X)))
    search = GridSearchCV(
        DesignStudy(crossed, simulator, random_state=0), grid, cv=split, refit=False
    )
    search.fit(X, CIRCUIT.simulator(X))
    assert (search.best_index_, len(calls)) == (2, 6 + 6 + 40)
    assert search.best_score_ > 0.99


def compared(**options):
    designs = {f"{n} runs": MaxProLHD(CIRCUIT.factors, n_runs=n) for n in (10, 30)}
    return compare_designs(
        designs, CIRCUIT.simulator, CIRCUIT.objective, n_seeds=2, progress=False, **options
    )


@pytest.mark.slow
def test_the_table_is_tidy_and_the_reference_model_agrees_with_the_formula():
    exact, modelled = compared(vectorized=True), compared(n_jobs=2)
    assert exact[["design", "seed", "n_runs"]].to_numpy().tolist() == [
        [f"{n} runs", seed, n] for n in (10, 30) for seed in (0, 1)
    ]
    few, many = exact.groupby("n_runs")[["prediction_error", "regret"]].mean().to_numpy()
    assert (many < few).all()
    pd.testing.assert_frame_equal(exact, modelled, rtol=0.05, atol=2e-3)


def test_a_line_through_a_parabola_has_the_error_and_the_regret_of_the_closed_form():
    design, line = MaxProLHD([Control("x", 0, 1)], n_runs=40), LinearRegression()
    options = {"regressor": line, "n_seeds": 1, "vectorized": True, "progress": False}
    row = compare_designs([design], lambda run: (run["x"] - 0.3) ** 2, Mean(), **options).iloc[0]
    # The line explains 0.4**2 / 12 of the variance and leaves 1 / 180. It is least at x = 0, while
    # the median setting is 0.25 from the optimum.
    assert row["prediction_error"] == pytest.approx((1 + 180 * 0.4**2 / 12) ** -0.5, rel=0.02)
    assert row["regret"] == pytest.approx(0.3**2 / 0.25**2, rel=0.02)


@pytest.mark.slow
def test_designs_share_their_seeds():
    twins = [MaxProLHD(CIRCUIT.factors, n_runs=12, random_state=seed) for seed in (1, 2)]
    table = compare_designs(twins, CIRCUIT.simulator, CIRCUIT.objective, n_seeds=1, vectorized=True)
    assert table["design"].tolist() == ["MaxProLHD 0", "MaxProLHD 1"]
    assert table["regret"].nunique() == 1


def test_bad_designs_are_refused():
    with pytest.raises(ValueError, match="'b' has other factors"):
        compare_designs(
            {"a": MaxProLHD(CIRCUIT.factors), "b": MaxProLHD(TOY_FACTORS)}, len, CIRCUIT.objective
        )
    with pytest.raises(TypeError, match="Expected a design"):
        DesignStudy(MaxProLHD, len).fit()
