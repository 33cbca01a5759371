"""Whatever cannot work fails before the first run, and leaves the user's files alone."""

import math

import joblib
import numpy as np
import pytest
from scipy import stats
from scipy.interpolate import interp1d
from sklearn.compose import TransformedTargetRegressor, make_column_transformer
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import GridSearchCV
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from skrobust import DesignStudy, Kriging, MaxProLHD, RobustSearch, compare_designs, run_simulator
from skrobust.objectives import ExpectedLoss, Variance
from tests.helpers import TOY_FACTORS, toy

DESIGN = MaxProLHD(TOY_FACTORS, n_runs=12, random_state=0)


class OwnKriging(Kriging):
    pass


def never(run):
    pytest.fail("a run was spent")


def search(simulator=never, objective=None, **options):
    return RobustSearch(
        TOY_FACTORS, simulator, objective or Variance(), n_runs=14, random_state=0, **options
    ).fit()


@pytest.mark.slow
@pytest.mark.parametrize(
    "regressor",
    [
        OwnKriging(),
        TransformedTargetRegressor(GaussianProcessRegressor()),
        make_pipeline(StandardScaler(), OwnKriging()),
        LinearRegression(),
    ],
)
def test_a_search_refuses_a_regressor_whose_process_it_cannot_reach(regressor, tmp_path):
    with pytest.raises(
        TypeError, match=r"(?s)needs the uncertainty of a Gaussian process.*Leave regressor None"
    ):
        search(regressor=regressor, journal=tmp_path / "runs")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    "study",
    [
        lambda regressor: search(regressor=regressor),
        lambda regressor: DesignStudy(DESIGN, never, regressor).fit(),
        lambda regressor: compare_designs([DESIGN], never, Variance(), regressor=regressor),
    ],
    ids=["search", "study", "comparison"],
)
@pytest.mark.parametrize(
    ("regressor", "message"),
    [
        (Kriging(kernel="cubic"), "kernel must be"),
        (make_pipeline(make_column_transformer((StandardScaler(), ["typo"])), Kriging()), "column"),
        (GridSearchCV(GaussianProcessRegressor(), {"alpha": [1e-6]}, cv=50), "n_splits=50"),
    ],
)
def test_a_regressor_that_cannot_be_fitted_fails_first(study, regressor, message):
    with pytest.raises(ValueError, match=message):
        study(regressor)


def test_a_design_that_is_too_small_to_fit_fails_first():
    with pytest.raises(ValueError, match="too few runs"):
        DesignStudy(MaxProLHD(TOY_FACTORS, n_runs=3), never).fit()
    with pytest.raises(ValueError, match="n_neighbors"):  # only when a run is left out
        DesignStudy(DESIGN, never, KNeighborsRegressor(12)).fit()


@pytest.mark.parametrize("loss", [lambda y: y if y > 0 else 0, np.mean, math.exp])
def test_a_loss_that_cannot_take_arrays_fails_first(loss):
    with pytest.raises((TypeError, ValueError), match="ExpectedLoss"):
        search(objective=ExpectedLoss(loss))


@pytest.mark.slow
def test_what_suits_only_the_true_responses_is_not_refused():
    def large(run):
        return 500 + toy(run)

    shifted = TransformedTargetRegressor(
        Kriging(), func=lambda y: np.log(y - 100), inverse_func=lambda y: np.exp(y) + 100
    )
    for regressor in (shifted, make_pipeline(StandardScaler(), shifted)):
        assert DesignStudy(DESIGN, large, regressor).fit().model_.loo_error_ < 0.1
    knots = np.linspace(400, 600, 2001)
    loss = ExpectedLoss(interp1d(knots, (knots - 501) ** 2))
    # With fewer runs, some posterior draws lie beyond the knots.
    best = search(large, loss, n_initial_runs=12, progress=False).result_
    assert best.setting["x"] == pytest.approx(0.3, abs=0.05)


def test_a_response_that_the_journal_lacks_fails_first(tmp_path):
    path = tmp_path / "runs"
    run_simulator(lambda run: {"stress": 1}, {"x": [0.5], "z": [0.5]}, journal=path)
    before = path.read_bytes()
    with pytest.raises(ValueError, match="asks for the response 'strain'"):
        search(objective=Variance(response="strain"), journal=path)
    assert path.read_bytes() == before


@pytest.mark.slow
@pytest.mark.parametrize("backend", ["loky", "multiprocessing"])
def test_a_comparison_sends_its_simulator_as_the_runner_does(backend, tmp_path):
    scatter = stats.norm(0, 1e-9)

    def simulator(run):
        with open(tmp_path / "draws", "a") as log:
            print(scatter.rvs(), file=log)
        return toy(run)

    options = {"n_seeds": 3, "n_test_runs": 4, "progress": False}
    with joblib.parallel_config(backend=backend, n_jobs=2):
        compare_designs([DESIGN], simulator, Variance(), **options)
    draws = (tmp_path / "draws").read_text().split()
    assert len(set(draws)) == len(draws) == 4 + 3 * 12 + 48
