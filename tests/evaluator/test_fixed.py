"""Controls that are held, in the optimum, in the next runs and in a whole search."""

import numpy as np
import pytest
from scipy import stats

from skrobust import Control, JitteredCrossArray, Noise, RobustGPEvaluator, RobustSearch, problems
from skrobust.objectives import Mean, Variance
from tests.helpers import BRACKET, BRACKET_OPTIMUM, bracket, no_corner

CIRCUIT = problems.lr_circuit()
QUIETLY = {"progress": False, "random_state": 0}


@pytest.fixture(scope="module")
def model():
    X = JitteredCrossArray(BRACKET, n_runs=72, random_state=0).generate()
    return RobustGPEvaluator(BRACKET, random_state=0).fit(X, bracket(X))


def test_the_circuit_with_its_resistance_held():
    X = JitteredCrossArray(CIRCUIT.factors, n_runs=40, random_state=0).generate()
    model = RobustGPEvaluator(CIRCUIT.factors, random_state=0).fit(X, CIRCUIT.simulator(X))
    best = model.optimize(
        CIRCUIT.objective, fixed={"R": 1}, feasible=lambda s: np.isclose(s["R"], 1)
    )
    assert best.setting.to_dict() == {"R": 1, "L": pytest.approx(0.0289, abs=2e-4)}
    assert CIRCUIT.evaluate(best)["objective"].item() == pytest.approx(0.181, abs=0.003)


@pytest.mark.slow
def test_each_kind_of_control_is_held_exactly(model):
    fixed = {"material": "nylon", "size": 6, "stiffness": 7.7}
    best = model.optimize(Mean(), feasible=no_corner, fixed=fixed)
    assert best.setting.to_dict() == fixed | {"angle": pytest.approx(1 - np.log10(7.7) / 4, 1e-3)}
    runs = model.suggest(Mean(), 3, fixed=fixed)
    assert runs[list(fixed)].to_dict("records") == [fixed] * 3


def test_holding_all_gives_the_interval_at_that_setting(model):
    fixed = {"material": "steel", "size": 10, "stiffness": 10.0, "angle": 0.75}
    best = model.optimize(Mean(), fixed=fixed)
    assert best.setting.to_dict() == fixed
    assert best.interval == pytest.approx((1.77, 1.77), abs=0.01)
    assert len(model.suggest(Mean(), 2, fixed=best.setting)) == 2


@pytest.mark.parametrize(
    ("fixed", "message"),
    [
        ({"angel": 0.5}, r"'angel', which is no factor. Choose among the controls \['material'"),
        ({"load": 0}, "noise, which cannot be held"),
        ({"angle": 1.5}, "outside its range, 0.0 to 1.0"),
        ({"angle": "0.5"}, "must be a number"),
        ({"angle": np.nan}, "must be a finite number"),
        ({"size": 7}, "none of its levels.*such as 6"),
        ({"material": "oak"}, "Give one of the levels"),
        (["angle"], "must map names of controls to values"),
        ({"stiffness": 100, "angle": 1}, r"allows none.*with fixed=\{'stiffness': 100"),
        (BRACKET_OPTIMUM | {"angle": 1}, "a setting that feasible forbids"),
    ],
)
def test_mistakes_get_a_remedy_before_any_run(model, fixed, message):
    options = {"fixed": fixed, "feasible": no_corner}
    search = RobustSearch(BRACKET, pytest.fail, Mean(), n_runs=20, **options)
    for work in (search.fit, lambda: model.optimize(Mean(), **options)):
        with pytest.raises((TypeError, ValueError), match=message):
            work()


@pytest.mark.slow
def test_a_search_runs_only_the_held_value_and_says_so_if_asked_about_others():
    search = RobustSearch(
        CIRCUIT.factors, CIRCUIT.simulator, CIRCUIT.objective, n_runs=18, fixed={"R": 1}, **QUIETLY
    ).fit()
    assert set(search.X_["R"]) == set(search.history_["R"]) == {1}
    assert CIRCUIT.evaluate(search.result_)["objective"].item() == pytest.approx(0.181, abs=0.002)
    search.model_.evaluate(search.result_)
    for ask in (
        lambda model: model.optimize(CIRCUIT.objective),
        lambda model: model.evaluate({"R": 2, "L": 0.02}),
        lambda model: model.predict(search.X_.assign(R=2)),
        lambda model: model.interactions(),
    ):
        with pytest.warns(UserWarning, match="'R' was run from 1 to 1.*with fixed="):
            ask(search.model_)


@pytest.mark.slow
def test_a_search_in_a_region_with_a_label_held():
    options = {"fixed": {"material": "steel", "angle": 0.75}, "feasible": no_corner} | QUIETLY
    search = RobustSearch(BRACKET, bracket, Mean(), n_runs=32, batch_size=4, **options).fit()
    assert no_corner(search.X_).all()
    assert search.result_.value == pytest.approx(1.77, abs=0.02)


@pytest.mark.slow
def test_the_error_of_a_held_control_is_learnt():
    factors = [
        Control("t", 0, 4, error=stats.norm(0, 0.1)),
        Control("x", 0, 1),
        Noise("z", stats.norm()),
    ]

    def simulator(run):
        return 5 * run["x"] * run["t"] + (1 - run["x"]) * run["z"] / 2

    search = RobustSearch(
        factors, simulator, Variance(), n_runs=24, fixed={"t": 2}, **QUIETLY
    ).fit()
    assert search.X_["t"].between(1.6, 2.4).all()
    assert search.result_.setting.to_dict() == {"t": 2, "x": pytest.approx(0.5, abs=0.01)}
    assert search.result_.value == pytest.approx(0.125, rel=0.01)


@pytest.mark.slow
def test_a_held_control_with_an_error_is_only_run_where_it_is_allowed():
    factors = [Control("t", 0, 4, error=stats.norm(0, 0.1)), Control("x", 0, 1)]
    options = {"fixed": {"t": 2}, "feasible": lambda s: s["t"] <= 2} | QUIETLY
    search = RobustSearch(factors, lambda run: run["t"] + run["x"], Mean(), n_runs=20, **options)
    assert search.fit().X_["t"].between(1.6, 2).all()
    assert search.result_.std == pytest.approx(0.1, rel=0.02)
