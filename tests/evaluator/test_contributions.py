"""Each source's share of the variance at a setting."""

import numpy as np
import pytest
from scipy import stats

from skrobust import Control, MaxProLHD, Noise, RobustGPEvaluator, plot
from tests.evaluator.formula import Formula
from tests.helpers import COVARIANCE

X = Control("x", 0, 1)


def fitted(factors, simulator, n_runs=30, *, is_exact=False, **options):
    runs = MaxProLHD(factors, n_runs=n_runs, random_state=0).generate()
    regressor = Formula(simulator) if is_exact else None
    model = RobustGPEvaluator(factors, regressor, random_state=0, **options)
    return model.fit(runs, simulator(runs))


def test_the_ishigami_function_against_its_closed_form():
    noise = [Noise(name, stats.uniform(-np.pi, 2 * np.pi)) for name in "abc"]

    def ishigami(run):
        return np.sin(run["a"]) * (1 + run["x"] * run["c"] ** 4) + 7 * np.sin(run["b"]) ** 2

    shares = fitted([X, *noise], ishigami, is_exact=True).contributions({"x": 0.1})
    a, b, both = (1 + 0.1 * np.pi**4 / 5) ** 2 / 2, 49 / 8, 0.01 * np.pi**8 * (1 / 18 - 1 / 50)
    exact = np.array([[a, a + both], [b, b], [0, both]]) / (a + b + both)
    assert list(shares) == ["first_order", "total"]
    np.testing.assert_allclose(shares, exact, atol=0.004)


@pytest.mark.slow
def test_a_fitted_model_against_scipys_sobol_indices():
    noise = {"a": stats.norm(1, 0.3), "b": stats.gamma(9, scale=0.1), "c": stats.uniform(-1, 2)}

    def response(run):
        return run["a"] * np.exp(run["x"] * run["c"]) + run["b"] ** 2 * run["c"] / 2

    model = fitted([X, *(Noise(*each) for each in noise.items())], response, 80)
    peer = stats.sobol_indices(
        func=lambda z: response(dict(zip(noise, z, strict=True)) | {"x": 0.4}),
        n=2**15,
        dists=list(noise.values()),
        rng=0,
    )
    exact = np.column_stack([peer.first_order, peer.total_order])
    np.testing.assert_allclose(model.contributions({"x": 0.4}), exact, atol=0.004)


def test_groups_errors_rare_levels_and_tolerances():
    factors = [
        Control("x", 1, 3, relative_error=stats.norm(0, 0.1)),
        Noise(["a", "b"], stats.multivariate_normal([0, 0], COVARIANCE)),
        Noise("fault", levels=["no", "yes"], weights=[9999, 1]),
    ]

    def response(run):
        return 10 * run["x"] + run["a"] - run["b"] + 100 * (run["fault"] == "yes")

    model = fitted(factors, response, is_exact=True)
    for multiplier in (1, 0.5):
        shares = model.contributions({"x": 2, "x tolerance": multiplier})
        assert list(shares.index) == list(model.interactions()) == ["a+b", "fault", "x error"]
        variances = np.array([1 + 4 - 2 * 1.6, 0.9999, (2 * multiplier) ** 2])
        np.testing.assert_allclose(shares.T, [variances / variances.sum()] * 2, atol=0.003)


@pytest.mark.slow
def test_many_sources():
    noise = [Noise(f"z{i}", stats.norm(0, i)) for i in range(1, 21)]
    model = fitted([X, *noise], lambda run: sum(run[each.name] for each in noise), is_exact=True)
    squares = np.arange(1, 21) ** 2
    np.testing.assert_allclose(model.contributions(0.5).T, [squares / squares.sum()] * 2, atol=2e-3)


@pytest.mark.slow
def test_scatter_is_a_source_if_it_is_included_or_shown():
    factors, rng = [X, Noise("z", stats.norm())], np.random.default_rng(0)

    def simulator(run):
        return 8 * run["x"] + run["z"] + rng.normal(0, 1, len(run))

    shares = fitted(factors, simulator, 150, scatter="include").contributions(0.5)["total"]
    assert shares.to_dict() == pytest.approx({"z": 0.5, "scatter": 0.5}, abs=0.1)
    assert list(fitted(factors, simulator, 150).contributions(0.5).index) == ["z", "scatter"]


@pytest.mark.slow
def test_curves_their_points_and_functions():
    times = np.linspace(0, 1, 15)

    def simulator(run):
        return {"c": np.outer(run["a"], times) + np.outer(run["b"], 0 * times + 1), "m": run["a"]}

    model = fitted([X, Noise("a", stats.norm()), Noise("b", stats.norm())], simulator)
    on_average = np.mean(times**2)
    for response, share in [
        ("c", on_average / (on_average + 1)),
        ("c[14]", 0.5),
        (lambda r: r["c"][..., 0] + 3 * r["m"], 0.9),
    ]:
        assert model.contributions(0.5, response)["total"]["a"] == pytest.approx(share, abs=0.002)
    with pytest.raises(ValueError, match="does not say which of the responses"):
        model.contributions(0.5)
    with pytest.raises(ValueError, match="has no value for some of the noise"):
        model.contributions(0.5, lambda r: np.log(r["m"]))
    assert model.contributions(0.5, lambda r: r["x"]).isna().all(axis=None)


def test_shares_of_a_variance_that_is_mostly_the_models_error_warn():
    factors = [X, Noise("a", stats.norm()), Noise("b", stats.norm())]

    def simulator(run):
        return np.sin(4 * run["x"]) + (run["x"] - 0.5) * np.sin(run["a"] + run["b"]) / 2

    model = fitted(factors, simulator, scatter="smooth")
    with pytest.warns(UserWarning, match="The shares are rough"):
        model.contributions(0.5)


def test_without_noise_there_is_nothing_to_share():
    with pytest.raises(ValueError, match="no noise to share the variance among"):
        fitted([X], lambda run: run["x"], 8).contributions(0.5)


@pytest.mark.slow
def test_the_chart_is_sorted_and_shows_names_as_typed():
    names = [r"$\small$", "_large", "middle"]
    factors = [X, *(Noise(name, stats.norm()) for name in names)]
    model = fitted(factors, lambda run: (run[names] @ [1, 3, 2]).rename(r"$\y$"), is_exact=True)
    display = plot.ContributionsDisplay.from_estimator(model, 0.5)
    display.figure_.canvas.draw()
    assert [each.get_text() for each in display.ax_.get_yticklabels()] == [*names[1:], names[0]]
    assert display.ax_.yaxis_inverted()
    np.testing.assert_allclose(display.total_.datavalues, np.array([9, 4, 1]) / 0.14, atol=0.01)
    assert r"$\y$" in display.ax_.get_xlabel()
    with pytest.raises(ValueError, match="depend on the setting"):
        plot.ContributionsDisplay.from_estimator(model)


@pytest.mark.slow
def test_a_skewed_response_gets_more_points_or_a_warning():
    noise = [Noise(name, stats.norm()) for name in "abc"]
    model = fitted([X, *noise], lambda run: run[list("abc")].sum(axis=1), is_exact=True)
    shares = model.contributions(0.5, lambda r: np.exp(0.8 * r[0]))
    one = np.exp(0.8**2)  # each factor's mean square, over its squared mean
    exact = np.array([one - 1, one**3 - one**2]) / (one**3 - 1)
    np.testing.assert_allclose(shares, [exact] * 3, atol=0.015)
    with pytest.warns(UserWarning, match="comes from rare extremes"):
        model.contributions(0.5, lambda r: np.exp(2 * r[0]))
