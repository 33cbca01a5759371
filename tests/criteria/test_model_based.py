import mpmath
import numpy as np
import pytest
from scipy import integrate, stats
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF

from skrobust import Control, DoubleTransformNoise, MaxProLHD, Noise
from skrobust.criteria import efficiency, imse, irmse, wrmse
from skrobust.criteria._integrated import IntegratedError
from skrobust.factors._space import FactorSpace
from tests.helpers import COVARIANCE, EVERY_KIND, TOY_FACTORS, banana, centred_levels

NOISE = TOY_FACTORS[1:]
INTERNAL = [Control("x", 0, 1, error=stats.norm(0, 1 / 12))]


def levels(count, alpha):
    return DoubleTransformNoise(alpha=alpha).fit_transform(centred_levels(count)[:, None])


def peer_mse(runs, points, theta):
    process = GaussianProcessRegressor(RBF(np.sqrt(0.5 / np.array(theta))), optimizer=None)
    return process.fit(runs, np.zeros(len(runs))).predict(points, return_std=True)[1] ** 2


def irmse_by_mpmath(runs, theta):
    """Gauss-Legendre quadrature between the runs, where the integrand has no kinks."""
    edges = np.sort(np.concatenate([runs, np.linspace(-1, 2, 25)]))
    scores, weights = np.polynomial.legendre.leggauss(4)
    widths = np.diff(edges)[:, None] / 2
    points = (edges[:-1, None] + widths * (scores + 1)).ravel()
    with mpmath.workdps(80):

        def correlations(z):
            return [mpmath.exp(-theta * (mpmath.mpf(z) - run) ** 2) for run in runs]

        inverse = (mpmath.matrix([correlations(run) for run in runs]) ** -1).tolist()
        explained = [
            mpmath.fdot(r, [mpmath.fdot(row, r) for row in inverse])
            for r in map(correlations, points)
        ]
        rmse = np.array([float(mpmath.sqrt(abs(1 - each))) for each in explained])
    return (widths * weights).ravel() @ (rmse * stats.norm(0.5, 1 / 6).pdf(points))


@pytest.mark.parametrize(
    ("count", "theta", "plain", "double"),
    [
        (10, 10, 1.385e-3, 8.197e-4),
        (10, 30, 1.864e-2, 1.087e-2),
        (10, 1000, 0.5228, 0.5853),
    ],
)
def test_reference_values(count, theta, plain, double):
    values = [irmse(levels(count, alpha), NOISE, theta) for alpha in (1, 2 / 3)]
    assert values == pytest.approx([plain, double], rel=1e-3)


@pytest.mark.slow
def test_a_reference_value_beyond_double_precision():
    assert irmse(levels(50, 2 / 3), NOISE, 30) == pytest.approx(6.1e-7, rel=0.01)


@pytest.mark.slow
@pytest.mark.parametrize("theta", [10, 30, 100, 1000])
@pytest.mark.parametrize(("count", "alpha"), [(5, 1), (15, 1), (20, 1), (20, 2 / 3)])
def test_irmse_matches_mpmath(count, alpha, theta):
    runs = levels(count, alpha)
    assert irmse(runs, NOISE, theta) == pytest.approx(irmse_by_mpmath(runs[:, 0], theta), rel=0.005)


def test_the_floor_never_passes_for_a_result():
    runs = levels(80, 1)
    for criterion in (irmse, imse, efficiency):
        with pytest.warns(UserWarning, match="numerical floor"):
            assert np.isnan(criterion(runs, NOISE, 5))
    with pytest.warns(UserWarning, match="numerical floor"):
        assert np.isnan(wrmse(runs, NOISE, 5, np.linspace(0, 1, 600)[:, None])).all()


def test_internal_noise_reference_values():
    assert imse(centred_levels(10)[:, None], INTERNAL, 50) == pytest.approx(0.0239148, rel=1e-5)
    assert imse(np.linspace(0, 1, 10)[:, None], INTERNAL, 50) == pytest.approx(0.0142638, rel=1e-5)


@pytest.mark.parametrize("k", [0.5, 1, 2, 4])
@pytest.mark.parametrize("dist", [stats.gamma(4), stats.uniform(2, 3)])
def test_any_power_and_distribution_against_quadrature(k, dist):
    runs = dist.ppf(centred_levels(5))[:, None]
    points = np.linspace(*dist.ppf([1e-12, 1 - 1e-12]), 20001)
    mse = peer_mse(runs / (6 * dist.std()), points[:, None] / (6 * dist.std()), 20)
    weight = dist.pdf(points) ** k
    expected = integrate.trapezoid(mse ** (k / 2) * weight) / integrate.trapezoid(weight)
    assert irmse(runs, [Noise("z", dist)], 20, k) == pytest.approx(expected ** (1 / k), rel=2e-3)


