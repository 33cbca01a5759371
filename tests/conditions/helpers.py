import pandas as pd

from skrobust import RobustDesign, RobustGPEvaluator


def results(simulator, X):
    y = simulator(X)
    return pd.DataFrame(y) if isinstance(y, dict) else y


def fitted(factors, simulator, n_runs=None, seed=0):
    X = RobustDesign(factors, n_runs=n_runs, random_state=seed).generate()
    return RobustGPEvaluator(factors, random_state=seed).fit(X, results(simulator, X))


def value(model, setting, objective):
    return model.evaluate(setting, objective)["objective"].item()
