"""Controls that sum to a total."""

import io
import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats
from scipy.spatial import KDTree

from skrobust import (
    Control,
    CrossArray,
    JitteredCrossArray,
    MaximinLHD,
    MaxProLHD,
    Mixture,
    Noise,
    OptimalDesign,
    RobustDesign,
    RobustGPEvaluator,
    RobustSearch,
    plot,
)
from skrobust.objectives import Constraint, Cost, Mean, NominalTheBest, SmallerTheBetter
from skrobust.problems import Problem

PARTS, HUMIDITY = list("abc"), Noise("z", stats.norm())
GLUE = Mixture({"a": (0.1, 0.8), "b": (0, 1), "c": (0, 0.5)})
FACTORS = [Control("t", 0, 1), GLUE, HUMIDITY]


def flaw(run):
    """Its mean is least at a = 0.6, b = 0.4, c = 0, t = 0.5. Humidity has no effect at b = 0.4."""
    bowl = (run["a"] - 0.7) ** 2 + (run["b"] - 0.5) ** 2 + (run["c"] + 0.2) ** 2
    return bowl + (run["t"] - 0.5) ** 2 + (run["b"] - 0.4) * run["z"] / 4


@pytest.fixture(scope="module")
def runs():
    return RobustDesign(FACTORS, n_runs=50, random_state=0).generate()


@pytest.fixture(scope="module")
def model(runs):
    return RobustGPEvaluator(FACTORS, random_state=0).fit(runs, flaw(runs))


def test_it_prints_compares_and_pickles():
    assert repr(GLUE) == "Mixture({'a': (0.1, 0.8), 'b': (0.0, 1.0), 'c': (0.0, 0.5)}, total=1.0)"
    assert {pickle.loads(pickle.dumps(GLUE))} == {GLUE}
    assert Mixture(GLUE.parts, 0.9) != GLUE


