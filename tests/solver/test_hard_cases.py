"""Flat stretches, many levels, values over many decades and edges, each with a known optimum."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from skrobust import Control, MaxProLHD, Noise, RobustDesign, RobustGPEvaluator, RobustSearch
from skrobust.objectives import Constraint, Cost, Mean, OutOfSpec, Variance
from skrobust.problems import Problem
from tests.evaluator.formula import Formula
from tests.helpers import slow_except, unit_controls

Z = Noise("z", stats.norm())
PLANE = [Control("x", 0, 1), Control("w", 0, 1), Z]
BUDGET = Constraint(Cost(lambda s: s["x"] + s["w"]), upper=0.35)
NARROW = Constraint(OutOfSpec(700, 700.2), upper=0.01, confidence=None)


def solve(columns, controls, is_limited=False):
    """Minimise the first of some columns, and if asked keep the second at most zero."""

    def simulator(run):
        return dict(enumerate(columns(np.column_stack([run[each.name] for each in controls]))))

    limits = [Constraint(Mean(response=1), upper=0)] * is_limited
    return Problem("", controls, simulator, Mean(response=0), 0, limits).optimum


def fitted(factors, simulator, n_runs=30):
    X = RobustDesign(factors, n_runs=n_runs, random_state=0).generate()
    return RobustGPEvaluator(factors, random_state=0).fit(X, simulator(X))


def ramp(run):
    return 10 * (run["x"] + 2 * run["w"]) + run["z"]


def steep_ramp(run):
    return 1000 * (run["x"] + 2 * run["w"]) + run["z"] / 100


@pytest.mark.slow
@pytest.mark.parametrize("plug_in", [False, True])
def test_least_scrap_within_a_budget(plug_in):
    best = fitted(PLANE, ramp).optimize(OutOfSpec(lower=5), [BUDGET], plug_in=plug_in)
    assert best.setting.tolist() == pytest.approx([0, 0.35], abs=1e-3)
    assert (best.value, best.feasible) == (pytest.approx(stats.norm.sf(2), rel=0.03), True)


@pytest.mark.slow
def test_the_search_keeps_to_the_budget_at_every_step():
    options = {"n_runs": 16, "constraints": [BUDGET], "progress": False, "random_state": 0}
    search = RobustSearch(PLANE, ramp, OutOfSpec(lower=5), **options).fit()
    assert search.history_["feasible"].all()
    assert search.history_["w"].iloc[-3:].tolist() == pytest.approx([0.35] * 3, abs=0.03)


# The model's error is large beside so small a noise, and the posterior's answer rightly says so.
IN_DOUBT = pytest.mark.filterwarnings(
    "ignore:The model is too uncertain", "ignore:.*may well be missed"
)


@pytest.mark.slow
@pytest.mark.parametrize("plug_in", [True, pytest.param(False, marks=IN_DOUBT)])
def test_a_narrow_specification_is_found_from_where_all_parts_fail(plug_in):
    model = fitted(PLANE, steep_ramp)
    best = model.optimize(Cost(lambda s: s["x"] + s["w"]), [NARROW], plug_in=plug_in)
    assert best.feasible
    assert best.setting.tolist() == pytest.approx([0, 0.35], abs=2e-3)


@pytest.mark.slow
def test_five_controls_with_a_hundred_levels():
    factors, least = [Control(n, levels=range(1, 101)) for n in "abcde"], [37, 62, 18, 81, 55]
    model = fitted(
        [*factors, Z], lambda X: ((X[list("abcde")] - least) ** 2).sum(axis=1) + X["z"], 70
    )
    assert model.optimize(Mean()).setting.tolist() == least


@pytest.mark.slow
def test_parts_below_zero_on_a_log_scale_warn():
    factors = [Control("c", 0.01, 10, log=True, error=stats.norm(0, 0.02)), Z]
    X = MaxProLHD([Control("c", 0.01, 10, log=True), Z], n_runs=30, random_state=0).generate()
    y = 1 / (1 + X["c"]) + 0.05 * X["z"] * X["c"]
    model = RobustGPEvaluator(factors, random_state=0).fit(X, y)
    with pytest.warns(UserWarning, match="parts to zero or below"):
        model.evaluate(0.02, Variance())
    with pytest.warns(UserWarning, match="parts to zero or below"):
        model.optimize(Mean(maximize=True), plug_in=True)


@pytest.mark.parametrize("seed", slow_except(range(5), 0))
def test_a_slanting_valley_of_levels(seed):
    rng = np.random.default_rng(seed)
    least, axes = rng.integers(10, 90, 5), stats.ortho_group.rvs(5, random_state=rng)
    controls = [Control(f"n{axis}", levels=range(1, 101)) for axis in range(5)]
    found = solve(lambda x: [((x - least) @ axes) ** 2 @ np.geomspace(1, 100, 5)], controls)
    assert found.setting.tolist() == least.tolist()


@pytest.mark.parametrize(
    "transform",
    [
        lambda q: np.exp(200 * q),
        lambda q: -np.exp(-300 * q),
        lambda q: 1e6 + q,
        lambda q: 1e-30 * q,
    ],
)
def test_the_scale_of_the_values_does_not_matter(transform):
    centre = np.array([0.2, 0.7, 0.45, 0.9])

    def columns(x):
        return [transform(((x - centre) ** 2).sum(axis=1)), np.exp(40 * x[:, 3]) - np.exp(32)]

    found = solve(columns, unit_controls(4), is_limited=True)
    assert found.setting.tolist() == pytest.approx([0.2, 0.7, 0.45, 0.8], abs=1e-3)


@pytest.mark.parametrize("seed", slow_except(range(5), 0))
def test_labels_that_each_move_the_best_place(seed):
    rng, which, names = np.random.default_rng(seed), np.arange(5), np.array(list("abcdef"))
    prices, shifts = 0.3 * rng.random((5, 6)), rng.normal(0, 0.1, (5, 6, 2))

    def columns(x):
        labels, place = np.searchsorted(names, x[:, :5].astype(str)), x[:, 5:].astype(float)
        centres = np.clip(0.5 + shifts[which, labels].sum(axis=1), 0, 1)
        return [prices[which, labels].sum(axis=1) + 3 * ((place - centres) ** 2).sum(axis=1)]

    controls = [Control(f"m{axis}", levels=names.tolist()) for axis in which] + unit_controls(2)
    assert solve(columns, controls).setting[:5].tolist() == names[prices.argmin(axis=1)].tolist()


@pytest.mark.parametrize("width", [6, 8])  # in the longer valley, one descent stalls
def test_rosenbrocks_valley(width):
    def columns(x):
        return [(100 * (x[:, 1:] - x[:, :-1] ** 2) ** 2 + (1 - x[:, :-1]) ** 2).sum(axis=1)]

    found = solve(columns, [Control(f"x{axis}", -2, 2) for axis in range(width)])
    assert found.setting.to_numpy() == pytest.approx(1, abs=2e-3)


@pytest.mark.filterwarnings("ignore:The runs do not cover")  # as the region is a small corner
@pytest.mark.parametrize("width", slow_except([2, 4, 6], 0))
def test_the_edge_of_a_region_outside_which_there_is_no_value(width):
    prices = np.arange(1, width + 1)

    def feasible(settings):
        return settings.to_numpy() @ prices <= 1

    def barrier(runs):
        assert feasible(runs).all()
        return -np.log(runs.to_numpy() + 1e-9).sum(axis=1)

    controls, shares = (
        unit_controls(width),
        np.random.default_rng(0).dirichlet([1] * (width + 1), 20),
    )
    X = pd.DataFrame(shares[:, 1:] / prices, columns=[each.name for each in controls])
    model = RobustGPEvaluator(controls, Formula(barrier), feasible=feasible, random_state=0)
    found = model.fit(X, barrier(X)).optimize(Mean())
    assert found.setting.to_numpy() * prices == pytest.approx(1 / width, rel=0.03)


def test_without_a_feasible_point_the_nearest_is_returned():
    with pytest.warns(UserWarning, match="No setting meets"):
        found = solve(
            lambda x: [x[:, 0], 0.1 + ((x - 0.6) ** 2).sum(axis=1)], unit_controls(3), True
        )
    assert (found.setting.to_numpy(), found.feasible) == (pytest.approx(0.6, abs=1e-3), False)
