"""A design, its runs and their model as one estimator."""

from collections.abc import Sequence
from typing import Any, Self

from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, MultiOutputMixin, RegressorMixin, clone
from sklearn.utils.validation import check_is_fitted

from .._arguments import draw_seed
from .._model._declared import ResponseRange, check_declared
from .._model._fitting import check_enough_runs
from .._typing import Seed
from ..simulation._outcome import Simulator
from ..simulation._run import run_simulator
from ._evaluator import RobustGPEvaluator
from ._inputs import check_outliers, check_scatter, space_with_controls
from ._rehearsal import rehearse_fit


class DesignStudy(MultiOutputMixin, RegressorMixin, BaseEstimator):
    """Generate a design, run the simulator on it, and fit a model.

    `fit` ignores its arguments, so ``GridSearchCV`` can search over designs. Give the search
    validation runs as X and y, and ``cv=PredefinedSplit(np.zeros(len(X)))``; with more folds it
    would simulate each design once a fold.

    Parameters
    ----------
    design : design
        Such as `JitteredCrossArray`. Its factors and its ``feasible`` serve the model too.
    simulator : callable
        As for `run_simulator`.
    regressor : regressor, default=None
        As for `RobustGPEvaluator`.
    scatter : {"auto", "smooth", "include"}, default="auto"
        As for `RobustGPEvaluator`.
    outliers : {"auto", "keep"}, default="auto"
        As for `RobustGPEvaluator`.
    responses : list of ResponseRange, default=()
        As for `RobustGPEvaluator`.
    n_jobs : int, default=None
        How many runs go at once.
    random_state : int, Generator or RandomState, default=None
        Seeds the model, and the design if that has no seed. If None, the design's seed serves.

    Attributes
    ----------
    design_ : design
        The fitted clone of `design`.
    X_ : DataFrame
        Its runs.
    y_ : Series or DataFrame
        Their responses. Failed runs are NaN, and are left out of the model.
    model_ : RobustGPEvaluator
        The fitted model, with ``optimize`` and the rest.
    outliers_ : Index
        The runs whose responses the other runs contradict.

    Examples
    --------
    >>> from skrobust import DesignStudy, JitteredCrossArray, problems
    >>> problem = problems.lr_circuit()
    >>> design = JitteredCrossArray(problem.factors, n_runs=40, random_state=0)
    >>> study = DesignStudy(design, problem.simulator).fit()
    >>> problem.regret(study.model_.optimize(problem.objective).setting) < 0.02
    True
    """

    def __init__(
        self,
        design: Any,
        simulator: Simulator,
        regressor: Any = None,
        *,
        scatter: str = "auto",
        outliers: str = "auto",
        responses: Sequence[ResponseRange] = (),
        n_jobs: int | None = None,
        random_state: Seed = None,
    ) -> None:
        self.design = design
        self.simulator = simulator
        self.regressor = regressor
        self.scatter = scatter
        self.outliers = outliers
        self.responses = responses
        self.n_jobs = n_jobs
        self.random_state = random_state

    def fit(self, X: ArrayLike | None = None, y: ArrayLike | None = None) -> Self:
        """Do the study.

        Parameters
        ----------
        X, y : array-like, default=None
            Ignored: the design gives the runs, and the simulator the responses.

        Returns
        -------
        self
            The finished study.
        """
        design = clone(check_design(self.design))
        seed = draw_seed(design.random_state if self.random_state is None else self.random_state)
        if design.random_state is None:
            design.set_params(random_state=seed)
        space, runs = space_with_controls(design.factors), design.generate()
        include_scatter = check_scatter(self.scatter) == "include"
        check_outliers(self.outliers)
        check_declared(self.responses)
        check_enough_runs(len(runs), runs.shape[1], "The design", include_scatter)
        rehearse_fit(
            self.regressor,
            space,
            space.read(runs).to_numpy(),
            seed,
            include_scatter=include_scatter,
        )
        self.design_, self.X_ = design, runs
        self.y_ = run_simulator(self.simulator, self.X_, n_jobs=self.n_jobs, progress=False)
        model = RobustGPEvaluator(
            design.factors,
            self.regressor,
            feasible=design.feasible,
            on_missing="drop",
            scatter=self.scatter,
            outliers=self.outliers,
            responses=self.responses,
            random_state=seed,
        )
        self.model_ = model.fit(self.X_, self.y_)
        self.outliers_ = model.outliers_
        return self

    def predict(self, X: ArrayLike, return_std: bool = False) -> Any:
        """Predict the response, as `RobustGPEvaluator.predict` does.

        Parameters
        ----------
        X : array-like of shape (n_points, n_factors)
            The runs.
        return_std : bool, default=False
            Whether to return the model's uncertainty too.

        Returns
        -------
        ndarray, or two if `return_std`
            The predictions, and their standard deviations.
        """
        check_is_fitted(self, "model_")
        return self.model_.predict(X, return_std)

    def score(self, X: ArrayLike, y: ArrayLike, sample_weight: ArrayLike | None = None) -> float:
        """Return the coefficient of determination on validation runs.

        Parameters
        ----------
        X, y, sample_weight
            As for `RobustGPEvaluator.score`.

        Returns
        -------
        float
            R squared.
        """
        check_is_fitted(self, "model_")
        return self.model_.score(X, y, sample_weight)


def check_design(design: Any) -> Any:
    """Return `design`, or say what it should have been."""
    if isinstance(design, type) or not all(hasattr(design, x) for x in ("generate", "feasible")):
        raise TypeError(f"Expected a design, such as JitteredCrossArray(factors); got {design!r}.")
    return design
