"""scikit-learn's common checks, on every exported estimator."""

import inspect
import pickle
from contextlib import contextmanager

import numpy as np
import pytest
from scipy.special import expit
from sklearn.base import BaseEstimator, TransformerMixin, clone
from sklearn.utils import check_array, estimator_checks
from sklearn.utils.metaestimators import available_if

import skrobust
from skrobust.objectives import Variance
from tests.helpers import TOY_FACTORS, toy, unit_controls

pytestmark = pytest.mark.filterwarnings(
    "ignore:Poor fit",  # the checks fit random numbers
    "ignore::sklearn.exceptions.SkipTestWarning",
)

REGRESSORS = [skrobust.Kriging(), skrobust.RobustGPEvaluator()]
UNIT_CUBE_STEPS = [
    skrobust.DoubleTransformNoise(),
    skrobust.HybridTransformNoise(theta=2),
    skrobust.CrossArray(TOY_FACTORS, n_noise_runs=2),
    skrobust.JitteredCrossArray(TOY_FACTORS, n_noise_runs=2),
    skrobust.MaximinLHD(TOY_FACTORS),
    skrobust.MaxProLHD(TOY_FACTORS),
    skrobust.OptimalDesign(TOY_FACTORS, theta=1000, criterion="imse"),
    skrobust.RobustDesign(TOY_FACTORS),
]
STUDIES = [
    skrobust.DesignStudy(
        skrobust.MaxProLHD(TOY_FACTORS, n_runs=5, random_state=0), toy, skrobust.Kriging("gaussian")
    ),
    skrobust.RobustSearch(TOY_FACTORS, toy, Variance(), n_runs=8, progress=False),
]

# A step that works in the unit cube refuses these checks' tables, which lie outside it or have
# another number of columns than there are factors; any design refuses the latter. They
# run on an adapter further down.
NEED_ANY_TABLE = {
    "check_dict_unchanged",
    "check_dont_overwrite_parameters",
    "check_dtype_object",
    "check_estimators_dtypes",
    "check_estimators_fit_returns_self",
    "check_estimators_nan_inf",
    "check_estimators_overwrite_params",
    "check_estimators_pickle",
    "check_f_contiguous_array_estimator",
    "check_fit2d_1feature",
    "check_fit2d_1sample",
    "check_fit2d_predict1d",
    "check_fit_check_is_fitted",
    "check_fit_idempotent",
    "check_fit_score_takes_y",
    "check_methods_sample_order_invariance",
    "check_methods_subset_invariance",
    "check_n_features_in",
    "check_n_features_in_after_fitting",
    "check_pipeline_consistency",
    "check_positive_only_tag_during_fit",
    "check_readonly_memmap_input",
    "check_transformer_data_not_an_array",
    "check_transformer_general",
    "check_transformer_preserve_dtypes",
}
# A study learns from its simulator, on its own factors. These checks expect it to learn from the
# table given to fit, or to find fault with that.
LEARN_FROM_THEIR_TABLE = {
    "check_complex_data",
    "check_estimator_sparse_tag",
    "check_estimators_empty_data_messages",
    "check_fit1d",
    "check_regressor_data_not_an_array",
    "check_regressor_multioutput",
    "check_regressors_int",
    "check_regressors_train",
    "check_supervised_y_2d",
    "check_supervised_y_no_nan",
}


def name_of(estimator):
    return type(estimator).__name__


def squash(X):
    """Map a valid table into the unit cube. An invalid one is left for the step to refuse."""
    try:
        return 0.01 + 0.98 * expit(check_array(X, dtype=float) / 100)
    except (TypeError, ValueError):
        return X


