import warnings
from itertools import product

import numpy as np
import pytest
from scipy import stats

from skrobust import Condition, Control, Noise, RobustDesign, load, save
from skrobust.objectives import Constraint, Cost, Mean, MeanStd, NominalTheBest, OutOfSpec
from skrobust.plot import InteractionDisplay
from skrobust.problems import Problem
from tests.conditions.helpers import fitted, value

MIXED = [
    Control("a", 1, 2, error=(-0.05, 0.1)),
    Control("b", 1, 2, relative_error=(-0.02, 0.02)),
    Control("c", 1, 2, error=stats.norm(0, 0.03)),
]
MIDDLE = {"a": 1.5, "b": 1.5, "c": 1.5}


def gap(X):
    return X["a"] - 2 * X["b"] + X["c"]


@pytest.fixture(scope="module")
def mixed():
    return fitted(MIXED, gap)


def test_min_max_tolerances_stand_beside_statistical_ones(mixed):
    assert value(mixed, MIDDLE, MeanStd(3)) == pytest.approx(0.1 + 0.06 + 0.09, rel=0.02)
    assert value(mixed, MIDDLE, Mean(maximize=True)) == pytest.approx(-0.11, rel=0.02)
    assert value(mixed, MIDDLE, Mean(at={"a error": 0})) == pytest.approx(0.06, rel=0.02)
    share = stats.norm.sf(2) + stats.norm.sf(3)  # at two opposite corners
    assert value(mixed, MIDDLE, OutOfSpec(-0.2, 0.22)) == pytest.approx(share, rel=0.03)


def test_designs_reach_as_far_as_the_parts_do():
    X = RobustDesign(MIXED, random_state=0).generate()
    assert 0.95 <= X["a"].min() < 1
    assert 2 < X["a"].max() <= 2.1


def test_twenty_tolerances_cost_far_fewer_values_than_their_corners():
    weights, counts = np.linspace(0.5, 1.5, 20) * (-1) ** np.arange(20), []
    factors = [Control(f"x{i}", 1, 3, error=(-0.05, 0.1)) for i in range(20)]

    def stack(run):
        counts.append(np.size(run["x0"]))
        return sum(w * run[f"x{i}"] ** 2 for i, w in enumerate(weights))

    ends = np.sort(np.outer(weights, [1.95**2, 2.1**2])).sum(axis=0)
    problem = Problem("stack", factors, stack, NominalTheBest(-2.2), 1)
    found = problem.evaluate(np.full(20, 2.0))["objective"].item()
    assert found == pytest.approx(((ends + 2.2) ** 2).max(), rel=1e-9)
    assert sum(counts) < 2**12


@pytest.mark.parametrize("seed", range(6))
def test_the_worst_of_interacting_tolerances_agrees_with_brute_force(seed):
    rng = np.random.default_rng(seed)
    slopes, bends = rng.normal(size=7), rng.normal(0, 1.5, (7, 7))
    factors = [Control(f"x{i}", -1, 1, error=(-0.1, 0.1)) for i in range(7)]

    def quadratic(run):
        x = np.column_stack([run[each.name] for each in factors])
        return x @ slopes + ((x @ bends) * x).sum(axis=1)

    grid = np.array(list(product(np.linspace(-0.1, 0.1, 5), repeat=7)))
    true = quadratic({f"x{i}": own for i, own in enumerate(grid.T)}).max()
    found = Problem("quadratic", factors, quadratic, Mean(), 1).evaluate(np.zeros(7))
    assert found["objective"].item() == pytest.approx(true, rel=0.02)


def test_without_noise_a_share_is_kept_by_its_margin():
    model = fitted(MIXED[:2], lambda X: X["a"] * X["b"])
    spec = OutOfSpec(2, 2.4)
    best = model.optimize(Cost(lambda s: s["a"]), [Constraint(spec, upper=0)])
    a, b = best.setting
    assert (a - 0.05) * b * 0.98 >= 2
    assert (a + 0.1) * b * 1.02 <= 2.4
    assert a == pytest.approx(2 / 1.96 + 0.05, rel=0.005)
    assert (best.verdicts, best.constraints["value"].item()) == (["met"], 0)
    assert value(model, {"a": 1.2, "b": 1.2}, spec) == 1
    assert model.optimize(spec).value == 0


