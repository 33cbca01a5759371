from copy import deepcopy

import pytest
from hypothesis import settings

from skrobust import JitteredCrossArray, RobustGPEvaluator
from tests.helpers import TOY_FACTORS, toy

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def _toy_runs():
    X = JitteredCrossArray(TOY_FACTORS, n_runs=30, random_state=0).generate()
    return X, toy(X)


@pytest.fixture(scope="session")
def _toy_model(_toy_runs):
    return RobustGPEvaluator(TOY_FACTORS, random_state=0).fit(*_toy_runs)


# Each test gets a copy, which it may change.
@pytest.fixture
def toy_runs(_toy_runs):
    return deepcopy(_toy_runs)


@pytest.fixture
def toy_model(_toy_model):
    return deepcopy(_toy_model)


@pytest.fixture
def no_growth(monkeypatch):
    """Give paths the process's own errors, of which scikit-learn has the closed forms."""
    monkeypatch.setattr("skrobust.kriging._latent._DOUBLING", float("inf"))
