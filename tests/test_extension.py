"""An objective, an integrator, an acquisition rule and a check that only this file knows."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from skrobust import (
    Control,
    Diagnostic,
    MaxProLHD,
    Noise,
    RobustGPEvaluator,
    RobustSearch,
    problems,
)
from skrobust._decision import _checks
from skrobust._integration._choice import one_case_integrator
from skrobust._integration._integrator import Integrator, Probe
from skrobust._integration._source import source_of
from skrobust.exceptions import RobustWarning
from skrobust.objectives import Constraint, Cost, Objective, Variance

FACTORS = [Control("x", 0, 1), Noise("z", stats.norm())]


def simulator(run):
    return np.sin(3 * run["x"]) + (0.2 + run["x"]) * run["z"] / 2


class CertaintyEquivalent(Objective):
    """For a normal response, the mean less aversion * variance / 2."""

    maximize = True

    def __init__(self, aversion, *, response=None):
        super().__init__(response=response)
        self.aversion = aversion

    def reduce(self, responses, weights):
        return -np.log(np.exp(-self.aversion * responses) @ weights) / self.aversion


class Yield(Objective):
    maximize = True

    def reduce(self, responses, weights):
        return (responses > 0.5) @ weights


X_GRID = np.linspace(0, 1, 10_001)
MEAN, DEVIATION = np.sin(3 * X_GRID), (0.2 + X_GRID) / 2
CASES = [
    (CertaintyEquivalent(2), MEAN - DEVIATION**2),
    (Yield(), stats.norm.sf(0.5, MEAN, DEVIATION)),
]


def least_noise(look_ahead):
    """Value nothing but the least noise, which no sensible rule would do."""
    return np.exp(-look_ahead.runs[:, 1])


def largest_variance(look_ahead):
    return look_ahead.variances


def fitted(kind=RobustGPEvaluator, n_runs=30):
    X = MaxProLHD(FACTORS, n_runs=n_runs, random_state=0).generate()
    return kind(FACTORS, random_state=0).fit(X, simulator(X))


@pytest.fixture(scope="module")
def model():
    return fitted()


@pytest.fixture(scope="module")
def sparse():
    return fitted(n_runs=10)


@pytest.mark.slow
@pytest.mark.parametrize(("objective", "truth"), CASES, ids=["smooth", "steps"])
def test_an_own_objective_is_evaluated_optimised_and_bounded(model, objective, truth):
    values = model.evaluate(X_GRID[::2500], objective)["objective"]
    np.testing.assert_allclose(values, truth[::2500], atol=2e-3)
    best = model.optimize(objective)
    assert best.setting["x"] == pytest.approx(X_GRID[truth.argmax()], abs=0.01)
    assert best.interval == pytest.approx([truth.max()] * 2, abs=2e-3)
    last = model.optimize(Cost(lambda s: -s["x"]), [Constraint(objective, lower=0.6)])
    assert last.setting["x"] == pytest.approx(X_GRID[truth >= 0.6].max(), abs=2e-3)


@pytest.mark.slow
@pytest.mark.parametrize(("objective", "truth"), CASES, ids=["smooth", "steps"])
def test_its_interval_holds_the_truth_from_few_runs(sparse, objective, truth):
    best = sparse.optimize(objective)
    assert best.interval[0] < np.interp(best.setting["x"], X_GRID, truth) < best.interval[1]
    assert 1e-3 < np.ptp(best.interval) < 0.5


@pytest.mark.slow
@pytest.mark.parametrize(("objective", "truth"), CASES, ids=["smooth", "steps"])
@pytest.mark.parametrize("rule", [None, largest_variance])
def test_the_search_takes_an_own_objective_and_rule(objective, truth, rule):
    kind = RobustSearch
    if rule:
        kind = type("OwnSearch", (RobustSearch,), {"_acquisition_rule": staticmethod(rule)})
    search = kind(FACTORS, simulator, objective, n_runs=18, progress=False, random_state=0).fit()
    assert np.interp(search.result_.setting["x"], X_GRID, truth) > truth.max() - 2e-3
    is_near = abs(search.X_["x"][9:] - X_GRID[truth.argmax()]) < 0.05
    assert rule or is_near.sum() >= 3  # of the nine added runs; by chance, one would be


@pytest.mark.slow
def test_the_rule_decides_the_runs(model):
    class OwnEvaluator(RobustGPEvaluator):
        _acquisition_rule = staticmethod(least_noise)

    class OwnSearch(RobustSearch):
        _acquisition_rule = staticmethod(least_noise)

    search = OwnSearch(FACTORS, simulator, Yield(), n_runs=14, n_initial_runs=10, progress=False)
    assert (search.set_params(random_state=0).fit().X_["z"][10:] < -2.5).all()
    assert (fitted(OwnEvaluator).suggest(Yield(), 3)["z"] < -2.5).all()
    assert (model.suggest(Yield(), 3)["z"] > -2.5).any()


class Worst(Objective):
    """The least response for z from -2 to 2, whatever its probability."""

    maximize = True

    def reduce(self, responses, weights):
        return responses.min(axis=-1)


@one_case_integrator.register(Worst)
class OverRange(Integrator):
    def __init__(self, objective, models, seed=0):
        super().__init__(objective, source_of(objective.response, models, "Worst"), seed)

    def probe(self, settings, effort):
        points = self.parts[0].space.realise(settings[:, None], np.linspace(-2, 2, 9)[:, None])
        return Probe(points, lambda tables: tables[0].min(axis=-1))


@pytest.mark.slow
def test_an_own_integrator_gives_every_figure(model, sparse):
    truth = MEAN - 2 * DEVIATION
    assert model.evaluate(0.5, Worst())["objective"].item() == pytest.approx(truth[5000], abs=2e-3)
    last = model.optimize(Cost(lambda s: -s["x"]), [Constraint(Worst(), lower=0)])
    assert -3e-3 < last.setting["x"] - X_GRID[truth >= 0].max() <= 0
    search = RobustSearch(FACTORS, simulator, Worst(), n_runs=16, progress=False, random_state=0)
    for best in (sparse.optimize(Worst()), search.fit().result_):
        true = np.interp(best.setting["x"], X_GRID, truth)
        assert best.interval[0] < true < best.interval[1] < best.interval[0] + 0.5
        assert truth.max() - true < best.regret_bound < 0.1
    assert (search.X_["z"][8:] < -1).sum() >= 5  # of eight; by chance, two would be


def test_an_own_check_is_raised_kept_and_printed(model, monkeypatch):
    def thin_wall(answer):
        if (answer.settings[:, 0] < 0.6).any():
            yield Diagnostic("thin_wall", "warning", "x", "The wall is thin.", "Ask the foundry.")

    monkeypatch.setattr(_checks, "CHECKS", [*_checks.CHECKS, thin_wall])
    model.evaluate(0.7)
    with pytest.warns(RobustWarning, match="The wall is thin. Ask the foundry."):
        best = model.optimize(CASES[0][0])
    assert [each.code for each in best.diagnostics] == ["thin_wall"]
    assert "WARNING   The wall is thin" in repr(best)


def test_a_copy_of_a_built_in_objective_agrees_with_it_even_if_it_overwrites_its_input(sparse):
    class Careless(Objective):
        smooth = True

        def reduce(self, responses, weights):
            responses -= (responses @ weights)[:, None]
            weights *= 2
            return responses**2 @ weights / 2

    ours, theirs = sparse.optimize(Careless()), sparse.optimize(Variance())
    assert [ours.value, *ours.interval] == pytest.approx([theirs.value, *theirs.interval])
    pd.testing.assert_frame_equal(sparse.suggest(Careless(), 2), sparse.suggest(Variance(), 2))


def test_a_tail_needs_no_attribute(model):
    class Percentile(Objective):
        def reduce(self, responses, weights):
            return np.quantile(responses, 0.8, axis=-1, weights=weights, method="inverted_cdf")

    value = model.evaluate(0.5, Percentile())["objective"].item()
    assert value == pytest.approx(stats.norm.ppf(0.8, MEAN[5000], DEVIATION[5000]), rel=2e-3)


@pytest.mark.parametrize(
    ("reduce", "message"),
    [
        (lambda r, w: (r @ w).mean(), r"Wrong\(\): reduce returned.*one number for each row"),
        (lambda r, w: (r - r.mean()) ** 2 @ w, "depends on the other rows"),
        (lambda r, w: r.std(axis=-1), "ignores the weights"),
        (lambda r, w: np.median(r, axis=-1), "ignores the weights"),
    ],
)
def test_a_slip_in_reduce_fails_before_any_run(model, reduce, message):
    wrong = type("Wrong", (Objective,), {"reduce": staticmethod(reduce)})()
    search = RobustSearch(FACTORS, pytest.fail, wrong, n_runs=10)
    for work in (search.fit, lambda: model.evaluate(0.5, wrong)):
        with pytest.raises(ValueError, match=message):
            work()


def test_a_worst_case_needs_no_weights():
    class Greatest(Objective):
        def reduce(self, responses, weights):
            return responses.max(axis=-1)

    factors = [Control("x", 0, 1), Noise("z", levels=[-1, 0, 2])]
    assert problems.Problem("", factors, simulator, Greatest(), 0).optimum.value == pytest.approx(
        0.2
    )


@pytest.mark.slow
def test_an_own_probability_is_found_from_where_every_part_fails():
    controls, centre = [Control(name, 0, 1) for name in "abcd"], [0.3, 0.6, 0.45, 0.7]

    def bowl(run):
        distance = sum((run[name] - at) ** 2 for name, at in zip("abcd", centre, strict=True))
        return 1.5 - 1000 * distance + run["z"] / 10

    best = problems.Problem("", [*controls, FACTORS[1]], bowl, Yield(), 0).optimum
    assert best.value == pytest.approx(1)


@pytest.mark.slow
def test_a_limit_on_an_own_probability_that_is_too_rare_is_refused():
    limits = [Constraint(Yield(), lower=1 - 1e-7)]
    with pytest.raises(ValueError, match="below 1e-05"):
        RobustSearch(FACTORS, pytest.fail, Variance(), constraints=limits, n_runs=10).fit()
    with pytest.raises(ValueError, match="below 1e-05"):
        problems.Problem(
            "",
            FACTORS,
            lambda run: run["x"] + run["z"] / 20,
            Cost(lambda s: s["x"]),
            0,
            limits,
        ).regret(0.8)


def test_a_problem_takes_an_own_objective():
    objective, truth = CASES[0]
    optimum = problems.Problem("own", FACTORS, simulator, objective, 20).optimum
    assert optimum.value == pytest.approx(truth.max())
