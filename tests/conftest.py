import pytest
from hypothesis import settings

from skrobust import JitteredCrossArray, RobustGPEvaluator
from tests.helpers import TOY_FACTORS, toy

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")


@pytest.fixture
def toy_runs():
    X = JitteredCrossArray(TOY_FACTORS, n_runs=30, random_state=0).generate()
    return X, toy(X)


@pytest.fixture
def toy_model(toy_runs):
    return RobustGPEvaluator(TOY_FACTORS, random_state=0).fit(*toy_runs)
