"""Controls that move in steps."""

import io
import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from skrobust import Control, MaxProLHD, Noise, RobustDesign, RobustGPEvaluator, RobustSearch, plot
from skrobust.objectives import Constraint, Cost, Mean, MeanStd, NominalTheBest
from skrobust.problems import Problem

WIRE = Noise("z", stats.norm(1, 0.02))
COIL = [Control("turns", 100, 5000, step=1), Control("pitch", 0.1, 0.9, step=0.1), WIRE]


def coil(run):
    """Its mean square distance from 20 is least at a pitch of 0.3, with 2000 / 1.0004 turns."""
    return run["turns"] / 100 * (1 + (1 + 9 * (run["pitch"] - 0.3) ** 2) * (run["z"] - 1))


def test_integers_stay_integers_and_decimals_are_as_typed():
    X = RobustDesign(pickle.loads(pickle.dumps(COIL)), n_runs=27, random_state=0).generate()
    assert X["turns"].dtype == np.int64
    assert X["turns"].nunique() == 27
    assert X["pitch"].value_counts().to_dict() == {tenths / 10: 3 for tenths in range(1, 10)}
    pd.testing.assert_frame_equal(pd.read_csv(io.StringIO(X.to_csv(index=False))), X)


def test_a_log_scale_gives_each_decade_its_runs():
    turns = MaxProLHD([Control("n", 10, 100_000, True, step=10)], n_runs=40).generate()["n"]
    assert (turns % 10 == 0).all()
    assert np.histogram(turns, [10, 100, 1000, 10_000, 100_001])[0] == pytest.approx(10, abs=1)


def test_the_optimum_is_the_best_step():
    X = RobustDesign(COIL, n_runs=45, random_state=0).generate()
    model = RobustGPEvaluator(COIL, random_state=0).fit(X, coil(X))
    best = model.optimize(NominalTheBest(20))
    assert best.setting.to_dict() == {"turns": 1999, "pitch": 0.3}
    assert isinstance(best.setting["turns"], int)
    assert (
        model.optimize(NominalTheBest(20), fixed={"pitch": 0.1 + 0.2 + 0.3}).setting["pitch"] == 0.6
    )
    with pytest.raises(ValueError, match="Give one of them, such as 151"):
        model.optimize(Mean(), fixed={"turns": 150.7})
    curves = plot.EffectsDisplay.from_estimator(model, best).curves
    assert (len(curves["turns"]), len(curves["pitch"])) == (41, 9)


@pytest.mark.slow
@pytest.mark.parametrize(("high", "log"), [(300, True), (10**9, False)])
def test_a_limit_is_kept_to_the_step_however_many_there_are(high, log):
    factors = [Control("n", 1, high, log, step=1), WIRE]
    strong = Constraint(MeanStd(3, maximize=True), lower=0.37 * high)
    count = Cost(lambda setting: setting["n"])
    problem = Problem("", factors, lambda run: run["n"] * run["z"], count, 10, [strong])
    assert problem.optimum.setting["n"] == pytest.approx(np.ceil(0.37 * high / 0.94), rel=1e-7)


@pytest.mark.slow
def test_a_search_runs_steps_only_and_learns_a_held_ones_error():
    factors = [Control("turns", 100, 5000, step=50, error=stats.norm(0, 2)), *COIL[1:]]
    options = {"n_runs": 16, "batch_size": 4, "fixed": {"turns": 2000}, "random_state": 1}
    search = RobustSearch(factors, coil, NominalTheBest(20), **options).fit()
    assert set(search.X_["turns"]) == {1950, 2000, 2050}
    assert search.result_.std == pytest.approx(np.hypot(0.4, 0.02), rel=0.02)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (
            {"low": 0, "high": 1, "step": 0.3},
            r"does not divide the range.*Set high to 0\.9 or 1\.2,",
        ),
        ({"low": 0, "high": 1, "step": 2}, "does not divide the range.*Set high to 2,"),
        ({"low": 0, "high": 1, "step": 0}, "is not positive"),
        ({"low": 0, "high": 1, "step": 1e-18}, "too fine"),
        ({"levels": [1, 2], "step": 1}, "goes with low and high"),
    ],
)
def test_a_wrong_step_names_the_factor_and_the_remedy(arguments, message):
    with pytest.raises(ValueError, match=f"Control 'gap': .*{message}"):
        Control("gap", **arguments)