def test_tolerance_design_scales_a_pair_about_its_middle(mixed):
    price = Cost(lambda s: 1 / s["a tolerance"] + 1 / s["b tolerance"])
    multipliers = [Control("a", 0.1, 1), Control("b", 0.1, 1)]
    # 0.025 + 0.075 m + 0.06 n is at most 0.1, and the least price has m / n = sqrt(0.06 / 0.075).
    best = mixed.optimize(
        price, [Constraint(Mean(), upper=0.1)], fixed=MIDDLE, tolerances=multipliers
    )
    assert best.value == pytest.approx((0.075**0.5 + 0.06**0.5) ** 2 / 0.075, rel=0.02)
    X = mixed.sample_runs(best, 30, random_state=0)
    assert X["a"].max() == pytest.approx(1.525 + 0.075 * best.setting["a tolerance"])
    assert mixed.confirm(best, X, gap(X), Mean()).value == pytest.approx(0.1, rel=0.02)


def test_contributions_take_a_pair_as_uniform(mixed):
    variances = np.array([0.15**2 / 12, 0.12**2 / 12, 0.03**2])
    table = mixed.contributions(MIDDLE)
    assert list(table.index) == ["a error", "b error", "c error"]
    np.testing.assert_allclose(table["total"], variances / variances.sum(), atol=0.01)


def test_confirm_refuses_a_part_beyond_its_tolerance(mixed):
    X = mixed.sample_runs(MIDDLE, 12, random_state=0)
    X.iloc[0, 0] = 1.7
    with pytest.raises(ValueError, match=r"another setting: 'a' is 1\.7"):
        mixed.confirm(MIDDLE, X, gap(X), Mean())


def test_a_pair_is_saved_and_differs_from_a_uniform_error(mixed, tmp_path):
    save(mixed, tmp_path / "model.json")
    assert load(tmp_path / "model.json").factors == MIXED
    assert Control("a", 0, 4, error=(0, 1)) != Control("a", 0, 4, error=stats.uniform(0, 1))


def test_swapped_ends_and_other_slips_are_named():
    with pytest.raises(ValueError, match=r"Control 'a', error: .* Swap them, as in \(-0.1, 0.1\)"):
        Control("a", 1, 2, error=(0.1, -0.1))
    with pytest.raises(ValueError, match=r"For ±, write \(-0.1, 0.1\)"):
        Control("a", 1, 2, relative_error=(0.1, 0.1))
    with pytest.raises(TypeError, match="the least and the greatest error"):
        Control("a", 1, 2, error=(0.1,))
    with pytest.raises(ValueError, match="'a error' is used twice"):
        RobustDesign([MIXED[0], Noise("a error", stats.norm())]).generate()


def test_confirm_without_noise_judges_the_margin():
    model, spec = fitted(MIXED[:2], lambda X: X["a"] * X["b"]), OutOfSpec(upper=2.5)
    X = model.sample_runs({"a": 1.5, "b": 1.5}, 12, random_state=0)
    y = X["a"] * X["b"] + 0.01 * np.sin(40 * X["a"])  # at most 2.458
    found = (model.confirm({"a": 1.5, "b": 1.5}, X, y + x, spec).value for x in (0, 0.1))
    with warnings.catch_warnings(action="ignore"):  # that the model is off
        assert list(found) == [0, 1]


def test_contributions_and_interactions_name_their_sources_beside_a_condition():
    model = fitted(
        [*MIXED, Condition("T", 0, 1)],
        lambda X: X["a"] * (1 + 9 * X["T"]) + X["b"] * X["c"] * (2 - X["T"]),
    )
    assert model.contributions(MIDDLE).attrs["at"] == {"T": 1}
    assert {source for _, source in InteractionDisplay.from_estimator(model).lines_} == {"c error"}