@pytest.mark.slow
def test_a_mix_of_factors_against_monte_carlo():
    samples, rng, count = banana(100), np.random.default_rng(0), 100_000
    X = MaxProLHD(EVERY_KIND, n_runs=30, random_state=0).generate()
    points = np.column_stack(
        [
            rng.uniform(2, 8, count),
            rng.multivariate_normal([0, 5], COVARIANCE, count),
            rng.random(count) + rng.normal(0, 0.05, count),
            samples.sample(count, replace=True, random_state=0),
            rng.uniform(50, 150, count) * rng.uniform(0.95, 1.05, count),
            rng.binomial(4, 0.5, count),
        ]
    )
    spans = np.array([6, 6, 12, 1, *(6 * samples.std(ddof=0)), 100, 6])
    theta = [2, 1, 3, 4, 1, 2, 3, 1]
    expected = np.sqrt(peer_mse(X.to_numpy() / spans, points / spans, theta)).mean()
    assert irmse(X, EVERY_KIND, theta) == pytest.approx(expected, rel=0.01)
    by_name = dict(reversed(list(zip(X.columns, theta, strict=True))))
    assert irmse(X, EVERY_KIND, by_name) == irmse(X, EVERY_KIND, theta)


def test_imse_weights_correlated_noise_by_its_squared_density():
    factors = EVERY_KIND[1:2]
    X = MaxProLHD(factors, n_runs=8, random_state=0).generate().to_numpy()
    points = stats.qmc.MultivariateNormalQMC([0, 5], COVARIANCE / 2, rng=0).random(2**15)
    expected = peer_mse(X / [6, 12], points / [6, 12], [30, 10]).mean()
    assert imse(X, factors, [30, 10]) == pytest.approx(expected, rel=5e-3)


@pytest.mark.parametrize("power", [1, 2])
def test_every_form_agrees_and_has_the_right_gradient(power):
    space = FactorSpace(EVERY_KIND)
    runs = space.code(MaxProLHD(EVERY_KIND, n_runs=7, random_state=0).generate().to_numpy())
    criterion = IntegratedError(space, np.linspace(0.3, 2, 8), power, n_nodes=4096)
    step = 1e-6 * np.random.default_rng(0).normal(size=runs.shape)
    for form in criterion.forms:
        assert form(runs).bound == pytest.approx(criterion(runs).bound, rel=0.01)
        change = np.log(form(runs + step).bound / form(runs - step).bound) / 2
        assert (form(runs).gradient * step).sum() == pytest.approx(change, rel=1e-5)


def test_wrmse_integrates_to_irmse():
    runs, points = levels(10, 1), np.linspace(-0.7, 1.7, 4001)
    curve = wrmse(runs, NOISE, 10, points[:, None])
    assert integrate.trapezoid(curve, points) == pytest.approx(1.385e-3, rel=2e-3)
    assert not wrmse(runs, NOISE, 10, runs).any()


def test_units_and_repeats_do_not_matter():
    runs = levels(10, 1)
    moved = 100 + 18 * (np.vstack([runs, runs[:2]]) - 0.5)
    assert irmse(moved, [Noise("z", stats.norm(100, 3))], 30) == pytest.approx(1.864e-2, rel=1e-3)


@pytest.mark.slow
def test_efficiency_is_the_ratio_to_the_optimum():
    plain, double = levels(10, 1), levels(10, 2 / 3)
    assert efficiency(plain, NOISE, 10) == pytest.approx(3.25e-4 / 1.385e-3, rel=0.01)
    ratio = efficiency(plain, NOISE, 10, reference=double)
    assert ratio == pytest.approx(8.197e-4 / 1.385e-3, rel=1e-3)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"theta": [1, -1]}, "theta for 'z' must be positive"),
        ({"theta": [1, 2, 3]}, r"3 values.*\['x', 'z'\]"),
        ({"theta": {"x": 1}}, r"each of \['x', 'z'\]"),
        ({"theta": "10"}, "theta for 'x' must be a number"),
        ({"theta": 1, "k": 0}, "k must be positive"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises((ValueError, TypeError), match=message):
        irmse([[0.5, 0.5]], TOY_FACTORS, **arguments)