class TakesAnyTable:
    """Adapts a unit-cube step to the tables of the common checks."""

    def fit(self, X, y=None):
        unit = squash(X)
        with self._a_control_for_each_column(max(np.shape(unit)[-1], 1)):
            return super().fit(unit)

    @available_if(lambda self: isinstance(self, TransformerMixin))
    def transform(self, X):
        """Return a row for each row of X: for a cross array, all its runs side by side."""
        unit = squash(X)
        return super().transform(unit).reshape(len(unit), -1)

    @contextmanager
    def _a_control_for_each_column(self, count):
        declared = self.factors
        if declared is not None:
            is_crossed = hasattr(self, "n_noise_runs")
            self.factors = unit_controls(count) + (declared[1:] if is_crossed else [])
        try:
            yield
        finally:
            self.factors = declared


def adapted(step):
    name = f"Adapted{name_of(step)}"
    # Pickle looks the class up in this module.
    kind = globals()[name] = type(name, (TakesAnyTable, type(step)), {"__module__": __name__})
    return kind(**step.get_params())


def test_every_exported_estimator_is_checked():
    exported = [getattr(skrobust, name) for name in skrobust.__all__]
    estimators = {
        kind for kind in exported if inspect.isclass(kind) and issubclass(kind, BaseEstimator)
    }
    assert estimators == {type(estimator) for estimator in REGRESSORS + UNIT_CUBE_STEPS + STUDIES}


@pytest.mark.slow
@estimator_checks.parametrize_with_checks(REGRESSORS)
def test_regressors(estimator, check):
    check(estimator)


@pytest.mark.slow
@pytest.mark.parametrize("study", STUDIES, ids=name_of)
@pytest.mark.filterwarnings(
    "ignore:X already has", "ignore:The runs do not cover", "ignore:No setting"
)
def test_studies_fail_only_where_they_would_have_to_learn_from_any_table(study):
    for result in estimator_checks.check_estimator(study, on_fail=None):
        if result["status"] == "failed":
            assert result["check_name"] in NEED_ANY_TABLE | LEARN_FROM_THEIR_TABLE


@pytest.mark.parametrize(
    "step",
    [UNIT_CUBE_STEPS[0], *(pytest.param(x, marks=pytest.mark.slow) for x in UNIT_CUBE_STEPS[1:])],
    ids=name_of,
)
def test_unit_cube_steps_fail_only_by_refusing_the_table(step):
    for result in estimator_checks.check_estimator(step, on_fail=None):
        if result["status"] == "failed":
            cause = str(result["exception"].__cause__ or result["exception"])
            assert result["check_name"] in NEED_ANY_TABLE
            assert "outside the unit cube" in cause or "is expecting" in cause


@pytest.mark.slow
@estimator_checks.parametrize_with_checks([adapted(step) for step in UNIT_CUBE_STEPS])
def test_unit_cube_steps_on_tables_that_suit_them(estimator, check):
    is_design = hasattr(estimator, "generate") and hasattr(estimator, "transform")
    if is_design and check.func is estimator_checks.check_methods_subset_invariance:
        # It transforms one row at a time, and one row is no array to build a design on.
        with pytest.raises(ValueError, match=r"X has 1 sample.*Pass at least 2 rows"):
            check(estimator)
    else:
        check(estimator)


@pytest.mark.parametrize("estimator", REGRESSORS + UNIT_CUBE_STEPS, ids=name_of)
def test_parameters_survive_clone_pickle_and_set_params(estimator):
    estimator = clone(estimator)
    changes = {"factors": TOY_FACTORS, "random_state": 7}
    changes = {name: value for name, value in changes.items() if name in estimator.get_params()}
    estimator.set_params(**changes)
    for copy in (clone(estimator), pickle.loads(pickle.dumps(estimator))):
        assert copy.get_params() == estimator.get_params()
        assert changes.items() <= copy.get_params().items()


@pytest.mark.parametrize("regressor", REGRESSORS, ids=name_of)
def test_regressors_match_columns_by_name(regressor, toy_runs):
    X, y = toy_runs
    model = clone(regressor).fit(X, y)
    assert list(model.feature_names_in_) == ["x", "z"]
    np.testing.assert_array_equal(model.predict(X[["z", "x"]]), model.predict(X))
