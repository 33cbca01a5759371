import itertools

import numpy as np
import pytest
from scipy import optimize, stats

from skrobust import (
    Control,
    DoubleTransformNoise,
    HybridTransformNoise,
    JitteredCrossArray,
    Noise,
    OptimalDesign,
)
from skrobust.criteria import efficiency, imse, irmse
from tests.helpers import MIXED_FACTORS, TOY_FACTORS, centred_levels

CONTROL, NOISE = TOY_FACTORS[:1], TOY_FACTORS[1:]


def optimal(factors, n_runs, theta, criterion="irmse"):
    parameters = {"n_runs": n_runs, "theta": theta, "criterion": criterion, "random_state": 0}
    return OptimalDesign(factors, **parameters).fit()


@pytest.mark.parametrize(("theta", "reference"), [(10, 3.255e-4), (30, 7.745e-3), (1000, 0.45575)])
def test_at_least_as_good_as_the_references(theta, reference):
    design = optimal(NOISE, 10, theta)
    assert design.criteria_[0] == pytest.approx(irmse(design.design_, NOISE, theta))
    assert design.criteria_[0] <= reference
    if theta == 10:
        lower = design.design_["z"][:5]
        np.testing.assert_allclose(lower, [0.030, 0.153, 0.259, 0.358, 0.453], atol=1e-3)


def test_reference_design_for_internal_noise():
    design = optimal([Control("x", 0, 1, error=stats.norm(0, 1 / 12))], 10, 50, "imse")
    assert design.criteria_[0] == pytest.approx(0.0141708, rel=1e-5)
    lower = design.design_["x"][:5]
    np.testing.assert_allclose(lower, [0, 0.1054, 0.2172, 0.3303, 0.4434], atol=2e-4)


@pytest.mark.slow
def test_crossing_the_optimal_arrays_gives_the_optimal_cross_array():
    """The paper's theorem, against a search over all cross arrays that knows nothing of it."""
    controls, noises = optimal(CONTROL, 3, 20, "imse"), optimal(NOISE, 4, 8, "imse")

    def crossed(levels):
        return imse(list(itertools.product(levels[:3], levels[3:])), TOY_FACTORS, [20, 8])

    value = crossed(np.append(controls.design_, noises.design_))
    assert 1 - value == pytest.approx((1 - controls.criteria_[0]) * (1 - noises.criteria_[0]))
    searched = optimize.minimize(crossed, [0.1, 0.3, 0.9, 0.1, 0.3, 0.6, 0.7])
    assert searched.fun == pytest.approx(value, rel=1e-5)


@pytest.mark.slow
def test_several_thetas_get_the_best_worst_efficiency():
    thetas = [5, 20, 80]
    design = optimal(NOISE, 6, thetas)
    singles = [optimal(NOISE, 6, theta).design_ for theta in thetas]

    def efficiencies(X):
        pairs = zip(thetas, singles, strict=True)
        return [efficiency(X, NOISE, theta, reference=best) for theta, best in pairs]

    np.testing.assert_allclose(design.efficiencies_, efficiencies(design.design_), rtol=1e-3)
    assert min(design.efficiencies_) > max(min(efficiencies(X)) for X in singles)
    least = [irmse(best, NOISE, theta) for theta, best in zip(thetas, singles, strict=True)]

    def worst_ratio(half):
        X = 0.5 + np.append(-half, half)[:, None]
        return max(irmse(X, NOISE, theta) / each for theta, each in zip(thetas, least, strict=True))

    # A search over the symmetric designs, which knows only the criterion, does no better.
    searched = optimize.minimize(worst_ratio, [0.05, 0.2, 0.35], method="Nelder-Mead", tol=1e-3)
    assert min(design.efficiencies_) > 0.995 / searched.fun


@pytest.mark.slow
@pytest.mark.parametrize("criterion", [irmse, imse])
def test_it_beats_the_jittered_array_on_its_own_criterion(criterion):
    jittered = JitteredCrossArray(MIXED_FACTORS, n_runs=20, random_state=0).generate()
    improved = OptimalDesign(MIXED_FACTORS, theta=3, criterion=criterion.__name__, random_state=0)
    X = improved.generate(jittered)
    assert criterion(X, MIXED_FACTORS, 3) < 0.9 * criterion(jittered, MIXED_FACTORS, 3)


@pytest.mark.slow
def test_a_list_of_thetas_that_could_be_misread_is_refused():
    with pytest.raises(ValueError, match=r"dict by name.*\[\[5.0\], \[30.0\]\]"):
        optimal(TOY_FACTORS, 5, [5, 30], "imse")
    assert len(optimal(TOY_FACTORS, 5, [[5], [30]], "imse").criteria_) == 2
    assert len(optimal(TOY_FACTORS, 5, {"x": 5, "z": 30}, "imse").criteria_) == 1


@pytest.mark.parametrize(
    ("theta", "criterion", "message"),
    [(-1, "imse", "theta for 'x'"), ([[1, 2, 3]], "imse", "3 values"), (1, "d", "criterion")],
)
def test_bad_parameters_are_named(theta, criterion, message):
    with pytest.raises(ValueError, match=message):
        optimal(TOY_FACTORS, 5, theta, criterion)


def test_hybrid_levels_are_the_optimal_design_in_the_users_units():
    factors = [Noise("z", stats.gamma(5, scale=10))]
    unit = np.random.default_rng(0).permutation(centred_levels(8))[:, None]
    levels = HybridTransformNoise(factors, theta=20).fit_transform(unit)[:, 0]
    np.testing.assert_array_equal(levels.argsort(), unit[:, 0].argsort())
    np.testing.assert_allclose(np.sort(levels), optimal(factors, 8, 20).design_["z"], rtol=0.01)


@pytest.mark.slow
@pytest.mark.parametrize("count", [50, 200])
def test_hybrid_at_ordinary_run_counts(count):
    unit = centred_levels(count)[:, None]
    transformer = HybridTransformNoise(theta=30)
    levels = transformer.fit_transform(unit)
    assert 10 < transformer.n_solved_["x0"] < count
    assert (np.diff(levels[:, 0]) > 0).all()
    assert 3.3 < 6 * np.abs(levels - 0.5).max() < 4.5
    np.testing.assert_allclose(transformer.inverse_transform(levels), unit)


@pytest.mark.slow
def test_interpolated_hybrid_levels_beat_the_double_transform():
    unit = centred_levels(24)[:, None]
    hybrid, double = (
        t.fit_transform(unit) for t in (HybridTransformNoise(), DoubleTransformNoise())
    )
    assert irmse(hybrid, NOISE, 30) < irmse(double, NOISE, 30) / 2
