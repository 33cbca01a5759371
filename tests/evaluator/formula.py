import numpy as np
from sklearn.base import BaseEstimator, RegressorMixin


class Formula(RegressorMixin, BaseEstimator):
    """A regressor that is exact, as it is given the function."""

    def __init__(self, function):
        self.function = function

    def fit(self, X, y):
        return self

    def predict(self, X):
        return np.asarray(self.function(X))