@pytest.mark.parametrize("seed", range(5))
def test_the_projection_is_the_nearest_blend(seed):
    rng = np.random.default_rng(seed)
    highs = np.append(1, 10 ** rng.uniform(-3, 0, seed + 2))
    simplex = Mixture({f"p{i}": (0, high) for i, high in enumerate(highs)}, 0.7)._simplex
    point = rng.uniform(-1, 2, len(highs))
    nearest = optimize.minimize(
        lambda v: ((v - point) ** 2).sum(),
        simplex.centre,
        bounds=[(0, 1)] * len(point),
        constraints={"type": "eq", "fun": lambda v: v @ simplex.widths + simplex.lows.sum() - 0.7},
        tol=1e-13,
    )
    np.testing.assert_allclose(simplex.project(point[None])[0], nearest.x, atol=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize(
    "kind", [JitteredCrossArray, MaximinLHD, MaxProLHD, RobustDesign, CrossArray, OptimalDesign]
)
def test_designs_reach_each_bound_and_fill_better_than_chance(kind):
    options = {CrossArray: {"n_control_runs": 15}, OptimalDesign: {"criterion": "imse"}}
    X = kind(FACTORS, n_runs=30, random_state=0, **options.get(kind, {})).generate()
    blends = np.unique(X[PARTS], axis=0)
    np.testing.assert_allclose(blends.sum(axis=1), 1, rtol=1e-12)
    np.testing.assert_allclose([blends.min(0), blends.max(0)], [[0.1, 0, 0], [0.8, 0.9, 0.5]])
    uniform = np.random.default_rng(0).dirichlet(np.ones(3), 4000)
    uniform = uniform[(abs(uniform[:, 0] - 0.45) < 0.35) & (uniform[:, 2] < 0.5)]
    chance = [KDTree(uniform[i::40][: len(blends)]).query(uniform)[0].max() for i in range(40)]
    assert KDTree(blends).query(uniform)[0].max() < min(chance)


@pytest.mark.slow
@pytest.mark.parametrize("high", [0.15, 1])
def test_twenty_parts_reach_their_bounds_and_the_interior(high):
    mixture = Mixture({f"p{i}": (0, 100 * high) for i in range(20)}, total=100)
    design = JitteredCrossArray([mixture, HUMIDITY], n_runs=120, random_state=0)
    X = design.generate()
    blends = pd.concat([X, design.augment(X, 5)])[list(mixture.parts)]
    np.testing.assert_allclose(blends.sum(axis=1), 100, rtol=1e-12)
    np.testing.assert_allclose(blends.agg(["min", "max"]).T, [[0, 100 * high]] * 20)
    assert (blends > 0).all(axis=1).mean() > 0.1
    assert not blends.duplicated().any()


@pytest.mark.slow
@pytest.mark.parametrize("kind", [JitteredCrossArray, MaxProLHD, RobustDesign, CrossArray])
def test_designs_keep_to_a_feasible_region(kind):
    design = kind(FACTORS, n_runs=24, feasible=lambda s: s["a"] + s["t"] / 2 < 0.8, random_state=0)
    X = design.generate()
    X = pd.concat([X, design.augment(X, 4)])
    assert design.feasible(X).all()
    np.testing.assert_allclose(X[PARTS].sum(axis=1), 1, rtol=1e-12)


def test_the_best_blend_is_found_on_its_edge(model):
    best = model.optimize(Mean())
    assert best.setting.to_dict() == pytest.approx({"t": 0.5, "a": 0.6, "b": 0.4, "c": 0}, abs=2e-3)
    assert best.setting["c"] == 0
    assert best.setting[PARTS].sum() == pytest.approx(1, abs=1e-12)


@pytest.mark.slow
def test_the_cheapest_of_twenty_parts_is_that_of_a_linear_programme():
    rng, names = np.random.default_rng(0), [f"p{i}" for i in range(20)]
    prices, protein, highs = rng.uniform(1, 3, 20), rng.uniform(0, 1, 20), rng.uniform(0.1, 0.4, 20)
    feed = Mixture({name: (0, high) for name, high in zip(names, highs, strict=True)})
    problem = Problem(
        "feed",
        [feed, HUMIDITY],
        lambda run: protein @ [run[name] for name in names] + run["z"] / 100,
        Cost(lambda setting: setting.to_numpy() @ prices),
        100,
        [Constraint(Mean(), lower=0.75)],
    )
    bounds = [(0, high) for high in highs]
    exact = optimize.linprog(prices, [-protein], [-0.75], [np.ones(20)], [1], bounds)
    np.testing.assert_allclose(problem.optimum.setting, exact.x, atol=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("fixed", "blend"),
    [
        ({"c": 0.2}, [0.5, 0.3, 0.2]),
        ({"a": 0.2, "c": 0.1}, [0.2, 0.7, 0.1]),
        ({"b": 0.9}, [0.1, 0.9, 0]),
        ({"a": 0.33, "b": 0.33, "c": 0.33}, [1 / 3] * 3),
    ],
)
def test_held_parts_leave_the_rest_of_the_total_to_the_others(model, fixed, blend):
    setting = model.optimize(Mean(), fixed=fixed).setting[PARTS]
    np.testing.assert_allclose(setting, blend, atol=2e-3)
    assert setting.sum() == pytest.approx(1, abs=1e-12)


@pytest.mark.slow
@pytest.mark.parametrize(("fixed", "blend"), [(None, [0.6, 0.4, 0]), ({"c": 0.4}, [0.4, 0.2, 0.4])])
def test_a_search_runs_only_blends(fixed, blend):
    options = {"n_runs": 36, "batch_size": 9, "fixed": fixed, "random_state": 0}
    search = RobustSearch(FACTORS, flaw, Mean(), **options).fit()
    np.testing.assert_allclose(search.X_[PARTS].sum(axis=1), 1, rtol=1e-12)
    np.testing.assert_allclose(search.result_.setting[PARTS], blend, atol=0.01)


@pytest.mark.slow
@pytest.mark.parametrize("digits", ["%.2f", "%.3g"])
def test_a_rounded_sheet_is_accepted(runs, digits):
    sheet = pd.read_csv(io.StringIO(runs.assign(y=flaw(runs)).to_csv(float_format=digits)))
    assert (sheet[PARTS].sum(axis=1) != 1).any()
    best = RobustGPEvaluator(FACTORS, scatter="smooth", random_state=0).fit(sheet, sheet["y"])
    np.testing.assert_allclose(best.optimize(Mean()).setting[PARTS], [0.6, 0.4, 0], atol=0.03)


def test_a_rounded_setting_is_brought_to_the_total(model):
    sampled = model.sample_runs({"t": 0, "a": 0.8, "b": 0.1, "c": 0.09}, 3)
    np.testing.assert_allclose(sampled[PARTS].iloc[0], [0.8, 0.2 / 1.9, 0.18 / 1.9])


@pytest.mark.parametrize("amounts", [(0.5, 0.3, 0.1), (0.512345, 0.3, 0.175432), (50, 30, 20)])
def test_a_blend_that_misses_the_total_is_refused(runs, model, amounts):
    wrong = runs.copy()
    wrong.loc[7, PARTS] = amounts
    with pytest.raises(
        ValueError, match=r"\['a', 'b', 'c'\] of X sum to .* not 1, in row 7\. Corr"
    ):
        RobustGPEvaluator(FACTORS).fit(wrong, flaw(runs))
    with pytest.raises(ValueError, match="of settings sum to"):
        model.evaluate(wrong.drop(columns="z"), SmallerTheBetter())


@pytest.mark.parametrize(
    ("amounts", "total"), [([150, 120], 300), ([50, 45], 100), ([100, 100, 90], 300)]
)
def test_a_forgotten_part_does_not_pass_for_rounding(amounts, total):
    mixture = Mixture({f"p{i}": (0, total) for i in range(20)}, total)
    with pytest.raises(ValueError, match=f"sum to {sum(amounts)}, not {total}"):
        MaxProLHD([mixture]).augment([np.pad(amounts, (0, 20 - len(amounts)))], 2)


def test_traces_that_were_rounded_to_zero_are_accepted():
    mixture = Mixture({"a": (0, 1), "b": (0, 1)} | {f"trace {i}": (0, 0.01) for i in range(4)})
    rounded = np.round([[0.594, 0.39, 0.004, 0.004, 0.004, 0.004]], 2)
    assert rounded.sum() == pytest.approx(0.98)
    assert len(MaxProLHD([mixture]).augment(rounded, 2)) == 2
    with pytest.raises(ValueError, match=r"sum to 1\.02"):  # a lost trace explains no excess
        MaxProLHD([mixture]).augment([[0.62, 0.4, 0, 0, 0, 0]], 2)


def test_rounded_runs_confirm_their_own_blend_and_no_other(model):
    setting = {"t": 0.5, "a": 0.334, "b": 0.333, "c": 0.333}
    rounded = model.sample_runs(setting, 8, random_state=0).round(2)
    for same in (setting, rounded.iloc[0].drop("z")):
        found = model.confirm(same, rounded, flaw(rounded), Mean())
        assert found.value == pytest.approx(flaw(rounded.iloc[0].to_dict() | {"z": 0}), abs=5e-3)
    with pytest.raises(ValueError, match="from another setting: 'a'"):
        model.confirm(setting | {"a": 0.364, "b": 0.303}, rounded, flaw(rounded), Mean())


def test_parts_held_beyond_the_total_are_refused(model):
    with pytest.raises(ValueError, match=r"leave -0\.2 of the total for \['b'\].*hold fewer"):
        model.optimize(NominalTheBest(0), fixed={"a": 0.7, "c": 0.5})


@pytest.mark.slow
def test_it_is_one_row_of_the_interactions(model):
    indices = model.interactions()["z"]
    assert list(indices.index) == ["t", "a+b+c"]
    assert indices["t"] < 0.002 < 0.02 < indices["a+b+c"]
    assert ("b", "z") in plot.InteractionDisplay.from_estimator(model).curves


@pytest.mark.slow
def test_effects_keep_the_other_parts_in_proportion(model):
    setting = {"t": 0.5, "a": 0.4, "b": 0.4, "c": 0.2}
    curve = plot.EffectsDisplay.from_estimator(model, setting).curves["a"]
    a = curve.index.to_numpy()
    assert a[[0, -1]] == pytest.approx([0.1, 0.8])
    truth = flaw(setting | {"a": a, "b": (1 - a) * 2 / 3, "c": (1 - a) / 3, "z": 0})
    np.testing.assert_allclose(curve["mean"], truth, atol=2e-3)


@pytest.mark.parametrize(
    ("parts", "message"),
    [
        ({"a": (0.6, 1), "b": (0.5, 1)}, r"\['a', 'b'\]: the lower bounds sum to 1\.1.*Lower some"),
        ({"a": (0, 0.3), "b": (0, 0.4)}, r"upper bounds sum to 0\.7, which leaves no blend"),
        ({"a": (0, 0.3), "b": (0, 0.7)}, "leaves only one blend"),
        ({"a": (10, 80), "b": (0, 90)}, "100 for percentages"),
        ({"a": (0.2, 0.2), "b": (0, 1)}, "'a' is always 0.2. Leave it out"),
        ({"a": (0.8, 0.2), "b": (0, 1)}, "'a' has the bounds"),
        ({"a": 0.5, "b": (0, 1)}, r"'a': give its bounds as \(low, high\)"),
        ({"a": (0, 1)}, "two or more parts"),
        (["a", "b"], "two or more parts by name"),
    ],
)
def test_wrong_bounds_name_the_parts_and_the_remedy(parts, message):
    with pytest.raises((TypeError, ValueError), match=message):
        Mixture(parts)
