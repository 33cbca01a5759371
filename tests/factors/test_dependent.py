import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import linalg, stats
from scipy.spatial.distance import cdist

from skrobust import (
    Control,
    CrossArray,
    DoubleTransformNoise,
    HybridTransformNoise,
    JitteredCrossArray,
    MaxProLHD,
    Noise,
    RobustGPEvaluator,
)
from skrobust.objectives import Variance
from tests.helpers import COVARIANCE, EVERY_KIND, banana

X_CONTROL = Control("x", 0, 1)
CORRELATED = EVERY_KIND[1]
UNIT = stats.qmc.Sobol(2, rng=0).random(1024)


def fitted(factors, response, n_runs=50):
    X = JitteredCrossArray(factors, n_runs=n_runs, random_state=0).generate()
    return RobustGPEvaluator(factors, random_state=0).fit(X, response(X))


def energy_distance(points, data):
    points, data = (np.asarray(each / data.std()) for each in (points, data))
    return 2 * cdist(points, data).mean() - cdist(points, points).mean() - cdist(data, data).mean()


def test_correlated_noise_is_transformed_as_in_the_paper():
    covariance = np.array([[4, 3], [3, 4]])
    factors = [Noise(["a", "b"], stats.multivariate_normal([1, 2], covariance))]
    scores = stats.norm.ppf(stats.beta(2 / 3, 2 / 3).ppf(UNIT))
    expected = [1, 2] + scores @ linalg.sqrtm(covariance)
    np.testing.assert_allclose(
        DoubleTransformNoise(factors).fit_transform(UNIT), expected, atol=1e-7
    )


@pytest.mark.slow
def test_the_plain_transform_keeps_the_distribution():
    normal = DoubleTransformNoise([CORRELATED], alpha=1).fit_transform(UNIT)
    np.testing.assert_allclose(np.cov(normal.T), COVARIANCE, rtol=0.01)
    data = banana(600)
    transformer = DoubleTransformNoise([Noise.from_samples(data)], alpha=1)
    drawn = transformer.set_output(transform="pandas").fit_transform(UNIT)
    shuffled = drawn.assign(damp=np.random.default_rng(0).permutation(drawn["damp"]))
    assert energy_distance(drawn, data) < energy_distance(shuffled, data) / 10


@pytest.mark.parametrize("kind", [DoubleTransformNoise, HybridTransformNoise])
@pytest.mark.parametrize("noise", [CORRELATED, Noise.from_samples(banana(40))])
def test_transforms_invert(kind, noise):
    transformer = kind([noise])
    runs = transformer.fit_transform(UNIT[:8])
    np.testing.assert_allclose(transformer.inverse_transform(runs), UNIT[:8], atol=1e-7)


@pytest.mark.slow
@pytest.mark.parametrize("count", [6, 25])
@pytest.mark.parametrize("transform", ["single", "double"])
def test_support_points_beat_every_random_subsample(count, transform):
    data = banana(400)
    factors = [X_CONTROL, Noise("z", stats.norm()), Noise.from_samples(data)]
    design = CrossArray(factors, n_noise_runs=count, noise_transform=transform, random_state=0)
    points = design.generate()[["heat", "damp"]].drop_duplicates()
    subsamples = [energy_distance(data.sample(count, random_state=s), data) for s in range(50)]
    assert len(points) == count
    assert energy_distance(points, data) < min(subsamples)


def test_variance_of_a_linear_response_under_correlated_noise():
    model = fitted([X_CONTROL, CORRELATED], lambda X: X["a"] - X["x"] * X["b"])
    slopes = np.array([1, -0.9])
    assert model.evaluate(0.9)["std"][0] ** 2 == pytest.approx(
        slopes @ COVARIANCE @ slopes, rel=0.005
    )
    assert model.optimize(Variance()).setting["x"] == pytest.approx(1.6 / 4, abs=0.005)


@pytest.mark.slow
@pytest.mark.parametrize("n_others", [0, 1, 3])
@pytest.mark.parametrize("count", [30, 700, 20_000])
def test_variance_of_a_linear_response_under_sampled_noise(count, n_others):
    data, others = banana(count), [f"z{i}" for i in range(n_others)]
    factors = [X_CONTROL, Noise.from_samples(data), *(Noise(z, stats.norm()) for z in others)]
    model = fitted(factors, lambda X: X["heat"] / 5 - X["x"] * X["damp"] + X[others].sum(axis=1))
    expected = np.var(data["heat"] / 5 - 0.8 * data["damp"]) + n_others
    assert model.evaluate(0.8)["std"][0] ** 2 == pytest.approx(expected, rel=0.01)


def test_integration_keeps_nonlinear_dependence():
    data = banana(300)

    def response(X):  # nearly constant along the banana
        return X["damp"] - (X["heat"] / 5 - 4) ** 2 - X["x"] * (X["heat"] / 5 - 4)

    model = fitted([X_CONTROL, Noise.from_samples(data)], response)
    assert model.evaluate(0.5)["std"][0] == pytest.approx(
        np.std(response(data.assign(x=0.5))), rel=0.02
    )


def test_samples_with_ties_and_exact_dependence():
    steps = np.arange(40) % 4
    noise = Noise.from_samples({"a": steps, "b": 2 * steps})
    X = MaxProLHD([noise], n_runs=10, random_state=0).generate()
    np.testing.assert_allclose(X["b"], 2 * X["a"], atol=0.05)


def test_dependent_noise_is_a_value():
    data = banana(20)
    noise = Noise.from_samples(data)
    assert noise == Noise.from_samples(data[::-1]) != Noise.from_samples(data + 1)
    assert Noise.from_samples(data["heat"]) == Noise.from_samples(data[["heat"]])
    for factor in EVERY_KIND:
        assert pickle.loads(pickle.dumps(factor)) == factor


@pytest.mark.parametrize(
    ("frame", "message"),
    [
        (
            banana(20).mask(pd.DataFrame({"heat": False, "damp": np.arange(20) == 3})),
            "'damp'.*row 3",
        ),
        (banana(20).assign(damp=1), "'damp' is constant"),
        (banana(3), "'heat'.*too few"),
        (banana(20).to_numpy(), "named columns"),
    ],
)
def test_bad_samples_are_named(frame, message):
    with pytest.raises((ValueError, TypeError), match=message):
        Noise.from_samples(frame)


@pytest.mark.parametrize(
    ("dist", "message"),
    [
        (stats.multivariate_normal(cov=np.ones((2, 2)), allow_singular=True), "positive definite"),
        (stats.multivariate_normal(cov=[[1, 0.9], [0.1, 1]]), "symmetric"),
        (stats.multivariate_normal(cov=np.eye(3)), "3 dimensions"),
        (stats.norm(), "multivariate_normal"),
    ],
)
def test_a_bad_joint_distribution_names_the_factor(dist, message):
    with pytest.raises((ValueError, TypeError), match=rf"\['a', 'b'\].*{message}"):
        Noise(["a", "b"], dist)
