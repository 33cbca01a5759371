"""The evaluator's methods that say where the spread comes from."""

from collections.abc import Hashable

import pandas as pd
from sklearn.utils.validation import check_is_fitted

from .._surrogate import FittedSurrogate, pick_response
from . import _diagnostics
from ._interactions import interaction_indices
from ._regressor import SimulatorRegressor


class SensitivityMixin(SimulatorRegressor):
    """Gives `RobustGPEvaluator` its methods of sensitivity analysis."""

    def interactions(self, response: Hashable = None) -> pd.DataFrame:
        """Show which control can damp which source of noise.

        Parameters
        ----------
        response : str, default=None
            The column of y, if it has several.

        Returns
        -------
        DataFrame
            Controls by sources of noise: each two-factor interaction's Sobol index, its fraction of
            the response's variance, with the controls spread evenly over their ranges. Dependent
            noise is one column, such as ``"a+b"``; internal noise has one such as ``"x error"``.
            A mixture is one row, named in the same way.
        """
        check_is_fitted(self, "regressor_")
        model = surrogate_to_show(self, response, "interactions()")[1]
        if not self._space.distributions:
            raise ValueError("There is no noise to interact with. Declare a Noise, or an error.")
        _diagnostics.warn_if_heavy_tailed(self._space)
        with self._working("Finding interactions"):
            return interaction_indices(model)


def surrogate_to_show(
    evaluator: SimulatorRegressor, response: Hashable, asker: str
) -> tuple[Hashable, FittedSurrogate]:
    """Return a response's name and model, checked for use over the controls' whole ranges."""
    name = pick_response(response, evaluator._models, asker)
    evaluator._checks.warn([name])
    surrogate = evaluator._models[name]
    assert isinstance(surrogate, FittedSurrogate)
    return name, surrogate
