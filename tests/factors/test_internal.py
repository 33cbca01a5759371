import numpy as np
import pytest
from scipy import stats

from skrobust import (
    Control,
    CrossArray,
    JitteredCrossArray,
    MaximinLHD,
    Noise,
    RobustGPEvaluator,
    problems,
)
from skrobust.objectives import Mean

ADDITIVE = Control("t", 10, 30, error=stats.norm(0, 0.5))
RELATIVE = Control("r", 50, 150, relative_error=stats.uniform(-0.05, 0.1))
THREE_WAYS = [ADDITIVE, Noise("z", stats.norm(0, 2)), Control("x", 0, 1), RELATIVE]


def fitted(factors, response, n_runs, seed=0):
    X = JitteredCrossArray(factors, n_runs=n_runs, random_state=seed).generate()
    return RobustGPEvaluator(factors, random_state=seed).fit(X, response(X))


@pytest.mark.parametrize("kind", [JitteredCrossArray, MaximinLHD])
@pytest.mark.parametrize("factors", [[ADDITIVE], THREE_WAYS])
def test_levels_reach_the_ends_and_need_no_extra_column(kind, factors):
    X = kind(factors, n_runs=36, random_state=0).generate()
    assert list(X.columns) == [factor.name for factor in factors]
    np.testing.assert_allclose(np.sort(X["t"]), np.linspace(10, 30, len(X)))


def test_the_three_way_crossing():
    sizes = {"n_control_runs": 2, "n_noise_runs": 3, "n_internal_runs": 5}
    design = CrossArray(THREE_WAYS, **sizes, random_state=0)
    X = design.generate()
    assert X.nunique().tolist() == [5, 3, 2, 5]
    assert len(X.drop_duplicates()) == 30
    np.testing.assert_allclose(np.sort(design.internal_array_[:, 0]), np.linspace(0, 1, 5))
    assert 54 <= CrossArray(THREE_WAYS, n_runs=60).fit().n_runs_ <= 60
    with pytest.raises(
        ValueError, match="n_internal_runs=5, but there is no Control with an error"
    ):
        CrossArray(THREE_WAYS[1:3], **sizes).fit()


def test_variance_of_a_linear_response():
    model = fitted(THREE_WAYS, lambda X: 3 * X["t"] + X["x"] * X["z"] + X["r"] / 2, 48)
    mean, std = model.evaluate({"t": 30, "x": 0.5, "r": 120}).iloc[0]
    assert mean == pytest.approx(150, rel=1e-4)
    assert std**2 == pytest.approx(1.5**2 + 1 + 6**2 / 12, rel=0.005)


def test_curvature_moves_the_mean():
    best = fitted([ADDITIVE], lambda X: (X["t"] - 20) ** 2, 12).optimize(Mean())
    assert best.setting["t"] == pytest.approx(20, abs=0.01)
    assert best.mean == pytest.approx(0.25, rel=0.01)


@pytest.mark.slow
@pytest.mark.parametrize("make", [problems.sine_linear, problems.three_bumps])
@pytest.mark.filterwarnings("ignore:Poor fit")
def test_the_broad_peak_is_preferred_to_the_tall_one(make):
    problem = make()
    misses = [
        fitted(problem.factors, problem.simulator, problem.n_runs, seed)
        .optimize(problem.objective)
        .setting.sub(problem.optimum.setting)
        for seed in range(5)
    ]
    assert np.sum(np.abs(misses).max(axis=1) < 0.05) >= 4


def test_an_error_that_leaves_the_runs_for_guesswork_warns():
    factors = [Control("x", 0, 1, error=stats.norm(0, 0.2))]
    model = fitted(factors, lambda X: np.sin(25 * X["x"] ** 2), 40)
    model.evaluate(0.5)
    with pytest.warns(UserWarning, match="'x' takes .* outside the simulated range"):
        model.evaluate([0.5, 1.0])


@pytest.mark.parametrize(
    ("errors", "message"),
    [
        ({"error": stats.norm(0, 30)}, "wider than the range"),
        ({"error": stats.norm(100, 1)}, "lies about 0"),
        ({"relative_error": stats.norm(0, 5)}, "fraction"),
        ({"error": stats.norm(0, 0)}, "impossible"),
        ({"error": 0.1}, "scipy distribution"),
        ({"error": stats.norm(), "relative_error": stats.norm()}, "not both"),
    ],
)
def test_a_bad_error_names_the_factor(errors, message):
    with pytest.raises((ValueError, TypeError), match=f"Control 't'.*{message}"):
        Control("t", 10, 30, **errors)
