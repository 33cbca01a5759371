"""Finding what plots and reports need in an estimator: its model, its result and its goal."""

from functools import cached_property
from typing import Any

from sklearn.exceptions import NotFittedError
from sklearn.utils.validation import check_is_fitted

from .._surrogate import refitted
from ..analysis import RobustGPEvaluator, RobustSetting
from ..analysis._account import Question
from ..analysis._regressor import fit_of
from ..analysis._result import account_of
from ..objectives._constraints import check_constraints
from ..objectives._wording import Wording
from ..studies import Campaign, DesignStudy, RobustSearch
from ..studies._campaign import n_starting_runs
from ..studies._robust_search import n_starting_runs_of


class Study:
    """A fitted evaluator, search, campaign or design study, and the settings to show it at.

    Given no settings, a search or a campaign is shown at its result.
    """

    def __init__(self, estimator: Any, settings: Any = None) -> None:
        self.estimator, self._settings = refitted(estimator), settings
        self.evaluator = evaluator_of(estimator)
        self.fit = fit_of(self.evaluator)
        self.units = dict(self.fit.units)
        self.chooses_runs = isinstance(self.estimator, Campaign | RobustSearch)

    @cached_property
    def settings(self) -> Any:
        """Those that were given, or else the study's own result, or else None."""
        if self._settings is not None or not self.chooses_runs:
            return self._settings
        is_campaign = isinstance(self.estimator, Campaign)
        return self.estimator.result() if is_campaign else self.estimator.result_

    @cached_property
    def question(self) -> Question | None:
        """What a result among the settings was found for, or else what the study seeks."""
        given = self._settings if isinstance(self._settings, list) else [self._settings]
        for result in (each for each in given if isinstance(each, RobustSetting)):
            if (account := account_of(result)) and account.question:
                return account.question
        return self.own_question

    @property
    def own_question(self) -> Question | None:
        """What a search or a campaign seeks."""
        if isinstance(self.estimator, RobustSearch):  # whose arguments may have been set anew
            account = account_of(self.estimator.result_)
            if account and account.question:
                return account.question
        if not self.chooses_runs:
            return None
        return Question(self.estimator.objective, check_constraints(self.estimator.constraints))

    @property
    def wording(self) -> Wording:
        """The words for the responses and the goal."""
        if self.question:
            return self.question.wording(self.fit.models, self.units)
        return Wording(self.fit.models, self.units)

    @property
    def where(self) -> str:
        """What to call the setting at which the study is shown."""
        if self.settings is None:
            return "the middle of their ranges"
        return "the result" if isinstance(self.settings, RobustSetting) else "the given setting"


def evaluator_of(estimator: Any) -> RobustGPEvaluator:
    """Return a fitted evaluator, or that of a study."""
    if isinstance(estimator, Campaign):
        return estimator.model_
    study = refitted(estimator)
    is_ours = isinstance(study, RobustGPEvaluator | RobustSearch | DesignStudy)
    if is_ours and not (hasattr(study, "regressor_") or hasattr(study, "model_")):
        raise NotFittedError(f"This {type(study).__name__} is not fitted yet. Call its fit first.")
    if not is_ours and hasattr(study, "fit"):  # such as a GridSearchCV over studies
        check_is_fitted(study)
    evaluator = getattr(study, "model_", study)
    if not isinstance(evaluator, RobustGPEvaluator):
        got = f"a {type(estimator).__name__}"
        raise TypeError(
            f"Expected a fitted RobustGPEvaluator or a study, got {got}. Pass the model, the "
            "search or the campaign first, and any result after it."
        )
    return evaluator


def count_starting_runs(study: Any) -> int | None:
    """Return how many runs came before any that a model chose; None if none did choose."""
    if isinstance(study, Campaign):
        return n_starting_runs(study)
    is_finished = isinstance(study, RobustSearch) and hasattr(study, "result_")
    return n_starting_runs_of(study) if is_finished else None
