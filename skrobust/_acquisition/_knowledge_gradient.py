"""The default acquisition rule: the knowledge gradient, and a little exploration.

References
----------
Scott, Frazier and Powell (2011), The correlated knowledge gradient for simulation optimization of
continuous parameters using Gaussian process regression, SIAM Journal on Optimization 21; as
implemented by ``AKG`` in the R package DiceOptim.

Cakmak, Astudillo, Frazier and Zhou (2020), Bayesian optimization of risk measures,
arXiv:2007.05554, for its use where a run sets the noise as well as the controls.
"""

import numpy as np

from .._typing import Floats
from ._look_ahead import LookAhead

# Among a finite set of settings the knowledge gradient can vanish, while the truth between them is
# still uncertain. Chosen by trial, this weight keeps the choice sensible then.
_EXPLORATION_WEIGHT = 0.05
# This only decides where no run would change any cost, as for a known cost without constraints.
_VARIANCE_WEIGHT = 1e-14


def default_rule(look_ahead: LookAhead) -> Floats:
    """Return the acquisition value of each candidate run."""
    return (
        knowledge_gradient(look_ahead)
        + _EXPLORATION_WEIGHT * exploration_value(look_ahead)
        + _VARIANCE_WEIGHT * look_ahead.variances
    )


def knowledge_gradient(look_ahead: LookAhead) -> Floats:
    """Return how much each run is expected to lower the cost of the best setting.

    With c(x, Z) the expected cost of setting x after the outcome Z of a run, that is
    min_x E[c(x, Z)] - E[min_x c(x, Z)], plus what the run gains by narrowing confidence bounds.
    """
    costs, probabilities = look_ahead.costs, look_ahead.probabilities
    best_now = (costs @ probabilities).min(axis=1)
    return best_now - costs.min(axis=1) @ probabilities + look_ahead.sure_gains


def exploration_value(look_ahead: LookAhead) -> Floats:
    """Return how much each run would teach about the settings that are near the best.

    With s(x) the standard deviation of c(x, Z), that is a weighted mean of s(x). The weight is
    exp(-gap(x) / S(x)), where the gap is to the best setting, and S is the greatest s of any run.
    This term is the package's own.
    """
    costs, probabilities = look_ahead.costs, look_ahead.probabilities
    means = costs @ probabilities
    deviations = np.sqrt((costs - means[..., None]) ** 2 @ probabilities)
    gaps = means.mean(axis=0) - means.mean(axis=0).min()
    weights = np.exp(-gaps / np.maximum(deviations.max(axis=0), 1e-100))
    return deviations @ (weights / weights.sum())
