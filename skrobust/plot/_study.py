"""Finding what plots and reports need in an estimator: its model, its result and its goal."""

from collections.abc import Hashable, Iterable, Iterator
from functools import cached_property
from typing import Any

import numpy as np
from sklearn.exceptions import NotFittedError
from sklearn.utils.validation import check_is_fitted

from .._decision._failures import FailureRisk
from .._decision._in_use import moments_in_use
from .._decision._result import RobustSetting
from .._decision._words import Account, Question, Wording
from .._diagnostic import Diagnostic
from .._model._fit import Fit
from .._model._model import modelled
from .._model._process import refitted
from .._typing import Floats
from ..objectives._constraints import check_constraints
from ..studies import Campaign, DesignStudy, RobustSearch
from ..studies._evaluator import RobustGPEvaluator
from ..studies._inputs import models_for, read_settings

_SAME_MODEL = 1e-6  # of a response's spread; a saved model comes back far closer than this


class Study:
    """A fitted evaluator, search, campaign or design study, and the settings to show it at.

    Given no settings, a search or a campaign is shown at its result.
    """

    def __init__(self, estimator: Any, settings: Any = None, is_quiet: bool = False) -> None:
        self.estimator, self._settings, self._is_quiet = refitted(estimator), settings, is_quiet
        self.evaluator = evaluator_of(estimator)
        self.units = self.evaluator._fit.runs.units
        self.chooses_runs = isinstance(self.estimator, Campaign | RobustSearch)

    @cached_property
    def fit(self) -> Fit:
        """The fit that answers the `question`."""
        fit, question = self.evaluator._fit, self.question
        return fit.toward(question.objective, question.constraints) if question else fit

    def warn(self, findings: Iterable[Diagnostic]) -> None:
        """Raise the warnings among these, unless the study `is_quiet`."""
        if not self._is_quiet:
            self.evaluator._warn(findings)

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
        questions = (each.question for each in self._accounts(self._settings))
        return next(filter(None, questions), None) or self.own_question

    @cached_property
    def conditions(self) -> dict[Hashable, Floats]:
        """Those at which each column of y is shown: as in a result, or else the usual ones."""
        space = self.fit.space
        for account in self._accounts(self.settings) if space.conditions else ():
            return account.in_use.conditions
        return dict.fromkeys(self.fit.models, np.array(space.usual_case))

    def _accounts(self, settings: Any) -> Iterator[Account]:
        for each in settings if isinstance(settings, list) else [settings]:
            if isinstance(each, RobustSetting) and each._account and self.has_found(each):
                yield each._account

    def has_found(self, result: RobustSetting) -> bool:
        """Return whether a result is this model's: whether it predicts what the result states.

        Another model's result counts only as a setting, since its goal is of other responses.
        """
        fit = self.evaluator._fit_at(result)
        models, space, account = fit.models, fit.space, result._account
        if not (
            account
            and account.n_runs == max(each.n_runs for each in models.values())
            and list(result.responses.index) == list(models)
            and list(result.setting.index[: len(space.controls)]) == space.control_names
        ):
            return False
        try:
            setting = read_settings(result, space)
            own, conditions = models_for(setting, models), account.in_use.conditions
            moments = moments_in_use(own, setting.to_numpy()[0], conditions)
        except ValueError:  # as for a label that this model does not have
            return False
        allowed = _SAME_MODEL * np.array([[each.spread] for each in models.values()])
        found = np.vstack(list(moments.values()))
        return bool(np.isclose(found, result.responses, 1e-9, allowed, equal_nan=True).all())

    @property
    def own_question(self) -> Question | None:
        """What a search or a campaign seeks."""
        if isinstance(self.estimator, RobustSearch):  # whose arguments may have been set anew
            account = self.estimator.result_._account
            if account and account.question:
                return account.question
        if not self.chooses_runs:
            return None
        return Question(self.estimator.objective, check_constraints(self.estimator.constraints))

    @cached_property
    def risk(self) -> FailureRisk | None:
        """Where the simulator is expected to fail, if the failures have a pattern."""
        failure = self.fit.failure(modelled(self.fit.models))
        return FailureRisk(failure, self.fit.space) if failure and failure.has_pattern else None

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
        is_result = isinstance(self.settings, RobustSetting) and self.has_found(self.settings)
        return "the result" if is_result else "the given setting"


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
    campaign = getattr(study, "_campaign", study)  # that of a finished search
    return campaign._n_starting if isinstance(campaign, Campaign) else None
